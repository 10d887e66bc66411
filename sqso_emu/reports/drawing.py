"""Draws a Chart with matplotlib. No global state is touched, and no text is read as markup."""

import io
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from rich.cells import cell_len

from sqso_emu.reports import lettering
from sqso_emu.reports.charts import Chart, ChartSeries, Panel
from sqso_emu.results.sheets import write_csv
from sqso_topologies.arrays import Floats

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
_MARKERS = "os^Dv>h<p"
_DASHES: Sequence[Any] = ("-", "--", "-.", ":", (0, (6, 3)), (0, (3, 1, 1, 1, 1, 1)))
_WIDTH_INCHES, _NARROW_INCHES, _ROW_INCHES, _LETTER_INCHES = 10.4, 3.7, 2.35, 0.069
_SIDEWAYS = ("bars", "dots", "strips")
_PREFIXES = ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"))
_STYLE: Any = {
    "axes.prop_cycle": f"cycler(color={list(_COLOURS)})",
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 8.5,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#777777",
    "axes.axisbelow": True,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.07,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "svg.fonttype": "none",
    "svg.hashsalt": "sqso-emu",
}
_PRINT: Any = {
    "font.size": 8,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "hatch.linewidth": 0.5,
}
_GREY: Any = {"axes.prop_cycle": "cycler(color=['#000000', '#808080', '#4d4d4d'])"}
_HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\", "----", "oo")


FORMATS = {"pdf": "application/pdf", "png": "image/png", "csv": "text/csv"}


@dataclass(frozen=True)
class Drawn:
    caption: str
    files: dict[str, bytes]  # By suffix.
    wide: bytes = b""  # This and the next are SVG, and empty if there is nothing to draw.
    narrow: bytes = b""


