"""Ordinary study designs on which a confident wrong number is easy to give."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import make
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.dummy import DummyRegressor
from sklearn.tree import DecisionTreeRegressor

from mcate_nb import DataWarning, MDRLearner, MEPLearner, PositivityWarning
from mcate_nb.designs import simulate_design
from mcate_nb.estimation.cross_fitter import CrossFitter, Job
from mcate_nb.regression.boosting import AutoModel
from mcate_nb.summaries.heterogeneity.held_out_tests import heterogeneity_table

pytestmark = pytest.mark.filterwarnings("ignore::mcate_nb.PositivityWarning", "ignore::mcate_nb.DataWarning")


def cluster_trial(seed, clusters=30, size=20):
    """Randomised clusters, with an effect of 1 and a covariate that is constant within each."""
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(clusters), size)
    arm = (rng.permutation(clusters) % 2)[g]
    X = pd.DataFrame({"beds": rng.normal(size=clusters)[g], "age": rng.normal(size=len(g))})
    y = arm + X.age + 0.4 * rng.normal(size=clusters)[g] + rng.normal(size=len(g))
    return X, y.mask(rng.random(len(g)) < 0.1), arm, g


def test_default_does_not_memorise_clusters():
    """Least squares errs by 0.17 here; the mean of four squared errors is over (2.2 times that)² with chance 0.001."""
    errors = [
        MDRLearner(random_state=0).fit(*(d := cluster_trial(s))[:3], groups=d[3]).ate().estimate - 1 for s in range(4)
    ]
    assert np.sqrt(np.mean(np.square(errors))) < 2.2 * 0.17


def test_model_worse_than_a_constant():
    class Wild(AutoModel):
        def fit(self, X, y):
            return self

        def predict(self, X):
            return 10 * np.asarray(X)[:, 0]

    X, y, arm, g = cluster_trial(0)
    with pytest.warns(DataWarning, match="outcome_model predicts held-out people clearly worse"):
        model = make(outcome_model=DecisionTreeRegressor()).fit(
            X[["beds"]].assign(noise=X.age[::-1].values), y, arm, groups=g
        )
    data = model.data_
    job = Job("outcome", Wild(), data.covariates, data.y, data.observed, data.w > 0)
    replaced = CrossFitter(data, model.cross_fits_[0].fold, 0)([job])["outcome"][:, 0]
    assert_allclose(replaced, y.groupby(arm).transform("mean"), atol=0.3)


def test_rare_treatment_keeps_its_weights():
    rng = np.random.default_rng(0)
    X, arm = rng.normal(size=(6000, 1)), 1 * (rng.random(6000) < 0.005)
    y = arm + rng.normal(size=6000)
    with warnings.catch_warnings(action="error"):
        model = make().fit(X, y, arm)
    assert abs(model.cross_fits_[0].arm_weights[:, 1].mean() - 1) < 0.15
    with pytest.warns(PositivityWarning, match="clip=0.01 cuts the weights") as heard:
        assert make(clip=0.01).fit(X, y, arm).nuisances_.propensity.min() == 0.01
    assert "raise" not in str(heard[0].message) and heard[0].filename == __file__


def test_rarely_measured_outcome_keeps_its_intervals():
    rng = np.random.default_rng(0)
    X, arm = rng.normal(size=(20_000, 1)), rng.integers(2, size=20_000)
    y = np.where(rng.random(20_000) < 0.008, arm + rng.normal(size=20_000), np.nan)
    model = make().fit(X, y, arm)
    assert model.warnings_ == [] and abs(model.cross_fits_[0].arm_weights.mean() - 1) < 0.1
    assert model.group_effects(X[:, 0] > 0).lower.notna().all()


@pytest.mark.parametrize("discrete", [True, False])
def test_no_interval_where_an_arm_has_no_data(discrete):
    rng = np.random.default_rng(0)
    dose = rng.integers(7, size=1500) if discrete else rng.uniform(0, 7, 1500)
    X = pd.DataFrame(
        {"dose": dose, "z": rng.normal(size=1500), "ward": np.where(dose < 2, "day", rng.choice(["a", "b"], 1500))}
    )
    arm = 1 * ((dose >= 2) & (rng.random(1500) < 0.5))
    with pytest.warns(PositivityWarning, match="'dose' is from 0.*in arm '1'.*population='overlap'"):
        model = make().fit(X, X.z + arm + rng.normal(size=1500), arm)
    curve = model.effect_curve("dose")
    assert curve.lower[curve.index < 1.9].isna().all() and curve.lower[curve.index > 3].notna().all()
    assert model.effect_curve("z").lower.notna().all()
    assert list(model.best_linear_projection(["dose", "z"]).lower.isna())[1:] == [True, False]
    assert list(model.best_linear_projection(["ward"]).lower.isna()) == [False, False, True]
    assert list(model.group_effects(dose < 3).lower.isna()) == [False, True]


@pytest.mark.parametrize("learner", [MDRLearner, MEPLearner])
def test_risks_stay_possible(learner):
    rng = np.random.default_rng(2)
    X, arm = rng.normal(size=(500, 2)), rng.integers(2, size=500)
    y = np.where(rng.random(500) < 0.2, np.nan, rng.random(500) < expit(4 * X[:, 0] * (2 * arm - 1)))
    model = learner(final_model="linear", outcome_model="linear", random_state=0).fit(X, y, arm)
    risks = model.predict_outcomes(X)
    assert np.abs(model.predict(X)).max() == 1 and model.effect_curve(0).abs().max(axis=None) <= 1
    assert risks.min(axis=None) >= 0 and risks.max(axis=None) <= 1
    assert_allclose(risks[1] - risks[0], model.predict(X), atol=1e-12)


@pytest.mark.parametrize("size", [20, 60])
def test_few_events(size):
    """Risks of 2% and 10%. Without the allowance for few events, many of the smaller groups' intervals miss."""
    rng, n = np.random.default_rng(0), 190 * size
    arm = rng.integers(2, size=n)
    y = np.where(rng.random(n) < 0.2, np.nan, rng.random(n) < np.where(arm, 0.02, 0.10))
    table = make().fit(rng.normal(size=(n, 1)), y, arm).group_effects(np.arange(n) // size).dropna(subset="lower")
    assert len(table) > 100 and np.sum((table.lower > -0.08) | (table.upper < -0.08)) <= stats.binom.ppf(
        0.99, len(table), 0.05
    )


def test_heterogeneity_size_under_poor_overlap():
    rejected = 0
    for seed in range(150):
        rng = np.random.default_rng([seed, 9])
        Z = rng.normal(size=(400, 12))
        arm = 1 * (rng.random(400) < expit(3 * Z[:, 0]))
        model = make(clip=0.2, missingness_model=DummyRegressor()).fit(Z, Z[:, 0] + arm + rng.normal(size=400), arm)
        rejected += model.test_heterogeneity().p_value < 0.05
    assert (rejected <= stats.binom.ppf(0.995, 150, 0.05)).all()


def test_nearly_constant_predictions_have_no_slope():
    rng = np.random.default_rng(0)
    rows = {"fold": np.arange(800) % 4, "score": rng.normal(size=800), "weight": 1.0, "unit": np.arange(800)}
    table = heterogeneity_table([pd.DataFrame(rows | {"prediction": 1e-7 * rng.normal(size=800)})], 0.95)
    assert table.estimate.iloc[0] == 0 and np.isnan(table.lower.iloc[0]) and "constant" in table.note.iloc[0]


def test_one_judge_scores_every_learner():
    fit, new = (simulate_design("linear", 1200, random_state=k, width=3) for k in (0, 1))
    models = [make(), make(final_model=DummyRegressor(), clip=0.45, random_state=1), make("T-available")]
    scores = [m.fit(fit.X, fit.y, fit.treatment).score(new.X, new.y, new.treatment) for m in models]
    assert min(scores[0], scores[2]) > scores[1]
    same = make(clip=0.45, cv=2, random_state=5).fit(fit.X, fit.y, fit.treatment)
    same.final_models_ = models[0].final_models_
    assert same.score(new.X, new.y, new.treatment) == scores[0]


class Checkerboard(ClassifierMixin, BaseEstimator):
    """A probability that no additive model can express. The last column is the arm."""

    def fit(self, X, y):
        self.classes_ = np.array([0, 1])
        return self

    def predict_proba(self, X):
        stay = expit(0.8 - 1.5 * np.sign(np.asarray(X)[:, :3].prod(axis=1)) - np.asarray(X)[:, 3])
        return np.column_stack([1 - stay, stay])


def test_missingness_model_gives_both_arms():
    rng = np.random.default_rng(0)
    Z, arm = rng.uniform(-1, 1, (1000, 3)), rng.integers(2, size=1000)
    true = [Checkerboard().predict_proba(np.c_[Z, np.full(1000, a)])[:, 1] for a in (0, 1)]
    y = np.where(rng.random(1000) < np.where(arm, true[1], true[0]), rng.normal(size=1000), np.nan)
    model = make(missingness_model=Checkerboard()).fit(Z, y, arm)
    shared = make("mEP", missingness_model=Checkerboard()).fit(Z, y, arm, nuisances=model.nuisances_)
    assert_allclose([model.cross_fits_[0].stay_by_arm, shared.cross_fits_[0].stay_by_arm], [true, true])


def test_small_trial_is_steady_and_does_not_leak():
    """Averaged over sets of folds, a changed outcome moves everyone's predictions but its own."""
    rng = np.random.default_rng(0)
    X, arm = rng.normal(size=(60, 3)), np.arange(60) % 2
    y = X[:, 0] + arm + rng.normal(size=60)
    models = [MDRLearner(final_model="linear", random_state=seed).fit(X, y, arm) for seed in range(8)]
    found = pd.DataFrame([model.ate() for model in models])
    assert found.estimate.std() < 0.15 * found.std_error.mean()
    changed = MDRLearner(final_model="linear", random_state=0).fit(X, y + 0.5 * (np.arange(60) == 0), arm).nuisances_
    assert changed.mu0[0] == models[0].nuisances_.mu0[0] and (changed.mu0 != models[0].nuisances_.mu0)[1:].all()
