"""The harness that the benchmark and calibration pages share.

A page shows stored results. `MCATE_RECOMPUTE` set to "all", or to names of result files joined by commas, recomputes
them; "missing" computes only what is not stored yet, and so resumes. `MCATE_JOBS` sets the number of workers.
"""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

RESULTS = Path(__file__).parent / "results"
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#777777"
Row = dict[str, Any]


def wanted(name: str, is_stored: bool = True) -> bool:
    """Should the result `name` be computed now?"""
    asked = os.environ.get("MCATE_RECOMPUTE", "").split(",")
    return "all" in asked or name in asked or ("missing" in asked and not is_stored)


def _quietly(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        return function(*arguments)


def each(function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> list[Any]:
    """`function` of each tuple of `arguments`, in parallel, on one thread each and without warnings."""
    workers = Parallel(int(os.environ.get("MCATE_JOBS", -1)))
    return workers(delayed(_quietly)(function, own) for own in arguments)


def stored(name: str, compute: Callable[[], Any]) -> pd.DataFrame:
    """The table in `results/<name>.csv`, which `compute` makes."""
    path = RESULTS / f"{name}.csv"
    if wanted(name, path.exists()):
        with warnings.catch_warnings(action="ignore"):
            pd.DataFrame(compute()).to_csv(path, index=False, float_format="%.5g")
    return pd.read_csv(path)


def covers(quantity: str, found: Any, truth: Any) -> Row:
    """One replicate's error, and whether its interval or whole band holds the truth. A withheld one is not counted."""
    held = np.all((found["lower"] <= truth) & (truth <= found["upper"]))
    hit = np.nan if np.any(np.isnan(found["lower"])) else 100.0 * held
    row = {"quantity": quantity, "measure": "coverage", "error": np.mean(found["estimate"] - truth), "hit": hit}
    is_single = np.ndim(found["estimate"]) == 0 and "std_error" in found
    return row | {"std_error": found["std_error"] if is_single else np.nan}


def rejects(quantity: str, claimed: bool) -> Row:
    """Whether one replicate's test rejected."""
    return {"quantity": quantity, "measure": "rejection", "error": np.nan, "hit": 100.0 * claimed}


def summarise(runs: Iterable[Iterable[Row]], case: str) -> pd.DataFrame:
    """A row per quantity of one case. `se_ratio` is the mean standard error over the estimates' true spread."""
    rows = pd.DataFrame([{"std_error": np.nan} | row for run in runs for row in run]).assign(case=case)
    groups = rows.groupby(["case", "quantity", "measure"], sort=False)
    table = groups.agg(
        bias=("error", "mean"),
        bias_se=("error", "sem"),
        percent=("hit", "mean"),
        percent_se=("hit", "sem"),
        answered=("hit", "count"),
        replicates=("hit", "size"),
    )
    table["se_ratio"] = groups["std_error"].mean() / groups["error"].std()
    table["se_ratio_se"] = table["se_ratio"] / np.sqrt(2 * (table["replicates"] - 1))  # for normal errors
    return table.reset_index()


def study(name: str, replicate: Callable[[str, int], Iterable[Row]], cases: Mapping[str, int]) -> pd.DataFrame:
    """The stored summary of `replicate(case, seed)`, a list of `covers` and `rejects`, run as often as `cases` says."""
    path = RESULTS / f"{name}.csv"
    done = dict(list(pd.read_csv(path).groupby("case"))) if path.exists() else {}
    for case, count in cases.items():
        if wanted(name, case in done and done[case]["replicates"].max() == count):
            done[case] = summarise(each(replicate, [(case, seed) for seed in range(count)]), case)
            pd.concat(done[own] for own in cases if own in done).round(4).to_csv(path, index=False)
    table = pd.read_csv(path)
    if table.groupby("case")["replicates"].max().to_dict() != dict(cases):
        raise ValueError(f"{path.name} does not hold the cases on this page. Recompute it.")
    return table.set_index(["case", "quantity"])


def chart(table: pd.DataFrame) -> None:
    """Each row's percentage with two Monte Carlo errors: coverage beside 95%, and rejections beside 5%."""
    parts = dict(list(table.groupby("measure")))
    heights = [len(part) + 3 for part in parts.values()]
    _, axes = plt.subplots(
        len(parts), squeeze=False, figsize=(7.5, 0.2 * sum(heights)), height_ratios=heights, layout="constrained"
    )
    for ax, (measure, part) in zip(axes[:, 0], parts.items()):
        if measure == "coverage":
            ax.axvspan(93, 97, color=GREY, alpha=0.15, lw=0)
        ax.axvline(95 if measure == "coverage" else 5, color=GREY, lw=0.8)
        ax.errorbar(part["percent"], range(len(part)), xerr=2 * part["percent_se"], fmt="o", color=BLUE, ms=4)
        ax.set_yticks(range(len(part)), [": ".join(row) for row in part.index], fontsize="small")
        label = "Coverage of 95% intervals (%)" if measure == "coverage" else "Tests that reject (%)"
        ax.set(xlabel=label, ylim=(len(part) - 0.4, -0.6))
        ax.spines[["top", "right"]].set_visible(False)
    plt.show()


def figures(table: pd.DataFrame) -> pd.DataFrame:
    """A study's table, rounded for reading."""
    shown = table.drop(columns=["answered"] * bool((table["answered"] == table["replicates"]).all()))
    shown = shown.dropna(axis=1, how="all")
    rounded = shown.round({"bias": 3, "bias_se": 3, "percent": 1, "percent_se": 1, "se_ratio": 2, "se_ratio_se": 2})
    return rounded.astype(object).where(rounded.notna(), "")
