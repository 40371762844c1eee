"""Who attended each visit, and what is done about missed ones."""

import numpy as np
import pandas as pd
import pytest
from helpers import make
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, RegressorMixin

from mcate_nb import DataWarning, PositivityWarning, from_long
from mcate_nb.simulation.follow_up import simulate_missed_visits
from mcate_nb.summaries.checks.arms import follow_up_tables

NAMES = {"id": "id", "visit": "visit", "outcome": "score", "treatment": "arm"}
N = 400
GAPS_IN_COVARIATES = pytest.mark.filterwarnings("ignore:Covariates have missing values")


@pytest.fixture
def planned():
    """A row for each of four planned visits. Treated people with a high score leave after visit 1."""
    rng = np.random.default_rng(0)
    arm, score = rng.integers(2, size=N), rng.normal(size=(4, N)).cumsum(axis=0)
    score[2:, rng.random(N) < np.where((arm == 1) & (score[1] > 0), 0.6, 0.1)] = np.nan
    people = pd.DataFrame({"id": range(N), "arm": arm, "entry_age": rng.normal(60, 9, N)})
    return pd.concat([people.assign(visit=t, score=score[t]) for t in range(4)], ignore_index=True)


def attendance(wide, **settings):
    return make("longitudinal", **settings).check_inputs(**wide).follow_up.attended


def noise(d):
    return pd.Series(np.random.default_rng(1).normal(size=len(d)))


ALWAYS_FILLED = {
    "planned day": lambda d: 30 * d.visit,
    "label": lambda d: "Week " + d.visit.astype(str),
    "age at the visit": lambda d: d.entry_age + d.visit / 12,
    "planned date": lambda d: pd.Timestamp("2020-01-01") + pd.to_timedelta(d.id % 90 + 30 * d.visit, unit="D"),
    "dose": lambda d: np.where(d.score.isna(), 0, 10 * d.visit),
    "carried forward": lambda d: noise(d).where(d.score.notna()).groupby(d.id).ffill(),
    "reason for absence": lambda d: pd.Series("withdrew", d.index).where(d.score.isna()),
    "filled for some of the absent": lambda d: noise(d).where(d.score.notna() | (d.id % 2 == 0)),
}


@GAPS_IN_COVARIATES
@pytest.mark.filterwarnings("ignore:At visit.*count as absent", "ignore:Column 'extra' has no values")
@pytest.mark.parametrize("kind", ALWAYS_FILLED)
def test_a_filled_column_does_not_hide_drop_out(planned, kind):
    wide = from_long(planned.assign(extra=ALWAYS_FILLED[kind]), **NAMES)
    assert_array_equal(attendance(wide), planned.score.notna().to_numpy().reshape(4, N))


def test_nor_does_it_in_frames_made_by_hand(planned):
    wide = from_long(planned, **NAMES)
    expected, (first, second) = attendance(wide), (visit.score.to_numpy() for visit in wide.visits)
    frames = [pd.DataFrame({"score": first}), pd.DataFrame({"score": second, "day": 60})]
    with pytest.warns(DataWarning, match="no new value of 'score'"):
        assert_array_equal(attendance(wide | {"visits": frames}), expected)


def test_values_carried_forward_by_hand_draw_a_warning_and_stay(planned):
    wide = from_long(planned, **NAMES)
    first, second = wide.visits
    carried = pd.DataFrame({"score": second.score.fillna(first.score).to_numpy()})
    with pytest.warns(DataWarning, match="exactly repeats the visit before.*present="):
        assert attendance(wide | {"visits": [first, carried]})[2].all()


def test_a_reading_that_repeats_by_chance_is_no_missed_visit(planned):
    """One person repeats a score and then leaves; another repeats one, attends again and then leaves."""
    stayers = planned.id[(planned.visit == 3) & planned.score.notna()].iloc[:2]
    score = planned.score.to_numpy().reshape(4, N).copy()
    score[2, stayers.iloc[0]] = score[1, stayers.iloc[0]]
    score[1, stayers.iloc[1]] = score[0, stayers.iloc[1]]
    score[3, stayers] = np.nan
    assert_array_equal(attendance(from_long(planned.assign(score=score.ravel()), **NAMES)), ~np.isnan(score))


@GAPS_IN_COVARIATES
def test_an_outcome_that_is_the_same_for_everyone_still_shows_attendance(planned):
    early = planned.visit == 1
    lab = noise(planned).where(planned.score.notna() & ~(early & (planned.id < 30)))
    wide = from_long(planned.assign(score=planned.score.mask(early, 0), lab=lab), **NAMES)
    assert attendance(wide)[1].all()


