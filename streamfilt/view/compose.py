"""Makes a trace into a chart: its axis, its names, and the notes on what was left out."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._wording import count
from ..kernels.memory import Floats
from .chart import Chart
from .panels import PanelMaker
from .readings import MOST_ENTRIES, MOST_REGIMES, entry
from .run_lengths import Picture
from .table import Column
from .trace import Trace


class Naming(NamedTuple):
    """What the values are called: the columns that were read, and their transform."""

    values: Sequence[str] = ()
    transform: str | None = None


def compose(trace: Trace, naming: Naming, *, latest: bool = False) -> Chart | None:
    """The chart of a settled trace, or None if it has had no step."""
    table = (latest and trace.latest) or trace.whole
    columns = table.read()
    if "value" not in columns:
        return None
    positions = table.origin + table.width * np.arange(len(table), dtype=np.float64)
    always = next(name for name in ("p_recent", "p_high", "p_anomaly") if name in columns)
    kept, subject = (
        np.isfinite(columns[always].low),
        "episode" if always == "p_anomaly" else "change",
    )
    columns = {name: Column(*(part[kept] for part in parts)) for name, parts in columns.items()}
    positions, notes = positions[kept], []
    if not len(positions):
        return None
    times = columns["time"].low if "time" in columns else positions * np.nan
    timed = bool((np.diff(times) >= 0).all() and times[-1] > times[0])
    x = times if timed else positions
    gaps = _gaps(x)
    for name, parts in columns.items():
        columns[name] = Column(*(np.insert(part, gaps, np.nan) for part in parts))
    picture = None if trace.follower is None else trace.follower.picture()
    picture = picture and _along(picture, positions, x, gaps)
    x = np.insert(x, gaps, (x[gaps - 1] + x[gaps]) / 2)
    if not timed and np.isfinite(times).any() and len(x) > 1:
        notes.append("The times are incomplete, equal or out of order, so the axis counts instead.")
    if table.width > 1:
        chance = "a change" if subject == "change" else "an anomaly"
        notes.append(
            f"Each point covers {table.width:,} observations: their whole range, the mean of "
            f"each estimate, and the greatest chance of {chance}."
        )
    if trace.whole.origin and table is trace.whole:
        notes.append(f"The first {count(table.origin, 'observation')} came before this chart.")
    names = _names(trace, naming)
    if trace.entries > MOST_ENTRIES and "spread" not in columns:
        notes.append(f"Only the first {MOST_ENTRIES} of {trace.entries:,} entries are drawn.")
    if entry("p_regime", MOST_REGIMES - 1) in columns:
        notes.append(f"At most {MOST_REGIMES} regimes are drawn.")
    notes += _seasons(columns, names)
    if table.origin == 0:
        _blank_the_start(columns)
    maker = PanelMaker(columns, x, table.width > 1)
    panels = [*maker.series(names), maker.probabilities(), *maker.run_length()]
    if any(panel.clipped for panel in panels):
        notes.append("Crosses mark values far off the scale.")
    return Chart(
        title=trace.name if trace.key is None else f"{trace.key} \N{MIDDLE DOT} {trace.name}",
        summary=f"{count(trace.changes, subject)} in {count(trace.count, 'observation')}",
        x=x,
        x_label=_period(x, trace.form.zoned) if timed else "observation",
        timed=timed,
        panels=panels,
        shades=maker.shades(),
        began=maker.marks("began"),
        raised=maker.marks("raised"),
        notes=notes,
        posterior=picture,
        subject=subject,
    )


def _seasons(columns: Mapping[str, Column], names: Sequence[str]) -> Iterator[str]:
    """A note on the latest season of each entry that has had one."""
    for place, name in enumerate(names[:MOST_ENTRIES]):
        period = columns.get(entry("period", place))
        if period is not None and len(known := period.high[np.isfinite(period.high)]):
            whose = f" of {name}" if len(names) > 1 else ""
            yield f"The expected value{whose} follows a season of {known[-1]:,.5g} observations."


def _blank_the_start(columns: Mapping[str, Column]) -> None:
    """A stream is certain to begin with a segment, which would look like a change."""
    for name in columns.keys() & {"p_recent", "smoothed p_change"}:
        high = columns[name].high
        high[: np.argmin(np.append(high > 0.9999, False))] = np.nan


def _period(x: Floats, zoned: bool) -> str:
    """The axis's label gives the dates that its ticks have no room for."""
    days = dict.fromkeys(str(np.datetime64(int(end), "ms"))[:10] for end in x[[0, -1]])
    return f"time{' (UTC)' * zoned}, {' to '.join(days)}"


def _gaps(x: Floats) -> Any:
    """The rows that follow a pause so long that a line across it would pass for data."""
    steps = np.diff(x)
    usual = np.median(steps) if len(steps) else 0.0
    return np.flatnonzero(steps > max(8 * usual, np.ptp(x) / 100)) + 1


def _along(picture: Picture, positions: Floats, x: Floats, gaps: Any) -> Picture:
    """The picture with places along x for its positions, and blanks at both ends of each gap."""
    places = np.interp(picture.positions, positions, x)
    ends = np.column_stack([x[gaps - 1], x[gaps]]).ravel()
    outside = (np.searchsorted(ends, places) % 2 == 0) | np.isin(places, ends)
    places = np.concatenate([places[outside], ends + np.tile([1e-3, -1e-3], len(gaps))])
    chances = np.pad(picture.chances[:, outside], ((0, 0), (0, len(ends))), constant_values=np.nan)
    order = np.argsort(places)
    return Picture(places[order], picture.edges, chances[:, order])


def _names(trace: Trace, naming: Naming) -> list[str]:
    names, size = list(naming.values), max(trace.entries, 1)
    if len(legs := (trace.key or "").split(",")) == size > 1 and len(names) != size:
        names = legs
    if len(names) != size:
        names = ["value"] if size == 1 else [f"value {place}" for place in range(size)]
    if trace.form.transformed:
        transform = (naming.transform or "transform").replace("_", " ")
        return [f"{transform} of {name}" for name in names]
    return names
