"""One refit: begun at one index, and due at a later one, whenever its work is done."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..filters.base import Filter
from ..kernels.memory import Floats
from .crew import Crew, Errand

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

    __slots__ = ("_crew", "_errand", "end", "first", "start")

    def __init__(self, start: Filter, window: tuple[Floats, ...], crew: Crew | None) -> None:
        self.start, self._crew = start, crew
        self.end = start._next_index()
        self.first = self.end - len(window[0])
        self._errand = Errand(partial(attempt, start, window))
        if crew is not None:
            crew.send(self._errand)

    def outcome(self) -> Outcome:
        return self._errand.result(self._crew)
