"""Work on thousands of lines at once. Imported late, so that only long inputs load numpy."""

from array import array
from collections.abc import Sequence

import numpy as np

from streamfilt.engine.stamps import Stamps

_DAY = 86_400
_MINUTES = np.array([f"T{m // 60:02d}:{m % 60:02d}:" for m in range(1440)], "S8").view(np.uint64)
_SECONDS = np.array([f"{s:02d}" for s in range(60)], "S2").view(np.uint16)
_GROUPS = np.array([*(f"{n:03d}" for n in range(1000)), ""], "S4").view(np.uint32)
_NO_GROUP = 1000
_POINT, _NEWLINE, _OPEN, _CLOSE = b".\n{}"


def epochs_as_iso(numbers: Sequence[int], valid: range) -> Stamps:
    """Epoch numbers of one unit, which is the one that puts their seconds in the valid range.

    Raises ValueError if there is no such unit, and TypeError unless all are integers.
    """
    try:
        counts = np.frombuffer(array("q", numbers), np.int64)
    except OverflowError:
        raise ValueError("not epoch numbers") from None
    low, high = int(counts.min()), int(counts.max())
    groups = next((n for n in range(4) if low // 1000**n in valid), 0)
    if low // 1000**groups not in valid or high // 1000**groups not in valid:
        raise ValueError("not epoch numbers")
    seconds, rest = _divide(counts, 1000**groups)
    days, seconds = _divide(seconds, _DAY)
    minutes, seconds = _divide(seconds, 60)

    # Each time is laid out at a fixed width, with NUL for whatever is to be left out.
    fields = [("day", "S10"), ("minute", "u8"), ("second", "u2"), ("point", "u1")]
    fields += [*((f"group{n}", "u4") for n in range(groups)), ("end", "S1")]
    rows = np.empty(len(counts), fields)
    first, span = days.min(), np.ptp(days) + 1
    if span < len(days):
        rows["day"] = (first + np.arange(span)).astype("M8[D]").astype("S10")[days - first]
    else:
        rows["day"] = days.astype("M8[D]").astype("S10")
    rows["minute"], rows["second"] = _MINUTES[minutes], _SECONDS[seconds]
    rows["point"], rows["end"] = (rest > 0) * _POINT, b"Z"
    for n in range(groups):
        group, smaller = _divide(rest, 1000 ** (groups - 1 - n))
        rows[f"group{n}"], rest = _GROUPS[np.where(rest, group, _NO_GROUP)], smaller
    return Stamps(rows.view(f"S{rows.itemsize}"))


def _divide(counts: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    whole = counts // size  # Unlike divmod, this is vectorised.
    return whole, counts - whole * size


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
