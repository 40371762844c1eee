"""Nothing that is called held-out for some rows may change when those rows' outcomes do."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import make
from numpy.testing import assert_allclose

from mcate_nb.estimators.comparison import _predict_held_out
from mcate_nb.summaries.cross_validation import trained, validation_folds
from mcate_nb.summaries.decisions.policy import _fold_assignment
from mcate_nb.summaries.heterogeneity.held_out_tests import sequential_predictions
from mcate_nb.summaries.heterogeneity.risk_groups import _held_out_risk
from mcate_nb.summaries.heterogeneity.targeting_curves import held_out_ranking

pytestmark = pytest.mark.filterwarnings("ignore:outcome_model predicts held-out people clearly worse")
N = 300
LAST = 4  # the fold whose outcomes are changed


@cache
def cross_fit(spoiled=None):
    """A stratified trial's cross-fit. If `spoiled` names a way to make folds, the last fold's effect is reversed."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(N, 3)), columns=["x", "z", "prognostic"])
    arm = rng.integers(2, size=N)
    y = (X.prognostic + arm * (0.3 + X.x) + rng.normal(size=N)).mask(rng.random(N) < 0.15)
    if spoiled:
        y = y - (spoiled(cross_fit()) == LAST) * (20 * arm * (1 + X.x) + 5 * X.z)
    learner = make(modifiers=["x", "z"])
    return learner.cross_fit(learner.check_inputs(X, y, arm, strata=np.arange(N) % 12), seed=0)


def fitting_folds(own):
    return own.fold


def learned(own):
    return trained(own, validation_folds(own))[LAST]


def rule(own, depth):
    return _fold_assignment([own], [learned(own)], 1, np.zeros(2), depth)


HELD_OUT = {  # each gives a value per row, and the folds by which it is held out
    "outcome models": (lambda own: own.mu, fitting_folds),
    "tests of heterogeneity": (
        lambda own: sequential_predictions("linear", own).prediction.reindex(range(N)),
        fitting_folds,
    ),
    "compared learners": (
        lambda own: _predict_held_out({"mDR": make(cv=2)}, own.data, own.fold == LAST, 0).mean() + np.zeros(N),
        fitting_folds,
    ),
    "risk groups": (lambda own: _held_out_risk(own, 1)[0], fitting_folds),
    "validation model": (lambda own: learned(own).model.predict(own.data.modifiers), validation_folds),
    "ranking": (lambda own: held_out_ranking("linear", own).predictions[LAST], validation_folds),
    "rule": (lambda own: rule(own, depth=2), validation_folds),
    "best single arm": (lambda own: rule(own, depth=0), validation_folds),
}


@pytest.mark.parametrize("name", HELD_OUT)
def test_held_out_results_ignore_their_own_outcomes(name):
    result, folds = HELD_OUT[name]
    before, after = cross_fit(), cross_fit(folds)
    held = folds(before) == LAST
    assert np.array_equal(folds(before), folds(after)) and np.abs(before.scores - after.scores)[~held].mean() > 0.1
    values = np.asarray(result(before))[held]
    assert np.isfinite(values).all() and values.any()
    assert_allclose(np.asarray(result(after))[held], values, atol=1e-9)
