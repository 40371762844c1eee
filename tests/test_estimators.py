"""The learners as scikit-learn estimators: copies, seeds, workers, sharing."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import ALL, effects, make
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.ensemble import ExtraTreesRegressor, RandomForestClassifier
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_html_repr

from mcate_nb import HonestForest, SuperLearner, SurvivalMDRLearner


class Unfittable(LinearRegression):
    def fit(self, X, y):
        raise AssertionError("This model should not have been fitted.")


@pytest.mark.parametrize("name", ALL)
def test_clone_pickle_and_repr(trial, name):
    model = make(name, "auto")
    with pytest.raises(NotFittedError):
        model.predict(trial.X)
    expected = model.fit(trial.X, trial.y, trial.arm).predict(trial.X)
    assert expected.shape == (300,)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(trial.X), expected)
    assert_array_equal(clone(model).fit(trial.X, trial.y, trial.arm).predict(trial.X), expected)
    assert type(model).__name__ in estimator_html_repr(model)


def test_nested_parameters():
    model = SurvivalMDRLearner(horizon=5, final_model=Ridge()).set_params(final_model__alpha=3)
    assert clone(model).get_params()["final_model__alpha"] == 3 and "missingness_model" not in model.get_params()


@pytest.mark.parametrize("name", ["mDR", "mEP", "T-impute", "survival"])
def test_workers_change_nothing(trial, name):
    assert_array_equal(effects(trial, name, "auto", n_jobs=1), effects(trial, name, "auto", n_jobs=2))


def test_seed_reaches_unseeded_estimators(trial):
    models = {
        "outcome_model": SuperLearner([ExtraTreesRegressor(3), LinearRegression()], cv=2),
        "propensity_model": RandomForestClassifier(10, min_samples_leaf=20),
        "final_model": GridSearchCV(
            make_pipeline(ExtraTreesRegressor(3)),
            {"extratreesregressor__max_depth": [1, 2, 3]},
            cv=KFold(2, shuffle=True),
        ),
        "cv": KFold(3, shuffle=True),
        "X": trial.X[["age"]],
    }
    first = effects(trial, **models)
    assert_array_equal(effects(trial, **models, n_jobs=2), first)
    assert not np.array_equal(effects(trial, **models, random_state=1), first)
    assert models["propensity_model"].random_state is None and models["cv"].random_state is None


@pytest.mark.parametrize("name", ["mDR", "mEP", "DR-available", "EP-available", "IPW"])
def test_shared_nuisances_skip_the_fitting(trial, name):
    data = (trial.X, trial.y, trial.arm)
    shared = make(preset="auto").fit(*data).nuisances_
    lazy = make(name, Unfittable(), final_model="auto").fit(*data, nuisances=shared)
    assert_array_equal(lazy.predict(trial.X), effects(trial, name, "auto"))


def test_repeats_keep_each_split(trial):
    data = (trial.X, trial.y, trial.arm)
    model = make(n_repeats=3).fit(*data)
    by_split = [make().fit(*data, nuisances=table) for table in model.split_nuisances_]
    assert_allclose(model.predict_splits(trial.X), [one.predict(trial.X) for one in by_split])
    assert_allclose(model.predict(trial.X), np.median([one.predict(trial.X) for one in by_split], axis=0))
    averages = pd.DataFrame([one.ate() for one in by_split])
    spread = averages.estimate - averages.estimate.median()
    assert spread.abs().max() > 0
    assert_allclose(model.ate().std_error, np.sqrt(np.median(averages.std_error**2 + spread**2)))


def test_ways_to_give_folds(trial):
    expected = effects(trial, cv=np.arange(300) // 100)
    for cv in (KFold(3), list(KFold(3).split(trial.X)), np.repeat(list("xyz"), 100)):
        assert_allclose(effects(trial, cv=cv), expected)


def test_known_allocation_is_not_clipped(trial):
    assert (make(propensity_model=0.3, clip=0.4).fit(trial.X, trial.y, trial.arm).nuisances_.propensity == 0.3).all()


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("mDR", {"outcome_model": "lasso"}, "outcome_model must be"),
        ("mDR", {"outcome_model": Ridge}, "outcome_model must be"),
        ("mDR", {"outcome_model": LogisticRegression()}, "Use a regressor"),
        ("mDR", {"propensity_model": 1.0}, "strictly between"),
        ("mDR", {"propensity_model": np.ones(300)}, "nuisances="),
        ("mDR", {"clip": 0.7}, "clip must"),
        ("mDR", {"cv": 1}, "at least 2"),
        ("mDR", {"cv": ShuffleSplit()}, "exactly one test fold"),
        ("mDR", {"cv": np.arange(300) % 3, "n_repeats": 2}, "new folds"),
        ("mDR", {"modifiers": ["weight"]}, "'weight', which is not a column"),
        ("mEP", {"link": "logit"}, "outcome of 0 and 1"),
        ("mEP", {"sieve_size": 0}, "sieve_size"),
        ("DR-available", {"missing": "drop"}, "'available', 'impute'"),
        ("T-available", {"modifiers": ["age"]}, "every covariate"),
    ],
)
def test_bad_settings(trial, name, settings, message):
    with pytest.raises(ValueError, match=message):
        effects(trial, name, **settings)


@pytest.mark.parametrize("model", [HonestForest(50), SuperLearner([Ridge(), HonestForest(20)], cv=3)])
def test_models_work_alone(trial, model):
    X, y = trial.X[["age"]], trial.y_full
    assert cross_val_score(make_pipeline(StandardScaler(), model), X, y, cv=3).mean() > 0.3
    fitted = clone(model).fit(X, y)
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).predict(X), fitted.predict(X))


def test_super_learner_gives_probabilities(trial):
    model = SuperLearner([LogisticRegression(), LinearRegression()], method="discrete", random_state=0)
    p = model.fit(trial.X, trial.y_full > 1).predict_proba(trial.X)
    assert p.min() >= 0 and np.allclose(p.sum(axis=1), 1) and sorted(model.summary_.weight) == [0, 1]


def test_import_is_light():
    code = "import sys, mcate_nb; print(*{'matplotlib', 'lifelines', 'numba', 'lightgbm'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
