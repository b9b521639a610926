"""Steps one named filter for all the keys of a shard, with no Python call for an observation.

The rows are sorted by key. In each round, every key gives up its rows as far as the next at which
it has work due, and one compiled call steps them all. An alarm ends no round, since its event can
be made afterwards.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np

from ...filters.base import Columns
from ...filters.contract import BatchStepper, Model
from ...kernels.memory import Floats
from .. import instants
from ..columns import MISSING, UNREADABLE, Integers, Rows
from ..emit import events
from ..emit.blocks import Block, ColumnBlock, DictBlock, dict_blocks
from ..emit.breaches import BreachBlock
from ..emit.events import Label
from ..emit.steps import step_block
from ..lone import Lone
from ..protocols import Event
from ..settings import Settings
from .elapsed import Stopwatch, second_of, seconds_of
from .refits import Refit, RefitThread
from .refusals import Screen
from .schedule import Schedule
from .states import KeyState, Smoothed
from .table import Round, StateTable, shape_of, width_of

_FIRST = np.zeros(1, np.int64)

_MOST_WAITING = 8192
"""Each round goes over all the rows that wait, and one key may need a round for every row."""


@dataclass(slots=True)
class _Found:
    """The events so far. An observation's come in the order of these fields."""

    steps: list[Block] = field(default_factory=list)
    alarms: list[tuple[int, Event]] = field(default_factory=list)
    smoothed: list[Block] = field(default_factory=list)
    refits: list[tuple[int, Event]] = field(default_factory=list)
    breaches: list[Block] = field(default_factory=list)

    def blocks(self) -> list[Block]:
        if not (self.alarms or self.refits):
            return self.steps + self.smoothed + self.breaches
        alarms, refits = dict_blocks(self.alarms), dict_blocks(self.refits)
        return self.steps + alarms + self.smoothed + refits + self.breaches


