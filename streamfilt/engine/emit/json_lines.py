"""Lines of JSON as bytes: woven from columns, and merged in a given order.

msgspec spells every value. The kernels only copy bytes, which spares an object for each event.
"""

from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import msgspec
import numpy as np

from ...kernels.compile import entry
from ..columns import Integers

ENCODER = msgspec.json.Encoder()

_NEWLINE = ord("\n")


class JsonLines(NamedTuple):
    """Some lines, and where each ends."""

    text: bytes | bytearray
    ends: Integers


def _codes(text: bytes | bytearray) -> Any:
    """Always read-only, so that a kernel is compiled once."""
    return np.frombuffer(memoryview(text).toreadonly(), np.uint8)


def encode(events: Iterable[Any]) -> JsonLines:
    text = ENCODER.encode_lines(events)
    return JsonLines(text, np.flatnonzero(_codes(text) == _NEWLINE) + 1)


def weave(literals: Sequence[bytes], columns: Sequence[bytes], count: int) -> JsonLines:
    """So many lines, each of the literals with a line of each column between them."""
    parts = [*literals, *columns]
    bounds = np.array([0, *accumulate(map(len, parts))])
    size = count * (sum(map(len, literals)) - len(columns)) + sum(map(len, columns))
    found = JsonLines(bytearray(size), np.empty(count, np.int64))
    starts = bounds[len(literals) : -1].copy()
    _weave(_codes(b"".join(parts)), bounds, starts, np.frombuffer(found.text, np.uint8), found.ends)
    return found


def merge(parts: Sequence[JsonLines], places: Integers) -> bytes | bytearray:
    """`places` has each line's place among those of all the parts laid end to end."""
    if len(parts) == 1 and (places[1:] > places[:-1]).all():
        return parts[0].text
    sizes = np.concatenate([np.diff(part.ends, prepend=0) for part in parts])[places]
    starts = np.empty(len(places), np.int64)
    starts[places] = sizes.cumsum() - sizes
    merged, first = bytearray(int(sizes.sum())), 0
    for text, ends in parts:
        _scatter(_codes(text), ends, starts[first:], np.frombuffer(merged, np.uint8))
        first += len(ends)
    return merged


@entry("the weaving of JSON lines", nogil=False)
def _weave(text: Any, bounds: Integers, cursors: Integers, out: Any, ends: Integers) -> None:
    """Unsigned indices spare numba's check for negative ones."""
    size, one = np.uint64(0), np.uint64(1)
    for line in range(len(ends)):
        for part in range(len(cursors) + 1):
            for place in range(np.uint64(bounds[part]), np.uint64(bounds[part + 1])):
                out[size], size = text[place], size + one
            if part < len(cursors):
                cursor = np.uint64(cursors[part])
                while text[cursor] != _NEWLINE:
                    out[size], size, cursor = text[cursor], size + one, cursor + one
                cursors[part] = cursor + one
        ends[line] = size


@entry("the merging of JSON lines", nogil=False)
def _scatter(text: Any, ends: Integers, starts: Integers, out: Any) -> None:
    """Copy each line of the text to its own start."""
    for line in range(len(ends)):
        source, target = text[ends[line - 1] if line else 0 : ends[line]], out[starts[line] :]
        for place in range(len(source)):
            target[place] = source[place]