def test_an_empty_last_visit_does_not_move_the_endpoint(planned):
    levels = planned.assign(visit=pd.Categorical(planned.visit, [0, 1, 2, 3, 4], ordered=True))
    blank = pd.concat([planned, planned[planned.visit == 3].assign(visit=4, score=np.nan)])
    for long, more in [(levels, {}), (planned, {"order": range(5)}), (blank, {})]:
        with pytest.raises(ValueError, match="No one has a value of 'score' at the last visit, 4.*order="):
            from_long(long, **NAMES, **more)
    assert_array_equal(from_long(levels, **NAMES, order=range(4)).y, from_long(planned, **NAMES).y)


def test_an_empty_first_visit_does_not_move_the_baseline_in_silence(planned):
    with pytest.warns(DataWarning, match="The first visit, -1, has no rows"):
        from_long(planned.assign(visit=pd.Categorical(planned.visit, range(-1, 4), ordered=True)), **NAMES)


@GAPS_IN_COVARIATES
def test_a_lost_sample_is_no_missed_visit(planned):
    lab = noise(planned).where(planned.score.notna() & (planned.index % 7 > 0))
    wide = from_long(
        planned.assign(lab=lab, score=planned.score.mask((planned.visit == 1) & (planned.id < 40))), **NAMES
    )
    assert attendance(wide, gaps="keep")[1][lab[N : 2 * N].notna() | (np.arange(N) >= 40)].all()


@GAPS_IN_COVARIATES
@pytest.mark.filterwarnings("ignore:Column 'DTYPE' has no values")
def test_stated_presence(planned):
    expected, came = from_long(planned, **NAMES), planned.score.notna()
    filled = planned.assign(score=planned.groupby("id").score.ffill())
    with pytest.warns(DataWarning, match="exactly repeats"):
        from_long(filled, **NAMES)
    with pytest.warns(DataWarning, match="'DTYPE' marks"):
        marked = from_long(filled.assign(DTYPE=np.where(came, "", "LOCF")), **NAMES)
    flagged = from_long(filled.assign(came=np.where(came, "Y", "")), present="came", **NAMES)
    for wide in (marked, flagged, from_long(filled, present=came, **NAMES)):
        assert_array_equal(wide.y, expected.y)
        assert_array_equal(attendance(wide), attendance(expected))
    frames = [visit.fillna(0).assign(came=visit.score.notna()) for visit in expected.visits]
    assert_array_equal(attendance(expected | {"visits": frames}, present="came"), attendance(expected))
    with pytest.raises(ValueError, match="must be yes or no"):
        from_long(planned, present="entry_age", **NAMES)


def test_no_baseline_visit(planned):
    weeks = planned[planned.visit > 0].dropna().assign(visit=lambda d: 8 * d.visit)
    with pytest.warns(DataWarning, match="baseline=False"):
        from_long(weeks, **NAMES)
    weeks = weeks.drop(weeks[weeks.visit == 24].id.iloc[0] + N)
    with pytest.raises(ValueError, match="baseline=False"):
        from_long(weeks, baseline=True, **NAMES)
    wide = from_long(weeks, baseline=False, **NAMES)
    table = follow_up_tables(make("longitudinal", gaps="keep").check_inputs(**wide))["Drop-out by visit"]
    assert list(wide.X) == ["entry_age"] and list(table.index) == ["baseline", "visit 8", "visit 16", "outcome"]
    totals = table.T.groupby(level=1).sum()
    assert list(totals.loc["missed"]) == [0, 1, 0, 0]
    assert list(totals.loc["left"]) == [0, 0, planned.score.isna().sum() / 2, 0]


def test_keeping_gaps_uses_the_returners(planned):
    data = simulate_missed_visits(1500, random_state=0)
    keep, censor = (make("longitudinal", gaps=gaps).fit(**data) for gaps in ("keep", "censor"))
    assert keep.data_.observed.sum() == np.isfinite(data.y).sum() > censor.data_.observed.sum()
    assert keep.ate().std_error < censor.ate().std_error
    wide = from_long(planned, **NAMES)
    assert_allclose(*(make("longitudinal", gaps=gaps).fit(**wide).pseudo_outcomes_ for gaps in ("keep", "error")))


class Constant(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        return self

    def predict(self, X):
        return np.full(len(X), 0.2)


def test_clip_bounds_the_product_of_the_probabilities():
    model = make("longitudinal", gaps="censor", missingness_model=Constant(), clip=0.1)
    with pytest.warns(DataWarning, match="worse than a constant"), pytest.warns(PositivityWarning):
        model.fit(**simulate_missed_visits(400, random_state=0))
    assert_allclose(model.nuisances_.observed_prob[model.data_.observed], 0.1)
    assert_allclose(model.cross_fits_[0].workings["stay"][model.data_.observed].prod(axis=1), 0.1)


def test_a_site_that_never_completes_is_named(planned):
    wide = from_long(planned, **NAMES)
    late = np.arange(N) < 100
    with pytest.warns(PositivityWarning, match="late"):
        make("longitudinal").fit(**wide | {"X": wide.X.assign(late=late), "y": wide.y.mask(late)})
