"""What `change` and `smoothed` events must recall of earlier steps."""

import functools
import struct
from collections.abc import Collection, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.memory import Floats
from . import stamps

Memento = Sequence[Any] | None
"""Some of a step's fields, all numbers or all tuples of as many; None if it is not settled."""

_Place = tuple[str | None, Memento]
_SETTLED_AT = stamps.WIDTH


class Form:
    """How a step is written in a log: its time's stamp, whether it is settled, and its memento."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.dtype = np.dtype([("time", stamps.STAMP), ("settled", "?"), ("memento", "f8", shape)])
        self.size = self.dtype.itemsize
        self._count = int(np.prod(shape))
        self._struct = struct.Struct(f"={stamps.WIDTH}s?{self._count}d")

    def write(self, time: bytes, memento: Memento) -> bytes:
        if memento is None:
            return time.ljust(self.size, b"\0")
        numbers = chain.from_iterable(memento) if self.shape[1:] else memento
        return self._struct.pack(time, True, *numbers)

    def write_all(
        self, times: NDArray[np.bytes_], mementos: Sequence[Floats] = (), settled: Any = False
    ) -> bytes:
        rows = np.zeros(len(times), self.dtype)
        rows["time"], rows["settled"] = times, settled
        for field, column in enumerate(mementos):
            rows["memento"][:, field] = column
        return rows.tobytes()

    def memento(self, row: bytes | bytearray) -> Memento:
        numbers = self._struct.unpack_from(row)[2:]
        return (
            tuple(zip(*[iter(numbers)] * self.shape[1], strict=True)) if self.shape[1:] else numbers
        )


form_of = functools.cache(Form)


class Recall:
    """The time and the memento of each recent step, and of the older ones that an alarm could name.

    `forget` keeps the memory bounded, and changes no answer.

    Attributes:
        log: A row for each recent step. More may be appended directly, after `reform`.
    """

    __slots__ = ("_first", "_form", "_latest", "_logged", "_older", "_unfit", "log")

    def __init__(self, first: int) -> None:
        self.log, self._form = bytearray(), form_of((0,))
        self._logged = first  # the index of the log's first row
        self._first = first  # and of the first that `forget` has not been over
        self._latest: Memento = None  # the last memento before that one
        # A place is kept as the log's rows for it and the step before, if that one is settled.
        self._older: dict[int, _Place | bytearray] = {}
        self._unfit: dict[int, str | None] = {}  # the times that no stamp can hold

    def __len__(self) -> int:
        return len(self._older)

    @property
    def end(self) -> int:
        """The index of the coming observation."""
        return self._logged + len(self.log) // self._form.size

    def add(self, time: str | None, memento: Memento) -> None:
        if memento is not None:
            field = memento[0]
            shape = (len(memento), len(field)) if type(field) is tuple else (len(memento),)
            if shape != self._form.shape:
                self.reform(form_of(shape))
        if not stamps.fits(time):
            self.keep_unfit(self.end, time)
            time = None
        self.log += self._form.write(time.encode() if time else b"", memento)

    def keep_unfit(self, index: int, time: str | None) -> None:
        """Note a time that no stamp can hold, for a row of the log that has none."""
        self._unfit[index] = time

    def reform(self, form: Form) -> None:
        """Make the log ready for rows of a form. A filter's changes when it learns its shape."""
        if form is self._form:
            return
        if self.log or self._older:
            end = self.end
            self._older = {i: self.place(i) for i in (*self._older, *range(self._first, end))}
            self._latest, self._first = self._before(end), end
            times = np.frombuffer(bytes(self.log), self._form.dtype)["time"]
            self.log[:] = form.write_all(times)
        self._form = form

    def times(self, count: int) -> list[str | None]:
        """Those of the last so many observations."""
        rows = self.log[len(self.log) - count * self._form.size :]
        times = stamps.read_all(np.frombuffer(rows, self._form.dtype)["time"])
        first = self.end - count
        for index, time in self._unfit.items():
            if index >= first:
                times[index - first] = time
        return times

    def place(self, index: int) -> _Place:
        """An observation's time, and the last memento from before it."""
        form = self._form
        if index >= self._first:
            at = (index - self._logged) * form.size
            time = self._unfit.get(index, stamps.read(self.log[at : at + stamps.WIDTH]))
            return time, self._before(index)
        kept = self._older.get(index, (None, None))
        if isinstance(kept, bytearray):
            return stamps.read(kept[form.size : form.size + stamps.WIDTH]), form.memento(kept)
        return kept

    def _before(self, index: int) -> Memento:
        size = self._form.size
        for row in range(index - 1 - self._logged, self._first - 1 - self._logged, -1):
            if self.log[row * size + _SETTLED_AT]:
                return self._form.memento(self.log[row * size : (row + 1) * size])
        return self._latest

    def forget(self, open_starts: Collection[int], times_from: int) -> None:
        """Keep only the places of `open_starts`, and the times from an index on."""
        first, end, size, log = self._first, self.end, self._form.size, self.log
        older, kept = self._older, dict[int, _Place | bytearray]()
        for i in open_starts:
            if i < first:
                kept[i] = older.get(i, (None, None))
            elif i < end:
                at = (i - 1 - self._logged) * size
                plain = i > first and log[at + _SETTLED_AT] and i not in self._unfit
                kept[i] = log[at : at + 2 * size] if plain else self.place(i)
        self._older, self._latest, self._first = kept, self._before(end), end
        self._unfit = {i: time for i, time in self._unfit.items() if i >= times_from}
        del log[: (times_from - self._logged) * size]
        self._logged = times_from

    def save(self) -> dict[str, Any]:
        """Call `forget` first."""
        older = [(i, *self.place(i)) for i in self._older]
        times = self.times(self.end - self._logged)
        return {"times": times, "latest": self._latest, "older": older}

    def load(self, saved: dict[str, Any]) -> None:
        self._logged -= len(saved["times"])
        if saved["times"]:
            times, unfit = stamps.write_all(saved["times"])
            self.log += self._form.write_all(times)
            self._unfit = {self._logged + place: saved["times"][place] for place in unfit}
        self._latest = saved["latest"]
        self._older = {index: (time, before) for index, time, before in saved["older"]}
