"""What a figure shows, apart from how it is drawn. Its CSV comes from the same numbers."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from sqso_emu.results.answer import Metric
from sqso_emu.results.study import Group, is_number, value_text
from sqso_emu.results.text import percent

Values = Sequence[float | None]


@dataclass(frozen=True)
class ChartSeries:
    name: str
    style: int  # Picks its colour and marker.
    x: Sequence[Any]  # Numbers, or the names of categories.
    y: Values
    ci95: Values | None = None
    ends: Sequence[tuple[float, float] | None] = ()  # Of each interval, cut to what is possible.
    settings: Sequence[Mapping[str, Any]] = ()  # The swept values at each point.

    def row(self, n: int) -> dict[str, Any]:
        low, high = (self.ends and self.ends[n]) or (None, None)
        spread = {"ci95": self.ci95[n], "ci95_low": low, "ci95_high": high} if self.ci95 else {}
        swept = self.settings[n].items() if self.settings else ()
        plain = {key: value if is_number(value) else value_text(value) for key, value in swept}
        return {"y": self.y[n], "ci95": None} | spread | plain


@dataclass(frozen=True)
class Panel:
    """`bars` and `dots` lie on their side, with the categories down the left."""

    kind: Literal["lines", "marked", "columns", "bars", "dots", "points", "strips"]
    x_label: str
    y_label: str
    series: Sequence[ChartSeries]
    log_x: bool = False
    log_y: bool = False
    guides: Sequence[ChartSeries] = ()  # Thin grey lines behind the rest, not in the legend.
    marks: Mapping[str, float] = field(default_factory=dict)  # Named values, among `dots`.
    phases: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # Shaded spans of x.


@dataclass(frozen=True)
class Chart:
    name: str  # Of its files.
    title: str
    caption: str
    panels: Sequence[Panel]
    columns: int = 3
    table: Sequence[dict[str, Any]] | None = None  # For the CSV, where it holds more than is drawn.

    def rows(self) -> Sequence[dict[str, Any]]:
        return self.table or [
            {"series": series.name, "x_name": panel.x_label, "x": x}
            | {"y_name": panel.y_label, **series.row(n)}
            for panel in self.panels
            for series in panel.series
            for n, x in enumerate(series.x)
        ]

    def trimmed(self) -> "Chart":
        """Without the panels that would be empty. The caption names them, and the CSV has them."""
        kept = [panel for panel in self.panels if any(any(s.y) for s in panel.series)]
        if not (empty := [panel.y_label for panel in self.panels if panel not in kept]):
            return self
        caption = (
            f"{self.caption} Not drawn, being zero or undefined throughout: {'; '.join(empty)}."
        )
        return replace(self, caption=caption, panels=kept, table=self.rows())


def kind_along(groups: Sequence[Group], key: str) -> Literal["marked", "points"]:
    """Lines join only amounts, such as 12, "2h" or "none": names have no order."""
    values = (value_text(group.values[key]) for group in groups if key in group.values)
    return "marked" if all(re.match(r"-?\d|none$", value) for value in values) else "points"


def with_completion(label: str, groups: Sequence[Group]) -> str:
    """A name for a legend, so that no saving is shown without the work that was done."""
    shares = [group.estimate("completion_share").mean for group in groups]
    known = sorted(share for share in shares if share is not None)
    ends = dict.fromkeys(map(percent, known[:1] + known[-1:]))
    return f"{label} ({'–'.join(ends)} completed)" if ends else label


def axis_label(metric: Metric, groups: Sequence[Group]) -> str:
    title = metric.title(groups)
    if not metric.unit:
        return title
    return f"{title[:-1]}, {metric.unit})" if title.endswith(")") else f"{title} ({metric.unit})"


def measured(
    name: str, style: int, x: Sequence[Any], groups: Sequence[Group], metric: Metric
) -> ChartSeries:
    """A metric of each group, with its confidence interval."""
    scale = 100 if metric.unit == "%" else 1
    estimates = [group.estimate(metric.key) for group in groups]
    y, ci95 = ([v and v * scale for v in column] for column in zip(*estimates, strict=True))
    intervals = (group.interval(metric.key) for group in groups)
    ends = [pair and (pair[0] * scale, pair[1] * scale) for pair in intervals]
    return ChartSeries(name, style, x, y, ci95, ends, [group.values for group in groups])
