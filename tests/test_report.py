"""What the report says, from the command and from Python."""

import hashlib
import html
import io
import re
from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mcate_nb
from mcate_nb import MDRLearner, MultiArmLearner, cli
from mcate_nb.report import html as pieces
from mcate_nb.report.findings import Findings, Origin
from mcate_nb.report.opening import opening
from mcate_nb.report.page import report_files

QUICK = {"outcome_model": "linear", "propensity_model": 0.5, "cv": 2, "random_state": 0}


@pytest.fixture(autouse=True)
def blank_pictures(request, monkeypatch):
    """Draw every plot but render none, which would take most of the time."""
    if "rendered" not in request.fixturenames:
        monkeypatch.setattr(pieces.Figure, "savefig", lambda *_, **__: None)
        monkeypatch.setattr(pieces.TightLayoutEngine, "execute", lambda *_: None)


@pytest.fixture
def rendered():
    """Asks for the plots to be rendered after all."""


def study(gain, n=400):
    """The drug adds 2, and `gain` more for those with the marker."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.normal(60, 9, n).round(), "marker": rng.choice(["absent", "present"], n)})
    arm = pd.Series(rng.choice(["Drug", "Placebo"], n), name="arm")
    y = X.age / 9 + (arm == "Drug") * (2 + gain * (X.marker == "present")) + rng.normal(size=n)
    return X, y.mask(rng.random(n) < np.where(X.age > 60, 0.4, 0.05)).rename("score"), arm


def words(path):
    page = path.read_text(encoding="utf-8").partition("</style>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def saved(files, name, index=0):
    return pd.read_csv(io.BytesIO(files[f"tables/{name}.csv"]), index_col=index)


def files_of(model, **options):
    return report_files(Findings(model, **options), Origin(None, ""))


def test_variation_is_drawn_only_with_evidence(tmp_path):
    flat, real = (MDRLearner(treated="Drug", **QUICK).fit(*study(gain)) for gain in (0, -4))
    text = words(real.report(tmp_path / "new" / "real.html", better="higher", tables=tmp_path))
    assert "varies mainly with marker" in text and "People's estimated effects" in text
    assert re.search(r"marker is absent Drug.*marker is present Placebo", text) and (tmp_path / "rule.csv").exists()
    text = words(flat.report(tmp_path / "flat.html", tables=tmp_path))
    assert "no evidence that the effect varies" in text and "People's estimated effects" not in text
    assert "strongest first" not in text and "A rule for" not in text and not (tmp_path / "rule.csv").exists()
    assert f"above {flat.effect_variance().upper.iloc[0]:.2f}" in text and "higher age" in text
    assert text.index("Does the effect vary?") < text.index("The effect in subgroups")
    assert not re.search(r"mu[01]|observed_prob|std_error|p_value|\bnan\b", text)
    assert_allclose(
        pd.read_csv(tmp_path / "heterogeneity.csv").p_value, flat.test_heterogeneity(method="global").p_value
    )
    assert_allclose(pd.read_csv(tmp_path / "subgroups.csv").estimate, flat.subgroups().estimate)


def test_the_page_runs_in_the_order_of_a_paper_and_every_table_is_saved():
    X, y, arm = study(0)
    model = MDRLearner(treated="Drug", **QUICK).fit(X, y, arm)
    origin = Origin("t.csv", "", checksums={"t.csv": "abc123"}, population=["age>=18"], flow=[("In the file", 1234)])
    files = report_files(Findings(model, outcome="Pain", labels={"age": "Age in years"}), origin)
    page = files["report.html"].decode()
    order = ["Summary", "The estimand", "Participants", "The primary result", "Missing outcomes", "Who benefits"]
    assert [title.split(";")[-1] for title in re.findall("<h2>(.*?)</h2>", page)][:6] == order
    for kind, element in {"Table": "<table>", "Figure": "<figure"}.items():
        assert re.findall(rf"<b>{kind} (\d+)\.", page) == [str(k + 1) for k in range(page.count(element))]
    assert len(files) == 1 + page.count("<table>") + 2  # the flow and the forest plot are saved too
    assert all(
        text in page for text in ("mean Pain", "age&gt;=18", "Age in years", "1,234", "abc123", str(date.today()))
    )

    result = saved(files, "primary_result", [0, 1])
    assert_allclose(result.loc["difference", model.ate().index].iloc[0], model.ate())
    assert_allclose(result.loc["mean", "estimate"], model.arm_means().estimate)
    welch = stats.ttest_ind(y[arm == "Drug"], y[arm == "Placebo"], equal_var=False, nan_policy="omit")
    crude = result.loc["difference", ["unadjusted_lower", "unadjusted_upper", "unadjusted_p_value"]].iloc[0]
    assert_allclose(crude, [*welch.confidence_interval(), welch.pvalue])

    baseline = saved(files, "baseline", None).query("group == 'Drug'")
    assert_allclose(baseline[["mean", "sd"]].iloc[0], X.age[arm == "Drug"].agg(["mean", "std"]))
    assert baseline.set_index("level").n["present"] == np.sum((X.marker == "present") & (arm == "Drug"))
    assert saved(files, "flow", [0, 1]).n["Drug", "Outcome missing"] == y[arm == "Drug"].isna().sum()


def test_figures_keep_their_text_and_labels_stay_labels(rendered):
    X, y, arm = study(0, 200)
    X = X.rename(columns={"age": "年齢"}).replace({"absent": "1-2", "present": "=<script>$x$"})
    model = MDRLearner(treated="治療群", **QUICK).fit(X, y, arm.replace({"Drug": "治療群"}))
    files = files_of(model)
    page = files["report.html"].decode()
    assert ">年齢</text>" in page and ">治療群</text>" in page and "<script" not in page and "<image" not in page
    assert re.search(r">[^<]*=&lt;script&gt;\$x\$[^<]*</text>", page)
    for name in ("baseline", "subgroups"):
        assert {"'1-2", "'=<script>$x$"} <= set(saved(files, name).level)


@pytest.mark.parametrize("shift", [0, -2])
def test_the_opening_gives_the_learners_numbers(shift):
    X, y, arm = study(0)
    model = MDRLearner(treated="Drug", **QUICK).fit(X, (y + shift * (arm == "Drug")).rename("score"), arm)
    findings = Findings(model)
    average, _, missing = opening(findings)
    assert f"{model.arm_means().estimate['Drug']:.2f} with Drug" in average and f"{y.isna().sum()} people" in missing
    assert ("do not show a difference" in average) == ("would exclude zero" in missing) == (shift != 0)
    first = average.partition("). ")[0]
    assert all(part in first for part in ("400 people", "mean score", "with Drug than with Placebo", "interval"))
    for a, delta in findings.comparisons[0].tipping.items():
        ends = model.sensitivity(delta * a, delta * (1 - a))[["lower", "upper"]]
        assert ends.abs().min(axis=None) < 1e-3 and f"{abs(delta):.2f} {'higher' if delta > 0 else 'lower'}" in missing


def test_warnings_stand_in_the_summary(tmp_path):
    X, y, arm = study(0)
    with pytest.warns(mcate_nb.DataWarning):
        model = MDRLearner(treated="Drug", modifiers=["age"], **QUICK).fit(X, y.mask(y.index == 0, 999), arm)
    text = words(model.report(tmp_path / "report.html"))
    assert "The effect in subgroups" in text and text.count("holds 999") == 1
    assert text.index("holds 999") < text.index("The estimand")


@pytest.mark.parametrize("kind", ["TLearner", "IPWLearner", "DRLearner", "EPLearner"])
def test_comparison_learners_claim_no_interval(tmp_path, kind):
    X, y, arm = study(0, 120)
    model = getattr(mcate_nb, kind)(treated="Drug", random_state=0)
    model.set_params(**{name: "linear" for name in model.get_params() if name.endswith("_model")})
    text = words(model.fit(X, y, arm).report(tmp_path / "report.html"))
    assert "no valid confidence interval" in text and "95% confidence" not in text
    assert ("Only observed outcomes were modelled" in text) == (kind != "IPWLearner")


def test_several_arms_count_everyones_missing_outcomes(tmp_path):
    X, y, arm = study(0)
    arm = arm.mask((arm == "Drug") & (arm.index % 2 == 0), "Low")
    model = MultiArmLearner(MDRLearner(**QUICK | {"propensity_model": "linear"}), "Placebo").fit(X, y, arm)
    text = words(model.report(tmp_path / "report.html"))
    assert f"missing for {y.isna().sum()} people" in text and f"{y[arm == 'Low'].isna().mean():.0%} with Low" in text
    assert "Its simultaneous interval" in text and "Only observed outcomes" not in text
    assert "Allowing for 2 comparisons" in text
    assert f"missing for {y[arm != 'Drug'].isna().sum()} people" in opening(Findings(model.contrast("Low")))[2]


def test_a_stratum_that_lacks_an_arm_is_counted_as_left_out():
    X, y, arm = study(0, 200)
    site = np.where((arm == "Drug") & (arm.index < 20), "C", np.where(arm.index % 2, "A", "B"))
    with pytest.warns(mcate_nb.DataWarning, match="lack one of the arms"):
        model = MDRLearner(treated="Drug", outcome_model="linear", cv=2, random_state=0).fit(X, y, arm, strata=site)
    files = files_of(model)
    page = files["report.html"].decode()
    assert f"Among {np.sum(site != 'C')} people, the" in page and "within each stratum" in page
    assert "Sampling weights" not in page and "tables/hidden_confounding.csv" not in files
    assert list(saved(files, "flow").n[:2]) == [np.sum(site == "C"), np.sum(site != "C")]


def test_awkward_covariates_are_described_as_what_they_are():
    X, y, arm = study(0)
    days = X.index % 91
    X = X.assign(wait=pd.to_timedelta(days, "D"), site=[f"s{k % 40}" for k in X.index])
    X["seen"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(days * 7 % 91, "D")
    model = MDRLearner(treated="Drug", **QUICK | {"outcome_model": "auto"}).fit(X, y, arm)
    page = files_of(model)["report.html"].decode()
    assert "wait (days), mean (SD)" in page and "1970" not in page and str(X.seen.median().date()) in page
    assert "(29 other levels)" in page and "Not shown: &#39;site&#39;" in page


def run(tmp_path, table, flags):
    table.to_csv(tmp_path / "trial.csv", index=False)
    assert cli.main(["fit", str(tmp_path / "trial.csv"), *flags.split(), "--out", str(tmp_path)]) == 0
    return pd.read_csv(tmp_path / "effects.csv"), words(tmp_path / "report.html")


def test_design_flags_reach_the_learner(tmp_path, capsys):
    X, y, arm = study(0, 160)
    table = X.assign(score=y, arm=arm, clinic=np.arange(160) % 32, w=1 + np.arange(160) % 3, grade=np.arange(160) % 4)
    flags = "--outcome score --treatment arm --control Placebo --groups clinic --weights w --propensity 1/2 --repeats 2"
    effects, text = run(tmp_path, table, f"{flags} --categorical grade --jobs 1")
    X = X.assign(grade=table.grade.astype("category"))
    model = MDRLearner(treated="Drug", propensity_model=0.5, n_repeats=2, random_state=0)
    assert_allclose(effects.effect, model.fit(X, y, arm, sample_weight=table.w, groups=table.clinic).predict(X))
    assert text.index("No --covariates") < text.index("Summary") and text.count("No --covariates") == 1
    assert capsys.readouterr().err.startswith("warning: No --covariates") and "in 32 clusters" in text
    assert hashlib.sha256((tmp_path / "trial.csv").read_bytes()).hexdigest() in text


def test_competing_risks_in_three_arms(tmp_path):
    rng, n = np.random.default_rng(0), 150
    table = pd.DataFrame({"age": rng.normal(size=n), "arm": ["Obs", "A", "B"] * 50, "t": rng.exponential(size=n)})
    table["end"] = rng.choice(["Censored", "Relapse", "Death"], n, p=[0.2, 0.5, 0.3])
    flags = "--duration t --event end --cause relapse --horizon 1 --treatment arm --control Obs --covariates age"
    effects, text = run(tmp_path, table, flags)
    learner = mcate_nb.SurvivalMDRLearner(1, cause="Relapse", random_state=0)
    model = MultiArmLearner(learner, "Obs").fit(table[["age"]], table.t, table.end, table.arm)
    assert_allclose(effects[["effect_A", "effect_B"]], model.predict(table))
    assert f"risk of Relapse by time 1 is {model.arm_means().estimate['A']:.1%} with arm A" in text


@pytest.mark.filterwarnings("ignore::mcate_nb.PositivityWarning")
def test_visits(tmp_path):
    X, y, arm = study(0, 120)
    wide = X[["age"]].assign(id=X.index, arm=arm)
    values = {0: X.age / 9 + np.sin(X.index), 4: y.fillna(5).mask(y.index < 5) / 2 + np.cos(X.index), 8: y}
    long = pd.concat([wide.assign(week=week, score=own) for week, own in values.items()])
    flags = "--outcome score --treatment arm --treated Drug --id id --visit week --covariates age"
    effects, text = run(tmp_path, long, flags)
    data = mcate_nb.from_long(long, id="id", visit="week", outcome="score", treatment="arm")
    model = mcate_nb.LongitudinalMDRLearner(gaps="keep", treated="Drug", random_state=0).fit(**data)
    assert_allclose(effects.effect, model.predict(data.X))
    assert "mean score at week 8" in text and "Missed visits" in text
    assert_allclose(pd.read_csv(tmp_path / "tables/visit_effects.csv").estimate, model.visit_effects().estimate)
    patterns = pd.read_csv(tmp_path / "tables/missing_patterns.csv", index_col=0).sum(axis=1)
    assert patterns["○ ●"] == y[:5].notna().sum() and patterns["● ○"] == y[5:].isna().sum()
