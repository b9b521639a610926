"""The latest observations of one filter, which smoothing and refits go over again."""

import math
from array import array
from typing import Any

import numpy as np

from ..filters.observations import Shape, as_series
from ..kernels.memory import Floats


class Window:
    """Rows of floats that end at the latest observation.

    Attributes:
        values: The rows, flat. They may be extended directly once `shape` is settled.
        steps: The time from each observation's forerunner to it, if the filter takes that.
    """

    __slots__ = ("shape", "steps", "values")

    def __init__(self, timed: bool) -> None:
        self.values = array("d")
        self.steps = array("d") if timed else None
        self.shape: Shape = ()

    @property
    def _width(self) -> int:
        return self.shape[0] if self.shape else 1

    def __len__(self) -> int:
        return len(self.values) // self._width

    def settle(self, shape: Shape) -> None:
        if shape and not self.shape:  # all that came before was missing
            self.values *= shape[0]
            self.shape = shape

    def add(self, value: Any, shape: Shape | None, elapsed: float) -> None:
        """Append a value that a filter of this shape has taken."""
        if shape:
            self.settle(shape)
        if type(value) is float and not shape:
            self.values.append(value)
        elif shape and type(value) in (tuple, list) and set(map(type, value)) == {float}:
            self.values.extend(value)
        elif value is None:
            self.values.extend([math.nan] * self._width)
        else:
            self.values.frombytes(as_series([value], shape)[0].tobytes())
        if self.steps is not None:
            self.steps.append(elapsed)

    def rows(self, back: int, count: int) -> tuple[Floats, ...]:
        """A filter's arguments for `count` observations, beginning `back` from the end."""
        first, width = len(self) - back, self._width
        ys = np.array(self.values[first * width : (first + count) * width])
        ys = ys.reshape(count, *self.shape)
        return (ys,) if self.steps is None else (ys, np.array(self.steps[first : first + count]))

    def keep(self, count: int) -> None:
        spare = max(len(self) - count, 0)
        del self.values[: spare * self._width]
        if self.steps is not None:
            del self.steps[:spare]

    def save(self) -> dict[str, Any]:
        steps = None if self.steps is None else _stored(self.steps)
        return {"shape": self.shape, "values": _stored(self.values), "steps": steps}

    def load(self, saved: dict[str, Any]) -> None:
        self.shape = tuple(saved["shape"])
        for numbers, stored in ((self.values, saved["values"]), (self.steps, saved["steps"])):
            if numbers is not None:
                numbers.frombytes(np.frombuffer(stored, "<f8").astype(float).tobytes())


def _stored(numbers: "array[float]") -> bytes:
    return np.array(numbers, "<f8").tobytes()
