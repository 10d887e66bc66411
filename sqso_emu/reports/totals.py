"""Figures of the summaries: policies side by side, their trade-offs, and a sweep's curves."""

from collections.abc import Sequence
from typing import Any

from sqso_emu.reports.charts import (
    Chart,
    ChartSeries,
    Panel,
    axis_label,
    kind_along,
    measured,
    with_completion,
)
from sqso_emu.results.answer import METRICS, Metric, cost, headline
from sqso_emu.results.study import TYPE, Group, is_number, value_text

_MOST_SWEEP_CHARTS = 8
_LOG_SPREAD = 25
_UNSAID = ("policy", "options", "workload", "constellation")
_UNITS = {
    **{"usd_per_day": "$ a day", "usd_per_gb": "$ a GB", "usd_per_kwh": "$ a kWh", "usd": "$"},
    **{"w": "W", "wh": "Wh", "hz": "Hz", "km": "km", "deg": "°", "s": "s"},
    **{"j": "J", "kwh": "kWh", "kg": "kg", "gb": "GB", "bits": "bit", "years": "years"},
    **{"mbps": "Mbit/s", "mbit": "Mbit", "gbit": "Gbit", "db": "dB", "dbw": "dBW"},
}


def confidence(groups: Sequence[Group]) -> str:
    seeds = len(groups[0].runs)
    if seeds == 1:
        return "One seed, so there are no error bars."
    return f"Means of {seeds} seeds; error bars are 95% confidence intervals."


def by_label(groups: Sequence[Group]) -> dict[str, list[Group]]:
    labels = dict.fromkeys(group.label for group in groups)
    return {label: [group for group in groups if group.label == label] for label in labels}


def side_by_side(groups: Sequence[Group]) -> Chart:
    panels = [
        Panel(
            "bars",
            "Policy",
            axis_label(metric, groups),
            [measured(g.label, n, [g.label], [g], metric) for n, g in enumerate(groups)],
        )
        for metric in headline(groups)
    ]
    return Chart("totals", "Side by side", confidence(groups), panels)


def frontier(groups: Sequence[Group]) -> Chart:
    latency = METRICS["latency_mean_s"]

    def latency_s(group: Group) -> float:
        return group.estimate(latency.key).mean or 0.0

    timed = sorted(filter(latency_s, groups), key=latency_s)
    families: dict[str, list[Group]] = {}
    for group in timed:
        families.setdefault(group.runs[0].summary["policy"], []).append(group)
    panels = []
    for metric in (METRICS["task_wear_cycles"], cost(groups)):

        def series(
            name: str, style: int, own: Sequence[Group], metric: Metric = metric
        ) -> ChartSeries:
            return measured(name, style, [g.estimate(latency.key).mean for g in own], own, metric)

        points = [
            series(with_completion(label, own), n, own)
            for n, (label, own) in enumerate(by_label(groups).items())
        ]
        joins = [series(name, 0, own) for name, own in families.items()]
        wide = bool(timed) and latency_s(timed[-1]) > _LOG_SPREAD * latency_s(timed[0])
        labels = axis_label(latency, groups), axis_label(metric, groups)
        panels.append(Panel("points", *labels, points, wide, guides=joins))
    caption = (
        "Lower and further left is better. Grey lines join the variants of one policy. "
        "Latency is that of completed tasks, so read it with the share completed."
    )
    return Chart("frontier", "Wear and cost against latency", caption, panels, columns=2)


def sweep_curves(
    groups: Sequence[Group], file: str = "sweep", metrics: Sequence[Metric] = ()
) -> list[Chart]:
    """Against the first key, with a figure for each combination of the others."""
    key, *others = (key for key in groups[0].values if key != TYPE)
    facets: dict[str, list[Group]] = {}
    for group in groups:
        name = ", ".join(f"{other} = {value_text(group.values[other])}" for other in others)
        facets.setdefault(name, []).append(group)
    caption = confidence(groups)
    if len(facets) > _MOST_SWEEP_CHARTS:
        caption += f" Only {_MOST_SWEEP_CHARTS} of {len(facets)} settings are drawn."
    return [
        Chart(
            f"{file}-{n}" if n > 1 else file,
            f"Against {key}" + (f", at {name}" if name else ""),
            caption,
            _curves(own, key, metrics or headline(own)),
        )
        for n, (name, own) in enumerate(list(facets.items())[:_MOST_SWEEP_CHARTS], 1)
    ]


def name_and_unit(key: str) -> tuple[str, str]:
    """Of a scenario's key or a summary's: `satellite.solar_w` is "Satellite solar", in "W"."""
    *sections, name = key.split(".")
    suffix = next((unit for unit in _UNITS if name.endswith(f"_{unit}")), None)
    name = name.removesuffix(f"_{suffix}").replace("_", " ").replace("usd", "$")
    if sections[:2] == ["satellite", "types"]:
        sections, name = [], f"{name} of {'.'.join(sections[2:])}"
    words = " ".join([*(section for section in sections if section not in _UNSAID), name])
    return words[:1].upper() + words[1:], _UNITS.get(suffix or "", "")


def key_in_words(key: str) -> str:
    name, unit = name_and_unit(key)
    return f"{name} ({unit})" if unit else name


def _curves(groups: Sequence[Group], key: str, metrics: Sequence[Metric]) -> list[Panel]:
    values = [group.values[key] for group in groups]
    numeric = all(map(is_number, values))
    if numeric:
        groups = sorted(groups, key=lambda group: group.values[key])
    wide = numeric and 0 < min(values) * _LOG_SPREAD < max(values)

    def x(own: Sequence[Group]) -> list[Any]:
        return [g.values[key] if numeric else value_text(g.values[key]) for g in own]

    named: dict[str, list[Group]] = {}
    for group in groups:
        own = f", {group.values[TYPE]}" if TYPE in group.values else ""
        named.setdefault(group.label + own, []).append(group)
    lines = list(enumerate(named.items()))
    return [
        Panel(
            kind_along(groups, key),
            key_in_words(key),
            axis_label(metric, groups),
            [measured(label, n, x(own), own, metric) for n, (label, own) in lines],
            wide,
        )
        for metric in metrics
    ]
