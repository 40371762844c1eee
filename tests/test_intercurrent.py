"""The strategies for intercurrent events. Tolerances are 3.5 standard errors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import make
from numpy.testing import assert_allclose, assert_array_equal

from mcate_nb import DataWarning, MultiArmLearner, from_long
from mcate_nb.simulation.long_trial import simulate_long_trial

ROLES = {"id": "id", "visit": "visit", "outcome": "score", "treatment": "arm"}
WORST = {"treatment_policy": None, "hypothetical": None, "composite": 3}

pytestmark = pytest.mark.filterwarnings("ignore::mcate_nb.PositivityWarning")  # few stay after stopping


def widen(long, strategy):
    return from_long(long, **ROLES, intercurrent="stopped", strategy=strategy, worst=WORST[strategy])


@pytest.fixture(scope="module")
def long():
    return simulate_long_trial(400, "stopping", random_state=0)


def coin_trial(last, n=6000, recorded="at once"):
    """A score of 0, or 2 after stopping. At each visit a fifth stop; 60% of those leave, and 15% of the rest."""
    rng = np.random.default_rng(0)
    visit, person = np.indices((last + 1, n))
    stopped = np.logical_or.accumulate((visit > 0) & (rng.random(visit.shape) < 0.2))
    leaving = np.where(stopped, 0.6, 0.15) if recorded == "at once" else 0.25
    came = np.logical_and.accumulate((visit == 0) | (rng.random(visit.shape) > leaving))
    score = np.where(came, 2 * stopped + rng.normal(size=visit.shape) / 2, np.nan)
    unseen = {"at once": stopped & np.roll(came, 1, axis=0), "always": stopped, "at visits": False}[recorded]
    columns = {"id": person, "visit": visit, "arm": person % 2, "score": score, "stopped": stopped}
    return pd.DataFrame({name: values[came | unseen] for name, values in columns.items()})


@pytest.mark.parametrize(
    ("strategy", "last", "recorded"),
    [
        *((strategy, last, "at once") for strategy in WORST for last in (1, 3)),
        ("treatment_policy", 3, "at visits"),
        ("composite", 3, "at visits"),
        ("composite", 3, "always"),
    ],
)
def test_each_strategy_recovers_its_own_means(strategy, last, recorded):
    model = make("longitudinal", cv=2, gaps="keep").fit(**widen(coin_trial(last, recorded=recorded), strategy))
    table = model.visit_effects()
    truth = {"treatment_policy": 2, "hypothetical": 0, "composite": 3}[strategy] * (1 - 0.8**table.index)
    for arm in ("control", "treated"):
        assert (abs(table[f"mean_{arm}"] - truth) < 3.5 * table[f"std_error_{arm}"]).all()


@pytest.mark.parametrize("pooled", [False, True])
def test_a_shift_of_a_composite_moves_only_those_whose_outcome_is_unknown(pooled):
    wide = widen(coin_trial(3), "composite")
    model = make("longitudinal", cv=2, pooled=pooled).fit(**wide)
    for reference in (None, "control", "jump", "increments"):
        table = model.sensitivity([0, 1], reference=reference)
        assert abs(table.estimate[0]) < 3.5 * table.std_error[0]
        assert_allclose(np.diff(table.estimate), wide.y[wide.treatment == 1].isna().mean(), atol=0.005)


def test_hypothetical_is_the_analysis_without_the_flagged_rows(long):
    plain = from_long(long[~long.stopped].drop(columns="stopped"), **ROLES)
    ours, theirs = (make("longitudinal", cv=2).fit(**wide) for wide in (widen(long, "hypothetical"), plain))
    assert_allclose(ours.pseudo_outcomes_, theirs.pseudo_outcomes_)


@pytest.mark.parametrize("strategy", WORST)
def test_the_learner_remembers_and_states_the_strategy(long, strategy):
    model = pickle.loads(pickle.dumps(make("longitudinal", cv=2).fit(**widen(long, strategy))))
    said = model.summary()["Estimand"]
    count = long[long.stopped & (long.arm == 1)].id.nunique()
    assert strategy.replace("_", " ") in said.lower() and f"'stopped': {count} of 200 in arm '1'" in said


@pytest.mark.filterwarnings("ignore:missingness_model predicts")
def test_it_reaches_a_contrast_among_several_arms(long):
    wide = widen(long.assign(arm=long.arm * (1 + long.id % 2)), "composite")
    contrast = MultiArmLearner(make("longitudinal", cv=2)).fit(**wide).contrast(2, 1)
    assert (
        f"{long[long.stopped & (long.arm == 1) & (long.id % 2 == 1)].id.nunique()} of" in contrast.summary()["Estimand"]
    )
    assert np.isfinite(contrast.visit_effects()).all(axis=None)
    assert np.isfinite(contrast.sensitivity(reference="control").std_error[0])


def test_a_flag_of_y_and_blank_on_planned_rows_reads_the_same(long):
    every = pd.MultiIndex.from_product([range(400), range(5)], names=["id", "visit"])
    planned = long.assign(stopped=np.where(long.stopped, "Y", None)).set_index(["id", "visit"]).reindex(every)
    for strategy in WORST:
        ours, theirs = widen(planned.reset_index(), strategy), widen(long, strategy)
        assert_array_equal(ours.y, theirs.y)
        assert_array_equal(ours.visits[-1].score, theirs.visits[-1].score)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"intercurrent": "stopped"}, "intercurrent='stopped' needs a strategy="),
        ({"strategy": "hypothetical"}, "needs intercurrent="),
        ({"intercurrent": "stopped", "strategy": "while on treatment"}, "strategy must be one of"),
        ({"intercurrent": "stopped", "strategy": "composite"}, "needs worst="),
        ({"intercurrent": "stopped", "strategy": "composite", "worst": np.nan}, "needs worst="),
        ({"intercurrent": "stopped", "strategy": "hypothetical", "worst": 3}, "worst= belongs to"),
        ({"intercurrent": "rescue", "strategy": "hypothetical"}, "'rescue' must be one of the other columns"),
        ({"intercurrent": "age", "strategy": "hypothetical"}, "'age' must be yes or no"),
    ],
)
def test_an_incomplete_estimand_is_refused(long, arguments, message):
    with pytest.raises(ValueError, match=message):
        from_long(long[long.score.notna()], **ROLES, **arguments)


def test_a_flag_that_is_not_from_the_event_on_is_refused(long):
    person = long.id[long.stopped & (long.visit == 2) & long.id.isin(long.id[long.visit == 4])].iloc[0]
    with pytest.raises(ValueError, match=f"'stopped' turns off again for {person}\\."):
        widen(long.assign(stopped=long.stopped & ((long.id != person) | (long.visit < 4))), "hypothetical")
    with pytest.raises(ValueError, match="already on at baseline"):
        widen(long.assign(stopped=long.groupby("id").stopped.transform("any")), "hypothetical")
    with pytest.raises(ValueError, match="worst must be 0 or 1"):
        widen(long.assign(score=(long.score > 0).where(long.score.notna())), "composite")


def test_the_strategy_is_not_lost_in_silence(long):
    wide = widen(long, "treatment_policy")
    with pytest.raises(ValueError, match="a new list of the frames has lost"):
        make("longitudinal").check_inputs(**wide | {"visits": list(wide.visits)})


def test_treatment_policy_says_when_it_cannot_be_had_or_is_counted_twice(long):
    none_retrieved = long.assign(score=long.score.mask(long.stopped))
    with pytest.warns(DataWarning, match="no treatment policy estimate"):
        make("longitudinal").check_inputs(**widen(none_retrieved, "treatment_policy"))
    model = make("longitudinal", cv=2).fit(**widen(long, "treatment_policy"))
    with pytest.warns(DataWarning, match="a second time"):
        model.sensitivity(reference="jump")
