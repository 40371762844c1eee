"""The global test, the ranking, subgroups and risk groups, as a user meets them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from mcate_nb import LongitudinalMDRLearner, MDRLearner, MEPLearner, MultiArmLearner, SurvivalMDRLearner, TLearner

LINEAR = {"outcome_model": "linear", "propensity_model": "linear", "final_model": "linear", "random_state": 0}
N = 600
RNG = np.random.default_rng(0)
X = pd.DataFrame({"age": RNG.normal(60, 10, N), "site": RNG.choice(list("abc"), N), "marker": RNG.normal(size=N)})
ARM = np.arange(N) % 2
OLD = (X.age >= 60).to_numpy()
NOISE = RNG.normal(size=N)
FULL = X.marker.to_numpy() + 2 * ARM * OLD + NOISE
Y = np.where(RNG.random(N) < 0.75, FULL, np.nan)


def mdr(**settings):
    return MDRLearner(**LINEAR | {"missingness_model": "linear"} | settings)


def survival():
    time, lost = np.exp(FULL - 0.5), np.random.default_rng(1).exponential(4, N)
    learner = SurvivalMDRLearner(horizon=1, event_model="km", censoring_model="km", **LINEAR)
    return learner.fit(X, np.minimum(time, lost), time <= lost, ARM)


def three_arms():
    arm = np.where(np.arange(N) % 6 < 2, 2, ARM)
    return MultiArmLearner(mdr()).fit(X, Y, arm).contrasts_[1]


FITS = {
    "mEP": lambda: MEPLearner(missingness_model="linear", **LINEAR).fit(X, Y, ARM),
    "visits": lambda: LongitudinalMDRLearner(missingness_model="linear", **LINEAR).fit(
        X, Y, ARM, [pd.DataFrame({"early": FULL + NOISE[::-1]})]
    ),
    "survival": survival,
    "weights, clusters and repeats": lambda: mdr(n_repeats=2).fit(
        X, Y, ARM, sample_weight=np.arange(N) % 5, groups=np.arange(N) // 10
    ),
    "strata": lambda: mdr().fit(X, Y, ARM, strata=np.arange(N) // 12),
    "pairs": lambda: mdr().fit(X, Y, ARM, strata=np.arange(N) // 2),
    "three arms": three_arms,
}


@pytest.fixture(scope="module")
def model():
    return mdr().fit(X, Y, ARM)


@pytest.mark.parametrize("name", FITS)
def test_every_learner_and_design_finds_the_modifier(name):
    model = FITS[name]()
    overall = model.test_heterogeneity(method="global").p_value.iloc[0]
    modifiers = model.effect_modifiers()
    assert modifiers.index[modifiers.p_adjusted < 0.01].tolist() == ["age"]
    assert 0 < overall <= modifiers.p_adjusted.min() and (modifiers.p_value <= modifiers.p_adjusted).all()
    table = model.subgroups({"age": [60]}, level=0.9)
    columns = ["estimate", "std_error", "lower", "upper", "p_value"]
    assert_allclose(table[columns], model.group_effects(OLD, 0.9)[columns])
    assert (abs(table.shrunken - table.estimate) < 3 * table.std_error).all() and table.p_interaction.max() < 0.01
    counted = model.data_.w > 0
    assert table.n_treated.sum() == np.sum(counted & (model.data_.arm == 1))
    groups = model.risk_groups(2)
    assert groups.mean_control.is_monotonic_increasing
    assert_allclose(groups.estimate, groups.mean_treated - groups.mean_control, atol=0.02)


def test_the_global_test_ignores_row_order_units_and_which_arm_is_treated():
    fold = np.arange(N) % 5
    y = Y - 1.6 * ARM * OLD
    order = np.random.default_rng(1).permutation(N)
    plain = mdr(cv=fold).fit(X, y, ARM)
    shuffled = mdr(cv=fold[order]).fit(X.iloc[order], y[order], ARM[order])
    rescaled = mdr(cv=fold, treated=0).fit(X, 1e6 * y + 5, ARM)
    found = [own.test_heterogeneity(method="global").p_value.iloc[0] for own in (plain, shuffled, rescaled)]
    assert 0.001 < found[0] < 0.99
    assert_allclose(found, found[0], atol=1e-3)


def test_copying_people_into_clusters_adds_no_evidence():
    rows = np.repeat(np.arange(200), 4)
    y = FULL - 1.5 * ARM * OLD
    copied = mdr().fit(X.iloc[rows], y[rows], ARM[rows], groups=rows)
    ignored = mdr().fit(X.iloc[rows], y[rows], ARM[rows])
    sizes = [own.effect_modifiers().statistic["age"] for own in (copied, ignored)]
    assert sizes[0] < 0.65 * sizes[1]  # a half, as the standard errors double


def test_the_summary_opens_with_the_global_test_and_keeps_its_tables(model):
    tables = model.summary()
    assert "global test, p < 0.001" in tables["MDRLearner"] and "'age'" in tables["MDRLearner"]
    assert_frame_equal(tables["Heterogeneity (one-sided tests on held-out folds)"], model.test_heterogeneity(0.95))
    assert (model.effect_variance().p_value == tables["Heterogeneity (global test)"].p_value.iloc[0]).all()


def test_what_cannot_be_tested_gets_a_note():
    rare = pd.DataFrame({"constant": 1.0, "rare": np.arange(N) < 4})
    model = mdr().fit(rare, Y, ARM)
    for table in (model.test_heterogeneity(method="global"), model.effect_modifiers()):
        assert (table.p_value == 1).all() and table.note.str.startswith("not tested").all()
    table = model.subgroups()
    assert table.p_interaction.isna().all() and (table.note != "").all()
    assert "could not be tested" in model.summary()["MDRLearner"]
    groups = mdr().fit(rare[["constant"]], Y, ARM).risk_groups()
    assert groups.note.str.contains("share one predicted risk").sum() == 3


def test_outcomes_without_noise_give_no_p_value_of_zero():
    model = mdr().fit(X[["age"]], 2.0 + ARM, ARM)
    assert model.test_heterogeneity(method="global").p_value.iloc[0] == 1
    assert model.risk_groups().p_value.isna().all()


def test_a_ratio_needs_positive_means(model):
    table = model.risk_groups()
    assert table.ratio.isna().tolist() == (table.mean_control <= 0).tolist()
    assert "positive means" in table.note[1]


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda m: m.test_heterogeneity(method="Global"), "method must be one of"),
        (lambda m: m.test_heterogeneity("global"), "level must"),
        (lambda m: m.effect_modifiers(95), "level must"),
        (lambda m: m.subgroups("weight"), "not a column"),
        (lambda m: m.subgroups(X.age > 60), "use group_effects"),
        (lambda m: m.subgroups({"age": [np.nan]}), "finite"),
        (lambda m: m.risk_groups(1), "at least 2"),
        (lambda m: TLearner(outcome_model="linear").fit(X, Y, ARM).subgroups(), "not valid for this TLearner"),
    ],
)
def test_bad_arguments_are_named(model, call, words):
    with pytest.raises(ValueError, match=words):
        call(model)
