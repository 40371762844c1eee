"""The longitudinal and survival learners. Tolerances are four standard errors."""

import numpy as np
import pandas as pd
import pytest
from helpers import make
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.dummy import DummyRegressor

from mcate_nb import from_long, plots
from mcate_nb.designs import simulate_survival, simulate_visits

WRONG = DummyRegressor()


def fit_visits(data, preset="linear", **settings):
    return make("longitudinal", preset, **settings).fit(data.X, data.y, data.treatment, visits=data.visits)


def fit_times(data, preset="linear", **settings):
    return make("survival", preset, **settings).fit(data.X, data.duration, data.event, data.treatment)


@pytest.mark.parametrize("preset", ["linear", "auto"])
def test_one_visit_is_mdr(trial, preset):
    ours, mdr = (make(name, preset).fit(trial.X, trial.y, trial.arm) for name in ("longitudinal", "mDR"))
    assert_allclose(ours.predict(trial.X), mdr.predict(trial.X))


@pytest.mark.parametrize("pooled", [False, True])
def test_visit_at_which_nobody_leaves(trial, pooled):
    """If all who leave do so before the visit, it adds nothing."""
    visit = pd.DataFrame({"marker": trial.y + np.random.default_rng(0).normal(size=300)})
    ours = make("longitudinal", pooled=pooled).fit(trial.X, trial.y, trial.arm, visits=[visit])
    assert_allclose(ours.pseudo_outcomes_, make().fit(trial.X, trial.y, trial.arm).pseudo_outcomes_, atol=1e-5)


@pytest.mark.parametrize(
    ("wrong", "unbiased"),
    [([], True), (["outcome"], True), (["propensity", "missingness"], True), (["outcome", "missingness"], False)],
)
def test_longitudinal_double_robustness(wrong, unbiased):
    found = fit_visits(simulate_visits(15_000, random_state=0), **{f"{role}_model": WRONG for role in wrong}).ate()
    assert (abs(found.estimate - 0.65) < 4 * found.std_error) == unbiased


def test_longitudinal_chain_does_not_leak():
    data = simulate_visits(500, random_state=0)
    row, before = np.flatnonzero(~np.isnan(data.y))[0], fit_visits(data)
    data.y[row] += 50
    data.visits[1].iloc[row] += 3
    after = fit_visits(data)
    others = (before.nuisances_.fold == before.nuisances_.fold[row]) & (np.arange(500) != row)
    assert_allclose(before.pseudo_outcomes_[others], after.pseudo_outcomes_[others])
    assert_allclose(before.nuisances_.loc[row, ["mu0", "mu1"]], after.nuisances_.loc[row, ["mu0", "mu1"]])
    assert not np.allclose(before.pseudo_outcomes_[~others], after.pseudo_outcomes_[~others])


def test_long_format_and_gaps():
    data = simulate_visits(400, random_state=0)
    people = data.X.assign(id=[f"p{k:03}" for k in range(400)], arm=data.treatment)
    values = [np.full(400, np.nan), *(visit.marker for visit in data.visits), data.y]
    long = pd.concat([people.assign(week=4 * k, marker=v)[pd.notna(v) | (k == 0)] for k, v in enumerate(values)])
    names = {"id": "id", "visit": "week", "outcome": "marker", "treatment": "arm"}
    assert_allclose(fit_visits(from_long(long, **names)).pseudo_outcomes_, fit_visits(data).pseudo_outcomes_)
    row = np.flatnonzero(~np.isnan(data.y))[0]
    gapped = from_long(long[(long.id != people.id[row]) | (long.week != 4)], **names)
    with pytest.raises(ValueError, match=f"return: '{people.id[row]}'.*gaps='censor'"):
        fit_visits(gapped)
    data.y[row] = data.visits[0].iloc[row] = data.visits[1].iloc[row] = np.nan
    assert_allclose(fit_visits(gapped, gaps="censor").pseudo_outcomes_, fit_visits(data).pseudo_outcomes_)
    with pytest.raises(ValueError, match="order="):
        from_long(long.assign(week=long.week.astype(str)), **names)


