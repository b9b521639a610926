"""Each series keeps the width of its first value, and a logarithm needs values above zero."""

from typing import Any

import numpy as np

from ..columns import MISSING, NUMBER, Integers, Rows, Values, with_room
from ..settings import Settings


class Widths:
    """`learnt_at` has, by slot, where in the rows last checked a series showed its width."""

    def __init__(self, settings: Settings) -> None:
        self._joins = bool(settings.join)
        self._log = settings.transform if settings.transform in ("log", "log_return") else None
        self._widths = np.zeros(0, np.int64)
        self.learnt_at: dict[int, int] = {}

    def open(self, slot: int, legs: int, saved: Any) -> None:
        self._widths = with_room(self._widths, slot + 1)
        self._widths[slot] = legs or MISSING
        if saved and saved["width"]:
            self._widths[slot] = saved["width"] if saved["vector"] else NUMBER

    def parts(self, slot: int) -> int:
        """How many numbers an observation has; 0 until that is known."""
        width = int(self._widths[slot])
        return 0 if width == MISSING else max(width, 1)

    def save(self, slot: int) -> dict[str, Any]:
        return {"width": self.parts(slot), "vector": bool(self._widths[slot] > 0)}

    def check(self, rows: Rows) -> dict[int, str]:
        """The cause for each row that does not fit its series."""
        values, faults, self.learnt_at = rows.values, dict[int, str](), {}
        expected = NUMBER if self._joins else self._widths[rows.slots]
        doubtful = (values.widths != expected) & (values.widths != MISSING)
        if self._log and (low := values.numbers <= 0).any():
            for row in np.flatnonzero(low.any(axis=1)).tolist():
                faults[row] = (
                    f"the {self._log} transform needs values above zero, not "
                    f"{values.numbers[row, low[row].argmax()]:g}; "
                    "use diff for a series that can reach zero"
                )
        odd = doubtful.nonzero()[0]
        pairs = zip(rows.slots[odd].tolist(), values.widths[odd].tolist(), strict=True)
        for row, (slot, width) in zip(odd.tolist(), pairs, strict=True):
            if self._joins:
                faults[row] = "a leg of a join must be one number, not a vector"
            elif (parts := self.parts(slot)) not in (0, max(width, 1)):
                faults[row] = f"expected {parts} numbers as before, not {max(width, 1)}"
            elif not parts and row not in faults:
                self._widths[slot], self.learnt_at[slot] = width, int(rows.positions[row])
        return faults

    def of_observations(self, rows: Rows, blank: Any) -> Integers:
        """The widths of the observations that the rows last checked have given. `blank` flags those
        that had no value at all; so have any that closed before their series showed its width."""
        widths = self._widths[rows.slots]
        if self.learnt_at:
            learnt_at = np.zeros(len(self._widths), np.int64)
            learnt_at[list(self.learnt_at)] = list(self.learnt_at.values())
            blank = blank | (rows.positions < learnt_at[rows.slots])
        widths[blank] = MISSING
        return widths


def observed(numbers: Any, widths: Integers) -> Values:
    """A number that is NaN is a missing value, where a vector of NaN is still a vector."""
    absent = np.isnan(numbers[:, 0]) & (widths == NUMBER)
    return Values(numbers, np.where(absent, MISSING, widths))
