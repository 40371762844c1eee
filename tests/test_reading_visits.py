"""What `read_trial` makes of several rows per person, and of a file of people. Nothing is fitted here."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from trial_files import dataset_json, people, reader, spss, write

LONG = {"id": "id", "visit": "visit"}
TABLE = people().assign(id=range(48))
LEFT = TABLE.id < 12


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


def visits(*names, leave=True):
    """A row per person and visit. The score rises by 10 a visit, and the first 12 people miss the last."""
    rows = [TABLE.assign(visit=name, score=TABLE.score + 10 * k) for k, name in enumerate(names)]
    rows[-1] = rows[-1][~LEFT] if leave else rows[-1]
    return pd.concat(rows[::-1], ignore_index=True)


def in_order(values):
    return values.set_axis(values.index.astype(int)).sort_index()


def check_outcome(trial, step):
    assert_allclose(in_order(trial.y), (TABLE.score + 10 * step).mask(LEFT))


@pytest.mark.parametrize(
    "names, options",
    [
        ([0, 4, 12], {}),
        (["Baseline", "Week 8", "Month 6"], {}),
        (["baseline_arm_1", "week_4_arm_1", "12_weeks_arm_1"], {}),
        (["Enrollment (Arm 1: All)", "Visit 2 (Arm 1: All)", "Visit 10 (Arm 1: All)"], {}),
        (["Baseline visit", "3-month follow-up", "12-month follow-up"], {}),
        (["Start", "Week 4", "Week 12"], {"baseline": "start"}),
        (["Start", "End"], {"baseline": "Start"}),
        (["pre", "post"], {}),
        (["Baseline", "Midpoint", "Discharge"], {"visits": ["baseline", "midpoint", "discharge"]}),
        (["in_arm_1", "mid_arm_1", "end_arm_1"], {"visits": "in,mid,end", "baseline": "in"}),
        ([0, 4, 99], {"visits": [0, 4, 99]}),
    ],
)
def test_the_order_of_the_visits(read, names, options):
    trial, heard = read(visits(*names), **LONG, **options)
    check_outcome(trial, len(names) - 1)
    assert_allclose(in_order(trial.X.score), TABLE.score)
    assert len(trial.visits) == len(names) - 2 and not heard


def test_redcap_arms_share_their_events(read):
    long = visits("baseline", "week_4", "week_12")
    long["visit"] += np.where(long.arm == "Drug", "_arm_1", "_arm_2")
    check_outcome(read(long, **LONG)[0], 2)


@pytest.mark.parametrize(
    "names, message",
    [
        (["Baseline", "Midpoint", "Discharge"], "not plain.*visits="),
        (["Start", "End"], "not plain.*visits="),
        (["Baseline", "Run-in"], "not plain.*visits="),
        (["Baseline", "Week 52", "Month 12"], "not plain.*visits="),
        ([0, 4, 99], "looks like a code.*where='visit!=99'"),
    ],
)
def test_doubtful_orders_are_refused(read, names, message):
    with pytest.raises(ValueError, match=message):
        read(visits(*names), **LONG)


def test_the_codes_behind_labelled_visits(read):
    def labelled(codes, names):
        return spss(visits(*codes), variable_value_labels={"visit": dict(zip(codes, names))})

    trial, _ = read(labelled([1, 2, 0], ["Week 4", "Week 8", "Week 12"]), "a.sav", **LONG)
    check_outcome(trial, 2)
    assert list(trial.X) == ["age"]
    check_outcome(read(labelled([1, 2, 3], ["Baseline", "Midpoint", "Discharge"]), "a.sav", **LONG)[0], 2)
    with pytest.raises(ValueError, match="visits="):
        read(labelled([1, 3, 2], ["Baseline", "Midpoint", "Discharge"]), "a.sav", **LONG)
    with pytest.raises(ValueError, match="baseline='Early'"):
        read(labelled([0, 1, 2], ["Early", "Midpoint", "Discharge"]), "a.sav", **LONG)


def test_visit_one_is_follow_up_unless_named(read):
    long = visits(1, 2, 3)
    assert "baseline='1'" in read(long, **LONG)[1]
    trial, heard = read(long, **LONG, baseline="none")
    assert list(trial.X) == ["age"] and not heard
    named = long.assign(AVISITN=long.visit, AVISIT=long.visit.map({1: "Baseline", 2: "Week 4", 3: "Week 8"}))
    assert "score" in read(long, **LONG, baseline=1)[0].X and "score" in read(named, id="id", visit="AVISITN")[0].X


def test_unlisted_visits_are_left_out_and_their_people_kept(read):
    long = visits("Week 4", "Week 8")
    long.loc[long.id == 0, "visit"] = "Unscheduled"
    trial, heard = read(long, **LONG, visits=["Week 4", "Week 8"])
    check_outcome(trial, 1)
    assert "'Unscheduled' in 'visit' (1 rows)" in heard and trial.X.age.notna().all()


@pytest.mark.parametrize("last, summary", [(12, 99), (12, 13), ("Week 12", "Week 13")])
def test_a_last_visit_that_repeats_the_last_value(read, last, summary):
    long = visits(*([0, 4] if last == 12 else ["Baseline", "Week 4"]), last)
    long = pd.concat([long, long.drop_duplicates("id").assign(visit=summary)])
    with pytest.raises(ValueError, match=f"repeats the last earlier value .* 48 people.*where='visit!={summary}'"):
        read(long, **LONG)
    check_outcome(read(long, **LONG, where=f"visit!={summary}")[0], 2)


def test_a_last_visit_that_hardly_anyone_attended(read):
    with pytest.raises(ValueError, match="visit 8.01, has only 2 outcomes.*where='visit!=8.01'"):
        read(pd.concat([visits(0, 4, 8), TABLE[:2].assign(visit=8.01)]), **LONG)


def test_a_status_that_seldom_changes_is_no_repeat(read):
    long = visits(0, 4, 8, leave=False)
    assert read(long.assign(score=1 * ((long.id == 0) & (long.visit > 0))), **LONG)[0].y.sum() == 1


def written_once(long, visit, *names):
    return long.assign(**{name: long[name].where(long.visit == visit) for name in names})


@pytest.mark.parametrize("where", [None, "visit!=Screening", "sex=F"])
@pytest.mark.parametrize("name", ["a.csv", "a.json", "a.sav"])
def test_values_written_on_one_row(read, name, where):
    long = visits("Screening", "Baseline", "Week 4", "Week 12")
    long = long.assign(sex=np.where(long.id % 4 < 2, "F", "M"), clinic=long.id // 4)
    long = written_once(written_once(long, "Screening", "age", "sex", "clinic"), "Baseline", "arm")
    content = {"a.csv": long, "a.json": dataset_json(long), "a.sav": spss(long.fillna({"sex": "", "arm": ""}))}[name]
    trial, heard = read(content, name, **LONG, covariates=["age", "sex"], groups="clinic", where=where)
    expected = TABLE[TABLE.id % 4 < 2] if where == "sex=F" else TABLE
    assert_allclose(in_order(trial.X.age), expected.age)
    assert_allclose(in_order(trial.groups).astype(float), expected.id // 4)
    assert_allclose(in_order(trial.y), (expected.score + 30).mask(LEFT))
    assert list(in_order(trial.treatment)) == list(expected.arm) and not heard


def test_a_blank_baseline_takes_the_screening_value(read):
    long = visits("Screening", "Baseline", "Week 4")
    long = long[(long.visit != "Baseline") | (long.id != 20)]
    assert_allclose(in_order(read(long, **LONG)[0].X.score), TABLE.score + 10 * (TABLE.id != 20))


def test_a_value_from_after_the_baseline_never_becomes_one(read):
    long = visits(0, 4, 8, 12)
    long["dose"] = (long.id % 5).where(long.visit > 0)
    trial, heard = read(long, **LONG, covariates=["age", "dose"])
    assert "dose" not in trial.X and "'dose' has one value per person but none at a baseline" in heard
    with pytest.raises(ValueError, match="'dose' says nothing about anyone before the last visit"):
        read(written_once(long, 12, "dose"), **LONG, covariates=["age", "dose"])


def test_those_who_left_keep_their_baseline_value(read):
    long = visits("Screening", "Baseline", "Week 12").assign(PARAMCD="SBP")
    long["BASE"] = (100 + long.id).where(long.visit != "Screening")
    other = long.assign(PARAMCD="DBP", BASE=long.BASE - 50)
    options = {"id": "id", "covariates": ["age", "BASE"], "where": ["visit=Week 12", "PARAMCD=SBP"]}
    trial, heard = read(written_once(pd.concat([other, long]), "Screening", "age"), **options)
    found = trial.X.assign(y=trial.y).sort_values("BASE")
    assert_allclose(found, np.c_[TABLE.age, 100 + TABLE.id, (TABLE.score + 20).mask(LEFT)])
    assert not heard
    assert "'BASE' is blank for 12 people, none of whom" in read(written_once(long, "Week 12", "BASE"), **options)[1]
    with pytest.raises(ValueError, match="'BASE' changes between the rows.*visit="):
        read(long.assign(BASE=long.score), **options)


@pytest.fixture
def adam():
    """Weeks 4, 8 and 12. People 0 to 5 leave after week 4, and person 6 at once; their values are carried forward."""
    long = pd.concat([TABLE.assign(visit=f"Week {w}", score=TABLE.score + w) for w in (12, 4, 8)])
    gone = (long.id == 6) | ((long.id < 6) & (long.visit != "Week 4"))
    long = long.assign(DTYPE=np.where(gone, "LOCF", ""), ANL01FL="Y")
    return pd.concat([long, long[-3:].assign(ANL01FL="", score=-1)])


def test_analysis_flags(adam, read):
    with pytest.raises(ValueError, match="where='ANL01FL=Y'"):
        read(adam, **LONG)
    assert "15 rows were carried forward" in read(adam, **LONG, where="ANL01FL=Y")[1]
    trial, heard = read(adam, **LONG, where=["ANL01FL=Y", "DTYPE="])
    assert_allclose(in_order(trial.y), (TABLE.score + 12).mask(TABLE.id <= 6))
    assert_allclose(in_order(trial.visits[0].score).astype(float), (TABLE.score + 4).mask(TABLE.id == 6))
    assert list(trial.X) == ["age"] and trial.X.age.notna().all() and not heard  # week 4 is no baseline
    trial, _ = read(adam, **LONG, where=["ANL01FL=Y", "DTYPE="], baseline="week 4")
    assert set(trial.X) == {"age", "score"} and len(trial.visits) == 1 and len(trial.y) == 48


@pytest.mark.parametrize("column", ["visit", "Besuch"])
def test_a_filter_on_records_does_not_lose_people(adam, read, column):
    adam = adam.rename(columns={"visit": column})
    where = [f"{column}=Week 12", "DTYPE=", "id!=47"]
    for content in (adam, adam[adam[column] == "Week 12"], adam[(adam.DTYPE == "") | (adam[column] == "Week 4")]):
        trial, heard = read(content, id="id", where=where)
        assert (len(trial.y), trial.y.isna().sum()) == (47, 7) and trial.X.age.notna().all() and not heard
    trial, heard = read(adam, where=where)
    assert len(trial.y) == 40 and "7 values of 'id' have no row left" in heard


@pytest.fixture
def join(tmp_path, read):
    """Reads outcomes with a file of people. By default the first four people have no record."""
    long = visits(4, 8)
    outcomes = long[long.id >= 4].rename(columns={"arm": "TRTP"}).assign(PARAMCD="PAIN", sex=lambda t: t.id % 2)
    everyone = TABLE.drop(columns="score").rename(columns={"id": "ID", "age": "Age"}).assign(ITT=["Y"] * 47 + ["N"])

    def join(records=lambda t: t, listed=lambda t: t, **options):
        path = write(tmp_path / "adsl.json", dataset_json(listed(everyone)))
        return read(records(outcomes), **{"id": "id", "join": path} | options)

    return join


@pytest.mark.parametrize("options", [{"visit": "visit"}, {"where": ["visit=8", "PARAMCD=PAIN"]}])
def test_everyone_in_the_file_of_people_is_analysed(join, options):
    trial, heard = join(**options)
    check_outcome(trial, 1)
    assert_allclose(trial.X.age, TABLE.age)
    assert list(trial.treatment) == list(TABLE.arm) and list(trial.X.index) == list(map(str, TABLE.id)) and not heard


def test_filters_on_the_file_of_people_choose_people(join):
    trial, _ = join(visit="visit", where=["ITT=Y", "id!=0"])
    assert list(trial.X.index.astype(int)) == list(range(1, 47))
    assert len(join(listed=lambda t: t[:-1], visit="visit", where="id!=47")[0].y) == 47


def test_people_without_a_time_to_event_are_censored_at_once(join):
    trial, _ = join(lambda t: t[t.visit == 4].assign(CNSR=0), duration="score", censored="CNSR")
    assert_allclose(np.c_[trial.duration, trial.event], np.c_[TABLE.score.where(TABLE.id >= 4, 0), TABLE.id >= 4])


def test_the_people_may_be_another_sheet(read, tmp_path):
    def book(path):
        with pd.ExcelWriter(path) as writer:
            TABLE[["id", "age", "arm"]].to_excel(writer, sheet_name="People", index=False)
            TABLE[["id", "score"]][~LEFT].to_excel(writer, sheet_name="Scores", index=False)

    check_outcome(read(book, "a.xlsx", id="id", join=tmp_path / "a.xlsx")[0], 0)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"listed": lambda t: pd.concat([t, t[5:7]])}, "'5', '6' have more than one"),
        ({"listed": lambda t: t[:-2]}, "'46', '47' have outcomes but are not in the file of people"),
        ({"listed": lambda t: t.assign(ID=t.ID.map("{:03}".format))}, "whose ids look like '000'"),
        ({"listed": lambda t: t.drop(columns="ID")}, "join='adsl.json'.*no column named 'id'"),
        ({"listed": lambda t: t.assign(Age=t.Age + (t.ID == 9))}, "disagree on 'age' for '9'"),
        ({"listed": lambda t: t.assign(arm=t.arm.where(t.ID > 0))}, "blank in row 1 of the file of people"),
        ({"treatment": "TRTP"}, "Its columns 'arm' agree with it"),
        ({"where": "sex=1"}, "chooses people, but the file of people has no column 'sex'"),
    ],
)
def test_files_that_do_not_match(join, changes, message):
    with pytest.raises(ValueError, match=message):
        join(visit="visit", **changes)


@pytest.mark.parametrize("strategy, worst, expected", [("hypothetical", None, np.nan), ("composite", 50, 50)])
def test_intercurrent_events_reach_the_outcome(read, strategy, worst, expected):
    long = visits(0, 4, 8)
    long["rescue"] = np.where(long.id.between(10, 13) & (long.visit > 0), "Y", "")
    options = LONG | {"intercurrent": "rescue", "strategy": strategy, "worst": worst}
    trial, heard = read(long, **options)
    assert_allclose(in_order(trial.y), (TABLE.score + 20).mask(LEFT).mask(TABLE.id.between(10, 13), expected))
    assert "rescue" not in trial.X and not heard
    for thinned in ({"where": "visit!=4"}, {"visits": [0, 8]}):
        assert "For '10', '11', 'rescue' is set only on rows that are left out" in read(long, **options, **thinned)[1]
