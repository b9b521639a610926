"""Refits. Each is begun at one index and due at a later one, whenever its work is done."""

import math
import threading
import time
import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ...filters.contract import Model, Window
from ..emit.events import plain

FAILURES = (ValueError, ArithmeticError)
"""What a fit raises on a window that it cannot use. numpy's LinAlgError is a ValueError."""

_QUIET_SECONDS = 0.02


class Outcome(NamedTuple):
    """The fitted model, unless `cause` says why it is dropped, and the rest of a `refit` event."""

    fitted: Model | None
    cause: str | None
    fields: dict[str, Any]


def attempt(start: Model, window: Window) -> Outcome:
    before = after = math.nan
    fitted = cause = None
    try:
        with np.errstate(all="ignore"):
            before = start.log_likelihood(window, start)
            trial = start.refit(window)
            after, fitted = start.log_likelihood(window, trial), trial
    except FAILURES as error:
        cause = f"the fit failed: {error}"
    if fitted and not (math.isfinite(after) and after >= before):
        cause = "the fit lowered the window's likelihood"
    fields = {
        "window": (start.next_index - len(window[0]), start.next_index - 1),
        "log_likelihood_before": before,
        "log_likelihood_after": after,
        "parameters": fitted and fitted.spec,
    }
    return Outcome(None if cause else fitted, cause, plain(fields))


class Refit:
    """A fit of the observations from `first` up to `end`, by a copy of the filter at `end`."""

    __slots__ = ("__weakref__", "_lock", "_outcome", "_window", "end", "first", "start")

    def __init__(self, start: Model, window: Window) -> None:
        self.start, self._window, self._lock = start, window, threading.Lock()
        self.end = start.next_index
        self.first = self.end - len(window[0])
        self._outcome: Outcome | None = None

    def outcome(self) -> Outcome:
        """The work is done by whichever thread asks first."""
        with self._lock:
            if self._outcome is None:
                self._outcome = attempt(self.start, self._window)
            return self._outcome


class RefitThread:
    """Works refits out ahead of their takeover, so that a live stream need not wait for them.

    While the engine is working through a backlog, the thread would only compete with it for the
    GIL, so it rests, and each refit is done when it falls due.
    """

    def __init__(self) -> None:
        self._waiting: deque[weakref.ref[Refit]] = deque()
        self._thread: threading.Thread | None = None
        self._lock, self._stopping, self._rest_until = threading.Lock(), False, 0.0

    def add(self, refit: Refit) -> None:
        """It is skipped if its owner lets go of it first."""
        with self._lock:
            while self._waiting and self._waiting[0]() is None:
                self._waiting.popleft()
            self._waiting.append(weakref.ref(refit))
            if self._thread is None and not self._stopping:
                self._thread = threading.Thread(target=self._serve, name="streamfilt-refit")
                self._thread.start()

    @contextmanager
    def resting(self) -> Iterator[None]:
        self._rest_until = math.inf
        try:
            yield
        finally:
            self._rest_until = time.monotonic() + _QUIET_SECONDS

    def stop(self, *, wait: bool) -> None:
        """Begin no more."""
        with self._lock:
            self._stopping, thread = True, self._thread
        if wait and thread is not None:
            thread.join()

    def _serve(self) -> None:
        while not self._stopping:
            if time.monotonic() < self._rest_until:
                time.sleep(_QUIET_SECONDS / 2)
                continue
            with self._lock:
                if not self._waiting:
                    self._thread = None
                    return
                refit = self._waiting.popleft()()
            if refit is not None:
                try:
                    refit.outcome()
                except Exception:  # the engine's thread meets it again, and reports it
                    continue
