"""Data as analysts have it: the clean form's result, or a message that names the cause."""

import copy
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import ALL, effects, make
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeClassifier

from mcate_nb import DataWarning, PositivityWarning

EVERY = [*ALL, "survival"]
FORMS = {
    "categorical": lambda X: X.astype({"site": pd.CategoricalDtype(["c", "unused", "a", "b"])}),
    "nullable": lambda X: X.convert_dtypes(),
    "objects": lambda X: X.astype(object),
    "text": lambda X: X.assign(age=X.age.map(repr), site=" " + X.site, smoker=np.where(X.smoker, "Yes", "no")),
    "polars": lambda X: pl.DataFrame(X.to_dict("list")).with_columns(pl.col("site").cast(pl.Categorical)),
    "array": lambda X: X.to_numpy(),
}


@pytest.mark.parametrize("name", EVERY)
def test_forms_of_covariates(trial, name):
    clean = effects(
        trial, name, X=pd.get_dummies(trial.X, dtype=float)[["age", "site_a", "site_b", "site_c", "smoker"]]
    )
    for form, change in FORMS.items():
        assert_allclose(effects(trial, name, X=change(trial.X)), clean, atol=1e-7, err_msg=form)


def test_dates(trial):
    days = (trial.X.age * 100).round()
    dates = pd.Timestamp("1970-01-01") + pd.to_timedelta(days, unit="D")
    clean = effects(trial, X=trial.X.assign(age=days))
    for form in (
        dates,
        dates.dt.date,
        dates.dt.strftime("%Y-%m-%d"),
        dates.dt.tz_localize("UTC"),
        pd.to_timedelta(days, unit="D"),
    ):
        assert_allclose(effects(trial, X=trial.X.assign(age=form)), clean)


def test_a_pipeline_gets_the_frame(trial):
    X, seen = trial.X.astype({"site": "category"}), []

    def spy(frame):
        seen.append(frame.dtypes)
        return frame

    def pipeline(last):
        columns = make_column_transformer(
            (OneHotEncoder(drop="first"), ["site"]), (StandardScaler(), ["age", "smoker"])
        )
        return make_pipeline(FunctionTransformer(spy), columns, last)

    assert_allclose(effects(trial, X=X, outcome_model=pipeline(LinearRegression())), effects(trial), atol=1e-8)
    by_arm = make(missingness_model=pipeline(LogisticRegression())).fit(
        X, np.where(trial.arm | (np.arange(300) > 9), np.where(trial.arm, trial.y, trial.y_full), np.nan), trial.arm
    )
    assert np.diff(by_arm.nuisances_.observed_prob.groupby(trial.arm).mean())[0] < -0.1  # the arm was not dropped
    assert seen and all(dtypes.equals(X.dtypes) for dtypes in seen)


def test_a_plain_pipeline_gets_encoded_text(trial):
    with pytest.warns(DataWarning, match="encoded columns"):
        assert_allclose(
            effects(trial, outcome_model=make_pipeline(StandardScaler(), LinearRegression())), effects(trial), atol=1e-8
        )


@pytest.mark.parametrize("name", EVERY)
def test_missing_covariates(trial, name):
    X = trial.X.mask(np.random.default_rng(0).random((300, 3)) < 0.1)
    with pytest.warns(DataWarning) as heard:
        found = effects(trial, name, "auto", X=X)
    assert np.isfinite(found).all() and sum("given the values that were recorded" in str(w.message) for w in heard) == 1


@pytest.mark.filterwarnings("ignore::mcate_nb.DataWarning")
def test_gaps_are_filled_within_folds(trial):
    folds, X = np.arange(300) % 3, trial.X.assign(age=trial.X.age.mask(np.arange(300) == 0))
    moved = X.assign(age=X.age + 40 * (np.arange(300) == 3))  # row 3 shares row 0's fold
    before, after = (make(cv=folds).fit(table, trial.y, trial.arm).nuisances_.iloc[0] for table in (X, moved))
    assert_allclose(before, after)


def test_predict_matches_by_name(trial):
    model = make(modifiers=["site", "age"]).fit(trial.X, trial.y, trial.arm)
    expected = model.predict(trial.X)
    for X in (trial.X[["age", "site"]].assign(extra="x"), trial.X[["site", "age"]].to_numpy(), trial.X.to_numpy()):
        assert_allclose(model.predict(X), expected)
    assert_allclose([model.predict(trial.X.iloc[[k]])[0] for k in range(5)], expected[:5])
    assert model.predict(trial.X[:0]).shape == (0,)
    with pytest.raises(ValueError, match="lacks the column 'age'"):
        model.predict(trial.X[["site", "smoker"]])
    with pytest.raises(ValueError, match="'site' holds 'z'"):
        model.predict(trial.X.assign(site="z"))
    with pytest.warns(DataWarning, match="no missing values in the fit"):
        assert np.isfinite(model.predict(trial.X.assign(age=np.nan))).all()


