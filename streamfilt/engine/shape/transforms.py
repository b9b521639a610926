"""The logarithm, the difference and the log return of each part of a series' values."""

import math
from typing import Any

import numpy as np

from ...kernels.compile import entry
from ...kernels.memory import Floats
from ..columns import Integers, with_room


class Transform:
    def __init__(self, name: str) -> None:
        self._logs, self._differences = name != "diff", name != "log"
        self._previous = np.zeros((0, 1))  # the last value of each part that was not missing

    def open(self, slot: int, saved: Any) -> None:
        previous = saved["previous"] if saved else []
        self._previous = with_room(self._previous, slot + 1, math.nan, len(previous))
        self._previous[slot] = math.nan
        self._previous[slot, : len(previous)] = previous

    def save(self, slot: int, width: int) -> dict[str, Any]:
        return {"previous": self._previous[slot, :width].tolist()}

    def apply(self, slots: Integers, numbers: Floats) -> Floats:
        self._previous = with_room(self._previous, 0, math.nan, numbers.shape[1])
        found = np.empty(numbers.shape)
        _apply(self._previous, self._logs, self._differences, slots, numbers, found)
        return found


@entry("the transforms", nogil=False)
def _apply(
    previous: Floats, logs: bool, differences: bool, slots: Integers, numbers: Floats, out: Floats
) -> None:
    """numpy's logarithm can round differently by the length of its array, which this one cannot."""
    for row in range(len(slots)):
        for part in range(numbers.shape[1]):
            new, old = numbers[row, part], previous[slots[row], part]
            out[row, part] = math.log(new) if logs else new
            if differences:
                out[row, part] -= math.log(old) if logs else old
                if not math.isnan(new):
                    previous[slots[row], part] = new
