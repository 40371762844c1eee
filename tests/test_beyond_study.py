"""Hidden confounding, transport and outside predictions: exact checks of the formulas, every learner, and bad input."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import make
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.utils import Bunch

import mcate_nb as mc
from mcate_nb.core import DataWarning, PositivityWarning
from mcate_nb.data.inputs import OTHER_ARM, check_data
from mcate_nb.estimation.cross_fit import CrossFit
from mcate_nb.plots import plot_effect_calibration, plot_hidden_confounding
from mcate_nb.simulation.designs import simulate_survival, simulate_visits
from mcate_nb.summaries.checks.outside_predictions import _rate_scores
from mcate_nb.summaries.effects.transport import Transported, _scores, with_target
from mcate_nb.summaries.sensitivity.hidden_confounding import (
    Bounds,
    _scale_scores,
    bias_factor,
    residual_scores,
    weight_scores,
)

BOUNDS = ["lower_bound", "upper_bound"]


def draw(n, seed=0):
    """An observational study in which the effect is 1 + a."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-1.5, 1.5, (n, 2)), columns=["a", "b"]).assign(site=rng.choice(["x", "y"], n))
    arm = 1 * (rng.random(n) < expit(0.7 * X.a.to_numpy()))
    y_full = (X.a + X.b + arm * (1 + X.a)).to_numpy() + rng.normal(size=n)
    return Bunch(X=X, arm=arm, y_full=y_full, y=np.where(rng.random(n) < expit(1.2 + X.b / 2), y_full, np.nan))


@pytest.fixture(scope="module")
def study():
    return draw(600)


@pytest.fixture(scope="module")
def model(study):
    return make().fit(study.X, study.y, study.arm)


# A population of finitely many kinds of people, in which every expectation is a sum.


def given(mass, value, where, *by):
    """The mean of `value` among the points `where` that share each point's values of `by`."""
    cell = np.unique(np.column_stack(by), axis=0, return_inverse=True)[1].ravel()
    return (np.bincount(cell, mass * value * where) / np.bincount(cell, mass * where))[cell]


KINDS = product(range(2), range(2), (0, 1, OTHER_ARM), [(0, 0.0), (1, 0.0), (1, 2.0)])
Z, U, A, C, Y = np.array([(z, u, a, c, y) for z, u, a, (c, y) in KINDS]).T
MASS = np.random.default_rng(0).dirichlet(np.full(len(Z), 8.0))


def exact(mass, *covariates):
    """The cross-fit with the true nuisances given `covariates`."""
    y = np.where((C == 1) & (A != OTHER_ARM), Y, np.nan)
    data = replace(check_data(Z, y, 1 * (A == 1), sample_weight=mass), arm=A.astype(int))
    control, treated = (given(mass, a == A, 1, *covariates) for a in (0, 1))
    both = np.column_stack([given(mass, C, a == A, *covariates) for a in (0, 1)])
    mu = [given(mass, Y, C * (a == A), *covariates) for a in (0, 1)]
    own = np.where(A == 1, both[:, 1], both[:, 0])
    return CrossFit(data, y, treated, own, *mu, Z.astype(int), 0, stay_in_each_arm=both, control_propensity=control)


def derivatives(function, mass):
    """The influence function at each point, by adding a little mass to it."""
    steps = 1e-6 * (np.eye(len(mass)) - mass)
    return np.array([(function(mass + step) - function(mass - step)) / 2e-6 for step in steps])


def residuals(cross_fit):
    return np.nan_to_num(cross_fit.y - np.where(A == 1, cross_fit.mu1, cross_fit.mu0))


def test_the_bound_at_the_true_strength_is_the_true_effect():
    short, long = exact(MASS, Z), exact(MASS, Z, U)
    outcome_error = residuals(short) - residuals(long)
    weight_error = long.signed_weight - short.signed_weight
    outcome_r2 = MASS @ outcome_error**2 / (MASS @ residuals(short) ** 2)
    weight_r2 = 1 - MASS @ short.signed_weight**2 / (MASS @ long.signed_weight**2)
    rho = MASS @ (outcome_error * weight_error) / np.sqrt(MASS @ outcome_error**2 * (MASS @ weight_error**2))

    bound = Bounds([short], 0.95).moved(np.sign(rho) * bias_factor(outcome_r2, weight_r2, rho))["estimate"]
    assert abs(MASS @ (long.scores - short.scores)) > 1e-3
    assert_allclose(bound, MASS @ (long.mu1 - long.mu0), atol=1e-12)


