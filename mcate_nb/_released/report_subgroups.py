"""The subgroups of version 0.2.0's report: tertiles, Cochran's Q, and a forest plot without shrunken estimates."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from mcate_nb.data.columns import Column, encode
from mcate_nb.estimators.base import Learner
from mcate_nb.plots.heterogeneity import _label_lines
from mcate_nb.plots.style import BLUE, GREY, ORANGE, plain
from mcate_nb.report.findings import LEVEL, attempt
from mcate_nb.report.wording import Units, p_text
from mcate_nb.summaries.heterogeneity.cut_points import MISSING, subgroup_labels

FEW_VALUES = 6  # up to here each value of a number is a subgroup
_LARGE_ENOUGH = 30  # people, for a subgroup's standard error to be taken as known


@dataclass(frozen=True)
class Subgroups:
    name: Hashable
    table: pd.DataFrame
    p_value: float


def _end(value: float, column: Column) -> str:
    if column.kind == "date":
        return str(pd.Timestamp(value, unit="D").date())
    return f"{value:.4g}" if abs(value) < 1e4 else f"{value:,.0f}"


def subgroups_of(column: Column, values: pd.Series) -> pd.Series:
    X = encode(values.to_frame(column.name), [column], True)
    x = pd.Series(X.matrix[:, 0])
    if column.kind == "category" or x.nunique() <= FEW_VALUES:
        groups = subgroup_labels(X, column.name)
        return pd.Series(groups.remove_categories(MISSING) if x.isna().any() else groups)
    cuts = np.unique(x.quantile([1 / 3, 2 / 3], interpolation="lower"))
    cuts = cuts[cuts < x.max()] if cuts[0] < x.max() else np.array([x[x < x.max()].max()])
    bands = pd.cut(x, [-np.inf, *cuts, np.inf], labels=False)
    ends = x.groupby(bands).agg(["min", "max"]).map(lambda value: _end(value, column))
    names = {band: " to ".join(dict.fromkeys(both)) for band, *both in ends.itertuples()}
    return pd.Series(pd.Categorical(bands.map(names), list(dict.fromkeys(names.values()))))


def subgroup_effects(model: Learner, column: Column) -> Subgroups | str:
    if column.kind == "unused":
        return f"{column.name} has no subgroups."
    groups = subgroups_of(column, model.data_.modifiers.frame[column.name]).array
    if isinstance(table := attempt(lambda: model.group_effects(groups, LEVEL)), str):
        return f"{column.name}: {table}"
    large = table[(table["n"] >= _LARGE_ENOUGH) & (table["std_error"] > 0)]
    if len(large) < 2 or model.data_.cluster is not None:
        return Subgroups(column.name, table, np.nan)
    weight = large["std_error"] ** -2.0
    distance = weight @ (large["estimate"] - np.average(large["estimate"], weights=weight)) ** 2
    return Subgroups(column.name, table, float(stats.chi2.sf(distance, len(large) - 1)))


def draw_forest(ax: Axes, blocks: list[Subgroups], average: float, units: Units, title: str = "") -> None:
    left, right = [], []
    for block in blocks:
        left.append(plain(block.name))
        right.append("" if np.isnan(block.p_value) else f"equal effects: {p_text(block.p_value)}")
        for name, row in block.table.iterrows():
            if pd.notna(row["lower"]):
                ax.plot(row[["lower", "estimate", "upper"]], [len(left)] * 3, "s-", markevery=[1], color=BLUE, ms=4)
            left.append(f"{plain(name)} (n = {row['n']:,.0f})")
            right.append(units.cell(row) if pd.notna(row["lower"]) else "too few to estimate")
    ax.axvline(0, color=GREY, lw=0.8)
    ax.axvline(average, color=ORANGE, ls="--", lw=1)
    _label_lines(ax, left, right)
    units.label(ax.xaxis)
    ax.set_title(title.replace("$", r"\$"), fontsize=10, fontweight="bold")
