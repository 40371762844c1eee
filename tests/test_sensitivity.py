"""Shifts, tipping points and the reference-based analysis, in every kind of learner."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import make
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit

from mcate_nb import plots
from mcate_nb.data.inputs import check_data
from mcate_nb.estimation.cross_fit import CrossFit
from mcate_nb.simulation.follow_up import (
    competing_incidence,
    missed_visits_effect,
    simulate_competing,
    simulate_missed_visits,
)
from mcate_nb.summaries.sensitivity.missing_outcomes import Departures

DEPARTURES = [(1.0, -0.5, None), (0, 0, "control"), (0.7, -0.4, "control")]


@pytest.mark.parametrize("departure", DEPARTURES)
@pytest.mark.parametrize("wrong", ["propensity", "missingness", "outcome"])
def test_the_score_corrects_each_nuisance(wrong, departure):
    """In an exact population an error of 0.001 in one nuisance may move the estimate only to second order."""
    z, a, y = np.array(list(product([0, 1], [0, 1], [0, 1, np.nan]))).T
    pi, G, mu = 0.3 + 0.3 * z, np.array([0.8 - 0.2 * z, 0.4 + 0.1 * z]), np.array([0.2 + 0.1 * z, 0.7 - 0.1 * z])
    own = a.astype(int), np.arange(12)
    p = np.where(a, pi, 1 - pi) * np.where(np.isnan(y), 1 - G[own], G[own] * np.where(y == 1, mu[own], 1 - mu[own])) / 2
    like = mu[[0, 0 if departure[2] else 1]]
    means = G * mu + (1 - G) * expit(logit(like) + np.array([[departure[1]], [departure[0]]]))
    pi, G, mu = (v + 1e-3 * (wrong == name) for name, v in {"propensity": pi, "missingness": G, "outcome": mu}.items())
    fit = CrossFit(check_data(z[:, None], y, a), y, pi, G[own], *mu, own[1] % 2, 0, stay_in_each_arm=G.T)
    estimate = p @ (fit.scores + Departures([fit], departure[2]).added(*departure[:2])[0])
    assert abs(estimate - p @ (means[1] - means[0])) < 2e-6


def test_the_standard_error_of_a_shift_against_its_formula(trial):
    """A shift adds itself times the doubly robust score of the share who leave, and with it that score's variance."""
    model = make(propensity_model=0.5).fit(trial.X, trial.y, trial.arm)
    (cross_fit,) = model.cross_fits_
    leaves = 1 - cross_fit.observed_prob_by_arm
    share = leaves + 2 * (trial.arm[:, None] == [0, 1]) * (np.isnan(trial.y)[:, None] - leaves)
    scores = cross_fit.scores + 8 * share[:, 1] + 3 * share[:, 0]
    found = model.sensitivity(8, -3).iloc[0]
    assert_allclose(found[["estimate", "std_error"]], [scores.mean(), stats.sem(scores)])


@pytest.fixture(scope="module")
def large():
    times = make("survival", cause=1, cv=2).fit(**simulate_competing(5000, random_state=0))
    data = simulate_missed_visits(12_000, random_state=0)
    return make("longitudinal", gaps="keep", cv=2).fit(**data | {"y": pd.Series(data.y, name="marker")}), times


def assert_recovers(model, departure, truth):
    """The departure is judged by its own standard error, which is far smaller than the effect's."""
    (added,) = Departures(model.cross_fits_, departure[2]).added(*departure[:2])
    error = np.hypot(added.std() / np.sqrt(len(added)), 0.0005)  # the truth is simulated too
    assert abs(added.mean() - truth) < 4 * error < abs(truth)


@pytest.mark.parametrize("departure", [(0, 0, "jump"), (0.7, -0.4, "increments")])
def test_a_lost_effect_is_recovered(large, departure):
    assert_recovers(large[0], departure, missed_visits_effect(*departure) - missed_visits_effect())


def test_a_survival_time_can_jump_but_has_no_increments():
    model = make("survival", cause=1, cv=2).fit(**simulate_competing(400, random_state=0))
    pd.testing.assert_frame_equal(model.sensitivity(reference="jump"), model.sensitivity(reference="control"))
    with pytest.raises(ValueError, match="needs an outcome measured at visits"):
        model.sensitivity(reference="increments")


@pytest.mark.parametrize("departure", DEPARTURES)
def test_follow_up_learners_recover_a_known_departure(large, departure):
    truths = [
        missed_visits_effect(*departure) - missed_visits_effect(),
        np.diff((competing_incidence([1], *departure) - competing_incidence([1]))[:, 0])[0],
    ]
    for model, truth in zip(large, truths):
        assert_recovers(model, departure, truth)


@pytest.fixture(scope="module", params=["visits", "risk", "rmst"])
def small(request):
    if request.param == "visits":
        data = simulate_missed_visits(400, random_state=0)
        return make("longitudinal", gaps="keep", cv=3, n_repeats=2).fit(**data), data.X
    data = simulate_competing(600, random_state=0)
    model = make("survival", target=request.param, cv=3)
    months = {"duration": np.ceil(12 * data.duration) / 12, "event": data.event == 1}
    return model.fit(**data | months, groups=np.arange(600) // 4), data.X


def test_tipping_points(small):
    model, X = small
    table = model.sensitivity()
    assert_allclose(table.iloc[0][["estimate", "std_error"]].astype(float), model.ate()[["estimate", "std_error"]])
    tips = table[table.note.str.startswith("tipping point: the interval")]
    assert len(tips)
    for pair in tips[["delta_treated", "delta_control"]].to_numpy():
        assert model.sensitivity(*pair)[["lower", "upper"]].abs().min(axis=None) < 1e-5
    moved = model.sensitivity(1, 0, X=X, reference="control")
    average = model.sensitivity(1, 0, reference="control").estimate[0] - model.ate().estimate
    assert_allclose(np.mean(moved.estimate - moved.missing_at_random), average, atol=1e-3)
    assert plots.plot_tipping_point(model, reach=1, ax=Figure().subplots()).collections


def test_a_record_without_workings_is_fitted_again():
    model = make("longitudinal", gaps="keep").fit(**simulate_missed_visits(400, binary=True, random_state=0))
    (fit,) = model.cross_fits_
    assert_allclose(Departures([replace(fit, workings=None)]).added(1, -1), Departures([fit]).added(1, -1))


def test_nothing_changes_if_no_one_leaves():
    data = simulate_competing(300, random_state=0)
    model = make("survival").fit(**data | {"event": np.ones(300)})
    assert_allclose(model.sensitivity(2, -1, reference="control").estimate, model.ate().estimate)
    with pytest.raises(ValueError, match="reference must be one of 'control'"):
        model.sensitivity(reference="placebo")
    with pytest.raises(ValueError, match="log hazard ratio"):
        model.sensitivity(100)
