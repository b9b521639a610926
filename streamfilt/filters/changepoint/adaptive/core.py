"""Runs, smooths and stores the adaptive filter of each column."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from ....kernels import components
from ....kernels.adaptive import columns as vectors
from ....kernels.adaptive import entries
from ....kernels.adaptive.state import COMPONENTS_AT, FIRSTS, NEVER, REVIEW, offset_of
from ....kernels.addresses import StateAddresses
from ....kernels.changepoint.entries import COLUMNS
from ....kernels.changepoint.smooth import Brackets, Smoothed, Tape, rewind
from ....kernels.changepoint.state import ALARM_AT, STREAM
from ....kernels.chunked_replay import replayed
from ....kernels.compile import direct
from ....kernels.memory import Floats, allocate, duplicate, peek, records, whole_lanes
from ...base import Columns
from ...observations import Shape, borrow_firsts
from ..core import SENSITIVITIES, alarm_threshold, named
from ..steps import SeasonalStep, SeasonalVectorStep
from . import storage
from .column import Column
from .review import Period, review

_NO_TIMES = np.zeros(0)
_REVIEW_AT = offset_of("review")


def between_reviews(
    first: int, steps: int, next_review: Callable[[], int]
) -> Iterator[tuple[int, int, bool]]:
    """Runs of rows from `first` up to `steps`: each one's start and end, and whether a review is
    due after it. `next_review` gives its row, and is asked before each run. It may be overdue."""
    while first < steps:
        end = min(due := max(next_review(), first), steps)
        yield first, end, end == due
        first = end


class AdaptiveCore:
    """A `Core`. One column's state is the whole state; `kernels.adaptive.columns` lays out more."""

    __slots__ = ("_arguments", "_dims", "_model", "_period", "_sparing", "kernels", "step")

    def __init__(
        self,
        model: ModuleType,
        arguments: Mapping[str, Any],
        period: Period,
        shape: Shape | None,
        *,
        sparing: bool = False,
    ) -> None:
        self._sparing = sparing
        self._model, self._arguments, self._period = model, arguments, period
        self._dims, self.kernels = shape[0] if shape else 1, entries.kernels(model)
        self.step: Any = SeasonalVectorStep if shape else SeasonalStep

    def _split(self, state: Floats) -> list[Floats]:
        if self._dims == 1:
            return [state]
        offsets = state[vectors.OFFSETS_AT :][: self._dims].astype(np.int64).tolist()
        return [state[first:end] for first, end in zip(offsets, [*offsets[1:], None], strict=True)]

    def columns(self, state: Floats) -> list[Column]:
        return [Column(self._model, part) for part in self._split(state)]

    def _joined(self, columns: list[Column], earlier: Floats | None = None) -> Floats:
        """A state of these columns, with the group's records of an earlier one."""
        if self._dims == 1:
            return columns[0].state
        sizes = [vectors.OFFSETS_AT + self._dims, *(len(column.state) for column in columns)]
        *offsets, end = np.cumsum([whole_lanes(size) for size in sizes])
        state = allocate(end)
        if earlier is not None:
            state[: vectors.OFFSETS_AT] = earlier[: vectors.OFFSETS_AT]
        records(state, 0, STREAM)["dims"] = self._dims
        state[vectors.OFFSETS_AT :][: self._dims] = offsets
        for offset, column in zip(offsets, columns, strict=True):
            state[offset:][: len(column.state)] = column.state
        return state

    def create(self) -> Floats:
        given = self._arguments
        column = Column.create(self._model, given["components"], given["reduce"] == "merge")
        for name in ("outlier_rate", "recent"):
            column["stream"][name] = given[name]
        column["alarm"]["threshold"] = alarm_threshold(given)
        column["record"]["margin"] = SENSITIVITIES[given["sensitivity"]].margin
        if any(self._period):  # until the season is learnt, it would pass for changes
            column["alarm"]["earliest"] = NEVER
        elif self._dims > vectors.WIDE:  # among so many, some column's first values are misleading
            column["alarm"]["earliest"] = FIRSTS
        return self._joined([column] * self._dims)

    def set_hazards(self, state: Floats, hazard: float, after_reset: float) -> None:
        """The columns share the chance of a change, which keeps a wide vector quiet."""
        for part in self._split(state):
            head = records(part, 0, STREAM)
            head["hazard"], head["hazard_after_reset"] = (
                hazard / self._dims,
                after_reset / self._dims,
            )
        if self._dims > 1:
            records(state, 0, STREAM)["hazard"] = hazard

    def kernel_for_one(self) -> Callable[..., tuple[Any, ...]]:
        return direct(self.kernels.one, 0, 0.0, 0.0)

    def run(
        self, state: Floats, addresses: StateAddresses, series: Floats, times: Floats | None
    ) -> tuple[Floats, Columns]:
        table = np.empty((len(COLUMNS), steps := len(series)))
        parts, times = (
            np.empty((len(entries.PARTS), *series.shape)),
            _NO_TIMES if times is None else times,
        )
        if len(addresses):
            self.kernels.many(state, addresses, series, times, 0, steps, table, parts)
        index = peek(state, 0, STREAM, "index")

        def next_review() -> int:
            return self.next_review(state) - index  # of the state as the last review left it

        for first, end, due in between_reviews(len(addresses), steps, next_review):
            self.kernels.many(state, addresses, series, times, first, end, table, parts)
            state = self.review(state) if due else state
        columns = named(table) | dict(zip(entries.PARTS, parts, strict=True))
        return state, columns | {"moved": columns["moved"] > 0.0}

    def next_review(self, state: Floats) -> int:
        return min(peek(part, _REVIEW_AT, REVIEW, "due") for part in self._split(state))

    def review(self, state: Floats) -> Floats:
        columns, before = self.columns(state), state.copy()
        parts = [column.state for column in columns]
        try:
            for column in columns:
                if column.index >= column["review"]["due"]:
                    review(column, self._period, self._sparing)
        except BaseException:  # such as an interrupt: no kernel may see half of a review
            state[:] = before
            raise
        resized = any(column.state is not part for column, part in zip(columns, parts, strict=True))
        return self._joined(columns, state) if resized else state

    def smooth(
        self, state: Floats, series: Floats, times: Floats | None, found: list[Brackets] | None
    ) -> Smoothed:
        times = np.full(len(series), np.nan) if times is None else times
        each = [
            self._smooth_column(column, ys, times, found)
            for column, ys in zip(self.columns(state), series.T, strict=True)
        ]
        p_change = np.zeros(len(series))
        for smoothed in each:
            p_change += (1.0 - p_change) * smoothed.p_change
        return Smoothed(
            p_change, *(np.hstack(parts) for parts in list(zip(*each, strict=True))[1:])
        )

    def _smooth_column(
        self, column: Column, ys: Floats, times: Floats, found: list[Brackets] | None
    ) -> Smoothed:
        last = np.array([column["noise"]["last"]])
        borrow_firsts(last, ys[:, None])
        column["noise"]["last"], notes = last[0], np.zeros((len(ys), entries.NOTES))
        sizes = (
            1,
            whole_lanes(self._arguments["components"]),
            0 if found is None else 1 + self._model.ROWS,
        )
        start, pairs = column.index, np.array([ys, times])

        def play(column: Column, part: Floats) -> Tape:
            tape, index = Tape.blank(len(part), *sizes), column.index
            first = index - start
            for begin, end, due in between_reviews(
                0, len(part), lambda: column["review"]["due"] - index
            ):
                rows = slice(first + begin, first + end)
                recorded = (each[begin:end] for each in tape[:-1])
                self.kernels.record(column.state, *pairs[:, rows], *recorded, notes[rows])
                if due:
                    review(column, self._period, self._sparing)
            tape.elapsed[:] = notes[first : first + len(part), entries.ELAPSED]
            return tape

        def copy(column: Column) -> Column:
            return Column(self._model, duplicate(column.state))

        tapes = replayed(
            copy(column), copy, len(column.state), ys, Tape.floats_a_step(*sizes), play
        )
        smoothed = rewind(column.state, (len(ys), 1), tapes, found)
        pull, local = notes[:, [entries.PULL]], notes[:, [entries.LOCAL_LEVEL]]
        return smoothed._replace(mean=smoothed.mean + pull * (local - smoothed.mean))

    def rewound(self, state: Floats, steps: int) -> Floats:
        """It has no segments, but knows the season, which a window may be too short to show."""
        state = duplicate(state)
        for column in self.columns(state):
            components.clear(column.components)
            column["stream"]["seen"] = column["stream"]["choice"] = column["stream"]["gap"] = 0
            column["record"]["ruled_out"] = 0
            column["season"]["slot"] -= steps
            column["review"]["due"] = column["alarm"]["earliest"] = NEVER
        return state

    def save(self, state: Floats) -> dict[str, Any]:
        saved: dict[str, Any] = {"columns": list(map(storage.save, self.columns(state)))}
        if self._dims > 1:
            saved["last_alarm"] = peek(state, ALARM_AT, vectors.GROUP, "last_alarm")
        return saved

    def load(self, state: Floats, saved: dict[str, Any]) -> Floats:
        columns = self.columns(state)
        if "columns" in saved:
            for column, one in zip(columns, saved["columns"], strict=True):
                storage.load(column, one)
        else:
            for dim, column in enumerate(columns):
                storage.migrate(column, saved, dim, self._dims)
        state = self._joined(columns, state)
        if self._dims > 1:
            records(state, 0, STREAM)["index"] = columns[0].index
            records(state, ALARM_AT, vectors.GROUP)["last_alarm"] = saved.get("last_alarm", 0)
        return state

    def component_sets(self, state: Floats) -> Iterable[Floats]:
        return [part[COMPONENTS_AT:] for part in self._split(state)]

    def open_starts(self, state: Floats) -> Collection[int]:
        index = peek(state, 0, STREAM, "index")
        if self._dims > vectors.WIDE:
            return range(max(index - vectors.FARTHEST, 0), index)
        starts = set[int]()
        for column in self.columns(state):
            starts.update(components.starts(column.components))
            record = column["record"]
            starts.update(
                map(int, (column["alarm"]["candidate"], record["start"], record["missed_index"]))
            )
        return starts
