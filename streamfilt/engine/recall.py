"""What a `change` event must recall of the place where the change began."""

from collections.abc import Collection
from typing import Any

from ..filters.mementos import unpacked

_Place = tuple[str | None, Any]
_NONE = None, None


class Recall:
    """The time and the memento of each recent step, and of the older ones that an alarm could name.

    A step only appends to `times` and `mementos`, both of which end at the latest observation.
    `forget` keeps the memory bounded, and changes no answer.
    """

    __slots__ = ("_first", "_latest", "_older", "mementos", "times")

    def __init__(self, first: int) -> None:
        self.times: list[str | None] = []
        self.mementos: list[Any] = []
        self._first = first  # the index of mementos[0]
        self._latest: Any = None  # the last memento before those
        self._older: dict[int, _Place] = {}

    def __len__(self) -> int:
        return len(self._older)

    @property
    def end(self) -> int:
        """The index of the coming observation."""
        return self._first + len(self.mementos)

    def place(self, index: int) -> _Place:
        """An observation's time, and the last memento from before it."""
        time, before = (
            self._recent(index) if index >= self._first else self._older.get(index, _NONE)
        )
        return time, unpacked(before)

    def _recent(self, index: int) -> _Place:
        mementos = self.mementos
        at = index - self._first
        time = self.times[at - len(mementos)]
        while at and not mementos[at - 1]:
            at -= 1
        return time, mementos[at - 1] if at else self._latest

    def forget(self, open_starts: Collection[int], times_from: int) -> None:
        """Keep only the places of `open_starts`, and the times from an index on."""
        first, end, older = self._first, self.end, self._older
        times, mementos, kept = self.times, self.mementos, dict[int, _Place]()
        for i in open_starts:
            if i < first:
                kept[i] = older.get(i, _NONE)
            elif i < end:  # the memento just before is nearly always the one
                before = i > first and mementos[i - first - 1]
                kept[i] = (times[i - end], before) if before else self._recent(i)
        self._older = kept
        self._latest = next(filter(None, reversed(self.mementos)), self._latest)
        self._first = end
        self.mementos.clear()
        del self.times[: len(self.times) - (end - times_from)]

    def save(self) -> dict[str, Any]:
        """Call `forget` first."""
        older = [(i, time, unpacked(before)) for i, (time, before) in self._older.items()]
        return {"times": self.times, "latest": unpacked(self._latest), "older": older}

    def load(self, saved: dict[str, Any]) -> None:
        self.times[:] = saved["times"]
        self._latest = saved["latest"]
        self._older = {index: (time, before) for index, time, before in saved["older"]}
