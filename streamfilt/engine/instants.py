"""Reads a column of times as instants: microseconds since 1970."""

from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import clock
from ..kernels.compile import entry, inner
from .columns import NONE, Flags, Integers
from .packed_times import MICROSECONDS, NANOSECONDS_UTC, PackedTimes

UNREADABLE = NONE + 1
"""Stands for a time that is not ISO 8601."""

_ZERO, _DASH, _PLUS, _COLON, _POINT, _SPACE, _T, _Z = b"0-+:. TZ"


class Instants(NamedTuple):
    """`counts` has NONE for no time. `zoned` says which times name their zone."""

    counts: Integers
    zoned: Flags


def read(times: PackedTimes) -> Instants:
    """The usual forms are read by a kernel, and the rest by `clock.instant`."""
    found = Instants(np.empty(len(times), np.int64), np.zeros(len(times), np.bool_))
    words = times.words
    rest = _read_usual(words, words.view(np.uint8), *found)
    if times.unpackable is not None:
        found.counts[np.not_equal(times.unpackable, None)] = UNREADABLE  # type: ignore[call-overload]
    elif not rest:
        return found
    if len(rows := np.flatnonzero(found.counts == UNREADABLE)):
        pairs = map(_read_one, times.take(rows))
        found.counts[rows], found.zoned[rows] = zip(*pairs, strict=True)
    return found


def are_usual(times: PackedTimes) -> bool:
    """Whether each is a date, perhaps with hh:mm:ss, a fraction, and Z or ±hh:mm; or is absent."""
    words, found = times.words, (np.empty(len(times), np.int64), np.empty(len(times), np.bool_))
    return not _read_usual(words, words.view(np.uint8), *found)


@lru_cache(maxsize=64)
def _read_one(time: str) -> tuple[int, bool]:
    with suppress(ValueError):
        return clock.instant(time), clock.has_zone(time)
    return UNREADABLE, False


@inner
def _number(text: NDArray[np.uint8], at: int, digits: int) -> int:
    """Negative unless all are digits."""
    number = 0
    for place in range(at, at + digits):
        digit = int(text[place]) - _ZERO
        if not 0 <= digit <= 9:
            return -1
        number = 10 * number + digit
    return number


@inner
def _days(year: int, month: int, day: int) -> int:
    """Since 1970. Counting years from March puts the leap day last. Month 13 is January."""
    year, month = (year, month - 3) if month > 2 else (year - 1, month + 9)
    leap_days = year // 4 - year // 100 + year // 400
    return 365 * year + leap_days + (153 * month + 2) // 5 + day - 719_469


@inner
def _parse(text: NDArray[np.uint8], size: int) -> tuple[int, bool]:
    """YYYY-MM-DD, perhaps with hh:mm:ss, a fraction, and Z or ±hh:mm."""
    if not (size == 10 or size >= 19) or text[4] != _DASH or text[7] != _DASH:
        return UNREADABLE, False
    year, month, day = _number(text, 0, 4), _number(text, 5, 2), _number(text, 8, 2)
    days = _days(year, month, day)
    if year < 1 or not 1 <= month <= 12 or day < 1 or days >= _days(year, month + 1, 1):
        return UNREADABLE, False
    if size == 10:
        return days * 86_400 * clock.SECOND, False

    hour, minute, second = _number(text, 11, 2), _number(text, 14, 2), _number(text, 17, 2)
    if (text[10] != _T and text[10] != _SPACE) or text[13] != _COLON or text[16] != _COLON:
        return UNREADABLE, False
    if min(hour, minute, second) < 0 or hour > 23 or max(minute, second) > 59:
        return UNREADABLE, False
    count, at = (((days * 24 + hour) * 60 + minute) * 60 + second) * clock.SECOND, 19
    if size > 20 and text[at] == _POINT and _number(text, 20, 1) >= 0:
        at, worth = 20, clock.SECOND // 10
        while at < size and _number(text, at, 1) >= 0:
            count, at, worth = count + _number(text, at, 1) * worth, at + 1, worth // 10

    if at == size or (at + 1 == size and text[at] == _Z):
        return count, at < size
    if at + 6 == size and (text[at] == _PLUS or text[at] == _DASH) and text[at + 3] == _COLON:
        hour, minute = _number(text, at + 1, 2), _number(text, at + 4, 2)
        if 0 <= hour < 24 and 0 <= minute < 60:
            offset = (hour * 60 + minute) * 60 * clock.SECOND
            return count - offset if text[at] == _PLUS else count + offset, True
    return UNREADABLE, False


@entry("the reader of times", nogil=False)
def _read_usual(words: Integers, texts: NDArray[np.uint8], counts: Integers, zoned: Flags) -> int:
    """The stamps come as words and as bytes. Returns how many were left UNREADABLE."""
    rest = 0
    for row in range(len(texts)):
        first, size = texts[row, 0], texts.shape[1]
        if first == 0:
            counts[row] = NONE
        elif first >= NANOSECONDS_UTC:
            counts[row] = words[row, 1] // 1000 if first == NANOSECONDS_UTC else words[row, 1]
            zoned[row] = first != MICROSECONDS
        else:
            while texts[row, size - 1] == 0:
                size -= 1
            counts[row], zoned[row] = _parse(texts[row], size)
            rest += counts[row] == UNREADABLE
    return rest


def why_unreadable(time: str) -> str:
    try:
        clock.instant(time)
    except ValueError as error:
        return str(error)
    raise AssertionError(time)