@pytest.mark.parametrize("preset", ["linear", "auto"])
@pytest.mark.parametrize("target", ["risk", "rmst"])
def test_no_censoring_is_the_dr_learner(preset, target):
    data = simulate_survival(400, random_state=0)
    ours = make("survival", preset, target=target).fit(data.X, data.time, np.ones(400), data.treatment)
    dr = make("DR-available", preset).fit(
        data.X, data.time <= 1 if target == "risk" else np.minimum(data.time, 1), data.treatment
    )
    assert_array_equal(ours.predict(data.X), dr.predict(data.X))


@pytest.mark.parametrize(
    ("event", "censoring", "target", "unbiased"),
    [
        ("linear", "km", "risk", True),
        ("km", "linear", "risk", True),
        ("cox", "km", "rmst", True),
        ("km", "km", "risk", False),
    ],
)
def test_survival_double_robustness(event, censoring, target, unbiased):
    data = simulate_survival(15_000, random_state=0)
    found = fit_times(data, event_model=event, censoring_model=censoring, target=target, cv=2).ate()
    assert (abs(found.estimate - data[target].mean()) < 4 * found.std_error) == unbiased


# A few of the 120 studies draw these.
@pytest.mark.filterwarnings("ignore::mcate_nb.PositivityWarning", "ignore:censoring_model predicts")
def test_coverage():
    hits = np.zeros(2)
    for seed in range(60):
        times = simulate_survival(500, random_state=seed)
        found = [fit_visits(simulate_visits(500, random_state=seed), cv=3).ate(), fit_times(times, cv=3).ate()]
        hits += [f.lower < truth < f.upper for f, truth in zip(found, [0.65, times.risk.mean()])]
    assert (hits >= stats.binom.ppf(0.001, 60, 0.95)).all()


def test_bad_survival_input():
    data = simulate_survival(300, random_state=0)
    longest = min(data.duration[data.treatment == a].max() for a in (0, 1))
    with pytest.raises(ValueError, match=f"largest usable horizon is {str(longest)[:6]}"):
        fit_times(data, horizon=1e6)
    for change, message in [
        ({"event": data.event + 1}, "1 for an event"),
        ({"duration": -data.duration}, "negative"),
        ({"X": data.X.assign(t=data.duration)}, "duration itself"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit_times(type(data)(**data | change))


def test_both_have_the_common_methods():
    visits, times = simulate_visits(500, random_state=0), simulate_survival(500, random_state=0)
    for model in (fit_visits(visits, "auto", pooled=True), fit_times(times, "auto")):
        assert len(model.best_linear_projection()) == 3
        assert "Balance" in model.diagnostics() and "Average effect" in model.summary()
        assert plots.plot_effect_curve(model, "z1", ax=Figure().subplots()).collections
        assert {"Drop-out by visit", "Follow-up over time"} & model.summary().keys() & model.diagnostics().keys()


@pytest.mark.parametrize("kind", ["visits", "times"])
def test_score_prefers_the_right_model(kind):
    """Adding c to every prediction costs c squared, less twice c times the predictions' mean error."""
    simulate, fit = (simulate_visits, fit_visits) if kind == "visits" else (simulate_survival, fit_times)
    data, new = simulate(1000, random_state=0), simulate(1000, random_state=1)
    fields = ["X", "y", "treatment", "visits"] if kind == "visits" else ["X", "duration", "event", "treatment"]
    right = fit(data, cv=3)
    off = DummyRegressor(strategy="constant", constant=right.ate().estimate + 1)
    scores = [model.score(*(new[name] for name in fields)) for model in (right, fit(data, cv=3, final_model=off))]
    expected = 1 + right.predict(new.X).var()
    assert abs(scores[0] - scores[1] - expected) < 4 * 2 * np.sqrt(2) * right.ate().std_error
