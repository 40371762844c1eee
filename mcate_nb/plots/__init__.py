"""A picture for each result and each check."""

from .beyond_study import plot_effect_calibration, plot_hidden_confounding
from .checks import plot_balance, plot_calibration, plot_overlap, plot_stability, plot_weights
from .decisions import plot_policy, plot_sorted_effects, plot_targeting_curve, plot_variable_importance
from .effects import plot_effect_curve, plot_group_effects
from .heterogeneity import plot_effect_modifiers, plot_risk_groups, plot_subgroups
from .individual import plot_individual_effects
from .sensitivity import plot_tipping_point
from .studies import plot_errors
from .survival import plot_survival_curves
from .visits import plot_visit_effects

__all__ = [name for name in dir() if name.startswith("plot_")]
