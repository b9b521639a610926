"""One filter on one key: its model, what it recalls, and the work that falls due for it."""

from typing import Any, NamedTuple

from ...filters.base import Columns
from ...filters.contract import BatchStepper, Model
from ..packed_times import PackedTimes
from .history import StepHistory
from .refits import FAILURES, Refit
from .schedule import Schedule
from .window import ObservationWindow


class Smoothed(NamedTuple):
    times: PackedTimes
    columns: Columns


class Due(NamedTuple):
    """What due work gave: smoothed steps, a `refit` event's own fields, and a refit just begun."""

    smoothed: list[Smoothed]
    refit: dict[str, Any] | None = None
    begun: Refit | None = None


class KeyState:
    """`end`, in its methods, is the index of the coming observation.

    Every method but `save` may move the model or a buffer, so `StateTable.refresh` must follow it.
    """

    __slots__ = ("_anchor", "_delay", "_refit", "_schedule", "history", "model", "window")

    def __init__(self, model: Model, stepper: BatchStepper, schedule: Schedule, delay: int) -> None:
        self.model, self._schedule, self._delay = model, schedule, delay
        end = model.next_index
        self.history = StepHistory(end, stepper.level_shape)
        self.window: ObservationWindow | None = None
        if schedule.smooth_every or schedule.refit_every:
            timed = model.time_unit is not None or model.takes_times
            self.window = ObservationWindow(end, model.shape, timed)
        # The filter as it stood before the first observation that has no `smoothed` event.
        self._anchor = model.copy() if schedule.smooth_every else None
        self._refit: Refit | None = None

    def set_shape(self, stepper: BatchStepper) -> None:
        """Take on the shape of the first observation that is not missing."""
        assert stepper.model.shape is not None
        self.model.set_shape(stepper.model.shape)
        self.history.set_level_shape(stepper.level_shape)
        if self.window is not None:
            self.window.set_shape(stepper.model.shape)

    def next_due(self, end: int) -> int:
        """The `end` at which `run_due_work` is next needed. Till then the buffers have room."""
        due = [self.history.full_at, *self._schedule.next_due(end, self._delay)]
        if self.window is not None:
            due.append(self.window.full_at)
        if self._refit is not None:
            due.append(self._schedule.takeover(self._refit.end))
        if (review := self.model.next_review) is not None:
            due.append(review)
        return min(due)

    def run_due_work(self, end: int) -> Due:
        schedule, smoothed, fields, begun = self._schedule, [], None, None
        if end == self.model.next_review:
            self.model.review()
        refit = self._refit if self._refit and end == schedule.takeover(self._refit.end) else None
        # Smoothing that waits its turn must not see the parameters of a later refit.
        if schedule.smooth_every and (refit or end % schedule.smooth_every == self._delay):
            smoothed = self._smooth(schedule.smoothed_end(end), schedule.lag)
        if refit is not None:
            fields, self._refit = self._take_over(refit), None
        if schedule.refit_begins(end):
            begun = self._begin_refit(self.model.copy())
        self._make_room(end)
        return Due(smoothed, fields, begun)

    def finish(self) -> list[Smoothed]:
        """All that is still to be smoothed. A refit that has not taken over is dropped."""
        if not self._schedule.smooth_every:
            return []
        end = self.model.next_index
        return self._smooth(self._schedule.smoothed_end(end), self._schedule.lag) + self._smooth(
            end, 0
        )

    def _unsmoothed(self, end: int) -> int:
        return end if self._anchor is None else self._anchor.next_index

    def _window_from(self, end: int) -> int:
        first = min(self._unsmoothed(end), self._schedule.next_window(end))
        return first if self._refit is None else min(first, self._refit.first)

    def _make_room(self, end: int) -> None:
        history, window = self.history, self.window
        if end == history.full_at:
            if history.is_short:
                history.grow()
            else:
                history.forget(end, self.model.open_starts(), self._unsmoothed(end))
        # Where it can, the window fills up together with the history, which saves a stop.
        if window is not None and window.full_at < history.full_at:
            room = max(history.full_at - end, (end - window.first) // 8)
            window.make_room(end, self._window_from(end), room)

    def _smooth(self, end: int, lag: int) -> list[Smoothed]:
        """The observations before `end`, as far as they have `lag` later ones there."""
        assert self._anchor is not None and self.window is not None  # noqa: PT018
        first, ready = self._anchor.next_index, end - lag
        if ready <= first:
            return []
        columns = self._anchor.smooth_ahead(self.window.rows(first, end))
        self._anchor.advance(self.window.rows(first, ready))
        columns = {name: column[: ready - first] for name, column in columns.items()}
        return [Smoothed(self.history.times(first, ready), columns)]

    def _begin_refit(self, start: Model) -> Refit:
        assert self.window is not None
        end = start.next_index
        first = max(end - self._schedule.window, self.window.first)
        self._refit = Refit(start, self.window.rows(first, end))
        return self._refit

    def _take_over(self, refit: Refit) -> dict[str, Any]:
        fitted, cause, fields = refit.outcome()
        if fitted is not None:
            try:
                anchor = self._anchor and self._anchor.adopt(fitted)
                self.model, self._anchor = self.model.adopt(fitted), anchor
            except FAILURES as error:
                cause = f"the fit could not take over: {error}"
        return {"accepted": cause is None, "cause": cause, **fields}

    def save(self) -> dict[str, Any]:
        """A refit under way is stored as its starting point, and worked out again on loading."""
        end = self.model.next_index
        return {
            "filter": self.model.snapshot(),
            "recall": self.history.save(end, self.model.open_starts(), self._unsmoothed(end)),
            "window": self.window and self.window.save(end, self._window_from(end)),
            "anchor": self._anchor and self._anchor.snapshot(),
            "refit": self._refit and self._refit.start.snapshot(),
        }

    def load(self, saved: dict[str, Any]) -> Refit | None:
        """Complete a state that was made with the saved filter. Returns its refit under way."""
        end = self.model.next_index
        self.history.load(end, saved["recall"])
        if self.window is not None and saved["window"]:
            self.window.load(end, saved["window"])
        if self._anchor is not None and saved["anchor"]:
            self._anchor = self.model.resume(saved["anchor"])
        return self._begin_refit(self.model.resume(saved["refit"])) if saved["refit"] else None
