"""Each summary against its formula, written out again on supplied nuisances. Nothing here has a Monte Carlo error."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import make
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import nnls
from scipy.special import expit, logit
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Bunch

from mcate_nb import MultiArmLearner
from mcate_nb.estimation.settings import propensity_floors
from mcate_nb.regression.super_learner import FoldStack
from mcate_nb.summaries.decisions.values import Values
from mcate_nb.summaries.effects.averages import simultaneous_quantile
from mcate_nb.summaries.heterogeneity.targeting_curves import Ranking

N = 900


class Given(RegressorMixin, BaseEstimator):
    """A model that learns nothing, so that only its weight in a stack depends on the data."""

    def __init__(self, function):
        self.function = function

    def fit(self, X, y):
        self.is_fitted_ = True
        return self

    def predict(self, X):
        return self.function(np.asarray(X, dtype=float)[:, 0])


def study(binary, seed=0):
    """An observational study with its true nuisances, and each arm's doubly robust score."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, N)
    propensity = expit(x / 2 - 0.3)
    arm = 1 * (rng.random(N) < propensity)
    observed_prob = expit(1.5 + x / 2 - 0.7 * arm)
    mu = np.column_stack([x - 0.5, 1.5 * x])
    mu = expit(mu) if binary else mu
    own = mu[np.arange(N), arm]
    y = 1.0 * (rng.random(N) < own) if binary else rng.normal(own)
    seen = rng.random(N) < observed_prob
    weights = np.column_stack([(1 - arm) / (1 - propensity), arm / propensity]) * (seen / observed_prob)[:, None]
    nuisances = pd.DataFrame({"propensity": propensity, "observed_prob": observed_prob, "mu0": mu.T[0], "mu1": mu.T[1]})
    inputs = (pd.DataFrame({"x": x}), np.where(seen, y, np.nan), arm)
    scores = mu + weights * (y - own)[:, None]
    model = make().fit(*inputs, nuisances=nuisances)
    return Bunch(x=x, arm=arm, mu=mu, weights=weights, scores=scores, inputs=inputs, nuisances=nuisances, model=model)


@pytest.fixture(scope="module")
def continuous():
    return study(binary=False)


@pytest.fixture(scope="module")
def binary():
    return study(binary=True)


def test_average_effect(continuous):
    score = continuous.scores @ [-1, 1]
    found = continuous.model.ate(level=0.9)
    assert_allclose([found.estimate, found.std_error], [score.mean(), stats.sem(score)])
    assert_allclose(found.upper - found.estimate, stats.norm.ppf(0.95) * found.std_error)
    assert_allclose(found.p_value, 2 * stats.norm.sf(abs(found.estimate) / found.std_error))


def test_effect_in_the_treated(continuous):
    treated = continuous.arm
    propensity = continuous.nuisances.propensity.to_numpy()
    numerator = propensity * (continuous.scores @ [-1, 1]) + (treated - propensity) * (continuous.mu @ [-1, 1])
    estimate = numerator.sum() / treated.sum()
    influence = (numerator - treated * estimate) / treated.mean()
    found = continuous.model.ate(population="treated")
    assert_allclose([found.estimate, found.std_error], [estimate, stats.sem(influence)])


@pytest.mark.parametrize("scale, link", [("ratio", np.log), ("odds_ratio", logit)])
def test_ratios_use_the_delta_method(binary, scale, link):
    means = binary.scores.mean(axis=0)
    slopes = (link(means + 1e-6) - link(means - 1e-6)) / 2e-6
    found = binary.model.ate(scale=scale)
    assert_allclose(found.estimate, np.exp(link(means) @ [-1, 1]))
    assert_allclose(found.std_error, stats.sem(binary.scores @ (slopes * [-1, 1])), rtol=1e-6)


def test_repeats_add_the_spread_between_splits(continuous):
    tables = [continuous.nuisances.assign(mu1=continuous.nuisances.mu1 + shift) for shift in (-3, 0, 5)]
    each = pd.DataFrame([make().fit(*continuous.inputs, nuisances=table).ate() for table in tables])
    found = make(n_repeats=3).fit(*continuous.inputs, nuisances=tables).ate()
    variances = each.std_error**2 + (each.estimate - each.estimate.median()) ** 2
    assert_allclose([found.estimate, found.std_error], [each.estimate.median(), np.sqrt(variances.median())])


