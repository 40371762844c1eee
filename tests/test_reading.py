"""What `read_trial` makes of a row per person: its values, arms, outcomes and filters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from trial_files import people, reader, spss

from mcate_nb import DataWarning, MDRLearner, MultiArmLearner, SurvivalMDRLearner
from mcate_nb.data.columns import check_numbers, encode, read_covariates

LINEAR = {"outcome_model": "linear", "propensity_model": "linear", "final_model": "linear", "cv": 2, "random_state": 0}


@pytest.fixture
def table():
    return people()


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


@pytest.mark.filterwarnings("ignore::mcate_nb.PositivityWarning")
def test_the_result_goes_straight_to_a_learner(table, read):
    table = table.assign(w=1 + table.index % 3, clinic=table.index // 2)
    design = {"sample_weight": table.w, "groups": table.clinic}
    expected = MDRLearner(treated="Drug", **LINEAR).fit(table[["age"]], table.score, table.arm, **design).ate().estimate
    for arms, control in [(table.arm, "placebo"), (1 * (table.arm == "Placebo"), 1)]:
        trial, _ = read(table.assign(arm=arms), treated=None, control=control, weights="w", groups="clinic")
        assert_allclose(MDRLearner(**LINEAR).fit(**trial).ate().estimate, expected)
    trial, _ = read(table.assign(arm=["Low", "Sham", "High"] * 16), treated=None, control="sham")
    assert MultiArmLearner(MDRLearner(**LINEAR)).fit(**trial).arms_ == ["Sham", "High", "Low"]


@pytest.mark.filterwarnings("ignore::mcate_nb.PositivityWarning", "ignore::mcate_nb.DataWarning")
def test_and_to_the_survival_learner(table, read):
    table = table.assign(end=["Relapse", "Alive", "Relapse", "Died", "Relapse", "Relapse"] * 8)
    learner = SurvivalMDRLearner(3, cause="relapse", event_model="linear", censoring_model="linear", **LINEAR)
    found = learner.fit(**read(table, duration="score", event="end", cause="relapse")[0]).ate().estimate
    learner.set_params(treated="Drug", censored="Alive").fit(table[["age"]], table.score, table.end, table.arm)
    assert_allclose(found, learner.ate().estimate)


@pytest.mark.parametrize(
    "options, error, message",
    [
        ({"where": "arm=Durg"}, ValueError, "where='arm=Durg': column 'arm' has no 'Durg'"),
        ({"where": {"arm": "Drug"}}, ValueError, "Two different arms"),
        ({"where": "age>200"}, ValueError, "No row passes"),
        ({"where": "arm>2"}, ValueError, "compares numbers"),
        ({"visit": "age"}, ValueError, "visit= needs id="),
        ({"join": "adsl.csv"}, ValueError, "join= needs id="),
        ({"cause": 1}, ValueError, "either outcome="),
        ({"sheet": 2}, ValueError, "nothing to choose"),
        ({"modifiers": "score"}, ValueError, "two roles"),
        ({"success": 7}, ValueError, "success='7' is not among"),
        ({"treated": None}, ValueError, "Name it with treated="),
        ({"treated": ["Drug"]}, ValueError, "takes one value"),
        ({"subgroups": "age=old"}, ValueError, "cut points"),
        ({"covariate": "age"}, TypeError, "Did you mean covariates="),
        ({"horizon": 5}, TypeError, "Give it to the learner"),
    ],
)
def test_options_that_cannot_be_followed(table, read, options, error, message):
    with pytest.raises(error, match=message) as raised:
        read(table, **options)
    assert "--" not in str(raised.value)


@pytest.mark.parametrize(
    "values, separator, settled",
    [
        (["1,332", "804"], ",", {".": 1332, ",": 1.332}),
        (["1.332", "804"], ",", {".": 1.332, ",": 1332}),
        (["1.332", "2.500"], ";", {".": 1.332, ",": 1332}),
    ],
)
def test_a_number_that_reads_two_ways_is_refused(table, read, values, separator, settled):
    content = table.assign(score=values * 24).to_csv(index=False, sep=separator)
    with pytest.raises(ValueError, match="decimal="):
        read(content)
    assert {mark: read(content, decimal=mark)[0].y.iloc[0] for mark in settled} == settled


def test_a_list_is_no_decimal(table, read):
    for scores in (table.score, table.score.round(1)):
        with pytest.raises(ValueError, match="decimal="):
            read(table.assign(score=scores, meds="2,3"), covariates="meds")
    assert_allclose(read(table.assign(meds="2,3"), covariates="meds", categorical="meds")[0].y, table.score)


def test_filters_read_numbers_as_the_analysis_does(table, read):
    table = table.assign(cd4=["324", "1,332", "999", "480", "620", "ND"] * 8, ecog=[0, 1, 2] * 16)
    with pytest.raises(ValueError, match="missing='cd4=ND'"):
        read(table, where="cd4<500")
    with pytest.raises(ValueError, match="decimal="):
        read(table, where="cd4<500", missing="ND")
    trial, heard = read(table, where="cd4>500", missing={"cd4": ["ND", 999]}, decimal=".")
    assert_allclose(trial.y, table.score[table.cd4.isin(["1,332", "620"])])
    assert "16 rows where 'cd4' is blank" in heard and "blanked nothing" not in heard


def test_commas_in_a_value_separate_a_list_unless_the_column_has_them(table, read):
    table = table.assign(ecog=[0, 1, 2] * 16, dose=["0,5", "1", "2"] * 16, both=["0,5", "0", "5"] * 16)
    counts = [len(read(table, where=own)[0].y) for own in ("ecog=1,0", "dose=0,5", "both=0.5", {"both": [0, 5]})]
    assert counts == [32, 16, 16, 32]
    with pytest.raises(ValueError, match="one number or two"):
        read(table, where="both=0,5")


def test_yes_and_no_are_numbers_only_among_themselves(table, read):
    for values in (["Y", "N", "n"], ["1", "no", "0"]):
        assert list(read(table.assign(score=values * 16))[0].y) == [1, 0, 0] * 16
    with pytest.raises(ValueError, match="missing='score=N'"):
        read(table.assign(score=["1", "0", "N"] * 16))
    with pytest.raises(ValueError, match="missing='days=N'"):
        read(table.assign(days=["10", "25", "N"] * 16, died=1), duration="days", event="died")


def test_minus_one_among_zeros_and_ones_is_pointed_out(table, read):
    heard = read(table.assign(score=[-1, 0, 1] * 16, smoker=[0, 1, 1, -1] * 12), covariates="smoker")[1]
    assert "missing='score=-1'" in heard and "missing='smoker=-1'" in heard
    assert not read(table.assign(score=[-1, 0, 1, 2] * 12))[1]


def test_north_america(table, read):
    table = table.assign(region=["EU", "NA", "APAC"] * 16, score=table.score.mask(table.index < 5))
    assert read(table, covariates="region")[0].X.region.str.startswith("NA").sum() == 16
    assert len(read(table.replace("APAC", ""), where="region=NA")[0].y) == 16
    assert read(table, covariates="region", missing="region=NA")[0].X.region.isna().sum() == 16
    from_r = table.to_csv(index=False, na_rep="NA")
    X = read(from_r, covariates="region")[0].X
    assert len(read_covariates(X).columns[0].levels) == 2 and "categorical='region'" in X.attrs["facts"][0]
    assert len(read_covariates(read(from_r, covariates="region", categorical="region")[0].X).columns[0].levels) == 3


def test_labelled_arms(table, read):
    coded = table.assign(arm=1 * (table.arm == "Placebo"))
    for control in ("Placebo", "Usual care"):
        swapped = spss(coded, variable_value_labels={"arm": {0: "Aspirin", 1: control}})
        with pytest.raises(ValueError, match=f"0 = Aspirin.*1 = {control}.*treated="):
            read(swapped, "a.sav", treated=None)
    for roles in ({"treated": "aspirin"}, {"treated": 0}, {"treated": None, "control": 1}):
        assert read(swapped, "a.sav", **roles)[0].treatment.attrs["treated"] == "Aspirin"
    usual = spss(coded, variable_value_labels={"arm": {0: "Placebo", 1: "Aspirin"}})
    assert read(usual, "a.sav", treated=None)[0].treatment.attrs["treated"] == "Aspirin"


def test_labelled_outcomes_and_declared_gaps(table, read):
    scale = table.assign(score=np.arange(48) % 12)
    names = {"score": {0: "No pain", 10: "Worst", 11: "Not done"}}
    trial, heard = read(spss(scale, variable_value_labels=names), "a.sav")
    assert list(trial.y) == list(scale.score) and "missing='score=11'" in heard
    trial, heard = read(spss(scale, variable_value_labels=names, missing_ranges={"score": [11]}), "a.sav")
    assert trial.y.isna().sum() == 4 and not heard
    two = spss(table.assign(score=[1, 1, 2] * 16), variable_value_labels={"score": {1: "Cured", 2: "Ill"}})
    with pytest.raises(ValueError, match="success="):
        read(two, "a.sav")
    assert list(read(two, "a.sav", success="cured")[0].y) == [1, 1, 0] * 16


def test_missing_codes_spare_a_covariates_real_values(table, read):
    coded = table.assign(score=[0, 1, 9] * 16, nodes=np.arange(48) % 16, grade=["1", "2", "9", "ND"] * 12)
    trial, heard = read(coded, covariates=["age", "nodes", "grade"], missing=[9, "ND"])
    assert list(trial.X.isna().sum()) == [0, 0, 24] and trial.y.isna().sum() == 16 and "missing='nodes=9'" in heard
    assert read(coded, covariates="nodes", missing="nodes=9")[0].X.nodes.isna().sum() == 3


@pytest.mark.parametrize(
    "values", [[0, 1, 9], [0, 1, 8], [1, 2, 3, 4, 5, 9], [1, 2, 3, -1], [0, 3, 10, 88], [0, 1, 7, 9]]
)
def test_stray_codes_are_pointed_out(values):
    with pytest.warns(DataWarning) as heard:
        check_numbers(np.array(values * 5, dtype=float), "The outcome")
    assert any(f"holds {values[-1]} in 5 rows" in str(w.message) for w in heard)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", [range(11), range(10), [-1, 0, 1], [0, 1, 2, 3, 5, 9], [60, 77, 88, 95]])
def test_ordinary_scales_are_not(values):
    check_numbers(np.array(values, dtype=float), "The outcome")


@pytest.mark.parametrize(
    "form", ["%d%b%Y", "%b %d, %Y", "%d%b%Y:%H:%M:%S", "%d/%m/%Y", "%m/%d/%Y %I:%M %p", "%d-%b-%y"]
)
def test_dates_in_any_plain_spelling(form):
    dates = pd.date_range("2019-01-05", periods=30, freq="11D")
    text = pd.DataFrame({"seen": dates.strftime(form).str.upper()})
    known = read_covariates(text)
    assert_allclose(known.matrix, read_covariates(pd.DataFrame({"seen": dates})).matrix)
    assert encode(text[:1], known.columns, True).matrix == known.matrix[0]  # alone, 05/01 would be ambiguous


@pytest.mark.filterwarnings("ignore:.*leading zeros")
def test_measurements_do_not_become_levels():
    values = np.arange(50, 90)
    text = pd.DataFrame({"age": ["050", *map(str, values[1:])], "weight": [f"{v} kg" for v in values]})
    assert_allclose(read_covariates(text).matrix, np.c_[values, values])
    with pytest.warns(DataWarning, match="'hour' has 30 levels in 40 rows"):
        read_covariates(pd.DataFrame({"hour": [f"9:{v % 30 + 10}" for v in values]}))


@pytest.mark.parametrize(
    "name, values, options, events",
    [
        ("CNSR", [0, 1, 2], {"censored": "CNSR"}, [1, 0, 0]),
        ("censored", ["no", "yes", "no"], {"censored": "censored"}, [1, 0, 1]),
        ("censor", [0, 1, 1], {"event": "censor", "success": 1}, [0, 1, 1]),
        ("status", [1, 2, 2], {"success": 2}, [0, 1, 1]),
        ("status", ["Alive", "Dead", "Lost to follow-up"], {}, [0, 1, 0]),
        ("status", ["Completed", "Withdrawn", "Completed"], {"success": "withdrawn"}, [0, 1, 0]),
        ("status", [0, 1, 2], {"cause": 2}, ["censored", "a competing event", "2"]),
        ("status", [1, 2, 3], {"cause": 2, "success": [2, 3]}, ["censored", "2", "a competing event"]),
    ],
)
def test_events(table, read, name, values, options, events):
    options = ({"event": name} if name == "status" else {}) | options
    assert list(read(table.assign(**{name: values * 16}), duration="score", **options)[0].event) == events * 16


@pytest.mark.parametrize(
    "name, values, cause, advice",
    [
        ("CNSR", [0, 1], None, "censored='CNSR'"),
        ("is_censored", [0, 1], None, "censored='is_censored'"),
        ("status", [1, 2], None, "success="),
        ("status", [1, 2, 3], 2, "no 0 for censoring.*success="),
        ("status", ["Completed", "Withdrawn"], None, "'Completed' may be.*success="),
        ("status", ["Relapse-free", "Lost"], None, "success="),
        ("status", ["0", "1", "Lost"], None, "success="),
        ("status", ["Completed", "Withdrawn", "Stroke"], "Stroke", "'Completed' may be.*success="),
    ],
)
def test_doubtful_events_are_refused(table, read, name, values, cause, advice):
    with pytest.raises(ValueError, match=advice):
        read(table.assign(**{name: np.resize(values, 48)}), duration="score", event=name, cause=cause)


@pytest.mark.parametrize("name", ["SUBJID", "practice"])
def test_repeated_units_are_pointed_out(table, read, name):
    table = table.assign(**{name: range(48)})
    assert f"groups='{name}'" in read(pd.concat([table] * 3))[1]
    assert not read(table)[1]


@pytest.mark.parametrize("on_placebo", [np.nan, 0])
def test_a_column_for_the_treated_alone_marks_no_clusters(table, read, on_placebo):
    table = pd.concat([table] * 3, ignore_index=True).assign(arm=["Placebo", *["Drug"] * 5] * 24)
    assert not read(table.assign(minutes=np.where(table.arm == "Drug", 20 + table.index % 13, on_placebo), age=0))[1]


def test_every_column_draws_a_warning_and_skips_recodings(table, read):
    trial, heard = read(table.assign(armn=[54, 0] * 24, later=table.score**2, itt="Y"), covariates=None, where="itt=Y")
    assert list(trial.X) == ["age", "later"] and heard.startswith("No covariates")


def test_strata_are_the_combinations_of_their_columns(table, read):
    table = table.assign(site=["A", "B", "C"] * 16, old=1 * (table.age > 55))
    trial, _ = read(table, strata=["site", "old"])
    assert trial.strata.tolist() == [f"{site} / {old}" for site, old in zip(table.site, table.old)]
    assert list(trial.X) == ["age"]
    with pytest.raises(ValueError, match="'site' is blank in 16 rows"):
        read(table.replace("C", ""), strata="site")


@pytest.mark.parametrize("slip", ["Placebo.", "Ｐｌａｃｅｂｏ"])
def test_typography_makes_no_new_label(table, read, slip):
    table = table.assign(site=["St Mary’s", *["St Mary's"] * 23, *["Guy's"] * 24])
    typed = table.assign(arm=table.arm.mask(table.index == 1, slip))
    trial, heard = read(typed, covariates="site")
    assert list(trial.treatment) == list(table.arm) and trial.X.site.nunique() == 2
    assert heard.count("read as one level") == 2
    assert len(read(typed, where=["site=St Mary's", "arm=Drug,Placebo"])[0].y) == 24
