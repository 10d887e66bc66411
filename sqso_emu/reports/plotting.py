"""`plot`: any metric against any key, at the size that it will have in print."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from matplotlib.figure import Figure

from sqso_emu.reports import drawing
from sqso_emu.reports.charts import Chart, Panel, axis_label, kind_along, measured
from sqso_emu.reports.choosing import Choice, Keys
from sqso_emu.reports.reporting import Source
from sqso_emu.results.answer import Metric
from sqso_emu.results.study import TYPE, Group, flat, is_number, value_text
from sqso_emu.scenario.problems import suggest
from sqso_topologies.errors import InputError

_POLICY = "policy"
_WIDTHS_INCHES = {"column": 3.4, "page": 7.0}
_PANEL_INCHES = 2.3


def plot(
    *runs: Source,
    y: Keys | None = None,
    x: str | None = None,
    by: str | None = None,
    width: str | float = "column",
    log: str = "",
    grey: bool = False,
    labels: Mapping[str, str] | None = None,
) -> Figure:
    """A matplotlib figure of runs, a comparison or a sweep, with a panel for each metric in `y`.

    `x` is a key of the scenario, another metric, or "policy". By default it is a sweep's first key,
    or else the policy. `by="type"` draws each type of satellite apart. `width` is "column", "page"
    or inches, and `log` is "x", "y" or "xy". `labels` renames policies, types, metrics and keys.
    """
    inches = _inches(width)
    if log not in ("", "x", "y", "xy"):
        raise InputError(f"--log: must be x, y or xy, not {log!r}")
    choice = Choice(runs, by, labels or {})
    metrics = choice.metrics(y, "--y")
    x = x or next((key for key in choice.groups[0].values if key != TYPE), _POLICY)
    panels = [_panel(choice, x, metric, log) for metric in metrics]
    choice.check([*metrics, *(choice.metrics(x, "--x") if x in choice.metric_keys() else ())])
    chart = Chart("", "", "", panels, max(1, int(inches / _PANEL_INCHES))).trimmed()
    if not chart.panels:
        raise InputError(f"--y: there is nothing to draw.{chart.caption}")
    if chart.caption:
        warnings.warn(chart.caption.strip(), stacklevel=2)
    return drawing.for_print(chart, inches, grey)


def _inches(width: str | float) -> float:
    try:
        if 2 <= (inches := _WIDTHS_INCHES.get(str(width)) or float(width)) <= 30:
            return inches
    except ValueError:
        pass
    raise InputError(f"--width: must be column, page, or 2 to 30 inches, not {width!r}")


def _panel(choice: Choice, x: str, metric: Metric, log: str) -> Panel:
    x_label, places = _places(choice, x)
    named = not all(is_number(place) or place is None for place in places)
    points: dict[str, list[tuple[Any, Group]]] = {}
    for place, group in zip(places, choice.groups, strict=True):
        points.setdefault(_line(choice, group, x), []).append((place, group))
    series = []
    for style, (name, own) in enumerate(points.items()):
        if not named and x in choice.groups[0].values:
            own.sort(key=lambda point: point[0])
        along = [value_text(place) if named else place for place, _ in own]
        series.append(measured(name, style, along, [group for _, group in own], metric))
    y_label = choice.name(metric.key, axis_label(metric, choice.groups))
    kind = kind_along(choice.groups, _along(choice.groups[0], x))
    panel = Panel(kind, x_label, y_label, series, "x" in log, "y" in log)
    if panel.log_x and named:
        raise InputError(f"--log x: the values of {x} are not all numbers")
    for key, values in ((x, places * panel.log_x), (metric.key, [*_ys(panel)] * panel.log_y)):
        if any(value is not None and value <= 0 for value in values):
            raise InputError(f"--log {log}: {key} is zero or less in some runs")
    if x != _POLICY:
        return panel
    if len(series) > 1:
        return replace(panel, kind="columns")
    return replace(panel, kind="bars", log_x=panel.log_y)


def _ys(panel: Panel) -> Sequence[float | None]:
    return [value for series in panel.series for value in series.y]


def _places(choice: Choice, x: str) -> tuple[str, list[Any]]:
    """The axis's name, and where each group lies on it."""
    groups = choice.groups
    if x == _POLICY:
        return choice.name(x, ""), [choice.name(group.label) for group in groups]
    if x in groups[0].values:
        return choice.key_name(x), [group.values[x] for group in groups]
    if x in choice.metric_keys():
        (metric,) = choice.metrics([x], "--x")
        means = measured("", 0, (), groups, metric).y
        return choice.name(x, axis_label(metric, groups)), list(means)
    tables = [dict(flat(group.runs[0].scenario.to_table())) for group in groups]
    if not any(x in table for table in tables):
        hint = suggest(x, [*tables[0], *choice.metric_keys(), _POLICY])
        raise InputError(f"--x: {x!r} is no key of the scenario and no metric{hint}")
    return choice.key_name(x), [table.get(x) for table in tables]


def _along(group: Group, x: str) -> str:
    """The key that changes from one point of a line to the next."""
    return x if x in group.values or x == _POLICY else next(iter(group.values), x)


def _line(choice: Choice, group: Group, x: str) -> str:
    """A line is named for all that tells its runs from others, but for what it runs along."""
    words = [choice.name(group.label)] * (x != _POLICY)
    for key in group.values:
        if key == TYPE:
            words.append(choice.value_name(group, key))
        elif key != _along(group, x):
            words.append(f"{choice.key_name(key)} {choice.value_name(group, key)}")
    return ", ".join(words)
