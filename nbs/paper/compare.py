"""How the chapters on the paper set our stored results beside the published ones."""

import numpy as np
import pandas as pd
from IPython.display import Markdown, display
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from mcate_nb.core import Array
from mcate_nb.plots.style import BLUE, GREY, ORANGE, make_axes
from mcate_nb.reproduction.paper_learners import nine_learners

NINE = list(nine_learners())
CELL = ["dgp", "n", "learner"]
COLOURS = {"DR": BLUE, "EP": ORANGE, "T-": "#009E73", "IPW": GREY}
ALLOWED_COVERAGE = 4  # percentage points
ALLOWED_RISK = 0.04  # about the standard error of the trial's average effect


def allowed_error(published: ArrayLike) -> Array:
    """How far an error may lie from the `published` one and still agree with it."""
    return np.maximum(0.04, 0.1 * np.asarray(published))


def error_cells(metric: str = "rmsme") -> pd.DataFrame:
    """Each cell's error: `ours`, the `published` one, and whether it `agrees`."""
    ours = pd.read_csv("results/errors.csv").rename(columns={"value": "ours"})
    published = pd.read_csv("published/paper_errors.csv").rename(columns={"value": "published"})
    cells = ours[ours["metric"] == metric].merge(published)
    return cells.assign(agrees=abs(cells["ours"] - cells["published"]) <= allowed_error(cells["published"]))


def coverage_cells(summary: str = "mean") -> pd.DataFrame:
    """The same for a `summary` of coverage over the test points."""
    ours = pd.read_csv("results/coverage.csv").rename(columns={summary: "ours", f"{summary}_mc_se": "mc_se"})
    published = pd.read_csv("published/paper_coverage.csv").rename(columns={summary: "published"})
    cells = ours[[*CELL, "ours", "mc_se", "replicates"]].merge(published[[*CELL, "published"]])
    return cells.assign(agrees=abs(cells["ours"] - cells["published"]) <= ALLOWED_COVERAGE)


def trial_agreement() -> pd.DataFrame:
    """The same for each learner's mean estimate in GBSG2's largest receptor group."""
    ours = pd.read_csv("results/gbsg2_groups.csv").query("coding == 'published' and progrec == '<500'")
    published = pd.read_csv("published/paper_gbsg2.csv").query("progrec == '<500'").set_index("learner")
    cells = pd.DataFrame({"ours": ours[NINE].median(), "published": published["mean_cate"]}).loc[NINE]
    return cells.assign(agrees=abs(cells["ours"] - cells["published"]) <= ALLOWED_RISK)


def agreement(cells: pd.DataFrame) -> str:
    """How many of the cells agree, as "3 of 4"."""
    return f"{cells['agrees'].sum()} of {len(cells)}"


def say(text: str) -> None:
    """Show prose that holds computed figures."""
    display(Markdown(text.strip()))


def style(learner: str) -> dict[str, object]:
    """A colour for the learner's family, and a marker for what it does about missing outcomes."""
    colour = next(colour for family, colour in COLOURS.items() if family in learner)
    marker = "s" if "available" in learner else "^" if "impute" in learner else "o"
    return {"color": colour, "marker": marker, "ms": 4.5, "mfc": colour if marker == "o" else "none", "ls": ""}


def against_published(ax: Axes, table: pd.DataFrame, title: str) -> Axes:
    """A point for each row's `ours` and `published`, with two Monte Carlo errors, about the line of equality."""
    make_axes(ax, xlabel="Published", ylabel="Ours", title=title)
    for learner, rows in table.groupby("learner", sort=False):
        ax.errorbar(rows["published"], rows["ours"], 2 * rows["mc_se"], lw=0.6, label=learner, **style(learner))
    ends = [min(ax.get_xlim() + ax.get_ylim()), max(ax.get_xlim() + ax.get_ylim())]
    ax.plot(ends, ends, color=GREY, lw=0.8, zorder=0)
    ax.set(xlim=ends, ylim=ends)
    return ax


def side_by_side(table: pd.DataFrame, digits: int) -> pd.DataFrame:
    """A row per DGP and size, and a column per learner, of "ours (published)"."""
    text = [f"{ours:.{digits}f} ({theirs:.{digits}f})" for ours, theirs in zip(table["ours"], table["published"])]
    wide = table.assign(text=text).pivot(index=["dgp", "n"], columns="learner", values="text")
    return wide[[name for name in NINE if name in wide]].rename_axis(columns=None)
