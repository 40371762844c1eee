"""Rules, their values, targeting and importance, through the learners' methods."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import make
from numpy.testing import assert_allclose
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import NotFittedError

import mcate_nb as mc
from mcate_nb.simulation.decision_designs import simulate_decision
from mcate_nb.summaries.cross_validation import validation_folds

COLUMNS = ["estimate", "std_error", "lower", "upper", "p_value"]


def fitted(X, effect, seed=100, noise=0.3, labels=(0, 1), **design):
    rng = np.random.default_rng(seed)
    arm = rng.integers(2, size=len(X))
    y = np.where(rng.random(len(X)) < 0.85, arm * np.asarray(effect) + noise * rng.normal(size=len(X)), np.nan)
    return make(cv=3, propensity_model=0.5, treated=labels[1]).fit(X, y, np.array(labels)[arm], **design)


@pytest.fixture(scope="module")
def study():
    sim = simulate_decision("gradient", 1500, random_state=0)
    return sim, make(cv=3).fit(sim.X, sim.y, sim.treatment)


@pytest.mark.parametrize("name", ["mDR", "mEP", "longitudinal", "survival"])
def test_every_method_serves_every_learner_with_weights_clusters_and_repeats(name):
    rng, model = np.random.default_rng(0), make(name, cv=2, n_repeats=2)
    design = {"sample_weight": rng.choice([0, 1, 2], 400, p=[0.1, 0.6, 0.3]), "groups": np.arange(400) // 5}
    if name == "survival":
        sim = mc.designs.simulate_survival(400, random_state=0)
        model.fit(sim.X, sim.duration, sim.event, sim.treatment, **design)
    else:
        sim = mc.designs.simulate_visits(400, random_state=0)
        model.fit(sim.X, sim.y, sim.treatment, *[sim.visits] * (name == "longitudinal"), **design)
    curve = model.targeting_curve("lower")
    tables = [model.policy("higher", cost=model.ate().estimate).value(), model.evaluate_policy(sim.X.z1 > 0), curve]
    for table in [*tables, model.sorted_effects(2), model.effect_variance(), model.variable_importance()]:
        table = table[table.note.str[:9] != "too small"] if "note" in table else table
        assert list(table)[:5] == COLUMNS and np.isfinite(table[COLUMNS]).all(axis=None)
        assert (table.lower <= table.estimate).all() and (table.estimate <= table.upper).all()
    assert_allclose(curve.loc[1.0, ["estimate", "std_error"]].astype(float), model.ate()[["estimate", "std_error"]])
    assert np.array_equal(model.predictor().predict(sim.X), model.predict(sim.X))


CASES = {
    "category": (lambda r: r.choice(list("abcde"), 600), lambda x: x.isin(["b", "e"]), "x is b or e"),
    "many levels": (lambda r: r.choice(list("abcdefghijkl"), 600), lambda x: x.isin(["c", "k"]), "x is c or k"),
    "gap": (lambda r: r.choice([1, 2, 3, np.nan], 600), lambda x: ~(x > 1), "x < 2 or missing"),
    "only the gap": (lambda r: r.choice([1, 2, 3, np.nan], 600), lambda x: x.isna(), "x is missing"),
    "level or gap": (lambda r: r.choice(["p", "q", "r", None], 600), lambda x: ~x.isin(["p", "r"]), "q or missing"),
    "yes and no": (lambda r: r.choice(["yes", "no"], 600), lambda x: x == "yes", "x is yes"),
    "tiny units": (lambda r: r.integers(1, 9, 600) / 1e9, lambda x: x > 4.5e-9, "x ≥ 5e-09"),
    "duration": (lambda r: pd.to_timedelta(r.integers(9, size=600), "D"), lambda x: x.dt.days < 3, "x < 3 days"),
    "date": (
        lambda r: pd.Timestamp("2021-03-01") + pd.to_timedelta(r.integers(9, size=600), "D"),
        lambda x: x >= "2021-03-05",
        "x on or after 2021-03-05",
    ),
}


@pytest.mark.filterwarnings("ignore::mcate_nb.DataWarning")
@pytest.mark.parametrize("case", CASES)
def test_a_rule_speaks_in_the_users_terms(case):
    draw, benefits, words = CASES[case]
    X = pd.DataFrame({"x": draw(rng := np.random.default_rng(0)), "other": rng.normal(size=600)})
    rule = fitted(X, np.where(benefits(X.x), 1, -1), labels=("usual care", "drug")).policy("higher")
    assert f"{words}: give 'drug'" in str(rule) and len(rule.leaves()) == 2
    assert list(rule.predict(X)) == list(np.where(benefits(X.x), "drug", "usual care"))


def test_lower_is_the_mirror_image_of_higher(study):
    sim, model = study
    up, down = model.policy("higher", cost=0.2), make(cv=3).fit(sim.X, -sim.y, sim.treatment).policy("lower", cost=0.2)
    assert np.array_equal(up.predict(sim.X), down.predict(sim.X)) and len(up.leaves()) > 1
    assert_allclose(up.value().loc["gain"], down.value().loc["gain"], atol=1e-6)
    assert_allclose(
        up.value().iloc[:2][["estimate", "lower"]], -down.value().iloc[:2][["estimate", "upper"]], atol=1e-6
    )
    assert up.value(0.5).loc["gain", "lower"] > up.value().loc["gain", "lower"] > 0


def test_a_prohibitive_cost_leaves_everyone_untreated(study):
    sim, model = study
    rule = model.policy("higher", cost=5)
    assert "everyone alike" in str(rule) and not rule.predict(sim.X).any()
    assert rule.value().loc["gain", ["estimate", "upper", "p_value"]].tolist() == [0, 0, 1]
    assert_allclose(rule.value().loc["rule", COLUMNS[:4]], model.arm_means().loc[0, COLUMNS[:4]].astype(float))


def test_a_given_rule_in_any_form_has_the_same_value(study):
    sim, model = study
    forms = [sim.X.z1 > 0, 1.0 * (sim.X.z1 > 0), np.where(sim.X.z1 > 0, "1", "0"), lambda X: X.z1 > 0]
    tables = [model.evaluate_policy(form, "higher") for form in forms]
    assert all(table.equals(tables[0]) for table in tables)
    truth = np.mean(((sim.X.z1 > 0) - 1) * sim.effect)
    assert abs(tables[0].estimate["gain"] - truth) < 3 * tables[0].std_error["gain"]
    assert_allclose(model.evaluate_policy(1).loc["rule minus all 0"], model.ate()[COLUMNS].astype(float))
    with pytest.warns(mc.DataWarning, match="same outcomes"):
        model.evaluate_policy(model.policy("higher", depth=0))


def test_several_arms_each_get_their_people():
    rng = np.random.default_rng(0)
    X, arm = pd.DataFrame({"x": rng.integers(3, size=900), "z": rng.normal(size=900)}), rng.integers(3, size=900)
    names, y = np.array(["none", "low", "high"]), (arm == X.x) + 0.3 * rng.normal(size=900)
    model = mc.MultiArmLearner(make(cv=2, n_repeats=3), control="none").fit(X, y, names[arm])
    rule = model.policy("higher")
    assert list(rule.predict(X)) == list(names[X.x])
    assert abs(rule.value().estimate["rule"] - 1) < 3 * rule.value().std_error["rule"]
    assert "high" not in model.policy("higher", cost={"high": 2, "low": 0}).predict(X)
    assert_allclose(model.evaluate_policy("low").estimate["rule"], model.arm_means().estimate["low"])
    pd.testing.assert_frame_equal(model.predictor().predict(X), model.predict(X))
    with pytest.raises(ValueError, match="no entry for 'low'"):
        model.policy("higher", cost={"high": 2})
    with pytest.raises(ValueError, match="ambiguous"):
        model.evaluate_policy(X.x > 0)


@pytest.mark.filterwarnings("ignore:outcome_model predicts held-out people clearly worse")
def test_an_unsplit_rule_is_valued_on_rows_that_did_not_choose_its_arm():
    rng = np.random.default_rng(0)
    X, arm, y = rng.normal(size=(300, 1)), np.arange(300) % 5, rng.normal(size=300)
    y -= 0.9 * np.bincount(arm, y)[arm] / 60  # the arms nearly tie, so the folds choose different ones
    zero = DummyRegressor(strategy="constant", constant=0.0)
    model = mc.MultiArmLearner(make(outcome_model=zero, propensity_model=0.2, cv=2)).fit(X, y, arm)
    fold = validation_folds(model.contrast(1).cross_fits_[0])
    scores = 5 * y[:, None] * (arm[:, None] == range(5))
    chosen = np.array([scores[fold != k].mean(axis=0).argmax() for k in range(5)])
    rule = model.policy("higher", depth=0)
    value = rule.value()
    assert value.estimate["rule"] == pytest.approx(scores[range(300), chosen[fold]].mean())
    assert value.estimate["rule"] < model.arm_means().estimate.max() - 0.01
    assert rule.best_single_arm == scores.mean(axis=0).argmax()
    assert value.loc["rule"].equals(value.loc["best single arm"]) and value.estimate["gain"] == 0


def test_a_clear_winner_has_one_interval():
    rng = np.random.default_rng(0)
    arm = np.arange(300) % 3
    y = 2 * (arm == 1) + rng.normal(size=300)
    model = mc.MultiArmLearner(make(propensity_model=1 / 3, cv=2)).fit(rng.normal(size=(300, 1)), y, arm)
    value = model.evaluate_policy(1, better="higher")
    assert_allclose(value.loc["rule"], value.loc["best single arm"])


def test_weights_decide_whose_effect_counts():
    X = pd.DataFrame({"x": np.arange(800) % 3, "z": np.random.default_rng(1).normal(size=800)})
    model = fitted(X, np.array([1, -1, 30])[X.x], sample_weight=np.array([3, 1, 0])[X.x])
    assert_allclose(sorted(model.policy("higher").leaves().share), [0.25, 0.75], atol=0.01)
    found = model.effect_variance().loc["variance"]
    assert abs(found.estimate - 0.75) < 3 * found.std_error < 0.3


def test_the_curves_agree_with_each_other_and_the_truth(study):
    sim, model = study
    effect, toc, qini = (model.targeting_curve("lower", kind) for kind in ("effect", "toc", "qini"))
    assert_allclose(toc.estimate, effect.estimate[1.0] - effect.estimate, atol=1e-9)
    assert_allclose(qini.estimate, -effect.estimate * effect.index, atol=1e-9)
    groups = model.sorted_effects()
    assert_allclose([groups.estimate.iloc[0], groups.estimate[:4].mean()], effect.estimate[[0.25, 1.0]])
    truth = np.sort(sim.effect).reshape(4, -1).mean(axis=1)
    assert (np.abs(groups.estimate[:4] - truth) < 3 * groups.std_error[:4]).all()


def test_importance_finds_interactions_and_ignores_a_correlated_bystander():
    z = np.random.default_rng(1).normal(size=(4, 2000))
    X = pd.DataFrame({"a": z[0], "b": z[1], "c": z[2], "bystander": 0.8 * z[2] + 0.6 * z[3]})
    model = fitted(X, z[0] * z[1] + np.sign(z[2]))
    table = model.variable_importance({"c and bystander": ["c", "bystander"]})
    assert (np.abs(table.estimate - 0.5) < 3 * table.std_error).all() and table.std_error.max() < 0.06
    assert model.variable_importance().upper["bystander"] < 0.02
    found = model.effect_variance().loc["variance"]
    assert abs(found.estimate - 2) < 3 * found.std_error < 1


@pytest.mark.filterwarnings("ignore:outcome_model predicts held-out people clearly worse")
def test_the_upper_limit_shrinks_with_the_study_and_never_collapses():
    uppers = []
    for n in (200, 3200):
        X = pd.DataFrame(np.random.default_rng(1).normal(size=(n, 3)))
        uppers.append(fitted(X, 1, noise=1).effect_variance().upper["standard deviation"])
    assert uppers[0] > 2 * uppers[1] > 0.1


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda m: m.policy(), "better='higher'"),
        (lambda m: m.policy("bigger"), "got 'bigger'"),
        (lambda m: m.targeting_curve(), "better='lower'"),
        (lambda m: m.evaluate_policy(1, cost=1), "State which"),
        (lambda m: m.policy("higher", depth=1.5), "depth"),
        (lambda m: m.policy("higher", cost=np.nan), "cost must be"),
        (lambda m: m.policy("higher", cost={0: 1, 1: 2}), "relative to the control"),
        (lambda m: m.policy("higher", cost={"drug": 1}), "'drug'"),
        (lambda m: m.evaluate_policy([0, 1]), "Unequal lengths"),
        (lambda m: m.evaluate_policy(np.full(1500, 0.4)), "the arms are 0, 1"),
        (lambda m: m.evaluate_policy(np.r_[np.nan, np.ones(1499)]), "missing in 1 rows"),
        (lambda m: m.evaluate_policy(pd.Series(1, np.arange(1500)[::-1])), "index"),
        (lambda m: m.targeting_curve("higher", "uplift"), "kind"),
        (lambda m: m.sorted_effects(1), "n_groups"),
        (lambda m: m.effect_variance(95), "level"),
        (lambda m: m.variable_importance(["z1"]), "lists of modifiers"),
        (lambda m: m.variable_importance({"g": ["z9"]}), "'z9'"),
        (lambda m: m.variable_importance({"z1": ["z2"]}), "Rename"),
    ],
)
def test_bad_arguments_are_named(study, call, words):
    with pytest.raises(ValueError, match=words):
        call(study[1])


def test_learners_without_scores_are_refused(trial):
    with pytest.raises(NotFittedError):
        make().policy("higher")
    with pytest.raises(ValueError, match="policy is not valid"):
        make("DR-available", cv=2).fit(trial.X, trial.y, trial.arm).policy("higher")


def test_a_rule_holds_no_value_of_anyone(study):
    sim, model = study
    stored = pickle.dumps(rule := model.policy("higher"))
    assert not any(value.tobytes() in stored for value in np.r_[sim.X.z1, sim.X.z2, sim.y[~np.isnan(sim.y)]])
    assert len(stored) < 6000 and np.array_equal(pickle.loads(stored).predict(sim.X), rule.predict(sim.X))
