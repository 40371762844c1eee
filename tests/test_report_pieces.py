"""The report's unadjusted analysis, its spreadsheets and figures, and the pieces that earlier releases gave."""

import importlib
import inspect
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from numpy.testing import assert_allclose
from scipy import stats

from mcate_nb import MDRLearner, SurvivalMDRLearner
from mcate_nb._released.imports import RELEASED
from mcate_nb.data.inputs import check_data
from mcate_nb.follow_up.kinds import kind_of
from mcate_nb.report.findings import Findings
from mcate_nb.report.html import panel
from mcate_nb.report.results import unadjusted_effect
from mcate_nb.report.spreadsheets import table_csv


@pytest.mark.parametrize("target, cause", [("risk", None), ("rmst", None), ("risk", 1), ("rmst", 1)])
def test_survival_influence_is_the_derivative_in_each_weight(target, cause):
    rng = np.random.default_rng(0)
    duration = rng.exponential(size=80).round(1) + 0.1  # with ties
    event = rng.choice(3 if cause else 2, 80)
    learner = SurvivalMDRLearner(1.0, target=target, cause=cause)
    data = learner.check_inputs(rng.normal(size=(80, 1)), duration, event, np.arange(80) % 2)
    data = replace(data, weight=rng.uniform(0.5, 2, 80))
    found = kind_of(data).unadjusted(data.arm == 1)

    def estimate(weight):
        return list(kind_of(replace(data, weight=weight)).counts(data.arm == 1).values())[-1]

    assert_allclose(found.estimate, estimate(data.w))
    slopes = [(estimate(data.w * (1 + 1e-6 * one)) - found.estimate) / 1e-6 for one in np.eye(80)]
    assert_allclose(found.influence, slopes, atol=1e-6)


def test_unadjusted_clusters_are_a_t_test_of_their_means():
    rng = np.random.default_rng(0)
    clinic = np.arange(120) // 10
    y = rng.normal(size=12)[clinic] + rng.normal(size=120)
    data = check_data(rng.normal(size=(120, 1)), y, clinic < 5, groups=clinic)
    means = y.reshape(12, 10).mean(axis=1)
    welch = stats.ttest_ind(means[:5], means[5:], equal_var=False)
    assert_allclose(
        unadjusted_effect(data)[["lower", "upper", "p_value"]], [*welch.confidence_interval(), welch.pvalue]
    )


def two_by_two(treated_events, control_events):
    y = np.r_[np.arange(200) < treated_events, np.arange(200) < control_events]
    return check_data(np.sin(np.arange(400))[:, None], y, np.arange(400) < 200)


def test_unadjusted_ratios_have_the_textbook_errors():
    data = two_by_two(30, 50)
    katz = np.sqrt(1 / 30 - 1 / 200 + 1 / 50 - 1 / 200)
    woolf = np.sqrt(1 / 30 + 1 / 170 + 1 / 50 + 1 / 150)
    bessel = np.sqrt(200 / 199)
    assert_allclose(unadjusted_effect(data, "ratio")[:2], [30 / 50, katz * bessel])
    assert_allclose(unadjusted_effect(data, "odds_ratio")[:2], [30 * 150 / 170 / 50, woolf * bessel])
    none = two_by_two(0, 50)
    assert unadjusted_effect(none).dropna().to_dict() == pytest.approx({"estimate": -0.25})
    assert unadjusted_effect(none, "ratio").isna().all()


def test_only_labels_that_a_spreadsheet_would_change_are_marked():
    changed = ["1-2", "3/4", "006", "1E5", "1.50", "12:30", "5%", "(5)", "MARCH1", "1 Dec", "true", "#N/A", "3 pm"]
    changed += ["=A1", "+1", "-x", "@SUM(A1)", " =1", "\tx", "1234567890123456"]
    kept = ["3", "-1", "0.5", "40 to 65", "< 65", "Week 12", "May", "A1", "T2", "対照群"]
    values = pd.DataFrame({"=head": -0.5}, pd.Index(changed + kept, name="level"))
    lines = table_csv(values).decode("utf-8-sig").splitlines()
    assert lines == ["level,'=head", *(f"'{text},-0.5" for text in changed), *(f"{text},-0.5" for text in kept)]


def test_only_dense_layers_are_bitmaps():
    x = np.random.default_rng(0).uniform(size=200_000)
    dense = panel(lambda ax: ax.plot(x, 0 * x, "|"), "A rug")
    assert dense.count("<image") == 1 and "</text>" in dense and len(dense) < 50_000
    assert "<image" not in panel(lambda ax: ax.plot(x[:50], x[:50], "o"), "A few points")


def test_every_released_function_of_the_report_still_answers(tmp_path, monkeypatch):
    from mcate_nb.report.findings import Origin
    from mcate_nb.report.subgroups import subgroup_effects

    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    monkeypatch.setattr(TightLayoutEngine, "execute", lambda *_: None)
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.normal(size=300), "sex": rng.choice(["F", "M"], 300)})
    arm = rng.integers(2, size=300)
    y = np.where(rng.random(300) < 0.2, np.nan, rng.random(300) < 0.5 + 0.45 * arm * np.sign(X.age))
    model = MDRLearner(cv=2, random_state=0).fit(X, y, arm)
    findings = Findings(model, "higher")
    own = findings.comparisons[0]
    age = model.data_.modifiers.columns[0]
    given = {"findings": findings, "own": own, "model": model, "found": findings.rule, "fit": model.cross_fits_[0]}
    given |= {"analysis": own.departures, "arm": 1, "X": model.data_.covariates, "data": model.data_, "margin": 0.1}
    given |= {"column": age, "values": X.age, "blocks": [subgroup_effects(model, age)], "units": findings.units}
    given |= {"ax": Figure().subplots(), "average": 0.0, "draw": lambda *_: None, "step": lambda: 1, "p": 0.5}
    given |= {
        "origin": Origin(None, ""),
        "path": tmp_path / "a.html",
        "better": None,
        "table": X,
        "effect": y,
        "cells": X,
    }
    given |= dict.fromkeys(["name", "text", "caption", "about", "title", "body", "label"], "b")
    given |= dict.fromkeys(["items", "pictures", "facts", "warnings", "words"], ["b"])
    answers = {}
    for module in (name for name in RELEASED if name.startswith("report.")):
        for name in set(RELEASED[module]) - set(answers):
            if inspect.isfunction(function := getattr(importlib.import_module(f"mcate_nb.{module}"), name)):
                needed = [
                    one.name for one in inspect.signature(function).parameters.values() if one.default is one.empty
                ]
                answers[name] = function(**{argument: given[argument] for argument in needed})

    for name in ("arms", "other_scales", "weights", "models", "heterogeneity_tests", "importance", "rule", "table"):
        assert type(answers[name]) is str and "<table>" in answers[name], name
    for name in ("people", "overlap", "balance", "each_comparison", "figure"):
        assert type(answers[name]) is str and "<figure" in answers[name], name
    for name in ("sensitivity", "checks", "who_benefits", "named_subgroups", "picked_subgroups"):
        assert type(answers[name]) is list and "<figure" in "".join(answers[name]), name
    assert answers["tag"] == "<b>b</b>" and answers["picture"].startswith("<img") and answers["curves"] == ""
    assert (
        list(answers["subgroups_of"].value_counts()) == [100, 100, 100] and answers["subgroup_effects"].p_value < 0.001
    )
    assert "RATE" in own.tests.index and own.importance.index[0] == "age" and "Arms" in findings.summary
