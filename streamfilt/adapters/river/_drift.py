"""The drift detector."""

import copy
import math
from array import array
from typing import Any

import numpy as np
from river import base

from ...filters.arguments import one_of, within
from ...filters.base import Filter
from ...filters.changepoint import Changepoint
from ...filters.observations import as_series
from ._arguments import check_filter

_SIGNS = {"up": 1, "down": -1, "both": 0}
_KEPT = 1024
"""At least this many of the latest values are kept, to tell a rise from a fall."""

_BINARY: dict[str, Any] = {"family": "bernoulli", "hazard": 2e-3}
_NUMBERS: dict[str, Any] = {"hazard": 1e-3}

_CLEAR = 3.5
"""By how many standard errors the mean must have moved, where the direction matters. The filter's
probability alone will not do: it also counts changes the other way."""

_LEAST_SPREAD = 0.35
"""A model's errors are taken to have at least this deviation. What a rise costs is its size, not
its ratio, and a short burst of errors in a near-perfect model is cheaper than starting again."""


class DriftDetector(
    base.DriftAndWarningDetector, base.BinaryDriftAndWarningDetector, base.Estimator
):
    """Signals a drift when a filter is sure of a change, and a warning while one is likely.

    Args:
        filter: Any filter. None chooses a `Changepoint` that suits the stream: one of rates for
            as long as every value is 0 or 1, and otherwise one of level, slope and noise.
        direction: Which changes in the mean count: "up", "down" or "both". None takes booleans
            for a model's errors, as river does, so that only a rise counts; for numbers, both do.
        warning_threshold: How probable a change must be for a warning. It is high because river
            never clears the model that it trains during warnings, so false ones do lasting harm.

    >>> detector = DriftDetector()
    >>> for i, wrong in enumerate([False] * 500 + [True] * 20):
    ...     detector.update(wrong)
    ...     if detector.drift_detected:
    ...         print(i)
    501
    """

    def __init__(
        self,
        filter: Filter | None = None,
        direction: str | None = None,
        warning_threshold: float = 0.9,
    ) -> None:
        super().__init__()
        self.filter = check_filter(filter)
        self.direction = direction if direction is None else one_of("direction", direction, _SIGNS)
        self.warning_threshold = within("warning_threshold", warning_threshold, 0.0, 1.0)
        self._reset()

    def _reset(self) -> None:
        super()._reset()
        self._binary, self._errors = self.filter is None, False
        self._values = array("d")
        self._follow(Changepoint(**_BINARY) if self.filter is None else copy.copy(self.filter))

    def _follow(self, running: Filter) -> None:
        self._running, self._certain = running, running._certainty
        self._segment = 0  # where the last alarm placed its change
        self._told = False  # whether the change that the filter is still placing was signalled
        self._early = -1  # the step of a drift that was signalled ahead of its alarm

    def update(self, x: Any) -> None:
        """Take one value: a boolean, a number, a vector, or None for a missing one."""
        step = self._step(x)
        self._remember(x)
        start, likely, sure = self._suspect(step)
        # A filter may be sure of a change, and yet wait to see that it lasts before its alarm.
        news = likely and not self._told and (step.change is None or step.change > self._early)
        if news and (sign := _SIGNS[self.direction or ("up" if self._errors else "both")]):
            news = sign * self._shift(start, step.index + 1) > _CLEAR
        # river looks at the warning first, and would miss a drift that came with one.
        self._drift_detected, self._warning_detected = news and sure, news and not sure
        if step.change is not None:
            self._segment, self._early = step.change, -1
        elif self._drift_detected:
            self._early = step.index
        pending = step.change is None and getattr(step, "p_since_alarm", 0.0) >= 0.5
        self._told = pending and (self._told or self._drift_detected)

    def _suspect(self, step: Any) -> tuple[int, bool, bool]:
        """Where the latest change would have begun, whether it is likely, and whether sure."""
        if step.change is not None:
            return step.change, True, True
        start = step.index - getattr(step, "run_length", 0)
        if (chance := getattr(step, "p_since_alarm", None)) is None:
            likely = getattr(step, "p_recent", 0.0) > self.warning_threshold
            return start, likely and start > self._segment, False
        # A filter holds its alarm back until it can place the change, which river does not ask.
        sure = chance >= self._certain
        return start, sure or chance > self.warning_threshold, sure

    def _step(self, x: Any) -> Any:
        try:
            return self._running.update(x)
        except ValueError:
            if not self._binary:
                raise
        successor = Changepoint(**_NUMBERS)
        successor.update_many(self._values)
        step = successor.update(x)
        self._binary = self._errors = False
        self._follow(successor)
        return step

    def _remember(self, x: Any) -> None:
        if isinstance(x, bool | np.bool_):
            self._errors = True
        elif not isinstance(x, float | int):
            x = as_series([x], None)[0].mean()
        self._values.append(x)
        if len(self._values) == 2 * _KEPT:
            del self._values[:_KEPT]

    def _shift(self, start: int, end: int) -> float:
        """How far the mean moved at `start`, in standard errors."""
        values = np.array(self._values[-max(end - self._segment, 1) :])
        # A change older than the values that are kept is judged by their two halves.
        split = len(values) - (end - start) if end - start < len(values) else len(values) // 2
        before, after = (part[part == part] for part in (values[:split], values[split:]))
        if not (len(before) and len(after) and (spread := values[values == values].std())):
            return 0.0
        if self._errors and not self.direction:
            spread = max(spread, _LEAST_SPREAD)
        error = spread * math.sqrt(1 / len(before) + 1 / len(after))
        return float((after.mean() - before.mean()) / error)
