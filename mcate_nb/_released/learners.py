"""Brings a learner that 0.1.0 pickled up to date."""

from dataclasses import replace
from typing import Any

RENAMED = {"_data": "data_", "_seed": "seed_", "_splits": "cross_fits_", "_pseudos": "pseudo_makers_"}


def upgrade_learner(model: Any) -> None:
    """Rename its private attributes, and give its cross-fits their settings. Any later learner is left as it is."""
    state = vars(model)
    has_old_cross_fits = "_splits" in state
    for old in RENAMED.keys() & state.keys():
        state[RENAMED[old]] = state.pop(old)
    if has_old_cross_fits:
        model.cross_fits_ = [
            replace(cross_fit, settings=model.settings(), fold_labels=table["fold"].to_numpy())
            for cross_fit, table in zip(model.cross_fits_, model.split_nuisances_)
        ]
        model.warnings_ = []