def test_the_bounds_scores_are_its_influence_function():
    def scale(mass):
        cross_fit = exact(mass, Z)
        return np.sqrt(mass @ residuals(cross_fit) ** 2 * (mass @ cross_fit.signed_weight**2))

    assert_allclose(_scale_scores(exact(MASS, Z)) - scale(MASS), derivatives(scale, MASS), atol=1e-6)


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_the_transported_scores_are_the_influence_function_of_each_sample(scale):
    target = np.array([0.2, 0.8])

    def estimand(mass, target):
        cross_fit = exact(mass, Z)
        control, treated = target @ cross_fit.mu[[np.argmax(Z == 0), np.argmax(Z == 1)]]
        return treated - control if scale == "difference" else np.log(treated / control)

    cross_fit, z = exact(MASS, Z), Z.astype(int)
    ratio = (target / np.bincount(z, MASS))[z]
    carried = Transported(cross_fit, cross_fit.arm_scores - cross_fit.mu, cross_fit.mu[[0, -1]], None, ratio)
    of_study, of_target, _ = _scores(carried, target, scale)
    assert_allclose(of_study - estimand(MASS, target), derivatives(lambda own: estimand(own, target), MASS), atol=1e-6)
    assert_allclose(of_target - target @ of_target, derivatives(lambda own: estimand(MASS, own), target), atol=1e-6)


def test_the_rates_scores_are_its_influence_function_with_ties():
    rng = np.random.default_rng(0)
    scores, predicted, mass = rng.normal(size=12), rng.integers(5, size=12), rng.dirichlet(np.full(12, 5.0))

    def rate(mass):
        """The area under the curve of the top fraction's effect, less everyone's, integrated level by level."""
        area = above = total = 0.0
        for level in sorted(set(predicted), reverse=True):
            share = mass @ (predicted == level)
            mean = mass @ (scores * (predicted == level)) / share
            area += mean * share + (total - mean * above) * (np.log1p(share / above) if above else 0)
            above, total = above + share, total + mean * share
        return area - total

    assert_allclose(_rate_scores(scores, predicted, mass)[0] - rate(mass), derivatives(rate, mass), atol=1e-6)


# Hidden confounding


