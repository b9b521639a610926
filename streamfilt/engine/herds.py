"""All of an engine's filters, for all of its keys."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..filters.base import Filter
from .crew import Crew
from .herd import Herd
from .protocols import Event
from .runs import Found, Run
from .settings import Settings


class Herds:
    def __init__(
        self, filters: Mapping[str, Filter], settings: Settings, crew: Crew | None
    ) -> None:
        self._herds = [Herd(name, model, settings, crew) for name, model in filters.items()]

    def open(self, slot: int, key: str | None, ending: str, saved: Sequence[Any] | None) -> None:
        """Begin a key in a free slot or the first new one, afresh or from `save`."""
        for herd, track in zip(self._herds, saved or [None] * len(self._herds), strict=True):
            herd.open(slot, key, ending, track)

    def close(self, slot: int) -> list[Event]:
        """Empty a slot, and return the events that it still owed."""
        return [event for herd in self._herds for event in herd.close(slot)]

    def save(self, slot: int) -> list[Any]:
        return [herd.save(slot) for herd in self._herds]

    def is_light(self, slot: int) -> bool:
        """Whether the slot's next step needs no compiling, smoothing or waiting."""
        return all(herd.is_light(slot) for herd in self._herds)

    def take(self, run: Run) -> Found:
        """The events by row, and within a row by filter."""
        if len(self._herds) == 1:
            return self._herds[0].take(run)
        return Found.merged([herd.take(run) for herd in self._herds])
