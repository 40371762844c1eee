"""A predictor predicts as its learner does, and its pickle holds nobody's row."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import make
from lightgbm import LGBMRegressor
from sklearn.base import BaseEstimator
from sklearn.ensemble import BaggingRegressor, GradientBoostingRegressor, RandomForestRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.kernel_approximation import Nystroem
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

import mcate_nb as mc
from mcate_nb.regression.candidates import Neighbours, SupportVectors

N = 200
rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(N, 3)), [f"patient-{i}" for i in range(N)], ["a", "b", "c"])
ARM = rng.integers(2, size=N)
Y = np.where(rng.random(N) < 0.8, 3 * ARM * X.a + X.b + rng.normal(size=N), np.nan)


class Hoarder(BaseEstimator):
    """Keeps its training data in the form `keep`, and needs it only if `uses`."""

    def __init__(self, keep="frame", uses=False):
        self.keep, self.uses = keep, uses

    def fit(self, X, y):
        values = np.asarray(X)
        forms = {"frame": X, "lists": {"rows": values.tolist()}, "some": [values[::9].copy()], "target": y}
        forms |= {"some columns": values[::9].T.copy(), "text": X.to_csv(), "bytes": pickle.dumps(values)}
        self.kept_, self.line_ = forms[self.keep], Ridge().fit(values, y)
        return self

    def predict(self, X):
        return self.line_.predict(np.asarray(X)) + (len(self.kept_) if self.uses else 0)


def fit(name, final, X=X, **settings):
    role = "outcome_model" if name.startswith("T") else "final_model"
    return make(name, cv=2, propensity_model=0.5, **{role: final}, **settings).fit(X, Y, ARM)


def found_in(stored, values):
    """How many of `values` are in the bytes, in double or single precision, either byte order, or as text."""
    forms = [lambda v, kind=kind: np.array(v, kind).tobytes() for kind in ("<f8", ">f8", "<f4")]
    forms.append(lambda v: str(v).encode())
    return sum(any(form(value) in stored for form in forms) for value in values[np.abs(values) > 0])


SHAREABLE = [
    *[(name, "auto") for name in ("mDR", "mEP", "T-available", "IPW")],
    ("mDR", mc.HonestForest(N)),
    ("T-impute", "linear"),
    ("mDR", mc.SuperLearner([Ridge(), KNeighborsRegressor(100), SVR(C=1e-3), Neighbours()], cv=2, method="discrete")),
    ("mDR", RandomForestRegressor(30, min_samples_leaf=5, oob_score=True)),
    ("mDR", GradientBoostingRegressor(n_estimators=N, max_depth=1)),
    ("mDR", LGBMRegressor(n_estimators=5, verbose=-1)),
    ("mDR", make_pipeline(StandardScaler(), RidgeCV(store_cv_results=True))),
    *[("mDR", Hoarder(keep)) for keep in ("frame", "lists", "some", "target", "some columns", "text", "bytes")],
]


@pytest.mark.parametrize("name, final", SHAREABLE, ids=lambda value: str(value)[:30])
def test_the_pickle_predicts_the_same_and_holds_no_row(name, final):
    model = fit(name, final)
    before, stored = model.predict(X), pickle.dumps(model.predictor())
    assert np.array_equal(pickle.loads(stored).predict(X), before) and np.array_equal(model.predict(X), before)
    assert found_in(pickle.dumps(model), X.c.to_numpy()) == N  # the search can find what is there
    assert max(found_in(stored, row) for row in X.to_numpy()) < 3
    assert found_in(stored, X.to_numpy().ravel()) <= 20  # the ends of ranges and a few knots are single values
    assert found_in(stored, np.r_[Y, model.pseudo_outcomes_]) == 0 and b"patient-" not in stored


REFUSED = [
    KNeighborsRegressor(), SVR(), KernelRidge(), GaussianProcessRegressor(optimizer=None), SupportVectors(),
    make_pipeline(StandardScaler(), Nystroem(n_components=20), Ridge()), mc.SuperLearner([Neighbours()], cv=2),
    BaggingRegressor(KNeighborsRegressor(), 3, max_samples=0.4), Hoarder("some", True), Hoarder("lists", True),
]  # fmt: skip


@pytest.mark.parametrize("final", REFUSED, ids=lambda value: str(value)[:30])
def test_a_model_that_needs_rows_is_refused(final):
    with pytest.raises(ValueError, match="predicts from people's rows"):
        fit("mDR", final).predictor()


@pytest.mark.filterwarnings("ignore::mcate_nb.DataWarning")
@pytest.mark.filterwarnings("ignore:Poor positivity")  # a linear model of missingness memorises the identifiers
def test_identifiers_do_not_leave():
    ids = X.assign(name=X.index, household=pd.Categorical([f"house-{i // 2}" for i in range(N)]))
    model = fit("mDR", mc.SuperLearner([Ridge()], cv=2), ids, modifiers=["a", "name"])
    stored = pickle.dumps(model.predictor())
    assert b"patient-" not in stored and b"house-" not in stored
    assert np.array_equal(pickle.loads(stored).predict(ids.to_numpy()), model.predict(ids))
    with pytest.raises(ValueError, match="'household'.*identifier"):
        fit("mDR", "linear", ids).predictor()


def test_a_predictor_keeps_risk_differences_possible():
    model = make(cv=2, n_repeats=3, propensity_model=0.5).fit(X, np.where(np.isnan(Y), np.nan, Y > 0), ARM)
    assert np.array_equal(model.predictor().predict(50 * X), model.predict(50 * X))
    assert model.predictor().predict(50 * X).max() == 1