def save(chart: Chart, folder: Path, on_page: bool = False) -> Drawn:
    """Write the PDF, PNG and CSV. A page needs SVG too, for a desk's screen and a phone's."""
    paths = {suffix: folder / f"{chart.name}.{suffix}" for suffix in FORMATS}
    chart = chart.trimmed()
    write_csv(paths["csv"], chart.rows())
    if not chart.panels:
        for suffix in ("pdf", "png"):
            paths[suffix].unlink(missing_ok=True)
        return Drawn(chart.caption, {"csv": paths["csv"].read_bytes()})
    fonts = lettering.fonts_for(chart.panels)
    printed = replace(chart, panels=lettering.spelled(chart.panels, fonts.missing))
    with matplotlib.rc_context(_STYLE | fonts.style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A browser has more fonts.
        figure = _figure(printed, _WIDTH_INCHES)
        files = {suffix: rendered(figure, suffix) for suffix in ("pdf", "png")}
        pictures = []
        if on_page:
            wide = _figure(chart, _WIDTH_INCHES) if fonts.missing else figure
            narrow = _figure(replace(chart, columns=1), _NARROW_INCHES)
            pictures = [rendered(wide, "svg"), rendered(narrow, "svg")]
    for suffix, content in files.items():
        paths[suffix].write_bytes(content)
    files["csv"] = paths["csv"].read_bytes()
    return Drawn(chart.caption + lettering.NO_FONT * bool(fonts.missing), files, *pictures)


class _Printable(Figure):
    """Keeps its style wherever it is saved, and shows itself in a notebook."""

    look: Any = None

    def savefig(self, *args: Any, **options: Any) -> None:
        with matplotlib.rc_context(self.look):
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        return rendered(self, "png")


def for_print(chart: Chart, inches: float, grey: bool) -> Figure:
    fonts = lettering.fonts_for(chart.panels)
    if fonts.missing:
        warnings.warn(lettering.NO_FONT.strip(), stacklevel=3)
    chart = replace(chart, panels=lettering.spelled(chart.panels, fonts.missing))
    look = _STYLE | _PRINT | fonts.style | (_GREY if grey else {})
    with matplotlib.rc_context(look):
        figure = _figure(chart, inches)
    figure.look = look
    return figure


def rendered(figure: Figure, suffix: str, dpi: int = 150) -> bytes:
    """Without a date, so that the same numbers give the same file."""
    file, undated = io.BytesIO(), {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
    figure.savefig(file, format=suffix, dpi=dpi, metadata=undated.get(suffix))
    return file.getvalue()


def _figure(chart: Chart, width: float) -> _Printable:
    panels, kind = chart.panels, chart.panels[0].kind
    rows = math.ceil(len(panels) / chart.columns)
    columns = math.ceil(len(panels) / rows)  # Four panels make two rows of two.
    figure = _Printable(figsize=(width, 1))
    for n, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, n + 1)
        _DRAW[panel.kind](axes, panel)
        _shade(axes, panel)
        if kind in _SIDEWAYS and n % columns:
            axes.tick_params(labelleft=False)
    height = _ROW_INCHES * (
        0.8 if width / columns < 3 or width < 4 else 1 if width / columns < 4 else 1.3
    )
    if kind in _SIDEWAYS:
        names = [label.get_text() for label in figure.axes[0].get_yticklabels()]
        height = 0.7 + len(names) * (0.08 + 0.14 * max(name.count("\n") + 1 for name in names))
        height += 0.16 * max(axes.get_title("left").count("\n") for axes in figure.axes)
    legend_inches = _legend(figure, series=kind not in ("bars", "strips"))
    figure.set_size_inches(width, rows * height + legend_inches)
    ConstrainedLayoutEngine().execute(figure)  # Most of the cost, so once for all formats.
    return figure


def _narrow(axes: Axes) -> bool:
    return axes.figure.bbox.width < _WIDTH_INCHES * axes.figure.dpi


def _shade(axes: Axes, panel: Panel) -> None:
    shown = axes.get_xlim()
    for span in panel.phases.values():
        label = " and ".join(panel.phases).capitalize()
        axes.axvspan(*span, facecolor="#00000014", linewidth=0, label=f" {label}")
    axes.set_xlim(shown)


def _legend(figure: Figure, series: bool) -> float:
    """Returns its height in inches."""
    drawn: Any = [a for axes in figure.axes for a in (*axes.containers, *axes.lines) if series]
    drawn += [patch for axes in figure.axes for patch in axes.patches]
    found = {str(a.get_label()): a for a in drawn if str(a.get_label()).startswith(" ")}
    if not found:
        return 0
    width = figure.get_figwidth()
    names = [lettering.wrapped(name[1:], int((width - 0.7) / _LETTER_INCHES), 3) for name in found]
    widest = max(cell_len(line) for name in names for line in name.split("\n"))
    rows = math.ceil(len(found) / max(1, int(width / (0.6 + _LETTER_INCHES * widest))))
    figure.legend(
        found.values(), names, loc="outside upper center", ncols=math.ceil(len(found) / rows)
    )
    return 0.1 + 0.19 * rows + 0.14 * sum(name.count("\n") for name in names)


def _look(series: ChartSeries) -> dict[str, Any]:
    # The space keeps a name that begins with an underscore in the legend.
    colours = _colours()
    return {"color": colours[series.style % len(colours)], "label": f" {series.name}"}


def _colours() -> list[str]:
    return list(matplotlib.rcParams["axes.prop_cycle"].by_key()["color"])


def _fill(series: ChartSeries) -> dict[str, Any]:
    """Without colour, bars differ by their hatching."""
    if len(_colours()) == len(_COLOURS):
        return _look(series)
    hatch, face = _HATCHES[series.style % len(_HATCHES)], "white" if series.style else "#cccccc"
    return _look(series) | {"color": face, "edgecolor": "black", "linewidth": 0.6, "hatch": hatch}


def _marker(series: ChartSeries) -> str:
    return _MARKERS[series.style % len(_MARKERS)]


def _numbers(values: Sequence[Any]) -> Floats:
    return np.array(values, float)


def _errors(series: ChartSeries) -> Floats | None:
    """How far each bar reaches down, and up."""
    if not any(series.ends):
        return None
    return np.abs(_numbers([pair or (None, None) for pair in series.ends]).T - _numbers(series.y))


def _categories(panel: Panel) -> list[Any]:
    return list(dict.fromkeys(x for series in panel.series for x in series.x))


def _places(panel: Panel, series: ChartSeries) -> Floats:
    categories = _categories(panel)
    return _numbers([categories.index(x) for x in series.x])


def _tick(value: float, _: object) -> str:
    size, prefix = next(((s, p) for s, p in _PREFIXES if abs(value) >= s), (1, ""))
    return np.format_float_positional(value / size, 6, fractional=False, trim="-") + prefix


def _scale(axes: Axes, which: str, label: str, log: bool = False, zero: bool = False) -> None:
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_label_text(lettering.wrapped(label, 26 if which == "y" else 34, 3))
    if log:
        axes.set(**{f"{which}scale": "log"})
        axis.set_minor_formatter(NullFormatter())
        if (decades := np.log10(np.divide(*axis.get_view_interval()[::-1]))) < 0.7:
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
        elif decades < 2.2:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 1.6 else (1, 3)))
    else:
        axis.set_major_locator(MaxNLocator(5 if which == "y" else 4, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(_tick))
    low, high = axis.get_data_interval()
    if zero and math.isfinite(high) and low >= 0:
        top = 104 if label.endswith("(%)") and high > 50 else high * 1.07 or 1
        top = max(top, high)
        axes.set(**{f"{which}lim": (-0.02 * top, top)})
    axis.grid(True)


def _name_columns(axes: Axes, panel: Panel) -> None:
    names = [lettering.wrapped(name, 24, 1) for name in _categories(panel)]
    crowded = max(map(cell_len, names)) * len(names) > 32
    slanted: Any = {"rotation": 25 if len(names) < 7 else 90, "ha": "right"} if crowded else {}
    axes.set_xticks(range(len(names)), names, **slanted)
    axes.set_xlabel(lettering.wrapped(panel.x_label, 34, 3))


def _name_rows(axes: Axes, names: Sequence[Any]) -> None:
    width = 20 if _narrow(axes) else 36
    axes.set_yticks(range(len(names)), [lettering.wrapped(name, width, 3) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0, pad=6)


def _lines(axes: Axes, panel: Panel) -> None:
    named = any(isinstance(x, str) for series in panel.series for x in series.x)
    for guide in panel.guides:
        axes.plot(_numbers(guide.x), _numbers(guide.y), color="#999999", linewidth=1)
    for n, series in enumerate(panel.series):
        x = _places(panel, series) if named else _numbers(series.x)
        if named and panel.kind == "points":  # Side by side, so that none hides another.
            x += 0.5 * ((n + 0.5) / len(panel.series) - 0.5)
        # Dashes let a line show through another that has the same values.
        dashes = "none" if panel.kind == "points" else _DASHES[series.style % len(_DASHES)]
        if panel.kind == "lines" and len(x) > 1:
            axes.plot(x, _numbers(series.y), linestyle=dashes, **_look(series))
        else:
            marks: Any = {"marker": _marker(series), "capsize": 2.5, "elinewidth": 0.9}
            marks |= {"markersize": 7} if panel.kind == "points" and not named else {}
            axes.errorbar(
                x, _numbers(series.y), _errors(series), linestyle=dashes, **marks, **_look(series)
            )
    if named:
        _name_columns(axes, panel)
    else:
        from_zero = not panel.log_x and panel.kind != "marked"
        _scale(axes, "x", panel.x_label, panel.log_x, zero=from_zero)
    _scale(axes, "y", panel.y_label, panel.log_y, zero=not panel.log_y)


def _columns(axes: Axes, panel: Panel) -> None:
    width = 0.8 / len(panel.series)
    for n, series in enumerate(panel.series):
        x = _places(panel, series) - 0.4 + (n + 0.5) * width
        axes.bar(x, _numbers(series.y), width * 0.9, yerr=_errors(series), **_fill(series))
    _name_columns(axes, panel)
    _scale(axes, "y", panel.y_label, panel.log_y)


def _sideways(axes: Axes, panel: Panel) -> None:
    for series in panel.series:
        places, values = _places(panel, series), _numbers(series.y)
        if panel.kind == "bars":
            axes.barh(places, values, 0.66, xerr=_errors(series), capsize=2, **_fill(series))
        else:
            hollow: Any = {"markerfacecolor": "none", "markeredgewidth": 1.2, "clip_on": False}
            axes.plot(values, places, _marker(series), **hollow, **_look(series))
    _name_rows(axes, _categories(panel))
    for (name, value), dashes in zip(panel.marks.items(), ("-", "--"), strict=False):
        axes.axvline(value, color="#666666", linewidth=1, linestyle=dashes, label=f" {name}")
    _scale(axes, "x", panel.y_label, panel.log_x, zero=panel.kind == "dots" and not panel.log_x)
    axes.yaxis.grid(panel.kind == "dots")


def _strips(axes: Axes, panel: Panel) -> None:
    """A row for each series, dark where its value is 1. `x` holds the middles of equal spans."""
    x = panel.series[0].x
    extent = (0, x[-1] + x[0], len(panel.series) - 0.5, -0.5)
    shades = np.array([series.y for series in panel.series], float)
    axes.imshow(shades, "Blues", vmin=0, vmax=1.15, aspect="auto", extent=extent,
                interpolation="none")  # fmt: skip
    axes.hlines(np.arange(len(shades) + 1) - 0.5, *extent[:2], color="white", linewidth=2)
    _name_rows(axes, [series.name for series in panel.series])
    axes.set(title=lettering.wrapped(panel.y_label, 32, 4), xlabel=panel.x_label)


_DRAW = {
    "lines": _lines,
    "marked": _lines,
    "points": _lines,
    "columns": _columns,
    "bars": _sideways,
    "dots": _sideways,
    "strips": _strips,
}
