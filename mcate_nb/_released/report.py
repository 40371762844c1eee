"""The pieces of the report that version 0.2.0 gave as HTML. Each is served by the blocks that took its place."""

import base64
import io
from collections.abc import Callable, Iterable, Sequence

import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcate_nb.estimation.cross_fit import CrossFit
from mcate_nb.follow_up.kinds import kind_of
from mcate_nb.report import checks as diagnostics
from mcate_nb.report import over_time, variation
from mcate_nb.report.findings import Comparison, Findings, chart_of_each
from mcate_nb.report.forest import forest_blocks
from mcate_nb.report.html import Block, Bullets, Chart, Table, as_html
from mcate_nb.report.page import report_page
from mcate_nb.report.results import primary_table
from mcate_nb.report.sensitivity import missing_outcome_blocks
from mcate_nb.summaries.decisions.policy import Policy


def _joined(blocks: Iterable[Block]) -> str:
    return str(as_html(blocks)).strip()  # a plain str, since adding Markup to text would escape the text


def _parts(blocks: Iterable[Block]) -> list[str]:
    return [_joined([block]) for block in blocks]


def _as_text(section: Callable[[Findings], list[Block]]) -> Callable[[Findings], str]:
    return lambda findings: _joined(section(findings))


def _as_list(section: Callable[[Findings], list[Block]]) -> Callable[[Findings], list[str]]:
    return lambda findings: _parts(section(findings))


balance = _as_text(diagnostics.balance_blocks)
curves = _as_text(over_time.curve_blocks)
follow_up = _as_text(over_time.count_blocks)
models = _as_text(diagnostics.model_blocks)
overlap = _as_text(diagnostics.overlap_blocks)
overlap_effect = _as_text(diagnostics.overlap_effect_blocks)
people = _as_text(variation.people_blocks)
weights = _as_text(diagnostics.weight_blocks)
named_subgroups = _as_list(forest_blocks)
sensitivity = _as_list(missing_outcome_blocks)
who_benefits = _as_list(variation.variation_section)


def arms(findings: Findings) -> str:
    return _joined([primary_table(findings)])


def other_scales(findings: Findings) -> str:
    return arms(findings) if findings.several or findings.units.percent else ""


def heterogeneity_tests(findings: Findings) -> str:
    return "" if findings.no_inference or not findings.can_vary else _joined([variation.global_test_table(findings)])


def importance(findings: Findings, own: Comparison) -> str:
    return _joined(variation.modifier_blocks(findings, [own]))


def picked_subgroups(findings: Findings, own: Comparison) -> list[str]:
    return _parts(variation.driver_blocks(findings, own))


def rule(findings: Findings, found: Policy) -> str:
    return _joined(variation.rule_blocks(findings, found))


def checks(findings: Findings, warnings: Sequence[str]) -> list[str]:
    return _parts(diagnostics.diagnostics_section(findings, warnings))


def each_comparison(
    findings: Findings,
    draw: Callable[[Comparison, Axes], object],
    about: str,
    caption: str,
    height: float = 3.3,
    wide: bool = False,
) -> str:
    return _joined([chart_of_each(findings.comparisons, draw, about, caption, height, wide)])


def farthest_shift(fit: CrossFit) -> float:
    return abs(kind_of(fit.data).farthest_shift)


def tag(name: str, text: object, style: str = "") -> str:
    return f"<{name}{f' class={style}' if style else ''}>{Markup.escape(str(text))}</{name}>"


def bullets(items: Iterable[str]) -> str:
    listed = list(items)
    return _joined([Bullets(listed)]) if listed else ""


def table(cells: pd.DataFrame, caption: str) -> str:
    return _joined([Table(None, caption, cells, cells)])


def picture(draw: Callable[[Axes], object], about: str, width: float = 4.6, height: float = 3.3) -> str:
    canvas = Figure(figsize=(width, height), layout="constrained")
    draw(canvas.subplots())
    canvas.savefig(png := io.BytesIO(), format="png", dpi=140)
    image = Markup('<img alt="{}" class={} src="data:image/png;base64,{}">')
    return str(image.format(about, "wide" if width > 5 else "half", base64.b64encode(png.getvalue()).decode()))


def figure(pictures: Iterable[str], caption: str) -> str:
    panels = [Markup(one) for one in pictures if one]
    return _joined([Chart(caption, panels)]) if panels else ""


def document(title: str, body: str) -> str:
    return report_page(title, [], [], body)
