"""Trials as they are run: sites, strata, pairs and arms that join late."""

import inspect

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import make
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import GroupKFold

import mcate_nb as mc
from mcate_nb.core import DataWarning, PositivityWarning
from mcate_nb.summaries.cross_validation import validation_folds


def site_trial(sites=12, size=30, missing=0.15):
    """Odd sites allocate 2:1 and lie 3 SD higher, and even sites 1:2. The treatment does nothing."""
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(sites), size)
    arm = np.concatenate([rng.permutation(size) < size * (1 + k % 2) // 3 for k in range(sites)]).astype(int)
    X = pd.DataFrame({"x": rng.normal(size=len(site))})
    y = X.x + 3 * (site % 2) + rng.normal(size=len(site))
    return X, y.mask(rng.random(len(site)) < missing), arm, site


def platform(n=450):
    """Arm B opens half way, when outcomes rise by 2. Both treatments add 0.5."""
    rng = np.random.default_rng(0)
    late = np.arange(n) >= n // 2
    arm = np.where(late, rng.choice(["usual", "A", "B"], n), rng.choice(["usual", "A"], n))
    X = pd.DataFrame({"x": rng.normal(size=n), "period": np.where(late, "late", "early")})
    return X, X.x + 2 * late + 0.5 * (arm != "usual") + rng.normal(size=n), arm


def unadjusted():
    return make(outcome_model=DummyRegressor(strategy="constant", constant=0.0))


pytestmark = pytest.mark.filterwarnings("ignore:outcome_model predicts held-out people clearly worse")


def test_site_is_adjusted_for_when_it_is_also_the_cluster():
    X, y, arm, site = site_trial()
    for table in (X.assign(site=pd.Categorical(site)), X.join(pd.get_dummies(site, prefix="s", drop_first=True))):
        model = make().fit(table, y, arm, groups=site)
        effect = model.ate()
        assert abs(effect.estimate) < 3 * effect.std_error < 0.6  # without the adjustment it is 1
        assert (effect.upper - effect.estimate) / effect.std_error == pytest.approx(stats.t.ppf(0.975, 11))
        for fold in (model.nuisances_.fold, pd.Series(validation_folds(model.cross_fits_[0]))):
            assert fold.groupby(site).nunique().min() == 5
    with pytest.warns(UserWarning) as heard:
        make(cv=GroupKFold(3)).fit(table, y, arm, groups=site)
    assert any("hold out whole clusters" in str(w.message) for w in heard)


def test_a_design_that_the_data_contradict_draws_a_warning():
    X, y, arm, site = site_trial()
    with pytest.warns(DataWarning, match="groups= does not adjust"):
        make().check_inputs(X, y, arm, groups=site)
    with pytest.warns(DataWarning, match="arms differ in 'x'"):
        make().check_inputs(X.assign(x=X.x + arm), y, arm, strata=site)
    assert not make().check_inputs(X, y, arm, groups=site, strata=site).notes


def test_strata_give_the_stratified_difference_and_its_variance():
    X, y, arm, site = site_trial(missing=0)
    model = unadjusted().fit(X, y, arm, strata=site)
    cells = y.groupby([site, arm])
    means, variances, sizes = (cells.agg(what).unstack() for what in ("mean", "var", "size"))
    differences = means[1] - means[0]
    within = (variances / sizes).sum(axis=1) / 12**2
    between = (np.var(differences) - (variances / sizes).sum(axis=1).mean()) / 360
    assert_allclose(model.nuisances_.propensity, (1 + site % 2) / 3)
    assert model.ate().estimate == pytest.approx(differences.mean())
    assert model.ate().std_error == pytest.approx(np.sqrt((within.sum() + between) * 360 / 359))


def test_matched_pairs_give_the_paired_t_test():
    rng = np.random.default_rng(0)
    pair, arm = np.arange(80) // 2, np.arange(80) % 2
    X = pd.DataFrame({"x": rng.normal(size=80), "pair": [f"p{k}" for k in pair]})
    y = 3 * rng.normal(size=40)[pair] + 0.4 * arm + rng.normal(size=80)
    paired = stats.ttest_rel(y[1::2], y[::2])
    for table, strata in [(X, "pair"), (X, pair), (X[["x"]], pair), (X[["pair"]], ["pair"])]:
        model = unadjusted().fit(table, y, arm, strata=strata)
        assert_allclose(model.ate()[["lower", "upper", "p_value"]], [*paired.confidence_interval(), paired.pvalue])
        assert model.nuisances_.fold.groupby(pair).nunique().max() == 1
        assert not any("pair" in term for term in model.data_.covariates.terms)
        assert len(model.predict(X[["x"]])) == 80  # a new person belongs to no pair
    with pytest.warns(DataWarning, match="pass strata='pair'"):
        make().check_inputs(X, y, arm)


def test_a_partner_stands_in_for_a_missing_outcome():
    """With close matching, the paired t test on complete pairs is nearly efficient, and an unpaired analysis is not."""
    rng = np.random.default_rng(0)
    pair, arm = np.arange(800) // 2, np.arange(800) % 2
    y = 4 * rng.normal(size=400)[pair] + rng.normal(size=800)
    y[rng.random(800) < 0.15] = np.nan
    model = make().fit(rng.normal(size=(800, 1)), y, arm, strata=pair)
    effect = model.ate()
    assert effect.std_error < 1.5 * stats.sem(y[1::2] - y[::2], nan_policy="omit")  # 2.3 times without the partner
    assert abs(effect.estimate) < 3 * effect.std_error
    assert_allclose(model.cross_fits_[0].scores, model.cross_fits_[0].arm_scores @ [-1, 1], atol=1e-10)


def test_matched_clusters_are_analysed_by_pair():
    rng = np.random.default_rng(0)
    clinic = np.repeat(np.arange(16), 10)
    y = 3 * rng.normal(size=8)[clinic // 2] + rng.normal(size=16)[clinic] + rng.normal(size=160)
    model = unadjusted().fit(rng.normal(size=(160, 1)), y, clinic % 2, groups=clinic, strata=clinic // 2)
    means = y.reshape(16, 10).mean(axis=1)
    assert_allclose(model.ate()[["lower", "upper"]], stats.ttest_rel(means[1::2], means[::2]).confidence_interval())


def test_drop_out_that_differs_by_stratum_is_adjusted_for():
    X, y, arm, site = site_trial(sites=4, size=150, missing=0)
    lost = np.random.default_rng(1).random(600) < 0.6 * (arm == site % 2)
    effect = make().fit(X, y.mask(lost), arm, strata=site).ate()
    assert abs(effect.estimate) < 3 * effect.std_error < 0.5


@pytest.mark.parametrize("name", ["mEP", "longitudinal", "survival"])
def test_every_learner_takes_strata(name):
    X, y, arm, site = site_trial(sites=4, size=60, missing=0)
    outcome = (np.exp(y / 3 - 0.5), np.ones(240)) if name == "survival" else (y,)
    X = X.assign(centre=site)
    model = make(name).fit(X, *outcome, arm, strata="centre")
    assert_allclose(model.nuisances_.propensity, (1 + site % 2) / 3)
    assert abs(model.ate().estimate) < 3 * model.ate().std_error
    assert len(model.predict(X.to_numpy())) == 240 and len(model.data_.covariates.terms) == 5


def test_scores_and_comparisons_take_strata():
    X, y, arm, site = site_trial(sites=4, size=60, missing=0)
    right = make(modifiers=["x"]).fit(X, y, arm, strata=site)
    confounded = make(modifiers=["x"]).fit(X, y, arm)
    assert right.score(X, y, arm, strata=site) > confounded.score(X, y, arm, strata=site)
    table = mc.compare_learners({"mDR": make(cv=2)}, X, y, arm, judge=make(cv=2), strata=site, random_state=0)
    assert table.loss["mDR"] < 8  # the scores' variance is 4.5, and 13 if the sites are ignored


def test_strata_are_labels_or_names_and_bad_ones_are_refused():
    X, y, arm, site = site_trial(sites=4)
    X = X.assign(north=site % 2, urban=site // 2)
    ways = [["north", "urban"], [1, 2], X[["north", "urban"]], site, list(site), pa.array(site)]
    found = [make().check_inputs(X, y, arm, strata=way).strata for way in ways]
    assert all(pd.crosstab(site, codes).gt(0).sum().sum() == 4 == codes.max() + 1 for codes in found)
    bad = {
        "not a column of X": "west",
        "a label for each of its 120 rows": list(site[:50]),
        "missing in 30 rows": np.where(site == 0, np.nan, site),
        "index of strata differs": pd.Series(site)[::-1],
        "pass them as groups": arm,
    }
    for message, strata in bad.items():
        with pytest.raises(ValueError, match=message):
            make().check_inputs(X, y, arm, strata=strata)


def test_a_stratum_without_an_arm_is_left_out_and_named():
    X, y, arm, site = site_trial(sites=4, missing=0)
    arm = np.where(site == 3, 1, arm)
    with pytest.warns(DataWarning, match=r"1 of 4 strata \('3'\) lack"):
        effect = unadjusted().fit(X, y, arm, strata=site).ate()
    assert_allclose(effect, unadjusted().fit(X[:90], y[:90], arm[:90], strata=site[:90]).ate())


@pytest.mark.parametrize("name", ["site", "SITEID", "Centre no", "v7"])
def test_integer_site_codes_draw_a_warning(name):
    X, y, arm, site = site_trial()
    with pytest.warns(DataWarning, match=f"{name!r} is read as an amount"):
        make().check_inputs(X.assign(**{name: site + 101}), y, arm)
    assert not make().check_inputs(X.assign(**{name: site + 101}), y, arm, strata=name).notes


def test_a_late_arm_is_compared_with_its_concurrent_controls():
    X, y, arm = platform()
    late = (X.period == "late").to_numpy()
    with pytest.warns(DataWarning, match="'early'"):
        model = mc.MultiArmLearner(unadjusted(), control="usual").fit(X, y, arm, strata="period")
    assert model.diagnostics()["Balance"].notna().all(axis=None)
    means = y[late].groupby(arm[late]).mean()
    welch = stats.ttest_ind(y[arm == "B"], y[late & (arm == "usual")], equal_var=False)
    assert model.ate().estimate["B"] == pytest.approx(means["B"] - means["usual"])
    assert model.ate().estimate["B"] / model.ate().std_error["B"] == pytest.approx(welch.statistic, rel=0.01)
    assert model.ate().std_error["A"] < 0.85 * model.ate().std_error["B"]
    assert_allclose(model.arm_means().estimate, means[model.arms_])
    assert model.evaluate_policy("B", better="higher").estimate["rule"] == pytest.approx(means["B"])
    with pytest.warns(DataWarning, match="lack one of the arms 'A', 'B'"):
        assert model.contrast("B", "A").ate().estimate == pytest.approx(means["B"] - means["A"])


def test_extrapolation_widens_the_interval_and_the_advice_works():
    X, y, arm = platform()
    with pytest.warns(PositivityWarning, match=r"population='overlap'.*strata="):
        model = mc.MultiArmLearner(make(), control="usual").fit(X, y, arm)
    concurrent = model.group_effects("period").std_error["B", "late"]
    everyone, overlap = model.ate(), model.ate(population="overlap")
    assert everyone.std_error["B"] > y[arm != "A"].std() / 2 > 3 * everyone.std_error["A"]
    assert overlap.std_error["B"] == pytest.approx(concurrent, rel=0.1)
    assert overlap.lower["B"] < 0.5 < overlap.upper["B"]
    assert model.diagnostics()["Weights"].index.levels[0].tolist() == ["A", "B"]
    assert model.arm_means().std_error["B"] > 3 * model.arm_means().std_error["A"]
    rules = {"all B": "B", "B when open": np.where(X.period == "late", "B", "A")}
    errors = {name: model.evaluate_policy(rule, better="higher").std_error["rule"] for name, rule in rules.items()}
    assert errors["all B"] > 3 * errors["B when open"]


def test_a_learner_without_averages_is_not_told_to_take_one():
    X, y, arm = platform()
    with pytest.warns(PositivityWarning) as heard:
        make("IPW").fit(X[arm != "A"], y[arm != "A"], arm[arm != "A"] == "B")
    assert "ate(" not in str(heard[0].message)


def test_several_arms_offer_every_table():
    X, y, arm = (part[225:] for part in platform())
    model = mc.MultiArmLearner(make(), control="usual").fit(X[["x"]], y, arm)
    tabular = {
        name
        for name, method in inspect.getmembers(mc.MDRLearner, inspect.isfunction)
        if "pandas" in str(inspect.signature(method).return_annotation)
    }
    assert {"group_effects", "sensitivity", "transport"} <= tabular <= set(dir(model))
    pd.testing.assert_frame_equal(model.effect_curve("x", 0.8).loc["B"], model.contrast("B").effect_curve("x", 0.8))
    assert_allclose(model.transport(X[:50]).loc["A"], model.contrast("A").transport(X[:50]))
    predicted = pd.DataFrame({"B": X.x, "A": -X.x})
    assert_allclose(model.evaluate_predictions(predicted).loc["A"], model.contrast("A").evaluate_predictions(-X.x))


def test_arrow_tables_are_read_as_frames_are(trial):
    X = trial.X.assign(site=trial.X.site.astype("category"), day=pd.date_range("2020", periods=300).date)
    table = pa.Table.from_pandas(X.assign(y=trial.y, arm=trial.arm), preserve_index=False)
    expected = make().fit(X, trial.y, trial.arm).predict(X)
    for own in (table, table.to_batches()[0]):
        model = make().fit(own.select(list(X)), own["y"], own["arm"])
        assert model.modifiers_ == list(X)
        assert_allclose(model.predict(own), expected)
