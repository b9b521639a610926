"""One refit: begun at one index, and due at a later one, whenever its work is done."""

import math
from concurrent.futures import Executor, Future
from typing import NamedTuple

import numpy as np

from ..filters.base import Filter
from ..kernels.memory import Floats

FAILURES = (ValueError, ArithmeticError)
"""What a fit raises on a window that it cannot use. numpy's LinAlgError is a ValueError."""


class Outcome(NamedTuple):
    """The window's log likelihood before and after. `cause` says why the fit is dropped."""

    fitted: Filter | None
    before: float
    after: float
    cause: str | None


def attempt(start: Filter, window: tuple[Floats, ...]) -> Outcome:
    before = after = math.nan
    try:
        with np.errstate(all="ignore"):
            before = start._log_likelihood(*window)
            fitted = start._refit(*window)
            after = fitted._log_likelihood(*window)
    except FAILURES as error:
        return Outcome(None, before, after, f"the fit failed: {error}")
    if not (math.isfinite(after) and after >= before):
        return Outcome(fitted, before, after, "the fit lowered the window's likelihood")
    return Outcome(fitted, before, after, None)


class Refit:
    """A fit of the observations from `first` up to `end`, by a copy of the filter at `end`."""

    __slots__ = ("_future", "_window", "end", "first", "start")

    def __init__(
        self, start: Filter, window: tuple[Floats, ...], executor: Executor | None
    ) -> None:
        self.start, self._window = start, window
        self.end = start._next_index()
        self.first = self.end - len(window[0])
        self._future: Future[Outcome] | None = None
        if executor is not None:
            self._future = executor.submit(attempt, start, window)

    def cancel(self) -> bool:
        """Whether the work was called off before it began."""
        return self._future is None or self._future.cancel()

    def outcome(self) -> Outcome:
        """Wait for the work, or do it here if it has not begun."""
        if self._future is None or self.cancel():
            return attempt(self.start, self._window)
        return self._future.result()
