"""One named filter, with a track for every key.

A short run is taken a step at a time, and a long one by `Together`. Both give the same events.
"""

import copy
from typing import Any

from ..filters.base import Filter, restore
from ..filters.observations import Shape
from .crew import Crew
from .events import Label
from .protocols import Event
from .runs import Found, Run
from .settings import Settings
from .slots import Slots
from .together import Leader, Together
from .track import Track

_FEWEST_TOGETHER = 48
"""A shorter run costs more to set up than it saves."""


class Herd:
    """See `Herds` for the methods."""

    def __init__(self, name: str, model: Filter, settings: Settings, crew: Crew | None) -> None:
        self._name, self._model, self._settings, self._crew = name, model, settings, crew
        self._slots = Slots("step" in settings.made)
        self._leader: Leader | None = None
        self._compiled = False

    def open(self, slot: int, key: str | None, ending: str, saved: Any = None) -> None:
        model = copy.copy(self._model) if saved is None else restore(saved["filter"])
        track = Track(model, Label(key, self._name, ending), self._settings, self._crew)
        if saved is not None:
            track.load(saved)
        self._slots.fill(slot, track)

    def close(self, slot: int) -> list[Event]:
        return self._slots.empty(slot).finish()

    def save(self, slot: int) -> Any:
        return self._slots.tracks[slot].save()

    def is_light(self, slot: int) -> bool:
        return self._compiled and bool(self._slots.left[slot] > 1)

    def take(self, run: Run) -> Found:
        values = run.floats() if len(run.slots) >= _FEWEST_TOGETHER else None
        if values is not None and (leader := self._leader_for(values.shape[1:])):
            return Together(self._slots, leader, run, values).take(self._crew)
        found = Found([], [])
        for row in range(len(run.slots)):
            self._slots.step(run, row, found)
        # A refused row, which has no id yet, may not have reached the kernel.
        if not self._compiled and not any(event["id"] is None for event in found.events):
            self._compiled = self._slots.tracks[run.slots[-1]].filter._shape is not None
        return found

    def _leader_for(self, shape: Shape) -> Leader | None:
        if self._leader is None or self._leader.shape != shape:
            try:
                self._leader = Leader(self._model, shape)
            except ValueError:  # the filter takes no such shape
                return None
            self._slots.states[:] = 0  # they were enlisted for another shape
        return self._leader
