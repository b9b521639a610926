"""What is kept of one filter's events on one key."""

from collections.abc import Callable, Mapping
from operator import itemgetter
from typing import Any, NamedTuple, Self

import numpy as np

from ..engine.protocols import Event
from ..filters.base import build
from ..kernels.memory import Floats
from . import readings
from .run_lengths import Follower
from .table import Table

_LATEST = 300

Row = tuple[Any, ...]
"""An event's index and the fields worth drawing, which wait until there are enough for arrays."""


class Form(NamedTuple):
    """How one filter's steps, or its smoothed steps, become rows."""

    names: tuple[str, ...]
    pick: Callable[[Event], Row]
    transformed: bool
    zoned: bool

    @classmethod
    def of(cls, event: Event) -> Self:
        if event["type"] == "smoothed":
            sources = readings.sources(event, smoothed=True)
        else:
            sources = readings.sources(event) | {"time": "time", "log_pred": "log_pred"}
        pick = itemgetter("index", *sources.values())
        return cls(tuple(sources), pick, "transformed" in event, readings.has_zone(event["time"]))

    @property
    def measure(self) -> str:
        """What the `before` and `after` of this filter's changes are of."""
        return next((name for name in ("volatility", "spread") if name in self.names), "level")


class Trace:
    """A step's position is its index, plus the steps of the key's earlier lives if it expired.

    Attributes:
        whole: Everything since the first step.
        latest: The last steps in full, if they are kept.
        follower: A copy of the filter that has agreed with every step so far, if there is one.
        entries: How many numbers there are in a value.
    """

    def __init__(
        self, key: str | None, name: str, form: Form, origin: int, *, keeps_latest: bool = False
    ) -> None:
        self.key, self.name, self.form = key, name, form
        self.whole = Table(origin)
        self.latest = Table(origin, slides=True) if keeps_latest else None
        self.follower: Follower | None = None
        self.changes = self.entries = self.active_at = self._offset = 0
        self.last_index = origin - 1
        self.steps: list[Row] = []
        self._smoothed: list[Row] = []
        self._smoothed_form: Form | None = None
        self._alarms: list[tuple[int, int]] = []
        self._last_alarm = -1

    @property
    def count(self) -> int:
        return self._offset + self.last_index + 1 - self.whole.origin

    def smoothed(self, event: Event) -> None:
        self._smoothed_form = self._smoothed_form or Form.of(event)
        self._smoothed.append(self._smoothed_form.pick(event))

    def alarm(self, at: int, index: int) -> None:
        if (position := index + self._offset) > self._last_alarm:
            self.changes, self._last_alarm = self.changes + 1, position
            self._alarms.append((at + self._offset, position))

    def refit(self, event: Event, capacity: int) -> None:
        if self.follower is not None and event["accepted"]:
            self.settle(capacity)
            if self.follower is not None:
                self.follower.model = self.follower.model._adopt(build(event["parameters"]))

    def start_again(self, capacity: int) -> None:
        """The key has returned after expiring, and counts from 0."""
        self.settle(capacity)
        self._offset, self.follower = self._offset + self.last_index + 1, None

    def settle(self, capacity: int) -> None:
        """Move the rows that wait into the tables, and fit those into so many rows."""
        end = self._offset + self.last_index + 1
        self.whole.reach(end, capacity)
        if self.latest is not None:
            self.latest.reach(end, min(capacity, _LATEST))
        if self.steps:
            self._add_rows(self.form, self.steps)
        if self._smoothed and self._smoothed_form:
            self._add_rows(self._smoothed_form, sorted(self._smoothed, key=itemgetter(0)))
        if self._alarms:
            for name, marks in zip(("began", "raised"), np.sort(self._alarms, 0).T, strict=True):
                self.add(marks, {name: np.ones(len(marks))})
        self.steps, self._smoothed, self._alarms = [], [], []

    def add(self, positions: Any, arrays: Mapping[str, Floats]) -> None:
        if "value" in arrays:
            self.entries = max(self.entries, arrays["value"][0].size)
        columns = readings.flatten(arrays)
        self.whole.add(positions, columns)
        if self.latest is not None:
            self.latest.add(positions, columns)

    def _add_rows(self, form: Form, rows: list[Row]) -> None:
        indices, *columns = zip(*rows, strict=True)
        positions = np.array(indices) + self._offset
        arrays = {
            name: (readings.instants if name == "time" else readings.floats)(column)
            for name, column in zip(form.names, columns, strict=True)
        }
        if "log_pred" in arrays:
            self._follow(positions, arrays["value"], arrays["time"], arrays.pop("log_pred"))
        self.add(positions, arrays)

    def _follow(self, positions: Any, ys: Floats, times: Floats, log_pred: Floats) -> None:
        """A run that resumed stored state, for one, has a filter that its copy cannot match."""
        if self.follower is None:
            return
        try:
            steps = self.follower.follow(ys, times)
        except (TypeError, ValueError):
            self.follower = None
            return
        known = np.isfinite(log_pred)
        same = np.allclose(steps["log_pred"][known], log_pred[known], rtol=1e-9, atol=1e-9)
        if not (same and np.array_equal(steps["index"], positions)):
            self.follower = None
