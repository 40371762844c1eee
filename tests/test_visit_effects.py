"""The effect at every visit, and the analyses that rest on it: jump to reference and copy increments."""

import numpy as np
import pandas as pd
import pytest
from helpers import make
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mcate_nb import MultiArmLearner, from_long, plots
from mcate_nb.simulation.long_trial import simulate_long_trial

ROLES = {"id": "id", "visit": "visit", "outcome": "score", "treatment": "arm"}
N = 300
FOLDS = np.arange(N) // 2 % 2
RESULT = ["estimate", "std_error", "lower", "upper", "p_value"]

pytestmark = pytest.mark.filterwarnings("ignore::mcate_nb.PositivityWarning")  # two folds of a small trial


def fit(long, **settings):
    return make("longitudinal", **{"cv": 2} | settings).fit(**from_long(long, **ROLES))


@pytest.fixture(scope="module")
def long():
    return simulate_long_trial(N, random_state=0)


@pytest.fixture(scope="module")
def designed(long):
    """A fit with weights, clusters and repeats, in which some people miss visit 2 and return."""
    wide = from_long(long[(long.visit != 2) | (long.id % 10 > 0)], **ROLES)
    design = {"sample_weight": 1 + np.arange(N) % 3, "groups": np.arange(N) // 5}
    return make("longitudinal", cv=2, n_repeats=2, gaps="keep").fit(**wide, **design), wide


def test_the_last_row_is_the_primary_analysis(designed):
    model, wide = designed
    table = model.visit_effects(0.9)
    assert list(table.index) == [1, 2, 3, 4] and table.index.name == "visit"
    assert_allclose(table.loc[4, RESULT], model.ate(0.9)[RESULT])
    assert_allclose(table.loc[4, ["mean_control", "mean_treated"]], model.arm_means().estimate)
    assert_allclose(table.loc[4, ["std_error_control", "std_error_treated"]], model.arm_means().std_error)
    assert_allclose(table.mean_treated - table.mean_control, table.estimate)
    seen = pd.concat([*(visit.score for visit in wide.visits), wide.y], axis=1).notna()
    assert_array_equal(table[["n_control", "n_treated"]].T, seen.groupby(wide.treatment).sum())


def test_the_first_visit_is_the_mdr_learner_of_that_visit(long):
    wide = from_long(long, **ROLES)
    design = {"sample_weight": 1 + np.arange(N) % 3, "groups": np.arange(N) // 2}
    table = make("longitudinal", cv=FOLDS).fit(**wide, **design).visit_effects()
    alone = make(cv=FOLDS).fit(wide.X, wide.visits[0].score, wide.treatment, **design)
    assert_allclose(table.loc[1, RESULT], alone.ate()[RESULT])


def test_a_visit_is_the_study_that_ends_there(long):
    """Those who miss visit 2 and return have left that study, so its probabilities of staying are fitted again."""
    long = long[long.id.isin(long.id[long.visit == 1]) & ((long.visit != 2) | (long.id % 10 > 0))]
    folds = np.arange(long.id.nunique()) % 2
    whole = fit(long, gaps="keep", cv=folds).visit_effects().loc[2]
    shorter = fit(long[long.visit <= 2], cv=folds).ate()
    assert_allclose(whole[RESULT], shorter[RESULT])


@pytest.mark.parametrize("shared", [0, 1])
def test_the_band_follows_the_correlation_of_the_visits(shared):
    """Independent visits need Šidák's quantile, and all but identical ones need no more than one visit does."""
    rng = np.random.default_rng(0)
    score = rng.normal(size=(4, 2000)) + 1000 * shared * rng.normal(size=2000)
    frames = [pd.DataFrame({"score": values}) for values in score[:3]]
    model = make("longitudinal", cv=2).fit(rng.normal(size=(2000, 1)), score[3], np.arange(2000) % 2, frames)
    table = model.visit_effects(0.9, outcome="score")
    expected = stats.norm.ppf((1 + 0.9 ** (1 if shared else 1 / 4)) / 2)
    assert_allclose((table.upper_simultaneous - table.estimate) / table.std_error, expected, rtol=0.01)


def test_frames_made_by_hand_must_name_the_outcome(long):
    wide = from_long(long, **ROLES)
    frames = [visit.add_suffix(f"_{k}") for k, visit in enumerate(wide.visits)]
    model = make("longitudinal", cv=2).fit(wide.X, wide.y, wide.treatment, frames)
    with pytest.raises(ValueError, match="Which column of the visits is the outcome.*outcome="):
        model.visit_effects()
    with pytest.raises(ValueError, match="for each of 3 visits"):
        model.visit_effects(outcome=["score_0"])
    table = model.visit_effects(outcome=["score_0", None, "score_2"])
    assert list(table.estimate.isna()) == list(table.note != "") == [False, True, False, False]
    assert_allclose(table.estimate.iloc[[0, 2, 3]], fit(long).visit_effects().estimate.loc[[1, 3, 4]])


def test_the_plot_shows_the_table(designed):
    model, _ = designed
    table = model.visit_effects()
    means, difference = Figure().subplots(2)
    assert_allclose(plots.plot_visit_effects(model, ax=means).lines[0].get_ydata(), table.mean_treated)
    assert_allclose(
        plots.plot_visit_effects(model, difference=True, ax=difference).lines[0].get_ydata(), table.estimate
    )
    assert [text.get_text() for text in means.texts[1:5]] == list(map(str, table.n_treated))


def test_jump_to_reference_against_its_formula(long):
    model = fit(long, propensity_model=0.5)
    (cross_fit,) = model.cross_fits_
    completes = cross_fit.observed_prob_by_arm[:, 1]
    surprise = 2 * cross_fit.data.arm * (cross_fit.data.observed - completes)
    scores = completes * cross_fit.scores + surprise * (cross_fit.mu1 - cross_fit.mu0)
    shifted = scores + 3 * (1 - completes - surprise)
    table = model.sensitivity([0, 3], reference="jump")
    assert_allclose(table.estimate, [scores.mean(), shifted.mean()])
    assert_allclose(table.std_error, [stats.sem(scores), stats.sem(shifted)])
    assert "Rubin" in table.note[0]


def test_those_who_leave_at_once_have_no_increments_to_keep(long):
    completed = long.id.isin(long.id[long.visit == 4])
    model = fit(long[completed | (long.visit == 0)])
    jump, increments = (model.sensitivity(reference=name)[RESULT] for name in ("jump", "increments"))
    assert_allclose(increments, jump)


def test_without_earlier_visits_the_references_are_one(trial):
    model = make().fit(trial.X, trial.y, trial.arm)
    for reference in ("jump", "increments"):
        pd.testing.assert_frame_equal(model.sensitivity(reference=reference), model.sensitivity(reference="control"))


@pytest.mark.parametrize("reference", ["jump", "increments"])
def test_tipping_points_and_personal_effects_start_from_the_reference(designed, reference):
    model, wide = designed
    table = model.sensitivity(reference=reference, tipping=True)
    tip = table[table.note == "tipping point: the estimate reaches 0"].iloc[0]
    assert abs(model.sensitivity(tip.delta_treated, tip.delta_control, reference=reference).estimate[0]) < 1e-6
    moved = model.sensitivity(X=wide.X, reference=reference)
    change = np.average(moved.estimate - moved.missing_at_random, weights=model.data_.w)
    assert_allclose(change, table.estimate[0] - model.ate().estimate)


@pytest.mark.parametrize("pooled", [False, True])
def test_strata_are_adjusted_for_at_every_visit(pooled):
    """The second site treats three in four and not one in four, and scores 3 higher from the first visit on."""
    long = simulate_long_trial(800, random_state=0)
    site = (long.arm == 1) != (long.id % 4 == 0)
    wide = from_long(long.assign(score=long.score + 3 * site * (long.visit > 0)), **ROLES)
    model = make("longitudinal", cv=2, pooled=pooled).fit(**wide, strata=site.groupby(long.id).first())
    table = model.visit_effects()
    assert (abs(table.estimate + 0.2 * np.cumsum(0.6 ** np.arange(4))) < 3.5 * table.std_error).all()
    for reference in ("jump", "increments", "control"):
        found = model.sensitivity(reference=reference).iloc[0]
        assert abs(found.estimate - table.estimate[4]) < 3.5 * found.std_error < 0.5


def test_a_contrast_among_several_arms():
    """Half of the controls get another label, so the two contrasts of the treated have one truth, and theirs is 0."""
    long = simulate_long_trial(3000, random_state=0)
    arms = np.where(long.arm == 1, "drug", np.where(long.id % 2, "placebo", "usual"))
    model = MultiArmLearner(make("longitudinal", cv=2), control="placebo")
    model.fit(**from_long(long.assign(arm=arms), **ROLES))
    effects = -0.2 * np.cumsum(0.6 ** np.arange(4))
    last = long[long.arm == 1].groupby("id").visit.max()
    truths = {"jump": effects[-1] * np.mean(last == 4), "increments": np.r_[0, effects][last].mean()}
    assert model.visit_effects().index.tolist() == [(arm, k) for arm in ("drug", "usual") for k in (1, 2, 3, 4)]
    for pair, size in {("drug", "usual"): 1, ("usual", "placebo"): 0}.items():
        contrast = model.contrast(*pair)
        table = contrast.visit_effects()
        assert (abs(table.estimate - size * effects) < 3.5 * table.std_error).all()
        for reference, truth in truths.items():
            found = contrast.sensitivity(reference=reference).iloc[0]
            assert abs(found.estimate - size * truth) < 3.5 * found.std_error


@pytest.mark.filterwarnings("ignore:missingness_model predicts")
def test_one_control_who_missed_a_visit_does_not_carry_copy_reference(long):
    """All others who miss visit 2 are treated and leave after visit 3, so logistic models give that control no end of
    weight. Their outcome may count for a few people's, and not for a hundred."""
    last = long.groupby("id").agg({"visit": "max", "arm": "first"})
    control = last.query("arm == 0 and visit == 4").index[0]
    gapped = long[(long.visit != 2) | ~long.id.isin([control, *last.query("arm == 1 and visit == 3").index[:6]])]
    raised = gapped.assign(score=gapped.score + ((gapped.id == control) & (gapped.visit == 4)))
    before, after = (
        fit(own, gaps="keep", cv=5).sensitivity(reference="control").estimate[0] for own in (gapped, raised)
    )
    assert abs(after - before) < 25 / (N / 2)