class KeyedFilter:
    """`labels` has each slot's. A row's position, here, is the order of its events.

    Attributes:
        refits: The thread that works refits out ahead of time, if there is one.
    """

    def __init__(
        self,
        name: str,
        model: Model,
        settings: Settings,
        labels: Sequence[Label],
        origin: str | None,
    ) -> None:
        self._name, self._model, self._labels, self._origin = name, model, labels, origin
        self._schedule, self._makes_steps = Schedule(settings), "step" in settings.event_types
        self._table, self._screen = StateTable(), Screen(model, self._stepper_for)
        self._lone_widths: set[int] = set()  # those for which `update` has been compiled
        self._steppers: dict[int, BatchStepper] = {}
        self._stopwatch = None if model.time_unit is None else Stopwatch(model.time_unit)
        self._takes_times, self._needs_times = model.takes_times, model.needs_times
        self._risk_level = model.risk_level
        self.refits: RefitThread | None = None

    def _stepper_for(self, width: int) -> BatchStepper:
        if width not in self._steppers:
            self._steppers[width] = BatchStepper(self._model, shape_of(width))
        return self._steppers[width]

    def open(self, slot: int, staggered: bool, saved: Any = None) -> None:
        """Begin a key, afresh or from `save`."""
        model = self._model.copy() if saved is None else self._model.resume(saved["filter"])
        delay = self._schedule.delay_of(self._labels[slot].key) if staggered else 0
        state = KeyState(model, self._stepper_for(width_of(model.shape)), self._schedule, delay)
        if saved is not None:
            self._begin(state.load(saved))
        if self._stopwatch is not None:
            self._stopwatch.open(slot, saved)
        self._table.register(slot, state)

    def save(self, slot: int) -> dict[str, Any]:
        saved = self._table.states[slot].save()
        return saved if self._stopwatch is None else saved | self._stopwatch.save(slot)

    def drop(self, slot: int) -> None:
        self._table.remove(slot)

    def close(self, slot: int, order: int) -> list[Block]:
        """End a key, and return the `smoothed` events that it was owed."""
        return [self._smoothed(slot, order, each) for each in self._table.remove(slot).finish()]

    def is_quick(self, slots: Sequence[int], steps: int) -> bool:
        """Whether so many steps of these keys need no compiling, smoothing or waiting."""
        compiled = len(slots) > 1 or self._lone_widths or self._stopwatch
        return bool(compiled) and self._table.has_room(slots, steps)

    def takes_lone(self, slot: int, lone: Lone) -> bool:
        """Whether `step_lone` may be called: the shape is right, and nothing falls due."""
        fits = lone.width in self._lone_widths and self._table.widths.item(slot) == lone.width
        return fits and self._table.has_room((slot,), 1)

    def accepts(self, lone: Lone) -> bool:
        if self._needs_times and math.isnan(second_of(lone.time)):
            return False
        return bool(self._model.accepts(np.array([lone.parts], float)).all())

    def step_lone(self, slot: int, lone: Lone) -> list[Block]:
        """If the filter refuses the value, it raises ValueError and nothing has changed."""
        timing = (second_of(lone.time),) if self._takes_times else ()
        step, levels = self._table.states[slot].model.update(lone.value, *timing)
        self._table.record_one(slot, lone, timing, levels)
        made = []
        if self._makes_steps:
            fields = events.plain({"value": lone.value, **msgspec.structs.asdict(step)})
            made.append(self._event("step", slot, step.index, lone.time, fields))
        if step.change is not None:
            made.append(self._alarm(slot, step, lone.time))
        blocks: list[Block] = [DictBlock(_FIRST, [event]) for event in made]
        if self._risk_level is not None:
            scores = np.array([step.pit]), np.array([step.log_pred])
            blocks.append(BreachBlock(_FIRST, self._risk_level, *scores))
        return blocks

    def step(self, rows: Rows) -> list[Block]:
        timed = self._takes_times or self._stopwatch is not None
        times = instants.read(rows.times).counts if timed else None
        widths, causes, learnt = self._screen.screen(rows, self._table.widths[rows.slots], times)
        found = _Found()
        for row, cause in causes.items():
            refusal = rows.rejection(row, self._labels[rows.slots[row]].key, cause)
            found.alarms.append(
                (refusal.position, events.rejected(refusal, self._name, self._origin))
            )

        # A key's state is laid out anew when it learns its shape, so what it missed goes first.
        groups = sorted(set(widths.tolist()) if len(rows) < 64 else _distinct(widths))
        if MISSING in groups:
            self._step_group(rows, np.flatnonzero(widths == MISSING), MISSING, times, found)
        for slot, width in learnt.items():
            self._table.states[slot].set_shape(self._stepper_for(width))
            self._table.refresh(slot)
        for width in groups:
            if width not in (MISSING, UNREADABLE):
                some = None if len(groups) == 1 else np.flatnonzero(widths == width)
                self._step_group(rows, some, width, times, found)
        return found.blocks()

    def _step_group(
        self, rows: Rows, some: Integers | None, width: int, times: Integers | None, found: _Found
    ) -> None:
        """Step some of the rows, or all, whose keys have one width."""
        if some is not None:
            rows, times = rows.take(some), None if times is None else times[some]
        stepper, timing = self._stepper_for(width), None
        series = _parts(rows.values.numbers, stepper.parts)
        if times is not None and self._stopwatch is not None:
            timing = self._stopwatch.read(rows.slots, times)
        elif times is not None:
            timing = seconds_of(times)
        stepped = []
        for current in self._rounds(rows.slots):
            columns = self._step_round(rows, current, stepper, series, timing, found)
            if self._makes_steps:
                stepped.append((current.rows, columns))
            for row in current.due.tolist():
                self._run_due_work(rows, row, found)
        if len(rows) == 1 and self._stopwatch is None and width not in self._lone_widths:
            self._lone_widths.add(width)
            stepper.model.copy().update(rows.values.at(0), *[0.0] * self._takes_times)
        if self._makes_steps:
            found.steps.append(step_block(self._name, self._labels, rows, stepped))

    def _rounds(self, slots: Integers) -> Iterator[Round]:
        """Each must be stepped, and its due work done, before the next is asked for."""
        order = _by_key(slots)
        for first in range(0, len(order), _MOST_WAITING):
            waiting = order[first : first + _MOST_WAITING]
            while len(waiting):
                yield (current := self._table.next_round(slots, waiting))
                waiting = current.later

    def _step_round(
        self,
        rows: Rows,
        current: Round,
        stepper: BatchStepper,
        series: Floats,
        timing: Floats | None,
        found: _Found,
    ) -> Columns:
        windowed = series = series.take(current.rows, axis=0)
        if stepper.model.shape is None:
            windowed = np.ascontiguousarray(series[:, :1])
        if timing is not None:
            timing = timing[current.rows]
            windowed = np.ascontiguousarray(np.column_stack([windowed, timing]))
        stepped = stepper.step(current.addresses, series, timing)
        self._table.record(rows.slots, current.rows, rows.times.words, windowed, stepped)
        columns = stepped.columns
        if self._risk_level is not None:
            scores = columns["pit"], columns["log_pred"]
            found.breaches.append(
                BreachBlock(rows.positions[current.rows], self._risk_level, *scores)
            )
        if rows.times.unpackable is not None:
            for row, index in zip(current.rows.tolist(), columns["index"].tolist(), strict=True):
                if (time := rows.times.unpackable[row]) is not None:
                    self._table.states[rows.slots[row]].history.keep_unpackable(index, time)
        for place in (columns["change"] >= 0).nonzero()[0].tolist():
            row, step = current.rows.item(place), stepper.step_at(columns, place)
            alarm = self._alarm(rows.slots.item(row), step, rows.times[row])
            found.alarms.append((rows.positions.item(row), alarm))
        return columns

    def _alarm(self, slot: int, step: Any, time: str | None) -> Event:
        state = self._table.states[slot]
        at_time, before = state.history.place(step.change)
        fields = {"at": step.change, "at_time": at_time}
        fields |= events.plain(state.model.describe_change(before, step))
        return self._event("change", slot, step.index, time, fields)

    def _run_due_work(self, rows: Rows, row: int, found: _Found) -> None:
        slot, order = rows.slots.item(row), rows.positions.item(row)
        end = self._table.end(slot)
        smoothed, refit, begun = self._table.states[slot].run_due_work(end)
        self._table.refresh(slot)
        self._begin(begun)
        for each in smoothed:
            found.smoothed.append(self._smoothed(slot, order, each))
        if refit is not None:
            found.refits.append(
                (order, self._event("refit", slot, end - 1, rows.times[row], refit))
            )

    def _begin(self, refit: Refit | None) -> None:
        if refit is not None and self.refits is not None:
            self.refits.add(refit)

    def _event(self, kind: str, slot: int, index: int, time: str | None, fields: Any) -> Event:
        return events.event(kind, self._labels[slot], self._name, index, time, fields)

    def _smoothed(self, slot: int, order: int, smoothed: Smoothed) -> Block:
        times, columns = smoothed
        orders, labels = np.full(len(times), order), [self._labels[slot]] * len(times)
        return ColumnBlock("smoothed", orders, self._name, labels, times, columns)


def _distinct(widths: Integers) -> list[int]:
    return [int(widths[0])] if widths.min() == widths.max() else np.unique(widths).tolist()


def _by_key(slots: Integers) -> Integers:
    """Row numbers, so ordered that a key's state is fetched from memory once."""
    if len(slots) < 64:
        return np.arange(len(slots))
    # numpy sorts 16-bit numbers by radix, several times as fast. Keys that collide do no harm.
    return slots.astype(np.uint16).argsort(kind="stable")


def _parts(numbers: Floats, count: int) -> Floats:
    """So many columns. Only missing values can have fewer."""
    if numbers.shape[1] < count:
        return np.full((len(numbers), count), np.nan)
    return numbers if numbers.shape[1] == count else numbers[:, :count]
