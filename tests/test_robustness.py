"""The statistical properties of the point estimates. Tolerances are four standard errors."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import make
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.dummy import DummyRegressor

from mcate_nb import DataWarning
from mcate_nb.dgps import simulate

WRONG = DummyRegressor()


@pytest.fixture(scope="module")
def selective():
    """The effect is 1 + 2z, and treated people with a high z leave."""
    rng, n = np.random.default_rng(0), 20_000
    z = rng.uniform(-1, 1, n)
    arm = 1 * (rng.random(n) < expit(z))
    y = z + arm * (1 + 2 * z) + rng.normal(size=n)
    return z[:, None], np.where(rng.random(n) < expit(1.5 - 1.5 * z - arm), y, np.nan), arm


@pytest.mark.parametrize(
    ("name", "wrong", "unbiased"),
    [
        ("mDR", ["outcome"], True),
        ("mEP", ["outcome"], True),
        ("mDR", ["propensity", "missingness"], True),
        ("mEP", ["propensity", "missingness"], True),
        ("DR-available", ["outcome"], False),
        ("mDR", ["outcome", "missingness"], False),
    ],
)
def test_double_robustness(selective, name, wrong, unbiased):
    models = {f"{role}_model": WRONG for role in wrong}
    error = make("mDR", **models).fit(*selective).best_linear_projection().std_error.to_numpy()
    at_0, at_1 = make(name, **models).fit(*selective).predict([[0], [1]])
    assert (np.abs([at_0 - 1, at_1 - at_0 - 2]) < 4 * error).all() == unbiased


def test_ipw_is_consistent_only_on_all_rows(selective):
    fits = {rows: make("IPW", rows=rows).fit(*selective) for rows in ("all", "observed")}
    error = pd.Series(fits["all"].pseudo_outcomes_).sem()
    assert abs(fits["all"].predict([[0]])[0] - 1) < 4 * error < abs(fits["observed"].predict([[0]])[0] - 1)


@pytest.mark.parametrize("preset", ["linear", "auto"])
@pytest.mark.parametrize(("ours", "theirs"), [("mDR", "DR-available"), ("mEP", "EP-available"), ("mDR", "DR-impute")])
def test_complete_data(trial, preset, ours, theirs):
    a, b = (make(name, preset).fit(trial.X, trial.y_full, trial.arm) for name in (ours, theirs))
    assert_allclose(a.predict(trial.X), b.predict(trial.X))
    assert (a.nuisances_.observed_prob == 1).all()


@pytest.mark.parametrize("sieve", [{}, {"sieve_size": "cv"}, {"sieve_penalty": 0.5}, {"sieve_size": 1}])
def test_targeting_solves_the_score_equation(trial, sieve):
    model = make("mEP", **sieve).fit(trial.X, trial.y, trial.arm)
    p, g, mu0, mu1, _ = model.nuisances_.to_numpy().T
    move = (model.pseudo_outcomes_ - (mu1 - mu0)) / 2
    score = np.nan_to_num((trial.arm - p) / (p * (1 - p) * g) * (trial.y - np.where(trial.arm, mu1 + move, mu0 - move)))
    assert abs(score.mean()) < 1e-8 < np.abs(move).max()
    assert (abs(np.mean(score * move)) < 1e-8) == ("sieve_penalty" not in sieve)


def test_logistic_update_stays_in_range(trial):
    y = np.where(np.isnan(trial.y), np.nan, trial.y > 1)
    sieve = {"modifiers": ["age"], "sieve_size": 30}
    largest = {
        link: np.abs(make("mEP", link=link, **sieve).fit(trial.X, y, trial.arm).pseudo_outcomes_).max()
        for link in ("logit", "identity")
    }
    assert largest["logit"] <= 1 < largest["identity"]


def test_a_runaway_update_warns_and_its_remedy_works(trial):
    X = trial.X.assign(marker=np.exp(trial.X.age / 4 - 15))
    settings = {"modifiers": ["marker"], "sieve_size": 20, "outcome_model": WRONG}
    with pytest.warns(DataWarning, match="Targeting moved"):
        make("mEP", **settings).fit(X, trial.y, trial.arm)
    with warnings.catch_warnings(action="error"):
        model = make("mEP", sieve_penalty="cv", **settings).fit(X, trial.y, trial.arm)
    assert np.abs(model.pseudo_outcomes_).max() < np.ptp(trial.y_full)


@pytest.mark.parametrize("preset", ["linear", "auto", "forest", "paper"])
def test_own_outcome_does_not_reach_own_nuisances(trial, preset):
    row = np.flatnonzero(~np.isnan(trial.y))[0]
    settings = {"outcome_model": preset, "cv": 4}
    before, after = (
        make(**settings).fit(trial.X, trial.y + d * (np.arange(300) == row), trial.arm).nuisances_ for d in (0, 5)
    )
    assert_array_equal(before.iloc[row], after.iloc[row])
    assert not before.equals(after)


def test_default_keeps_the_estimand_for_a_subset_of_modifiers():
    """Precision is low where z4 is extreme, and the effect is high there: raw weights would give about 0.3 and 1.3."""
    data = simulate(1, 8000, random_state=0)
    model = make(preset="auto", modifiers=["z3"]).fit(data.X, data.y, data.treatment)
    inner = data.X.z3.abs() < 0.5
    means = pd.Series(model.predict(data.X)).groupby(inner).mean()
    assert (np.abs(means.to_numpy() - [1.5, 0.5]) < 4 * model.group_effects(inner).std_error.to_numpy()).all()


def test_default_does_not_invent_heterogeneity():
    data = simulate(3, 1000, random_state=0)
    auto, forest = (
        make(preset="auto", final_model=m).fit(data.X, data.y, data.treatment).predict(data.X)
        for m in ("auto", "forest")
    )
    assert auto.std() < forest.std() / 2
