"""The default model: clusters, double robustness of mEP, and each person's interval."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mcate_nb import (
    DataWarning,
    LongitudinalMDRLearner,
    MDRLearner,
    MEPLearner,
    MultiArmLearner,
    PositivityWarning,
    SurvivalMDRLearner,
)
from mcate_nb.regression.boosting import AutoModel
from mcate_nb.simulation.datasets import load_gbsg2
from mcate_nb.simulation.designs import simulate_design, simulate_survival, simulate_visits

QUICK = {"outcome_model": "linear", "propensity_model": "linear", "missingness_model": "linear", "random_state": 0}


def covered(table, truth):
    return np.mean((table.lower <= truth) & (truth <= table.upper))


def width(table):
    return np.mean(table.upper - table.lower)


@pytest.fixture(scope="module")
def linear():
    return simulate_design("linear", 600, random_state=0, width=3)


def test_a_cluster_level_covariate_does_not_give_away_the_arm():
    rng, clinic = np.random.default_rng(0), np.repeat(np.arange(40), 30)
    X, arm = np.column_stack([rng.normal(size=40)[clinic], rng.normal(size=1200)]), 1.0 * (clinic % 2)
    by_rows, by_clusters = (AutoModel(random_state=0).fit(X, arm, groups=g).predict(X).std() for g in (None, clinic))
    assert by_clusters < 0.5 / np.sqrt(40) < by_rows / 3  # what one useless slope on 40 rows would show


def test_wide_data_find_a_bend_among_idle_columns():
    rng = np.random.default_rng(0)
    X, new = rng.normal(size=(2, 450, 300))
    model = AutoModel().fit(X, X[:, 7] + 1.5 * np.abs(X[:, 250]) + rng.normal(size=450))
    assert (
        np.std(model.predict(new) - new[:, 7] - 1.5 * np.abs(new[:, 250])) < 0.45
    )  # half of the error without the bend


@pytest.mark.parametrize("modifiers", [None, ["z1"]])
def test_default_mep_is_doubly_robust(modifiers):
    data = simulate_design("linear", 4000, random_state=0, width=3)
    model = MEPLearner(modifiers=modifiers, random_state=0)
    model.fit(data.X, data.y, data.treatment, nuisances=data.nuisances.assign(mu0=0.0, mu1=0.0))
    error = model.best_linear_projection().std_error["z1"]
    assert abs(np.polyfit(data.X.z1, model.predict(data.X), 1)[0] - 0.5) < 2.5 * error < 0.3


def test_default_mep_does_not_run_away_on_a_skewed_modifier(linear):
    X = linear.X.assign(z1=np.exp(2.5 * linear.X.z1))
    flat = linear.nuisances.assign(mu0=0.0, mu1=0.0)
    model = MEPLearner(modifiers=["z1"], random_state=0).fit(X, linear.y, linear.treatment, nuisances=flat)
    effect = model.predict(pd.DataFrame({"z1": np.geomspace(1e-5, 1e6, 200)}))
    assert linear.effect.min() < effect.min() < effect.max() < linear.effect.max()


def test_intervals_cover_on_average_over_people():
    shares = []
    for seed in range(12):
        data = simulate_design("trial: kink", 800, random_state=seed)
        known = data.nuisances.assign(mu1=data.nuisances.mu0)  # these outcome models give no hint of the effect
        model = MDRLearner(random_state=0).fit(data.X, data.y, data.treatment, nuisances=known)
        shares.append(covered(model.predict_interval(data.X, level=0.7), data.effect))  # 70% can be missed either way
    assert abs(np.mean(shares) - 0.7) < 3 * pd.Series(shares).sem() < 0.25


@pytest.mark.parametrize("kind", [MDRLearner, MEPLearner])
@pytest.mark.parametrize("settings", [{}, {"modifiers": ["z1"], "n_repeats": 2}])
def test_interval_is_centred_pointwise_and_repeatable(linear, kind, settings):
    model, X = kind(**QUICK, **settings).fit(linear.X, linear.y, linear.treatment), linear.X.iloc[::7]
    table = model.predict_interval(X)
    assert table.index.equals(X.index) and table.equals(model.predict_interval(X, simultaneous=False))
    assert_allclose([table.estimate, (table.lower + table.upper) / 2], [model.predict(X)] * 2)
    assert_allclose(model.predict_interval(X[:3]), table[:3])
    assert width(model.predict_interval(X, simultaneous=True)) > 1.2 * width(table)
    assert model.predict_interval(X[:0]).empty


def test_copies_in_a_cluster_narrow_nothing(linear):
    rows = np.repeat(np.arange(600), 4)
    X, nuisances = (table.iloc[rows].reset_index(drop=True) for table in (linear.X, linear.nuisances))
    once = MDRLearner(random_state=0).fit(linear.X, linear.y, linear.treatment, nuisances=linear.nuisances)
    copied = MDRLearner(random_state=0).fit(X, linear.y[rows], linear.treatment[rows], groups=rows, nuisances=nuisances)
    assert_allclose(width(copied.predict_interval(linear.X)), width(once.predict_interval(linear.X)), rtol=0.15)


def test_uneven_weights_widen_the_interval_and_their_scale_does_not(linear):
    uneven = np.where(np.arange(600) % 5, 1.0, 20.0)  # a design effect of 3.5
    plain, weighted, scaled = (
        MDRLearner(random_state=0)
        .fit(linear.X, linear.y, linear.treatment, sample_weight=w, nuisances=linear.nuisances)
        .predict_interval(linear.X)
        for w in (None, uneven, 1000 * uneven)
    )
    assert width(weighted) > 1.1 * width(plain)
    assert_allclose(width(scaled), width(weighted), rtol=0.04)


def test_interval_opens_where_an_arm_has_nobody(linear):
    rural = linear.X.z2.to_numpy() > 0.8
    X, arm = linear.X.assign(z2=1.0 * rural), np.where(rural, 0, linear.treatment)
    with pytest.warns(PositivityWarning):
        table = MDRLearner(**QUICK | {"propensity_model": 0.4}).fit(X, linear.y, arm).predict_interval(X)
    assert width(table[rural]) > 3 * width(table[~rural])


def test_few_events_keep_the_interval_open_and_in_range():
    X, arm = np.random.default_rng(0).normal(size=(60, 2)), np.arange(60) % 2
    with pytest.warns(DataWarning, match="All but 2"):
        model = MDRLearner(**QUICK | {"outcome_model": "auto", "propensity_model": 0.5}).fit(
            X, 1.0 * (np.arange(60) < 2), arm
        )
    table = model.predict_interval(np.vstack([X, [[50, 50]]]))
    assert (table.upper - table.lower).min() > 2 * 3 / 30  # the rule of three, either way
    assert table.iloc[-1, 1:].tolist() == [-1, 1]


def test_follow_up_learners_and_contrasts_have_intervals(linear):
    visits, timed = simulate_visits(1000, random_state=0), simulate_survival(1000, random_state=0)
    model = LongitudinalMDRLearner(**QUICK).fit(visits.X, visits.y, visits.treatment, visits=visits.visits)
    assert covered(model.predict_interval(visits.X), visits.effect) > 0.8
    model = SurvivalMDRLearner(1.0, random_state=0).fit(timed.X, timed.duration, timed.event, timed.treatment)
    assert covered(model.predict_interval(timed.X), timed.risk) > 0.8
    arm = np.where(linear.treatment, np.where(np.arange(600) % 2, "low", "high"), "none")
    model = MultiArmLearner(MDRLearner(**QUICK), control="none").fit(linear.X, linear.y, arm)
    assert covered(model.contrast("low").predict_interval(linear.X), linear.effect) > 0.8


def test_the_final_model_holds_no_rows(linear):
    model = MDRLearner(**QUICK).fit(linear.X, linear.y, linear.treatment)
    saved = pickle.dumps(model.final_models_)
    assert not any(all(value.tobytes() in saved for value in row) for row in linear.X.to_numpy())


def test_the_effect_falls_with_the_receptor_in_gbsg2():
    data = load_gbsg2()
    model = MDRLearner(modifiers=["progrec"], random_state=0).fit(data.X, data.y, data.treatment)
    low, high = model.predict(pd.DataFrame({"progrec": [0, 400]}))
    assert low - high > 0.03


def test_one_wild_outcome_wins_no_term():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(500, 5)), rng.normal(size=500)
    y[X[:, 0].argmax()] = 15
    assert np.ptp(AutoModel().fit(X, y).predict(X)) < 1.5


def test_a_normal_range_is_found_with_sharp_edges():
    rng = np.random.default_rng(0)
    X, new = rng.uniform(-1, 1, (2, 800, 4))
    model = AutoModel().fit(X, (np.abs(X[:, 0]) < 0.5) + rng.normal(size=800) / 3)
    assert np.mean(np.abs(model.predict(new) - (np.abs(new[:, 0]) < 0.5)) > 0.2) < 0.015


def test_a_product_of_curves_is_found():
    rng = np.random.default_rng(0)
    X, new = rng.uniform(-1, 1, (2, 800, 4))
    truth, fresh = (np.cos(3 * Z[:, 0]) * np.cos(3 * Z[:, 1]) for Z in (X, new))
    assert np.std(AutoModel().fit(X, truth + rng.normal(size=800) / 2).predict(new) - fresh) < fresh.std() / 2


def test_good_outcome_models_get_the_weight_and_bad_ones_lose_it():
    data = simulate_design("smooth", 1500, random_state=0, width=3)
    good, bad = (
        MDRLearner(random_state=0).fit(data.X, data.y, data.treatment, nuisances=data.nuisances.assign(mu1=mu1))
        for mu1 in (data.nuisances.mu1, data.nuisances.mu1 + np.random.default_rng(1).normal(size=1500))
    )
    assert good.final_models_[0].share == 0.5 and bad.final_models_[0].share == 0
