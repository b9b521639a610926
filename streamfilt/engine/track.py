"""One filter on one key, with its schedule of smoothing and refits."""

import copy
import math
from typing import Any

from ..filters.base import Filter, restore
from ..filters.observations import Shape
from . import clock, events
from .crew import Crew
from .events import Label
from .protocols import Event
from .recall import Form, Recall
from .refit import FAILURES, Refit
from .settings import Settings
from .window import Window

_FORGET_EVERY = 500


class Track:
    """Everything here happens at an index that the settings fix, so replays agree.

    Attributes:
        due: The count of observations at which `attend` next has work to do.
    """

    __slots__ = (
        "_anchor", "_crew", "_refit", "_settings", "_stopwatch", "due", "filter",
        "label", "recall", "window",
    )  # fmt: skip

    def __init__(self, filter: Filter, label: Label, settings: Settings, crew: Crew | None) -> None:
        self.filter, self.label, self._settings, self._crew = filter, label, settings, crew
        self.recall = Recall(filter._next_index())
        unit = filter._time_unit
        self._stopwatch = None if unit is None else clock.Stopwatch(unit)
        needed = settings.smooths or settings.refit_every
        self.window = Window(unit is not None) if needed else None
        # The filter as it stood before the first observation that has no `smoothed` event.
        self._anchor = copy.copy(filter) if settings.smooths else None
        self._refit: Refit | None = None
        self._plan()

    def update(self, value: Any, time: str | None) -> Any:
        """The filter's step. If it refuses the value, nothing has changed."""
        model: Any = self.filter
        elapsed = math.nan
        if self._stopwatch is None:
            step = model.update(value)
        else:
            elapsed, latest = self._stopwatch.read(time)
            step = model.update(value, elapsed)
            self._stopwatch.latest = latest
        self.recall.add(time, model._memento(step))
        if self.window is not None:
            self.window.add(value, model._shape, elapsed)
        return step

    def settle(self, shape: Shape, form: Form) -> bool:
        """Make ready to be stepped by a roster, unless the filter takes another shape."""
        if self.filter._shape is None:
            self.filter._set_shape(shape)
        if self.filter._shape != shape:
            return False
        self.recall.reform(form)
        if self.window is not None:
            self.window.settle(shape)
        return True

    def wait_until(self, instant: int | None) -> float:
        """The time before an observation that a timed filter is about to take by a roster."""
        assert self._stopwatch is not None
        elapsed, self._stopwatch.latest = self._stopwatch.read_at(instant)
        if self.window is not None and self.window.steps is not None:
            self.window.steps.append(elapsed)
        return elapsed

    def change(self, step: Any, time: str | None) -> Event:
        """The event for the alarm of the latest step."""
        at_time, before = self.recall.place(step.change)
        fields = {"at": step.change, "at_time": at_time}
        fields |= self.filter._describe_change(before, step)
        return events.event("change", self.label, step.index, time, fields)

    def attend(self, time: str | None) -> list[Event]:
        """Do what is due, now that an observation with this time has been taken."""
        settings, end, found = self._settings, self.recall.end, []
        if settings.smooths and end % settings.smooth_every == 0:
            found += self._smooth(settings.lag)
        if self._refit is not None and end == self._takeover(self._refit):
            found.append(self._take_over(self._refit, time))
            self._refit = None
        if settings.refit_every and end % settings.refit_every == 0:
            self._begin_refit(copy.copy(self.filter))
        self._forget()
        self._plan()
        return found

    def finish(self) -> list[Event]:
        """The `smoothed` events still owed. A refit that has not taken over is dropped."""
        self._refit = None
        return self._smooth(0)

    def _plan(self) -> None:
        settings, end = self._settings, self.recall.end
        dues = [end + max(_FORGET_EVERY, len(self.recall))]
        for every in (settings.smooth_every if settings.smooths else 0, settings.refit_every):
            if every:
                dues.append(_next_multiple(every, end))
        if self._refit is not None:
            dues.append(self._takeover(self._refit))
        self.due = min(dues)

    def _forget(self) -> None:
        settings, end = self._settings, self.recall.end
        unsmoothed = end if self._anchor is None else self._anchor._next_index()
        self.recall.forget(self.filter._open_starts(), unsmoothed)
        if self.window is not None:
            firsts = [unsmoothed]
            if settings.refit_every:
                firsts.append(_next_multiple(settings.refit_every, end) - settings.window)
            if self._refit is not None:
                firsts.append(self._refit.first)
            self.window.keep(end - min(firsts))

    def _smooth(self, lag: int) -> list[Event]:
        anchor: Any = self._anchor
        if anchor is None or self.window is None:
            return []
        owed = self.recall.end - anchor._next_index()
        if (ready := owed - lag) <= 0:
            return []
        columns = anchor._smooth_next(*self.window.rows(owed, owed))
        anchor.update_many(*self.window.rows(owed, ready))
        columns = {name: column[:ready] for name, column in columns.items()}
        return events.table("smoothed", [self.label] * ready, self.recall.times(owed), columns)

    def _takeover(self, refit: Refit) -> int:
        """A tenth of the time between refits lets the work finish while the stream goes on."""
        return refit.end + max(self._settings.refit_every // 10, 1)

    def _begin_refit(self, start: Filter) -> None:
        assert self.window is not None
        since = self.recall.end - start._next_index()
        count = min(self._settings.window, len(self.window) - since)
        self._refit = Refit(start, self.window.rows(count + since, count), self._crew)

    def _take_over(self, refit: Refit, time: str | None) -> Event:
        fitted, before, after, cause = refit.outcome()
        if fitted is not None and cause is None:
            try:
                anchor = self._anchor and self._anchor._adopt(fitted)
                self.filter, self._anchor = self.filter._adopt(fitted), anchor
            except FAILURES as error:
                cause = f"the fit could not take over: {error}"
        fields = {
            "accepted": cause is None,
            "cause": cause,
            "window": (refit.first, refit.end - 1),
            "log_likelihood_before": before,
            "log_likelihood_after": after,
            "parameters": fitted and fitted.spec,
        }
        return events.event("refit", self.label, self.recall.end - 1, time, fields)

    def save(self) -> dict[str, Any]:
        """A refit under way is stored as its starting point, and worked out again on loading."""
        self._forget()
        return {
            "filter": self.filter.snapshot(),
            "recall": self.recall.save(),
            "instant": self._stopwatch and self._stopwatch.latest,
            "window": None if self.window is None else self.window.save(),
            "anchor": self._anchor and self._anchor.snapshot(),
            "refit": self._refit and self._refit.start.snapshot(),
        }

    def load(self, saved: dict[str, Any]) -> None:
        """Complete a track that was made with the saved filter."""
        self.recall.load(saved["recall"])
        if self._stopwatch is not None:
            self._stopwatch.latest = saved["instant"]
        if self.window is not None and saved["window"]:
            self.window.load(saved["window"])
        if self._anchor is not None and saved["anchor"]:
            self._anchor = restore(saved["anchor"])
        if saved["refit"]:
            self._begin_refit(restore(saved["refit"]))
        self._plan()


def _next_multiple(period: int, count: int) -> int:
    return count - count % period + period
