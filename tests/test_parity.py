"""tests/data/parity.csv holds what the authors' R code (commit 71654f9) computes on 300 rows of DGP 1."""

from pathlib import Path

import pandas as pd
import pytest
from helpers import make
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, LogisticRegression

R = pd.read_csv(Path(__file__).parent / "data" / "parity.csv")
DATA = (R.filter(regex=r"^z\d"), R.outcome, R.treatment)
AS_RUN = {"modifiers": ["z3", "z4"], "cv": R.fold, "clip": 0, "update": "observed", "rows": "observed"}
COLUMNS = {"mDR": "mdr", "DR-available": "dr_ac", "IPW": "ipw", "mEP": "mep", "EP-available": "ep_ac"}


@pytest.mark.parametrize("own_models", [False, True])
def test_nuisances(own_models):
    logistic = LogisticRegression(C=1e12, tol=1e-10, max_iter=1000)
    models = {"outcome_model": LinearRegression(), "propensity_model": logistic, "missingness_model": logistic}
    found = make(**AS_RUN, **(models if own_models else {})).fit(*DATA).nuisances_
    assert list(found) == ["propensity", "observed_prob", "mu0", "mu1", "fold"]
    assert_allclose(found, R[found.columns], atol=1e-4, rtol=0)


@pytest.mark.parametrize("name", COLUMNS)
def test_pseudo_outcomes_and_effects(name):
    model = make(name, **AS_RUN).fit(*DATA)
    assert_allclose(model.pseudo_outcomes_, R[f"pseudo_{COLUMNS[name]}"], atol=1e-4, rtol=0)
    assert_allclose(model.predict(R[["z3", "z4"]]), R[f"cate_{COLUMNS[name]}"], atol=1e-4, rtol=0)


def test_t_learner():
    assert_allclose(make("T-available").fit(*DATA).predict(R), R.cate_t_ac, atol=1e-4, rtol=0)