def test_each_arm_has_its_own_floor():
    rng = np.random.default_rng(0)
    arm = 1 * (np.arange(N) < 90)
    given = {"propensity": np.linspace(1e-6, 1 - 1e-6, N)}
    with pytest.warns(UserWarning, match="positivity"):
        model = make().fit(rng.normal(size=(N, 1)), rng.normal(size=N), arm, nuisances=given)
    floors = [count / N * 5 / (np.sqrt(count) * np.log(count)) for count in (810, 90)]
    assert_allclose(propensity_floors("auto", model.data_), floors)
    assert_allclose(model.nuisances_.propensity.agg(["min", "max"]), [floors[1], 1 - floors[0]])


def test_complete_weights_use_the_whole_follow_up(continuous):
    cross_fit = continuous.model.cross_fits_[0]
    over_visits = replace(cross_fit, stay_to_end=cross_fit.stay / 2)
    assert_allclose(over_visits.arm_weights, continuous.weights)
    assert_allclose(over_visits.complete_weights, 2 * continuous.weights)


def test_stacking_weights_come_from_all_the_other_folds(continuous):
    X, y, arm = continuous.inputs
    fold = np.arange(N) % 4
    candidates = [Given(np.sinh), Given(np.sign)]
    found = make(outcome_model=FoldStack(candidates), cv=fold).fit(X, y, arm).nuisances_.mu1
    predictions = np.column_stack([candidate.predict(X) for candidate in candidates])
    for k in range(4):
        rows = (fold != k) & (arm == 1) & ~np.isnan(y)
        weights, _ = nnls(predictions[rows], y[rows])
        assert_allclose(found[fold == k], predictions[fold == k] @ weights / weights.sum())


def test_effective_sample_size(continuous):
    weights = continuous.weights[:, ::-1]  # the treated come first
    found = continuous.model.diagnostics()["Weights"]["effective size"]
    assert_allclose(found, weights.sum(axis=0) ** 2 / (weights**2).sum(axis=0))


def test_a_rule_pays_for_those_whom_it_treats(continuous):
    treats = continuous.x > 0
    utility = np.where(treats, continuous.scores[:, 1] - 0.3, continuous.scores[:, 0])
    found = continuous.model.evaluate_policy(treats, better="higher", cost=0.3).loc["rule"]
    assert_allclose([found.estimate, found.std_error], [utility.mean(), stats.sem(utility)])


def test_the_best_of_several_arms_allows_for_their_number():
    arms = np.array([[mean, 1.0, np.inf] for mean in (0, 0.1, 0.2, 0.3, 0.4)])
    table = Values(np.array([1.0, 1.0, np.inf]), arms, arms * [-1, 1, 1] + [1, 0, 0], sign=1).table(0.95)
    assert_allclose(table.loc["best single arm", "lower"], 0.4 + stats.norm.ppf(0.05 / 5))
    assert_allclose(table.loc["gain", "upper"], 0.6 + stats.norm.isf(0.05 / 5))


def test_an_estimated_threshold_adds_no_noise_to_a_constant_effect(continuous):
    """The top fraction is a fixed share of the people. If all have one score, who is in it cannot matter."""
    cross_fit = continuous.model.cross_fits_[0]
    exact = replace(cross_fit, y=2.0 * continuous.arm, mu0=np.zeros(N), mu1=np.full(N, 2.0))
    ranking = Ranking(exact, np.arange(N) % 2, [continuous.x, continuous.x])
    assert_allclose(ranking.total(0.3), 0.3 * 2)


def test_a_band_over_independent_estimates_is_sidaks():
    found = simultaneous_quantile(np.eye(10), np.array(np.inf), level=0.95, seed=0)
    # The 95% point of 10,000 draws has a standard error of 0.014 here.
    assert_allclose(found, stats.norm.isf((1 - 0.95**0.1) / 2), atol=4 * 0.014)


@pytest.fixture(scope="module")
def three_arms():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.uniform(-1, 1, N)})
    arm = rng.choice(3, N, p=[0.7, 0.2, 0.1])
    y = X.x + 3 * arm + rng.normal(size=N) / 10
    return X, y, arm, MultiArmLearner(make()).fit(X, y, arm)


def test_probabilities_of_three_arms_add_up(three_arms):
    *_, model = three_arms
    first, second = (model.contrast(arm).cross_fits_[0].arm_probs for arm in (1, 2))
    assert_allclose(first[:, 0], second[:, 0])
    assert_allclose(first.sum(axis=1) + second[:, 1], 1)


def test_expected_outcomes_with_unequal_arms(three_arms):
    X, *_, model = three_arms
    errors = np.asarray(model.predict_outcomes(X)) - (X.to_numpy() + [0, 3, 6])
    assert abs(errors).max() < 0.1  # the noise of one outcome
