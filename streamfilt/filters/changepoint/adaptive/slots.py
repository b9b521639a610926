"""Learns how far apart a stream's records are, so that a season's phase can follow their times."""

from typing import NamedTuple

import numpy as np

from ....kernels.adaptive.state import FIRSTS
from ....kernels.memory import Floats
from .column import Column

DAY = 86_400.0
_YEAR = 365.2425 * DAY

_ROUND = np.array(
    [
        *(digit * 10.0**power for power in range(-6, 0) for digit in (1, 2, 5)),
        *(unit * count for unit in (1, 60) for count in (1, 2, 3, 5, 10, 15, 20, 30)),
        *(3600 * hours for hours in (1, 2, 3, 4, 6, 8, 12, 24, 168)),
        *(_YEAR / parts for parts in (12, 4, 1)),
    ]
)
_JITTER = 0.04


class Grid(NamedTuple):
    """
    Attributes:
        spacing: The seconds in a slot.
        interval: The usual seconds between records.
        share: Of the intervals that are a whole number of slots.
    """

    spacing: float
    interval: float
    share: float

    @property
    def regular(self) -> bool:
        return self.share >= 0.8


def latest_times(column: Column) -> Floats:
    """Oldest first."""
    times, first = column["times"], column.index % FIRSTS
    return np.concatenate([times[first:], times[:first]])


def find_grid(times: Floats) -> Grid | None:
    """None unless there are times, and they mostly go forward."""
    intervals = times[1:] - times[:-1]
    intervals = intervals[intervals == intervals]  # a row with no time says nothing of the rate
    forward = np.sort(intervals[intervals > 0.0])
    if 2 * len(forward) < max(len(intervals), FIRSTS // 2):
        return None
    close = forward[forward < 1.3 * forward[len(forward) // 3]]
    usual = float(close[len(close) // 2])
    nearest = float(_ROUND[np.abs(_ROUND / usual - 1.0).argmin()])
    spacing = nearest if abs(nearest / usual - 1.0) < _JITTER else float(f"{usual:.4g}")
    slots = forward / spacing
    whole = (np.abs(slots - slots.round()) < 0.12) & (slots > 0.5)
    grid = Grid(spacing, spacing, whole.sum() / len(intervals))
    if grid.regular:
        return grid
    mean = float(np.minimum(forward, 10.0 * forward[len(forward) // 2]).sum() / len(intervals))
    longer = min(int(_ROUND.searchsorted(mean)), len(_ROUND) - 1)
    return Grid(float(_ROUND[longer]), mean, grid.share)


def has_changed(column: Column, grid: Grid) -> bool:
    """Whether the stream has taken up another rate. An irregular one's varies widely anyway."""
    season = column["season"]
    ratio = grid.interval * season["per_slot"] / season["spacing"]
    most = 1.4 if season["regular"] and grid.share == 1.0 else 100.0
    return not 1.0 / most < ratio < most


def adopt(column: Column, grid: Grid, times: Floats, history: Floats, most: int) -> Floats:
    """Count slots on this grid from now on. Returns the latest rows in at most so many slots.

    A history that is in the slots of another grid is given up.
    """
    season, known = column["season"], times == times
    values = history[-len(times) :] if not season["spacing"] else np.full(len(times), np.nan)
    latest = times[known][-1]
    season["spacing"], season["per_slot"] = grid.spacing, grid.spacing / grid.interval
    season["regular"] = grid.regular and grid.spacing == grid.interval
    season["epoch"] = latest - season["slot"] * grid.spacing
    back = np.floor((latest - times) / grid.spacing + 0.5)
    kept = (back >= 0) & (back < most)
    slotted = np.full(int(back[kept].max()) + 1, np.nan)
    slotted[-1 - back[kept].astype(np.int64)] = values[kept]
    return slotted
