"""The default model on skewed covariates, extreme outcomes, columns with few values, and people beyond the data."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from mcate_nb import MDRLearner
from mcate_nb.regression.additive import AdditiveModel, search


def test_a_clear_trend_continues_beyond_the_data_and_a_faint_one_does_not():
    rng = np.random.default_rng(0)
    X = rng.lognormal(size=(100, 2))
    model = AdditiveModel().fit(X, X[:, 0] + 0.02 * X[:, 1] + rng.normal(size=100) / 4)
    far = 4 * X.max(axis=0)
    along_clear, along_faint, further = model.predict(np.array([[far[0], 1], [1, far[1]], [1, 100 * far[1]]]))
    assert_allclose(along_clear, far[0], rtol=4 * 0.25 / np.sqrt(100) / X[:, 0].std())
    assert further == along_faint


def test_an_extreme_baseline_is_adjusted_for():
    rng = np.random.default_rng(0)
    baseline = np.r_[600, rng.lognormal(3, 0.8, 99)]
    arm = np.arange(100) % 2
    y = baseline - 5 * arm + 5 * rng.normal(size=100)
    model = MDRLearner(cv=5, random_state=0).fit(baseline[:, None], y, arm)
    assert model.ate().std_error < 1.5 * 2 * 5 / np.sqrt(100)  # half as much again as with the true slope
    assert np.abs(model.predict(baseline[:, None]) + 5).max() < 5


def test_one_wild_outcome_moves_the_average_and_leaves_the_shape():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 5))
    arm = np.arange(600) % 2
    y = X[:, 0] + 2 * arm * X[:, 1] + rng.normal(size=600)
    tame, wild = (
        MDRLearner(propensity_model=0.5, random_state=0).fit(X, y + added * (np.arange(600) == 1), arm)
        for added in (0, 300)
    )
    moved = wild.predict(X) - tame.predict(X)
    assert_allclose([wild.ate().estimate - tame.ate().estimate, moved.mean()], 300 / 300, atol=0.2)
    assert moved.std() < 0.25  # least squares would move the five slopes by about 2.2 in all


def test_columns_with_few_values_win_no_more_terms_than_measurements():
    """Each term must show log evidence of about 5, which noise does for a few terms in a hundred fits."""
    rng = np.random.default_rng(0)
    admitted = 0
    for _ in range(40):
        X = rng.choice([0, 0.4, 1], size=(300, 10), p=[0.5, 0.2, 0.3])
        admitted += len(search(X, rng.normal(size=300), np.ones(300), False, 10, False, margin=2).terms) - 2
    assert admitted <= 4


def test_intervals_widen_with_the_distance_beyond_the_data():
    rng = np.random.default_rng(0)
    age = rng.uniform(40, 70, 2000)
    arm = np.arange(2000) % 2
    y = arm * 0.05 * (age - 55) + rng.normal(size=2000)
    model = MDRLearner(propensity_model=0.5, random_state=0).fit(pd.DataFrame({"age": age}), y, arm)
    ages = pd.DataFrame({"age": [69.0, 74, 78, 90, 150]})
    table = model.predict_interval(ages)
    assert (np.diff(table.upper - table.lower) > 0.1).all()
    assert (0.05 * (ages.age - 55)).between(table.lower, table.upper).all()
