"""Symmetries that every learner must have."""

from functools import partial

import numpy as np
import pytest
from helpers import ALL, effects
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.utils import Bunch

from mcate_nb import HonestForest
from mcate_nb.designs import simulate_design

pytestmark = [
    pytest.mark.filterwarnings("ignore::mcate_nb.PositivityWarning"),
    pytest.mark.filterwarnings("ignore:.*(predicts held-out people clearly worse|will overfit|Targeting moved)"),
    pytest.mark.parametrize(
        ("name", "preset"),
        [*((name, "linear") for name in ALL), ("mDR", "auto"), ("mEP", "auto"), ("mDR", HonestForest(20))],
    ),
]
quick = settings(max_examples=4, deadline=None, derandomize=True, database=None)


@st.composite
def trials(draw):
    design = draw(st.sampled_from(["smooth", "interacting", "mixed columns"]))
    data = simulate_design(design, draw(st.integers(150, 300)), random_state=draw(st.integers(0, 10_000)), width=5)
    return Bunch(X=data.X, y=data.y, arm=data.treatment)


@quick
@given(trials())
def test_swapping_arms_flips_the_sign(name, preset, data):
    # A random forest that takes the arm as a column is symmetric only in distribution.
    fit = partial(effects, data, name, preset, missingness_model=preset if isinstance(preset, str) else "linear")
    assert_allclose(fit(arm=1 - data.arm), -fit(), atol=1e-5)


@quick
@given(trials(), st.floats(-1000, 1000), st.floats(-3, 3))
def test_shifting_and_scaling_the_outcome(name, preset, data, shift, power):
    y = 10**power * (data.y + shift * (name != "IPW"))
    assert_allclose(effects(data, name, preset, y=y) / 10**power, effects(data, name, preset), atol=1e-5)


@quick
@given(trials(), st.integers(0, 100))
def test_row_order_does_not_matter(name, preset, data, seed):
    rows, folds = np.random.default_rng(seed).permutation(len(data.y)), np.arange(len(data.y)) % 4
    shuffled = Bunch(X=data.X.iloc[rows], y=data.y[rows], arm=data.arm[rows])
    assert_allclose(
        effects(shuffled, name, preset, cv=folds[rows]), effects(data, name, preset, cv=folds)[rows], atol=1e-5
    )
