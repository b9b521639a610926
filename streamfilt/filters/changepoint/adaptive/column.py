"""Python's view of one column's state; `kernels.adaptive.state` has the layout."""

from types import ModuleType
from typing import Any

import numpy as np

from ....kernels import components
from ....kernels.adaptive.state import COMPONENTS_AT, FIRSTS, HEADER
from ....kernels.lanes import WIDTH
from ....kernels.memory import Floats, allocate, records

NO_TABLES = np.zeros((2, 0))


class Column:
    """Each part of the `HEADER` is an item, as in `column["season"]["period"]`.

    Attributes:
        model: The kernel module of its segments.
        state: `resize` replaces it, so no part may be kept across that.
    """

    __slots__ = ("_header", "_parts", "model", "state")

    def __init__(self, model: ModuleType, state: Floats) -> None:
        self.model = model
        self._hold(state)

    def _hold(self, state: Floats) -> None:
        self.state, self._header = state, np.frombuffer(state, HEADER, 1)[0]
        self._parts: dict[str, Any] = {}

    @classmethod
    def create(cls, model: ModuleType, capacity: int, merge: bool) -> "Column":
        tables_at = COMPONENTS_AT + components.size(capacity, model.ROWS, model.SCRATCH)
        column = cls(model, allocate(tables_at + FIRSTS))
        fresh = np.array(model.fresh())
        components.prepare(column.components, capacity, fresh, model.SCRATCH, merge)
        stream, season, segment = column["stream"], column["season"], column["segment"]
        stream["components_at"], stream["dims"], column["noise"]["last"] = COMPONENTS_AT, 1, np.nan
        season["tables_at"], season["capacity"], season["cursor"] = tables_at, FIRSTS, FIRSTS - 1
        season["spread"] = season["previous_spread"] = season["per_slot"] = 1.0
        segment["gain"] = segment["variance"] = column["peaks"]["last_variance"] = 1.0
        column["times"][:], column["review"]["due"] = np.nan, FIRSTS
        column.choose_rows()
        return column

    def __getitem__(self, part: str) -> Any:
        if part not in self._parts:
            self._parts[part] = self._header[part]
        return self._parts[part]

    @property
    def index(self) -> int:
        """That of the coming observation."""
        return int(self["stream"]["index"])

    @property
    def components(self) -> Floats:
        return self.state[COMPONENTS_AT:]

    @property
    def fresh(self) -> Floats:
        """The statistics that a new segment begins with."""
        end = self["season"]["tables_at"]
        return self.state[end - self.model.ROWS : end]

    @property
    def tables(self) -> Floats:
        """The season's profile and spreads, as two rows."""
        at, bins = self["season"]["tables_at"], self["season"]["bins"]
        return self.state[at : at + 2 * bins].reshape(2, -1)

    def history(self) -> Floats:
        """A copy of the slots that are held, oldest first."""
        season = self["season"]
        ring = self.state[season["tables_at"] + 2 * season["bins"] :][: season["capacity"]]
        end = season["cursor"] + 1
        return np.concatenate([ring[end:], ring[:end]])[len(ring) - season["held"] :]

    def choose_rows(self) -> None:
        """The components carry the rows of the gain and of the peaks only while they need them."""
        plain = not (self["season"]["bins"] or self["peaks"]["count"])
        rows = self.model.PLAIN_ROWS if plain else self.model.ROWS
        records(self.components, 0, components.COMPONENTS)["rows"] = rows

    def resize(self, tables: Floats, history: Floats, capacity: int) -> None:
        """Take these tables, and as much of the history as there is to be room for."""
        at, history = int(self["season"]["tables_at"]), history[-capacity:]
        if not 0 <= len(self.state) - (at + tables.size + capacity) < WIDTH:
            state = allocate(at + tables.size + capacity)
            state[:at] = self.state[:at]
            self._hold(state)
        self.state[at : at + tables.size] = tables.ravel()
        self.state[at + tables.size :][: len(history)] = history
        season = self["season"]
        changed = bool(season["bins"]) != bool(tables.size)
        season["bins"], season["capacity"] = tables.shape[1], capacity
        season["held"], season["cursor"] = len(history), (len(history) - 1) % capacity
        if changed:
            self.choose_rows()