@pytest.mark.parametrize(
    ("labels", "treated"),
    [([False, True], None), (["no", "yes"], None), (["0", "1.0"], None), ([2, 1], 1), (["B", "A"], "A"), ([1, 0], 0)],
)
def test_treatment_labels(trial, labels, treated):
    model = make(treated=treated).fit(trial.X, trial.y, np.array(labels)[trial.arm])
    assert_allclose(model.predict(trial.X), effects(trial))
    assert f"treated ('{labels[1]}')" in repr(model.summary())


@pytest.mark.parametrize("gap", [None, pd.NA, "", "NA", " . "])
def test_outcome_forms(trial, gap):
    missing = np.isnan(trial.y)
    assert_allclose(effects(trial, y=[gap if m else repr(float(v)) for v, m in zip(trial.y, missing)]), effects(trial))
    words = pd.Series([gap if m else "Yes" if v > 1 else "no" for v, m in zip(trial.y, missing)], dtype=object)
    assert_allclose(effects(trial, y=words), effects(trial, y=np.where(missing, np.nan, trial.y > 1)))


FIRST = np.arange(300) == 0
BAD = {
    "treatment is missing in 1 rows": lambda d: {"arm": np.where(FIRST, np.nan, d.arm)},
    "exactly two arms; found 3": lambda d: {"arm": np.where(FIRST, 2, d.arm)},
    "exactly two arms; found 1": lambda d: {"arm": np.ones(300)},
    "The labels are '1', '2'": lambda d: {"arm": d.arm + 1},
    "The labels are 'A', 'B'": lambda d: {"arm": np.where(d.arm, "A", "B")},
    "treated='C' is not one": lambda d: {"arm": np.where(d.arm, "A", "B"), "treated": "C"},
    "X has 300 rows but treatment has 299": lambda d: {"arm": d.arm[1:]},
    "index of treatment differs": lambda d: {"arm": pd.Series(d.arm).sort_values()},
    "'group' of X is the treatment": lambda d: {"X": d.X.assign(group=1 - d.arm)},
    "'age' must hold numbers, but holds infinity": lambda d: {"X": d.X.assign(age=np.where(FIRST, np.inf, d.X.age))},
    "two columns named 'age'": lambda d: {"X": d.X[["age", "age"]]},
}
BAD_OUTCOME = {
    "Arm '1' has no observed outcomes": lambda d: {"y": np.where(d.arm, np.nan, d.y)},
    "index of y differs": lambda d: {"y": pd.Series(d.y, index=range(1, 301))},
    "infinity, in row 0": lambda d: {"y": np.where(FIRST, np.inf, d.y)},
    "holds 'lost'": lambda d: {"y": pd.Series(d.y, dtype=object).mask(FIRST, "lost")},
    "'result' of X is the outcome": lambda d: {"X": d.X.assign(result=d.y_full)},
}


@pytest.mark.parametrize("message", BAD | BAD_OUTCOME)
def test_errors_name_the_cause(trial, message):
    for name in EVERY if message in BAD else ALL:
        with pytest.raises(ValueError, match=message):
            effects(trial, name, **(BAD | BAD_OUTCOME)[message](trial))


@pytest.mark.parametrize(
    ("message", "change"),
    [
        ("-999 in", lambda d: {"y": np.nan_to_num(d.y, nan=-999)}),
        ("like an id", lambda d: {"X": d.X.assign(number=np.arange(300))}),
        ("like an id", lambda d: {"X": d.X.assign(name=[f"P{k}" for k in range(300)])}),
        ("whose outcome is missing", lambda d: {"X": d.X.assign(done=~np.isnan(d.y))}),
        ("'a.' in one row only", lambda d: {"X": d.X.assign(site=d.X.site.mask(FIRST, "a."))}),
        ("All but 1 of the observed", lambda d: {"y": 1.0 * FIRST}),
        ("'blank' has no values", lambda d: {"X": d.X.assign(blank=np.nan)}),
        ("read as one level", lambda d: {"X": d.X.assign(site=d.X.site.mask(FIRST, "A"))}),
    ],
)
@pytest.mark.filterwarnings("ignore::mcate_nb.PositivityWarning", "ignore:Covariates have missing values")
def test_warnings(trial, message, change):
    with pytest.warns(DataWarning, match=message):
        assert np.isfinite(effects(trial, **change(trial))).all()


