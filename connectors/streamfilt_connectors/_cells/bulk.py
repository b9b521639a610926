"""Work on thousands of lines at once. Imported late, so that only long inputs load numpy."""

from array import array
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamfilt.engine.packed_times import NANOSECONDS_UTC, PackedTimes

_NEWLINE, _OPEN, _CLOSE = b"\n{}"


def epochs_as_iso(numbers: Sequence[int] | NDArray[np.int64], valid: range) -> PackedTimes:
    """Epoch numbers of one unit, which is the one that puts their seconds in the valid range.

    Raises ValueError if there is no such unit, and TypeError unless all are integers.
    """
    try:
        counts = np.asarray(
            numbers if isinstance(numbers, np.ndarray) else array("q", numbers), np.int64
        )
    except OverflowError:
        raise ValueError("not epoch numbers") from None
    low, high = int(counts.min()), int(counts.max())
    groups = next((n for n in range(4) if low // 1000**n in valid), 0)
    if low // 1000**groups not in valid or high // 1000**groups not in valid:
        raise ValueError("not epoch numbers")
    return PackedTimes.of_counts(counts * 1000 ** (3 - groups), NANOSECONDS_UTC)


def count_lines(data: bytes) -> int:
    """Several times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == _NEWLINE))


def are_object_lines(data: bytes, *, longest: int, deepest: int) -> bool:
    """Whether each line starts with { and ends with }, and is surely within these limits.

    In JSON, } and then { can only be the end of one value and the start of the next. So if such
    lines decode to as many values as there are lines, each line is one value.
    """
    codes = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(codes == _NEWLINE)
    closed = (codes[ends - 1] == _CLOSE).all()
    if not (closed and codes[0] == _OPEN and (codes[ends[:-1] + 1] == _OPEN).all()):
        return False
    length = np.diff(ends, prepend=0).max()
    if length <= 2 * deepest:
        return True
    openings = np.flatnonzero(codes | 32 == _OPEN)  # [ and { differ in that one bit.
    return bool(
        length <= longest and np.diff(openings.searchsorted(ends), prepend=0).max() <= deepest
    )