def test_bounds_robustness_value_and_benchmark_equal_doublemls(study):
    from doubleml import DoubleMLData, DoubleMLIRM

    X, fold = study.X[["a", "b"]], np.arange(600) % 4
    models = {"outcome_model": LinearRegression(), "propensity_model": LogisticRegression(tol=1e-10)}
    ours = make(**models, cv=fold, clip=0.01).fit(X, study.y_full, study.arm)
    data = DoubleMLData(X.assign(y=study.y_full, d=study.arm), "y", "d")
    theirs = DoubleMLIRM(data, *models.values(), draw_sample_splitting=False)
    theirs.set_sample_splitting([(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(4)]).fit()

    for outcome_r2, weight_r2, rho in [(0.03, 0.03, 1.0), (0.2, 0.07, -0.6)]:
        row = ours.hidden_confounding(outcome_r2, weight_r2, rho).iloc[0]
        found = theirs.sensitivity_analysis(outcome_r2, weight_r2, rho, level=0.975).sensitivity_params
        assert_allclose(row[BOUNDS], np.ravel([found["theta"]["lower"], found["theta"]["upper"]]), rtol=0, atol=1e-6)
        assert_allclose(row["robustness_value"], found["rv"], rtol=0, atol=1e-6)
    benchmark = ours.hidden_confounding(benchmarks="a").loc["a", ["outcome_r2", "weight_r2"]]
    assert_allclose(benchmark, theirs.sensitivity_benchmark(["a"])[["cf_y", "cf_d"]].iloc[0], rtol=0, atol=1e-6)


@pytest.mark.parametrize("flip", [1, -1])
def test_the_robustness_values_bring_a_bound_and_a_limit_to_zero(study, flip):
    model = make(n_repeats=2).fit(study.X, flip * study.y, study.arm)
    first, side = model.hidden_confounding(rho=0.8).iloc[0], "lower" if flip == 1 else "upper"
    for value, end in [(first.robustness_value, f"{side}_bound"), (first.robustness_value_limit, side)]:
        assert model.hidden_confounding(value, value, rho=0.8)[end].iloc[0] == pytest.approx(0, abs=1e-8)


def test_an_interval_that_holds_zero_needs_no_hidden_cause(study):
    model = make().fit(study.X, study.y - study.arm, study.arm)
    assert model.ate().lower < 0 < model.ate().upper
    assert model.hidden_confounding().robustness_value_limit.iloc[0] == 0


def test_lists_give_every_pair_and_benchmarks_are_named(model):
    table = model.hidden_confounding([0.01, 0.1], [0.02, 0.2], benchmarks=["a", ["b", "site"]])
    assert list(table.index[[0, 3, 4, 5]]) == ["outcome 1%, weights 2%", "outcome 10%, weights 20%", "a", "b + site"]
    named = model.hidden_confounding(benchmarks={"the rest": ["b", "site"]})
    assert_allclose(named.loc["the rest"], table.loc["b + site"])


def test_supplied_nuisances_do_not_distort_a_benchmark(study, model):
    supplied = model.nuisances_.assign(mu0=0.0, mu1=0.0)
    other = make().fit(study.X, study.y, study.arm, nuisances=supplied)
    found = [own.hidden_confounding(benchmarks="a").loc["a", ["outcome_r2", "weight_r2"]] for own in (model, other)]
    assert_allclose(*found)


def test_noisy_probabilities_widen_the_bound_and_warn(model):
    noisy = replace(model.cross_fits_[0], propensity=np.random.default_rng(0).uniform(0.03, 0.97, 600))
    with pytest.warns(DataWarning, match="too noisy"):
        assert_allclose(weight_scores(noisy), noisy.signed_weight**2)


def test_with_visits_the_residual_variance_is_that_had_no_one_left():
    sim = simulate_visits(4000, random_state=0)
    learner = make("longitudinal")
    cross_fit = learner.cross_fit(learner.check_inputs(sim.X, sim.y, sim.treatment, sim.visits), seed=0)
    scores = residual_scores(cross_fit)
    assert abs(scores.mean() - (0.7**2 + 0.7**2 + 0.5**2)) < 3 * scores.std() / np.sqrt(4000) < 0.15


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"outcome_r2": 1}, "outcome_r2 is a share"),
        ({"weight_r2": [0.1, -0.1]}, "weight_r2 is a share"),
        ({"weight_r2": np.nan}, "weight_r2 is a share"),
        ({"outcome_r2": "3%"}, "outcome_r2 is a share"),
        ({"rho": 1.5}, "rho is a correlation"),
        ({"benchmarks": ["age"]}, "'age', which is not a column"),
        ({"level": 95}, "level must lie"),
    ],
)
def test_bad_scenarios_are_refused(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        model.hidden_confounding(**arguments)


# Transport


def test_right_odds_rescue_wrong_outcome_models_and_weights_define_the_target():
    study, target = draw(4000), draw(4000, seed=1).X
    model = make(outcome_model=DummyRegressor()).fit(study.X, study.y, study.arm)
    row = model.transport(target, sample_weight=np.exp(target.a))
    truth = 1 + 1.5 / np.tanh(1.5) - 1  # one plus the mean of a uniform variable tilted by exp(a)
    assert abs(row.estimate - truth) < 3 * row.std_error < abs(model.ate().estimate - truth) / 2


def test_a_target_may_lack_a_confounder_that_does_not_modify_the_effect():
    study, target = draw(4000), draw(4000, seed=1).X.query("a > 0")
    row = make().fit(study.X, study.y, study.arm).transport(target[["a"]], columns="a")
    assert abs(row.estimate - 1.75) < 3 * row.std_error < 0.25


def test_a_small_or_clustered_target_adds_its_own_variance():
    study, target = draw(600), draw(40, seed=1).X
    noiseless = study.arm * (1 + study.X.a)
    model = make().fit(study.X, noiseless, study.arm)
    row = model.transport(target)
    assert_allclose([row.estimate, row.std_error], [1 + target.a.mean(), target.a.sem()], atol=1e-6)
    copies = model.transport(pd.concat([target] * 3), groups=np.tile(np.arange(40), 3))
    assert_allclose(copies, row, atol=1e-6)


def test_columns_are_found_by_name_and_rows_may_come_in_any_order(model):
    target = draw(200, seed=1).X
    assert_allclose(model.transport(target[::-1][["site", "b", "a"]].assign(extra=1)), model.transport(target))


def test_extrapolation_is_named_and_withholds_the_interval_when_it_is_most(model):
    target = draw(600, seed=1).X
    with pytest.warns(PositivityWarning, match=r"2\d% of the target lies outside the study, where 'b' is from 1.[45]"):
        assert model.transport(target.assign(b=target.b + 0.7)).notna().all()
    with pytest.warns(PositivityWarning, match="'b' is from 1.[45].* no interval is given"):
        row = model.transport(target.assign(b=target.b + 2))
    assert list(row.notna()) == [True, False, False, False, False]


def test_a_new_combination_of_familiar_values_is_extrapolation():
    study, target = draw(600), draw(600, seed=1).X
    kept = (study.X.a + study.X.b < 0.5).to_numpy()
    model = make().fit(study.X[kept], study.y[kept], study.arm[kept])
    with pytest.warns(PositivityWarning, match="combine in a new way.* no interval"):
        assert np.isnan(model.transport(target[target.a + target.b > 0.7]).lower)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda X: X.rename(columns={"b": "B"}), {}, "lacks the column 'b'.*with columns="),
        (lambda X: X.assign(site="z"), {}, "'site' holds 'z'"),
        (lambda X: X.assign(b=np.nan), {}, "'b' has no values in X"),
        (lambda X: X[:3], {}, "X has 3 rows"),
        (lambda X: X, {"sample_weight": np.ones(5)}, "sample_weight has 5"),
        (lambda X: X, {"sample_weight": 1.0 * (np.arange(600) < 4)}, "4 rows with any weight"),
        (lambda X: X, {"scale": "odds_ratio"}, "needs an outcome of 0 and 1"),
    ],
)
def test_bad_targets_are_refused(study, model, change, arguments, message):
    with pytest.raises(ValueError, match=message):
        model.transport(change(study.X), **arguments)


