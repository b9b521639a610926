"""The latest observations of one filter, which smoothing and refits go over again."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...filters.contract import Window
from ...filters.observations import Shape

_FEWEST_ROWS = 32


class ObservationWindow:
    """A row for each observation: its parts, and for a timed filter its timing.

    `record_steps` writes the rows. Each method takes the coming observation's index as `end`.

    Attributes:
        first: The index of the oldest row.
    """

    __slots__ = ("_rows", "_shape", "_timed", "first")

    def __init__(self, end: int, shape: Shape | None, timed: bool) -> None:
        self.first, self._shape, self._timed = end, shape or (), timed
        self._rows = np.empty((_FEWEST_ROWS, self._parts + timed))

    @property
    def _parts(self) -> int:
        return self._shape[0] if self._shape else 1

    @property
    def origin(self) -> int:
        """The address at which the row of index 0 would lie."""
        return int(self._rows.ctypes.data) - self.first * self._rows.strides[0]

    @property
    def full_at(self) -> int:
        return self.first + len(self._rows)

    def set_shape(self, shape: Shape | None) -> None:
        if shape and not self._shape:  # all that came before was missing
            self._shape = shape
            self._rows = self._rows.take([0] * shape[0] + [1] * self._timed, axis=1)

    def write(self, index: int, row: Sequence[float]) -> None:
        """As `record_steps`, for one step."""
        self._rows[index - self.first] = row

    def rows(self, first: int, end: int) -> Window:
        rows = self._rows[first - self.first : end - self.first]
        values = rows[:, : self._parts].copy().reshape(len(rows), *self._shape)
        return (values, rows[:, -1].copy()) if self._timed else (values,)

    def make_room(self, end: int, keep_from: int, room: int) -> None:
        """Keep the rows from an index on, with room for so many more."""
        kept = self._rows[max(keep_from - self.first, 0) : end - self.first]
        self._rows, self.first = np.empty((len(kept) + room, kept.shape[1])), end - len(kept)
        self._rows[: len(kept)] = kept

    def save(self, end: int, keep_from: int) -> dict[str, Any]:
        """`steps` is None if no row has a timing, as for `Changepoint` in format version 1."""
        window = self.rows(min(max(keep_from, self.first), end), end)
        if self._timed and np.isnan(window[1]).all():
            window = window[:1]
        values, *steps = (part.astype("<f8").tobytes() for part in window)
        return {"shape": self._shape, "values": values, "steps": steps[0] if steps else None}

    def load(self, end: int, saved: dict[str, Any]) -> None:
        values = np.frombuffer(saved["values"], "<f8").reshape(-1, *saved["shape"] or [1])
        self.first, self._rows = end - len(values), np.empty((len(values) + 1, self._rows.shape[1]))
        self._rows[:-1, : self._parts] = values
        if self._timed:
            steps = saved["steps"]
            self._rows[:-1, -1] = np.nan if steps is None else np.frombuffer(steps, "<f8")
