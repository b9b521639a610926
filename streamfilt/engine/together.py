"""Steps the filters of many keys in one compiled call, with no Python call for a record.

A run's rows are sorted by key into queues. In each round, every queue gives up its rows as far as
the next that needs Python: one that the filter may refuse, or one with which smoothing or a refit
falls due. An alarm stops nothing, since its event can be made afterwards. Keys are independent, so
the queues of a long run are shared among threads.
"""

import copy
from array import array
from collections import deque
from collections.abc import Sequence
from itertools import chain, repeat
from operator import getitem, iadd
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..filters.base import Columns, Filter
from ..filters.observations import Shape
from ..kernels.addresses import OWN_STATE
from ..kernels.memory import Floats
from . import clock, events, stamps
from .crew import Crew
from .recall import form_of
from .runs import Found, Run
from .slots import Slots

Integers = NDArray[np.int64]

_LEAST_SHARE = 1_000_000
"""Steps times the floats in a state: about a millisecond, below which a thread gains nothing."""

_LEAST_ROUND = 16
"""A round costs about as much as this many steps taken alone."""


class _Queues(NamedTuple):
    """For some slots, the places among the sorted rows where those still to come begin and end."""

    slots: Integers
    heads: Integers
    ends: Integers

    def only(self, which: Any) -> "_Queues":
        return _Queues(self.slots[which], self.heads[which], self.ends[which])


_Piece = tuple[Integers, Columns]


class Leader:
    """A copy of a filter, to step those that take one shape. Raises ValueError if it cannot."""

    def __init__(self, model: Filter, shape: Shape) -> None:
        self.filter, self.shape, probe = copy.copy(model), shape, np.ones((1, *shape))
        self.filter.update_many(probe)
        mementos = self.filter._step_states(OWN_STATE, probe.reshape(1, -1), None).levels
        self.form = form_of((len(mementos), *mementos[0].shape[1:]))


