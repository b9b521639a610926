"""Draws charts with matplotlib. It leaves pyplot and its global state alone."""

import io
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib.dates
import numpy as np
from matplotlib import ticker
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .chart import Chart, Curve, Panel, edges_of
from .lettering import literal
from .recorder import MOST_DETAILED

_dates: Any = matplotlib.dates  # it has no annotations

_WIDTH = 10.0
_DPI = 130
_ALARM, _INK, _FAINT = "#c81e3c", "#1f2937", "#6b7280"
_MOST_RULES = 40
"""With more changes than this, a line at each would hide the series."""

_DETAILED = {"series": 2.0, "probability": 1.15, "run length": 1.5}
_COMPACT = {"series": 1.3, "probability": 0.7}
# Ticks by year, month, day, hour, minute and second; then those that begin a larger unit.
_DATES = (
    ["%Y", "%b", "%b %d", "%H:%M", "%H:%M", "%H:%M:%S.%f"],
    ["", "%Y", "%b %d", "%b %d", "%H:%M", "%H:%M:%S.%f"],
)
_STYLES: dict[str, dict[str, Any]] = {
    "thin": {"linewidth": 0.8},
    "bold": {"linewidth": 1.2},
    "dashed": {"linewidth": 1.3, "linestyle": (0, (3, 1.5))},
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Without this, a notebook shows a figure only once pyplot has been used."""
        self.savefig(image := io.BytesIO(), format="png", dpi=100)
        return image.getvalue()


def draw(charts: Sequence[Chart], notes: Iterable[str] = ()) -> Figure:
    """One or two charts in full, or more as a grid of their main panels."""
    detailed = len(charts) <= MOST_DETAILED
    across, heights = (1, _DETAILED) if detailed else (2, _COMPACT)
    shown = [[p for p in chart.panels if detailed or not p.minor] for chart in charts]
    needs = [sum(heights[panel.role] for panel in panels) + 0.75 for panels in shown]
    rows = [max(needs[first : first + across]) for first in range(0, len(needs), across)]
    figure = _Figure((_WIDTH * (1 if detailed else 1.2), sum(rows) + 0.5), _DPI)
    figure.set_layout_engine("constrained", w_pad=0.1, h_pad=0.05)
    cells = figure.add_gridspec(len(rows), across, height_ratios=rows, hspace=0.02, wspace=0.03)
    keys: dict[str, Any] = {}
    for number, (chart, panels) in enumerate(zip(charts, shown, strict=True)):
        part = figure.add_subfigure(cells[divmod(number, across)])
        ratios = [heights[panel.role] for panel in panels]
        axes = part.subplots(len(panels), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
        _heading(part, chart, detailed)
        for ax, panel in zip(axes, panels, strict=True):
            entries = _panel(ax, chart, panel, first=ax is axes[0])
            if detailed or panel.label == "legs":
                own = entries if detailed else {c.name: entries.pop(c.name) for c in panel.curves}
                _legend(ax, own, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0.1)
            keys |= entries
        _axis(axes[-1], chart, 9 if detailed else 6)
        part.align_ylabels(axes)
    if not detailed:
        if len(keys) > 10:  # the colours mean the same in every panel
            keys = {re.sub("^(filtered|smoothed):? .*", r"\1", k): v for k, v in keys.items()}
        _legend(figure, keys, loc="outside upper center")
        if any(p.minor and p.role == "series" for chart in charts for p in chart.panels):
            notes = [*notes, "Some entries of each vector are left out for room."]
    said = dict.fromkeys([*notes, *_notes(charts)])
    if said:
        text, font = literal(" ".join(said), 2000)
        text = textwrap.fill(text, 150)
        figure.supxlabel(text, x=0.008, ha="left", fontsize=8, color=_FAINT, **font)
    return figure


def _notes(charts: Sequence[Chart]) -> list[str]:
    """A note that holds for only some charts says which, by their order."""
    holders: dict[str, list[str]] = {}
    for number, chart in enumerate(charts, 1):
        for note in chart.notes:
            holders.setdefault(note, []).append(str(number))
    return [
        note
        if len(some) == len(charts)
        else f"{note[:-1]} (chart{'s' * (len(some) > 1)} {', '.join(some)})."
        for note, some in holders.items()
    ]


def _heading(part: Any, chart: Chart, detailed: bool) -> None:
    style = {"x": 0.008, "ha": "left", "color": _INK, "fontsize": 12 if detailed else 10}
    look = {"ha": "right", "va": "center", "fontsize": 8.5, "color": _FAINT, "in_layout": False}
    line = {
        "xycoords": ("subfigure fraction", part.suptitle("", **style)),
        "annotation_clip": False,
    }
    summary = part.axes[0].annotate(chart.summary, (0.988, 0.5), **line, **look)
    room = 0.93 * part.bbox.width - summary.get_window_extent().width
    for longest in range(100, 10, -4):
        text, font = literal(chart.title, longest)
        if part.suptitle(text, **style, **font).get_window_extent().width <= room:
            break


def _legend(owner: Any, entries: dict[str, Any], **place: Any) -> None:
    if not entries:
        return
    texts = [literal(name, 36) for name in entries]
    lines = math.ceil(len(texts) / 8)
    legend = owner.legend(
        entries.values(), ["-"] * len(texts), ncols=math.ceil(len(texts) / lines), frameon=False,
        fontsize=8, handlelength=1.5, columnspacing=1.2, handletextpad=0.5, borderpad=0.1, **place,
    )  # fmt: skip
    for label, (text, font) in zip(legend.get_texts(), texts, strict=True):
        label.set(text=text, **font)


def _places(chart: Chart, x: Any) -> Any:
    x = np.asarray(x, np.float64)
    return x / 86_400_000 + _dates.date2num(np.datetime64(0, "s")) if chart.timed else x


def _panel(ax: Any, chart: Chart, panel: Panel, *, first: bool) -> dict[str, Any]:
    """Draw a panel, and return the entries of its legend."""
    text, font = literal(panel.label, 32)
    ax.set_ylabel(textwrap.fill(text, 17), fontsize=9, color=_INK, **font)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color("#c4c9d2")
    ax.tick_params(labelsize=8, color="#c4c9d2", labelcolor=_INK)
    ax.yaxis.get_offset_text().set_fontsize(8)
    ax.yaxis.set_major_locator(
        ticker.MaxNLocator(
            5, min_n_ticks=3, integer=panel.role == "run length", steps=[1, 2, 5, 10]
        )
    )
    if panel.role == "run length" and chart.posterior is not None:
        return _posterior(ax, chart)
    x, entries = _places(chart, chart.x), {}
    for curve in panel.curves:
        entries[curve.name] = _curve(ax, x, curve)
    if entries.pop("smoothed regimes", None):
        entries["smoothed"] = Line2D([], [], color=_INK, **_STYLES["dashed"])
    if panel.limits is not None:
        ax.set_ylim(panel.limits)
    if panel.role == "probability":
        ax.set_yticks([0, 0.5, 1], ["0", "0.5", "1"])
    marks = _marks(ax, chart, panel, first)
    return entries | marks if first else entries


def _curve(ax: Any, x: Any, curve: Curve) -> Any:
    if curve.style == "band":
        look = {"color": curve.colour, "alpha": 0.18, "linewidth": 0, "zorder": 1.6}
        return ax.fill_between(x, curve.y, curve.high, **look)
    style = {"color": curve.colour, **_STYLES[curve.style]}
    if curve.high is not None:
        ax.fill_between(x, curve.y, curve.high, color=curve.colour, linewidth=0.6, zorder=1.5)
    else:
        ax.plot(x, curve.y, **style)
    known = np.pad(np.isfinite(curve.y), 1)
    if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():  # a line needs two points
        ax.plot(x[alone], curve.y[alone], ".", color=curve.colour, markersize=3)
    return Line2D([], [], **style)


def _marks(ax: Any, chart: Chart, panel: Panel, first: bool) -> dict[str, Any]:
    """Shades and changes. Their heights are fractions of the panel's."""
    entries: dict[str, Any] = {}
    within = {"transform": ax.get_xaxis_transform()}
    for shade in chart.shades:
        boxes = [[(a, 0), (a, 1), (b, 1), (b, 0)] for a, b in _places(chart, shade.spans)]
        style: dict[str, Any] = {"facecolor": shade.colour, "alpha": 0.14, "linewidth": 0}
        ax.add_collection(PolyCollection(boxes, zorder=0, **style, **within), autolim=False)
        if boxes:
            entries[shade.name] = Patch(**style)
    if 0 < len(chart.began) <= _MOST_RULES:
        style = {"color": _ALARM, "linewidth": 0.7, "linestyle": (0, (3, 3)), "alpha": 0.8}
        ax.vlines(_places(chart, chart.began), 0, 1, zorder=1, **style, **within)
        entries[f"{chart.subject} began"] = Line2D([], [], **style)
    if first and chart.raised:
        size = 5.5 if len(chart.raised) <= _MOST_RULES else 3
        style = {"color": _ALARM, "marker": "v", "markersize": size, "linestyle": ""}
        x = _places(chart, chart.raised)
        (entries["alarm raised"],) = ax.plot(x, [0.97] * len(x), clip_on=False, **style, **within)
    if panel.clipped:
        x, sides = zip(*panel.clipped, strict=True)
        ax.plot(_places(chart, x), sides, "x", color=_INK, markersize=5, clip_on=False, **within)
    return entries


def _posterior(ax: Any, chart: Chart) -> dict[str, Any]:
    assert chart.posterior is not None
    positions, edges, chances = chart.posterior
    x = edges_of(_places(chart, positions))
    mesh = ax.pcolormesh(x, edges, chances, cmap="Blues", norm=LogNorm(1e-3, 1), rasterized=True)
    ax.set_ylim(-0.02 * edges[-1] - 0.5, edges[-1])
    names = {"posterior probability: 1%": 0.01, "10%": 0.1, "100%": 1.0}
    return {name: Patch(color=mesh.to_rgba(chance)) for name, chance in names.items()}


def _axis(ax: Any, chart: Chart, ticks: int) -> None:
    first, last = _places(chart, chart.x[[0, -1]])
    ax.set_xlim((first, last) if first < last else (first - 1, last + 1))
    ax.set_xlabel(chart.x_label, fontsize=9, color=_INK)
    if not chart.timed:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10]))
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
        return
    locator = _dates.AutoDateLocator("UTC", minticks=3, maxticks=ticks + 3)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(
        _dates.ConciseDateFormatter(
            locator, "UTC", _DATES[0], zero_formats=_DATES[1], show_offset=False
        )
    )