@pytest.mark.parametrize("name", EVERY)
def test_clean_data_draw_no_warning(trial, name):
    with warnings.catch_warnings(action="error"):
        assert np.isfinite(effects(trial, name, "auto")).all()


def test_nothing_missing_in_one_arm(trial):
    stay = make().fit(trial.X, np.where(trial.arm, trial.y, trial.y_full), trial.arm).nuisances_.observed_prob
    assert (stay[trial.arm == 0] == 1).all() and (stay[trial.arm == 1] < 1).all()


AWKWARD = {
    "rare outcome": lambda d: {"y": np.where(np.isnan(d.y), np.nan, d.y > np.sort(d.y[~np.isnan(d.y)])[-3])},
    "constant outcome": lambda d: {"y": 0 * d.y},
    "constant and duplicate": lambda d: {"X": d.X.assign(one=1, again=d.X.age, word="a")},
    "only a constant": lambda d: {"X": d.X.assign(one=1)[["one"]]},
    "rare flag": lambda d: {"X": d.X.assign(flag=FIRST), "modifiers": None},
    "40 rows": lambda d: {key: d[key][:40] for key in ("X", "y", "arm")},
    "wide": lambda d: {"X": np.random.default_rng(0).normal(size=(40, 60)), "y": d.y[:40], "arm": d.arm[:40]},
}


@pytest.mark.filterwarnings(
    "ignore::mcate_nb.DataWarning", "ignore::mcate_nb.PositivityWarning", "error::RuntimeWarning"
)
@pytest.mark.filterwarnings("error::mcate_nb.CandidateWarning")
@pytest.mark.parametrize("preset", ["auto", "linear", "forest"])
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data(trial, case, preset):
    data = {"X": trial.X, "y": trial.y, "arm": trial.arm} | AWKWARD[case](trial)
    for name in ("mDR", "mEP"):
        model = make(name, preset).fit(data["X"], data["y"], data["arm"])
        assert np.isfinite(model.predict(data["X"])).all() and np.isfinite(model.ate().std_error)
    assert "Average effect" in repr(model.summary()) and "Balance" in repr(model.diagnostics())


@pytest.mark.filterwarnings("ignore::mcate_nb.PositivityWarning")
def test_few_outcomes_mean_fewer_folds(trial):
    y = np.where(trial.arm & (np.cumsum(trial.arm) > 3), np.nan, trial.y_full)
    with pytest.warns(DataWarning, match="3 folds are used"):
        assert make(preset="auto").fit(trial.X, y, trial.arm).nuisances_.fold.nunique() == 3


@pytest.mark.parametrize("preset", ["auto", "linear"])
def test_stratum_with_one_arm(trial, preset):
    with pytest.warns(PositivityWarning, match="'site' is 'a'"):
        assert np.isfinite(effects(trial, preset=preset, arm=np.where(trial.X.site == "a", 1, trial.arm))).all()


@pytest.mark.filterwarnings("ignore:propensity_model predicts held-out people clearly worse")
def test_model_that_predicts_0_or_1(trial):
    with pytest.warns(PositivityWarning, match="300 of 300 rows"):
        model = make(propensity_model=DecisionTreeClassifier()).fit(trial.X, trial.y, trial.arm)
    assert np.isfinite(model.predict(trial.X)).all() and model.diagnostics()["Overlap"].clipped["propensity"] == 300
    with pytest.raises(ValueError, match="Set clip above 0"):
        effects(trial, propensity_model=DecisionTreeClassifier(), clip=0)
    with pytest.raises(ValueError, match="labels, not probabilities"):
        make().fit(trial.X, trial.y, trial.arm, nuisances=pd.DataFrame({"propensity": trial.arm}))


@pytest.mark.parametrize("name", ALL)
def test_caller_and_model_share_nothing(trial, name):
    estimator, weight, kept = LinearRegression(copy_X=False), np.linspace(1, 2, 300), copy.deepcopy(trial)
    model = make(name, outcome_model=estimator, final_model=estimator).fit(
        trial.X, trial.y, trial.arm, sample_weight=weight
    )
    before = repr(model.summary())
    pd.testing.assert_frame_equal(trial.X, kept.X)
    assert_allclose([trial.y, trial.arm, weight], [kept.y, kept.arm, np.linspace(1, 2, 300)])
    assert not hasattr(estimator, "coef_")
    trial.X.loc[:, "age"], trial.y[:], trial.arm[:], weight[:] = 0.0, 0, 0, 0
    assert repr(model.summary()) == before