class Together:
    """One run, whose `values` have the leader's shape."""

    def __init__(self, slots: Slots, leader: Leader, run: Run, values: Floats) -> None:
        self._slots, self._leader, self._form, self._run = slots, leader.filter, leader.form, run
        self._shape, self._series = values.shape[1:], values.reshape(len(values), -1)
        self._stamps, unfit = stamps.write_all(run.times)
        self._unfit = np.bincount(unfit, minlength=len(values)) > 0 if unfit else None
        self._owners = owners = np.frombuffer(array("q", run.slots), np.int64)
        # numpy sorts 16-bit numbers by radix, several times as fast.
        small = len(slots.tracks) <= 2**16
        self._rows = np.argsort(owners.astype(np.uint16) if small else owners, kind="stable")
        self._plain = np.asarray(leader.filter._accepts(self._series).all(axis=1))
        self._instants = None
        if leader.filter._time_unit is not None:
            self._instants, readable = clock.instants(list(run.times))
            self._plain &= readable
        # The places among the sorted rows of those that are not plain, and then their end.
        self._stops = np.concatenate((~self._plain[self._rows], [True])).nonzero()[0]

    def take(self, crew: Crew | None) -> Found:
        owners = self._owners[self._rows]
        bounds = np.concatenate(([True], owners[1:] != owners[:-1], [True])).nonzero()[0]
        heads = bounds[:-1]
        queues = _Queues(owners[heads], heads.copy(), bounds[1:])
        count = min(len(owners) * len(self._leader._state) // _LEAST_SHARE, len(heads))
        if crew is None or min(count, crew.size) < 2:
            results = [self._drain(queues)]
        else:
            which = heads * min(count, crew.size) // len(owners)
            results = crew.each(self._drain, [queues.only(which == n) for n in np.unique(which)])
        pieces = [piece for _, some in results for piece in some]
        steps = [self._step_events(pieces)] if pieces else []
        return Found.merged(steps + [found for found, _ in results])

    def _drain(self, queues: _Queues) -> tuple[Found, list[_Piece]]:
        """The events that Python made, and the compiled steps if events are to be made of them."""
        slots, found, pieces = self._slots, Found([], []), list[_Piece]()
        while len(queues.slots):
            self._clear_the_way(queues, found)
            queues = queues.only(queues.heads < queues.ends)
            if not len(queues.slots):
                break
            ends = np.minimum(queues.ends, self._stops[self._stops.searchsorted(queues.heads)])
            counts = np.minimum(ends - queues.heads, slots.left[queues.slots])
            piece = self._round(queues, counts, found)
            if slots.makes_steps:
                pieces.append(piece)
            queues.heads[:] += counts
            slots.left[queues.slots] -= counts
            for row in self._rows[queues.heads[slots.left[queues.slots] == 0] - 1].tolist():
                slots.attend(self._run, row, found)
            queues = queues.only(queues.heads < queues.ends)
        return found, pieces

    def _clear_the_way(self, queues: _Queues, found: Found) -> None:
        """Step alone until each queue begins with a plain row, for a filter that is enlisted.

        Where a few queues must bear the cost of a round, a short stretch of such rows will not do.
        """
        slots, rows, stops = self._slots, self._rows, self._stops
        least = max(_LEAST_ROUND // len(queues.slots), 1)
        blocked = (slots.states[queues.slots] == 0) | ~self._plain[rows[queues.heads]]
        for queue in blocked.nonzero()[0].tolist():
            slot, head, end = (part.item(queue) for part in queues)
            while head < end:
                stop = stops.item(stops.searchsorted(head))
                if stop - head < least:
                    alone = rows[head : min(stop + 1, end)].tolist()
                elif self._enlist(slot, row := rows.item(head)):
                    break
                else:
                    alone = [row]
                for row in alone:
                    slots.step(self._run, row, found)
                head += len(alone)
            queues.heads[queue] = head

    def _enlist(self, slot: int, row: int) -> bool:
        """Whether a roster can have the slot's filter, which is about to take a plain row."""
        if not self._slots.states[slot] and self._shows_shape(slot, row):
            self._slots.enlist(slot, self._shape, self._form)
        return bool(self._slots.states[slot])

    def _shows_shape(self, slot: int, row: int) -> bool:
        """A bare missing value says nothing of the shape to a filter that has yet to learn it."""
        value = self._run.values[row]
        bare = value is None or (not self._shape and value != value)
        return not bare or self._slots.tracks[slot].filter._shape is not None

    def _round(self, queues: _Queues, counts: Integers, found: Found) -> _Piece:
        """Take so many rows from each queue."""
        slots, ends = self._slots, counts.cumsum()
        rows = self._rows[np.arange(ends[-1]) + (queues.heads + counts - ends).repeat(counts)]
        series, roster = self._series[rows], slots.states[queues.slots].repeat(counts)
        columns, mementos, settled = self._leader._step_states(roster, series, self._elapsed(rows))

        owners, bounds = queues.slots.tolist(), np.concatenate(([0], ends))
        log = self._form.write_all(self._stamps[rows], mementos, settled)
        _extend(iadd, slots.logs, owners, log, bounds * self._form.size)
        if slots.values[owners[0]] is not None:
            _extend(
                array.frombytes, slots.values, owners, series.tobytes(), bounds * series[0].nbytes
            )
        self._keep_unfit_times(rows, columns["index"])
        for t in (columns["change"] >= 0).nonzero()[0].tolist():
            row, step = int(rows[t]), self._leader._step_at(columns, t)
            found.add(row, [slots.tracks[self._run.slots[row]].change(step, self._run.times[row])])
        return rows, columns

    def _keep_unfit_times(self, rows: Integers, indices: Integers) -> None:
        if self._unfit is not None:
            tracks, run, unfit = self._slots.tracks, self._run, self._unfit[rows]
            for row, index in zip(rows[unfit].tolist(), indices[unfit].tolist(), strict=True):
                tracks[run.slots[row]].recall.keep_unfit(index, run.times[row])

    def _elapsed(self, rows: Integers) -> Floats | None:
        if (instants := self._instants) is None:
            return None
        tracks, owners = self._slots.tracks, self._run.slots
        return np.array([tracks[owners[row]].wait_until(instants[row]) for row in rows.tolist()])

    def _step_events(self, pieces: list[_Piece]) -> Found:
        rows = np.concatenate([rows for rows, _ in pieces])
        order = rows.argsort()
        columns = {
            name: np.concatenate([some[name] for _, some in pieces])[order] for name in pieces[0][1]
        }
        run, listed = self._run, rows[order].tolist()
        if len(listed) < len(run.slots):
            run = Run._make(part and list(map(part.__getitem__, listed)) for part in run)
        values = self._as_json(run.values)
        read = {"value": values}
        if run.read is not None:
            read = {"value": list(map(events.plain, run.read)), "transformed": values}
        labels = list(map(self._slots.labels.__getitem__, run.slots))
        return Found(listed, events.table("step", labels, run.times, columns, read))

    def _as_json(self, values: Sequence[Any]) -> Sequence[Any]:
        parts = chain.from_iterable(values) if self._shape else values
        if np.isnan(self._series).any() or np.float64 in set(map(type, parts)):
            return list(map(events.plain, values))
        return list(map(list, values)) if self._shape else values


def _extend(how: Any, parts: list[Any], slots: list[int], data: bytes, bounds: Integers) -> None:
    """Extend each slot's part by its span of the data, in a loop that stays in C."""
    edges = bounds.tolist()
    spans = map(getitem, repeat(data), map(slice, edges, edges[1:]))
    deque(map(how, map(getitem, repeat(parts), slots), spans), maxlen=0)