def test_the_targets_clusters_are_not_the_studys(study):
    data = check_data(study.X, study.y, study.arm, groups=np.arange(600) // 6)
    joint = with_target(data, study.X, None, np.arange(600) // 6)
    assert len(np.unique(joint.unit)) == 200


# Predictions made elsewhere


def test_the_measures_are_least_squares_on_the_scores(study, model):
    predicted, scores = 0.5 + 2 * study.X.a.to_numpy(), model.cross_fits_[0].scores
    table = model.evaluate_predictions(predicted, constant=0.8)
    gains = pd.Series((scores - 0.8) ** 2 - (scores - predicted) ** 2)
    errors = pd.Series(predicted - scores)
    line = sm.OLS(scores, sm.add_constant(predicted)).fit(cov_type="HC1")
    expected = [[errors.mean(), errors.sem()], [line.params[1], line.bse[1]], [gains.mean(), gains.sem()]]
    assert list(table.index) == ["mean error", "calibration slope", "RATE", "gain over a constant"]
    assert_allclose(table.drop("RATE")[["estimate", "std_error"]], expected)

    own_constant = model.evaluate_predictions(predicted).estimate["gain over a constant"]
    assert_allclose(own_constant, scores.var() - np.mean((scores - predicted) ** 2) + model.ate().std_error ** 2)


def test_the_rate_for_a_bad_outcome_mirrors_that_for_a_good_one(study, model):
    mirrored = make().fit(study.X, -study.y, study.arm).evaluate_predictions(-study.X.a, better="lower")
    assert_allclose(mirrored.loc["RATE"], model.evaluate_predictions(study.X.a).loc["RATE"])


def test_constant_predictions_have_no_slope(model):
    table = model.evaluate_predictions(np.full(600, 2.0))
    assert list(table.note) == ["", "the predictions are constant", "the predictions are constant", ""]
    assert table.upper["gain over a constant"] < 0 < table.lower["mean error"]


def test_own_predictions_and_percentages_draw_a_warning(study, model):
    with pytest.warns(DataWarning, match="this learner's own"):
        model.evaluate_predictions(model.predict(study.X).round(2))
    binary = make().fit(study.X, study.y_full > 0, study.arm)
    with pytest.warns(DataWarning, match="not percentages or ratios"):
        binary.evaluate_predictions(10 + 5 * study.X.a)


@pytest.mark.parametrize(
    ("predicted", "message"),
    [
        (np.ones(5), "predicted has 5"),
        (np.r_[np.nan, np.ones(599)], "predicted is missing in 1 rows"),
        (np.r_[np.inf, np.ones(599)], "predicted holds infinity"),
        (np.ones((600, 2)), "one column"),
        (pd.Series(np.arange(600.0))[::-1], "index of predicted differs"),
        (None, "one value per row"),
    ],
)
def test_bad_predictions_are_refused(model, predicted, message):
    with pytest.raises(ValueError, match=message):
        model.evaluate_predictions(predicted)


# Every learner and design


def fitted(case):
    """A fitted learner, and its covariates."""
    study, rng = draw(400), np.random.default_rng(0)
    if case == "survival":
        sim = simulate_survival(400, random_state=0)
        return make("survival").fit(sim.X, sim.duration, sim.event, sim.treatment), sim.X
    if case == "visits":
        sim = simulate_visits(400, random_state=0)
        return make("longitudinal").fit(sim.X, sim.y, sim.treatment, sim.visits), sim.X
    if case == "three arms":
        arm = np.where(rng.random(400) < 0.3, 2, study.arm)
        return mc.MultiArmLearner(make()).fit(study.X, study.y, arm).contrast(2, 1), study.X
    if case == "pairs":
        X = study.X.assign(pair=np.arange(400) // 2)
        return make().fit(X, study.y, np.arange(400) % 2, strata="pair"), study.X
    if case == "three arms in strata":
        sites = mc.MultiArmLearner(make()).fit(study.X, study.y, np.arange(400) % 3, strata=np.arange(400) // 100)
        return sites.contrast(1), study.X
    options = {"weights": {"sample_weight": rng.integers(4, size=400)}, "clusters": {"groups": np.arange(400) // 8}}
    learner = make("mEP" if case == "mEP" else "mDR", n_repeats=1 + 2 * (case == "repeats"))
    return learner.fit(study.X, study.y, study.arm, **options.get(case, {})), study.X


@pytest.mark.parametrize(
    "case",
    ["mEP", "visits", "survival", "three arms", "weights", "clusters", "repeats", "pairs", "three arms in strata"],
)
def test_each_method_reduces_to_the_average_effect(case):
    model, X = fitted(case)
    usual = model.ate(level=0.9)

    table = model.hidden_confounding(0, 0, benchmarks=X.columns[0], level=0.9)
    assert_allclose(table[[*BOUNDS, "lower", "upper"]].iloc[0], usual[["estimate", "estimate", "lower", "upper"]])
    assert table.outcome_r2.iloc[1] > 0.02
    assert ("note" in table) == (case in ("visits", "survival"))

    errors = model.evaluate_predictions(np.zeros(400), level=0.9).loc["mean error", ["estimate", "lower", "upper"]]
    assert_allclose(-errors.astype(float), usual[["estimate", "upper", "lower"]])

    at_home = model.transport(X, sample_weight=model.data_.w, level=0.9)
    assert abs(at_home.estimate - usual.estimate) < usual.std_error / 2
    assert at_home.std_error == pytest.approx(usual.std_error, rel=0.15)


def test_learners_without_scores_say_so(study):
    model = make("T-available").fit(study.X, study.y, study.arm)
    for call in (model.hidden_confounding, lambda: model.transport(study.X), lambda: model.evaluate_predictions([0])):
        with pytest.raises(ValueError, match="is not valid for this TLearner"):
            call()


def test_the_plots_show_the_tables_numbers(study, model):
    from matplotlib.figure import Figure

    table = model.hidden_confounding(benchmarks="a")
    ax = plot_hidden_confounding(model, benchmarks="a", ax=Figure().subplots())
    weight_r2, outcome_r2 = ax.collections[1].allsegs[0][0].T
    value = table.robustness_value.iloc[0]
    assert_allclose(bias_factor(outcome_r2, weight_r2, 1), bias_factor(value, value, 1), rtol=0.02)
    assert_allclose(ax.lines[-1].get_xydata()[0], table.loc["a", ["weight_r2", "outcome_r2"]])

    predicted = np.where(study.X.a > 1, 2.0, 0.5)
    ax = plot_effect_calibration(model, predicted, ax=Figure().subplots())
    assert_allclose(ax.lines[0].get_xydata().T, [[0.5, 2], model.group_effects(predicted).estimate])
