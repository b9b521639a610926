"""Columns of a long input of JSON lines, read with no Python object for a cell.

Lines that a program wrote mostly differ only in their scalars. Decoding them into objects costs as
much as filtering them, so where all the lines of a chunk share one layout, they are scanned.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any

import msgspec
import numpy as np

from streamfilt.engine import instants
from streamfilt.engine.packed_times import WIDTH, PackedTimes
from streamfilt.engine.records import CodedKeys
from streamfilt_connectors._cells import scanning
from streamfilt_connectors._cells.decoding import decode
from streamfilt_connectors._cells.keys import read_keys
from streamfilt_connectors._cells.quoting import MAX_LINE
from streamfilt_connectors._cells.scanning import Bytes, Integers

_TOKEN = re.compile(rb'"(?:[^"\\]|\\.)*+"(?P<name>\s*:)?|[-+.\w]+')
_LONGEST_LAYOUT = 4096
_LONGEST_CELL = 256
_EXACT = 2**53


def scan(data: bytes, count: int, pick: Callable[[Any], list[Any]]) -> list["Scalars"] | None:
    """Some columns of so many lines, or None unless they all have the layout of the first.

    `pick` gives the wanted cells of a decoded line.
    """
    first = data[: data.index(b"\n") + 1]
    if len(first) > _LONGEST_LAYOUT or len(data) > MAX_LINE:
        return None
    tokens = [match.span() for match in _TOKEN.finditer(first) if not match["name"]]
    ends, starts = [0, *(end for _, end in tokens)], [*(start for start, _ in tokens), len(first)]
    literals = [first[end:start] for end, start in zip(ends, starts, strict=True)]
    numbered = b"".join(b"%b%d " % pair for pair in zip(literals, range(len(tokens)), strict=False))
    try:
        wanted = pick(decode((numbered + literals[-1]).decode()))
    except ValueError:
        return None
    if not all(type(place) is int for place in wanted) or len(set(wanted)) < len(wanted):
        return None
    columns, spans = np.full(len(tokens), -1), np.empty((len(wanted), 2, count), np.int64)
    columns[wanted] = range(len(wanted))
    text, layout = np.frombuffer(data, np.uint8), np.frombuffer(b"".join(literals), np.uint8)
    cuts = np.array(list(accumulate(map(len, literals))))
    if not scanning.find_scalars(text, layout, cuts, columns, spans):
        return None
    if (spans[:, 1] - spans[:, 0]).max() > _LONGEST_CELL:
        return None
    return [Scalars(text, each) for each in spans]


class Scalars(Sequence[Any]):
    """A column of cells, each still a span of valid JSON. Each `as_` method reads all of them, and
    gives None if they are not all of its kind."""

    def __init__(self, text: Bytes, spans: Integers) -> None:
        self._text, self._spans = text, spans

    def __len__(self) -> int:
        return int(self._spans.shape[1])

    def __getitem__(self, place: Any) -> Any:
        return self.cells[place]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.cells)

    @cached_property
    def cells(self) -> list[Any]:
        return self._decoded(self._spans)

    def _copied(self, spans: Integers, fill: int, width: int) -> Bytes:
        rows = np.full((spans.shape[1], width), fill, np.uint8)
        scanning.copy_scalars(self._text, np.ascontiguousarray(spans), rows)
        return rows

    def _decoded(self, spans: Integers) -> list[Any]:
        rows = self._copied(spans, ord(" "), (spans[1] - spans[0]).max() + 1)
        rows[:, -1] = ord("\n")
        cells: list[Any] = msgspec.json.Decoder().decode_lines(rows.data.cast("B"))
        return cells

    def _digits(self) -> tuple[Integers, Any]:
        digits, scales = np.empty(len(self), np.int64), np.empty(len(self))
        scanning.read_digits(self._text, self._spans, digits, scales)
        return digits, scales

    def as_integers(self) -> Integers | None:
        digits, scales = self._digits()
        return digits if (scales == 1.0).all() else None

    def as_floats(self) -> Any:
        """A quotient of two exact floats is rounded correctly. msgspec reads the other numbers."""
        digits, scales = self._digits()
        floats = digits / scales
        if len(rest := np.flatnonzero(np.isnan(floats) | (np.abs(digits) > _EXACT))):
            try:
                floats[rest] = msgspec.convert(self._decoded(self._spans[:, rest]), list[float])
            except msgspec.ValidationError:
                return None
        return floats

    def as_iso_times(self) -> PackedTimes | None:
        """Times in the usual forms of ISO 8601, with a T for any space."""
        inside = self._spans + np.array([[1], [-1]])
        sizes = inside[1] - inside[0]
        if (
            sizes.min() < 10
            or sizes.max() > WIDTH
            or (self._text[self._spans[0]] != ord('"')).any()
        ):
            return None
        rows = self._copied(inside, 0, -(-sizes.max() // 8) * 8)
        rows[rows[:, 10] == ord(" "), 10] = ord("T")
        times = PackedTimes(rows.view(f"S{rows.shape[1]}")[:, 0])
        return times if rows[:, 0].max() <= ord("9") and instants.are_usual(times) else None

    def as_keys(self) -> Sequence[str | None]:
        """Raises ValueError if any is bad."""
        table = np.full(2 << len(self).bit_length(), -1)
        codes, firsts = np.empty((2, len(self)), np.int64)
        if (count := scanning.code_alike(self._text, self._spans, table, codes, firsts)) < 0:
            return read_keys(self.cells)
        return CodedKeys(read_keys(self._decoded(self._spans[:, firsts[:count]])), codes)
