"""Finds the observations that a filter refuses, and the shape that each of the others meets."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...filters.contract import BatchStepper, Model
from .. import instants
from ..columns import MISSING, NONE, UNREADABLE, Integers, Rows
from .table import width_of

_NO_TIME = "it has no time, which a period that is a duration needs"


class Screened(NamedTuple):
    """
    Attributes:
        widths: For each row, the width of its key's observations by then; UNREADABLE if refused.
        causes: Why, by row.
        learnt: By slot, the width of each key whose first value that is not missing is here.
    """

    widths: Integers
    causes: dict[int, str]
    learnt: dict[int, int]


class Screen:
    """A filter is asked only about the rows that are out of the ordinary."""

    def __init__(self, model: Model, stepper_for: Callable[[int], BatchStepper]) -> None:
        self._model, self._stepper_for = model, stepper_for
        self._taken: set[int] = set()  # the widths that a key with no shape yet has taken

    def screen(self, rows: Rows, widths: Integers, times: Integers | None) -> Screened:
        """`widths` has that of each row's key before these rows. `times` are for a timed filter."""
        values, found = rows.values, Screened(widths, {}, {})
        accepted = self._model.accepts(values.numbers)
        doubtful, model = values.widths != widths, self._model
        if model.takes_times and not model.needs_times:  # it makes do with any time, or none
            times = None
        if times is None and not doubtful.any() and accepted.all():
            return found
        suspect = ~accepted.all(axis=1) | (values.widths == UNREADABLE)
        if times is not None:
            for row in np.flatnonzero(times == instants.UNREADABLE).tolist():
                found.causes[row] = instants.why_unreadable(rows.times[row] or "")
            if model.needs_times:
                timeless = np.flatnonzero((times == NONE) & (values.widths != MISSING)).tolist()
                found.causes.update(dict.fromkeys(timeless, _NO_TIME))
        firsts = dict[int, int]()
        odd = np.flatnonzero(suspect | (doubtful & (values.widths != MISSING)))
        columns = odd, rows.slots[odd], values.widths[odd], widths[odd], suspect[odd]
        for row, slot, width, known, is_suspect in zip(*(c.tolist() for c in columns), strict=True):
            known = found.learnt.get(slot, known)
            usual = width == known or (known == MISSING and width in self._taken)
            if row in found.causes or (
                (is_suspect or not usual) and self._refuses(rows, row, known, found)
            ):
                continue
            if known == MISSING:
                found.learnt[slot], firsts[slot] = width, row
        if firsts:
            self._from_first_rows(rows.slots, firsts, found)
        widths[list(found.causes)] = UNREADABLE
        return found

    def _refuses(self, rows: Rows, row: int, known: int, found: Screened) -> bool:
        values = rows.values
        if values.given is not None and values.widths[row] == UNREADABLE:
            found.causes[row] = values.given[row].cause
            return True
        try:
            shape = self._stepper_for(known).model.check(values.at(row))
        except (TypeError, ValueError) as error:
            found.causes[row] = str(error)
            return True
        if known == MISSING:
            self._taken.add(width_of(shape))
        return False

    @staticmethod
    def _from_first_rows(slots: Integers, firsts: dict[int, int], found: Screened) -> None:
        """Give the new widths to the rows from each key's first on."""
        learners, places = np.unique(slots, return_inverse=True)
        listed = learners.tolist()
        since = np.array([firsts.get(slot, len(slots)) for slot in listed])[places]
        learnt = np.array([found.learnt.get(slot, MISSING) for slot in listed])[places]
        np.copyto(found.widths, learnt, where=np.arange(len(slots)) >= since)
