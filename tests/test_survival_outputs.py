"""Competing risks, curves and the description of follow-up, beside the classical estimates."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import make
from lifelines import AalenJohansenFitter, KaplanMeierFitter
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LogisticRegression, PoissonRegressor

from mcate_nb import DataWarning, MultiArmLearner, PositivityWarning, SurvivalMDRLearner, plots
from mcate_nb.designs import simulate_survival, simulate_visits
from mcate_nb.simulation.follow_up import competing_incidence, simulate_competing
from mcate_nb.summaries.checks.arms import arms_table

TIMES = np.array([0.1, 0.3, 0.6, 1.0])

# In the simulated study, hardly anyone with a high z1 reaches the horizon.
THIN_FOLLOW_UP = pytest.mark.filterwarnings("ignore::mcate_nb.PositivityWarning")


@pytest.fixture(scope="module")
def study():
    return simulate_competing(600, random_state=0)


@pytest.mark.parametrize(("n", "cause"), [(400, None), (400, 1), (1500, 2)])
def test_no_covariates_is_the_classical_estimate(n, cause):
    """Cross-fitting makes the two differ by O(1/n), which is held to a quarter of a standard error."""
    data = simulate_competing(n, random_state=0)
    data |= {"X": np.ones((n, 1)), "event": data.event if cause else data.event > 0}
    model = make("survival", cause=cause).fit(**data)
    curves = model.survival_curves(TIMES)
    for a in (0, 1):
        own = data.duration[data.treatment == a], data.event[data.treatment == a]
        classical = (
            AalenJohansenFitter(calculate_variance=False).fit(*own, cause) if cause else KaplanMeierFitter().fit(*own)
        )
        expected = classical.predict(TIMES).to_numpy()
        assert (abs(curves.loc[a].estimate - expected) < curves.loc[a].std_error / 4).all()
        assert_allclose(arms_table(model.data_).iloc[1 - a, -1], expected[-1] if cause else 1 - expected[-1])
        if not cause:
            greenwood = np.log(classical.confidence_interval_.asof(1.0).to_numpy())
            error = expected[-1] * np.log(expected[-1]) * np.ptp(np.log(-greenwood)) / -3.92
            assert_allclose(curves.std_error[a, 1.0], error, rtol=0.1)


@pytest.mark.parametrize(
    ("wrong", "unbiased"),
    [(["event", "outcome"], True), (["censoring", "propensity"], True), (["event", "censoring", "outcome"], False)],
)
def test_competing_risks_are_doubly_robust(wrong, unbiased):
    models = {f"{role}_model": "km" if role in ("event", "censoring") else DummyRegressor() for role in wrong}
    model = make("survival", cause=1, cv=2, **models).fit(**simulate_competing(10_000, random_state=0))
    curves, truth = model.survival_curves(TIMES), competing_incidence(TIMES)
    distance = abs(curves.estimate - np.r_[truth[0], truth[1], truth[1] - truth[0]]) / curves.std_error
    assert (distance.max() < 4) == unbiased


@THIN_FOLLOW_UP
def test_time_lost_to_each_cause_adds_up(study):
    lost = [make("survival", target="rmst", cause=cause, event_model="km").fit(**study) for cause in (1, 2)]
    free = make("survival", target="rmst", event_model="km").fit(**study | {"event": study.event > 0})
    assert_allclose(sum(model.ate().estimate for model in lost), -free.ate().estimate, atol=1e-8)
    assert "time lost to cause '1'" in lost[0].estimand


@THIN_FOLLOW_UP
def test_curves_with_weights_clusters_and_repeats(study):
    design = {"sample_weight": 1 + (study.X.z1 > 0), "groups": np.arange(600) // 15}
    model = make("survival", cause=1, n_repeats=2, cv=3).fit(**study, **design)
    curves = model.survival_curves()
    assert ((curves.lower <= curves.estimate) & (curves.estimate <= curves.upper)).all()
    for a in (0, 1):
        assert (curves.loc[a][["estimate", "lower", "upper"]].diff().dropna() >= 0).all(axis=None)
    assert_allclose(curves.loc["difference"].estimate, curves.loc[1].estimate - curves.loc[0].estimate)
    end, ate = curves.loc["difference"].iloc[-1], model.ate()
    assert_allclose(end[["estimate", "std_error"]], ate[["estimate", "std_error"]], atol=ate.std_error / 8)
    assert end.upper - end.lower > 1.2 * (ate.upper - ate.lower)
    ax = plots.plot_survival_curves(model, ax=Figure().subplots())
    assert str(study.treatment.sum()) in [text.get_text() for text in ax.texts]
    with pytest.raises(ValueError, match="between 0 and the horizon"):
        model.survival_curves([0.5, 2])


@THIN_FOLLOW_UP
def test_copies_of_a_person_in_a_cluster_add_nothing(study):
    twice, folds = np.repeat(np.arange(600), 2), np.arange(600) % 3
    copied = {name: np.asarray(values)[twice] for name, values in study.items()}
    settings = {"cause": 1, "event_model": "km", "censoring_model": "km", "clip": 0.01}
    one = make("survival", cv=folds, **settings).fit(**study).survival_curves(TIMES)
    two = make("survival", cv=folds[twice], **settings).fit(**copied, groups=twice).survival_curves(TIMES)
    assert_allclose(one.std_error, two.std_error, rtol=0.02)


@THIN_FOLLOW_UP
def test_labels_and_time_differences(study):
    days = np.ceil(study.duration * 365)
    expected = make("survival", horizon=364, cause=2).fit(**study | {"duration": days}).ate()
    names = np.array(["Alive", "relapse", "death"])[study.event]
    for duration, horizon in [
        (pd.Series(pd.to_timedelta(days, unit="D")), pd.Timedelta(weeks=52)),
        (days.astype("timedelta64[D]"), np.timedelta64(52, "W")),
        ([datetime.timedelta(days=d) for d in days], datetime.timedelta(weeks=52)),
    ]:
        model = make("survival", horizon=horizon, cause="Death", censored="alive")
        assert_allclose(model.fit(study.X, duration, names, study.treatment).ate().estimate, expected.estimate)
    assert list(model.survival_curves([pd.Timedelta(weeks=26)]).loc[0].index) == [182]
    with pytest.warns(DataWarning, match="that many days"):
        model.set_params(horizon=364).check_inputs(study.X, duration, names, study.treatment)
    with pytest.raises(ValueError, match="unknown unit"):
        make("survival", horizon=horizon, cause=1).fit(**study)


def test_errors_name_the_cause_and_never_discard_the_censored(study):
    for settings, change, message in [
        ({"cause": 3}, {}, "cause=3 is not among"),
        ({}, {}, "cause="),
        ({"cause": "b"}, {"event": np.array(list("abc"))[study.event]}, "censored="),
        ({"cause": 1}, {"duration": np.where(study.event, study.duration, np.nan)}, "last seen"),
        ({"cause": 1}, {"duration": np.where(study.event, study.duration, np.inf)}, "last seen"),
        ({"cause": 1}, {"event": np.where(study.event, study.event, np.nan)}, "Give 0"),
    ]:
        with pytest.raises(ValueError, match=message) as caught:
            make("survival", **settings).fit(**study | change)
        assert "drop" not in str(caught.value) and "NaN" not in str(caught.value)


@pytest.mark.parametrize("model", [LogisticRegression(), PoissonRegressor()])
def test_an_outcome_model_that_cannot_fit_is_named(study, model):
    visits = simulate_visits(400, random_state=0)
    with pytest.raises(ValueError, match="outcome_model.*transformed outcome"):
        make("survival", cause=1, outcome_model=model).fit(**study)
    y = np.where(np.isnan(visits.y), np.nan, visits.y > 0)
    with pytest.raises(ValueError, match="outcome_model.*transformed outcome"):
        make("longitudinal", outcome_model=model).fit(visits.X, y, visits.treatment, visits.visits)


@pytest.mark.parametrize("censoring", ["km", "cox", "linear"])
@pytest.mark.parametrize("column", ["site", "entry"])
def test_follow_up_that_always_ends_early(censoring, column):
    rng = np.random.default_rng(0)
    entry, time, arm = rng.uniform(size=600), rng.exponential(size=600), rng.integers(2, size=600)
    late, X = entry > 0.75, pd.DataFrame({"z": rng.normal(size=600)})
    lost = 4 * (1 - entry) if column == "entry" else rng.random(600) * np.where(late, 0.5, 3)
    X[column] = entry if column == "entry" else np.where(late, 4, rng.choice([1, 2, 7], 600))
    X = X.astype({"site": "category"}) if column == "site" else X
    with pytest.warns(PositivityWarning, match=column):
        model = make("survival", censoring_model=censoring, cv=2).fit(X, np.minimum(time, lost), time <= lost, arm)
    assert model.cross_fits_[0].stay_in_each_arm[late].max() == 0
    assert list(model.group_effects(late).lower.isna()) == [False, True]


def test_ordinary_censoring_raises_no_alarm():
    """The search is built for at most 1% of false alarms; three in 40 would have a probability under 0.001."""
    alarms = 0
    for seed in range(40):
        data = simulate_survival(500, random_state=seed)
        with warnings.catch_warnings(action="ignore"):
            checked = make("survival", horizon=0.5).check_inputs(data.X, data.duration, data.event, data.treatment)
        alarms += checked.follow_up.unsupported.any()
    assert alarms <= 3


@THIN_FOLLOW_UP
def test_a_contrast_among_three_arms(study):
    """Arms "b" and "c" are one treatment, so the curves differ by noise, and "c" like "b" is like "c" itself."""
    arm = np.where(study.treatment == 0, "a", np.where(np.arange(600) % 2, "b", "c"))
    model = MultiArmLearner(make("survival", cause=1, cv=2), control="a").fit(**study | {"treatment": arm})
    between = model.contrast("c", "b")
    curves, ate = between.survival_curves(TIMES), between.ate()
    assert (abs(curves.loc["difference"].estimate) < 4 * curves.loc["difference"].std_error).all()
    assert list(curves.at_risk["b"]) == [np.sum(study.duration[arm == "b"] >= t) for t in TIMES]
    assert_allclose(curves.estimate["c", 1.0], model.arm_means().estimate["c"], atol=ate.std_error / 4)
    assert abs(between.sensitivity(reference="control").estimate[0]) < 4 * ate.std_error
    assert between.sensitivity([-1, 0, 1]).estimate.is_monotonic_increasing


def staggered(seed, n=600, rate=0.2):
    """A trial that closes when most people have been followed for less than the horizon, 1."""
    rng = np.random.default_rng(seed)
    arm = rng.permutation(n) % 2
    time = rng.exponential(1 / np.where(arm, rate / 2, rate))
    closes = rng.uniform(0.3, 1.15, n)
    X = pd.DataFrame({"x": rng.normal(size=n), "site": rng.choice(list("abc"), n)})
    return {"X": X, "duration": np.minimum(time, closes), "event": time <= closes, "treatment": arm}


def test_staggered_entry_has_greenwoods_error():
    trial = staggered(0)
    variance = 0
    for arm in (0, 1):
        own = trial["treatment"] == arm
        duration = trial["duration"][own]
        at_risk = (duration[:, None] >= duration[trial["event"][own] & (duration <= 1)]).sum(axis=0)
        variance += np.prod(1 - 1 / at_risk) ** 2 * np.sum(1 / (at_risk * (at_risk - 1)))
    found = SurvivalMDRLearner(1, random_state=0).fit(**trial).ate()
    assert_allclose(found.std_error, np.sqrt(variance), rtol=0.1)  # on one trial the two differ by a few percent


@pytest.mark.parametrize("rate, design", [(0.2, {}), (0.05, {}), (0.2, {"strata": "site"})])
def test_a_risk_has_one_standard_error(rate, design):
    models = {"event_model": "km", "censoring_model": "km", "outcome_model": "linear", "final_model": "linear"}
    model = SurvivalMDRLearner(1, **models, random_state=0).fit(**staggered(1, rate=rate), **design)
    others = [*model.arm_means().std_error, model.ate().std_error]
    assert_allclose(model.survival_curves([0.5, 1]).xs(1, level="time").std_error, others)
    assert_allclose(model.sensitivity(0, 0).std_error, others[-1])
