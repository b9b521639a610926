"""Event times and durations, as whole microseconds."""

import math
import re
import reprlib
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

import numpy as np

from ..errors import BadValueError, about
from ..filters.observations import LONGEST_STEP

SECOND = 1_000_000

_MICROSECOND = timedelta(microseconds=1)
_EPOCH = datetime(1970, 1, 1)
_EPOCH_UTC = _EPOCH.replace(tzinfo=UTC)
_UNITS = {
    "w": 7 * 86_400 * SECOND,
    "d": 86_400 * SECOND,
    "h": 3600 * SECOND,
    "m": 60 * SECOND,
    "min": 60 * SECOND,
    "s": SECOND,
    "ms": 1000,
    "us": 1,
}
_LONGEST = 1000 * 366 * _UNITS["d"]


def iso(time: object) -> str | None:
    """A record's time as text."""
    if time is None or (isinstance(time, date | np.datetime64) and time != time):  # NaT
        return None
    if isinstance(time, date):
        return time.isoformat()
    if isinstance(time, str | np.datetime64):
        text = str(time)
        if not text.isascii() and re.search("[\ud800-\udfff]", text):
            raise ValueError("its time is not valid Unicode")
        return text
    raise TypeError(f"a time must be ISO 8601 text, a datetime or a date, not {reprlib.repr(time)}")


def instant(time: str) -> int:
    """Microseconds since 1970. A time with no zone counts as UTC; a month or year as its start."""
    try:
        moment = datetime.fromisoformat(time + {4: "-01-01", 7: "-01"}.get(len(time), ""))
    except ValueError:
        raise ValueError(f"the time {reprlib.repr(time)} is not ISO 8601") from None
    return (moment - (_EPOCH if moment.tzinfo is None else _EPOCH_UTC)) // _MICROSECOND


def instants(times: Sequence[str | None]) -> tuple[list[int | None], list[bool]]:
    """The instant of each time, and whether it was readable or else absent."""
    known: dict[str | None, int | None] = {None: None}
    for time in filter(None, set(times)):
        with suppress(ValueError):
            known[time] = instant(time)
    return list(map(known.get, times)), list(map(known.__contains__, times))


def spell(microseconds: int, like: str) -> str:
    """An instant in ISO 8601: in UTC if the time `like` has a zone, and otherwise with none."""
    earliest = (datetime.min - _EPOCH) // _MICROSECOND
    latest = (datetime.max - _EPOCH) // _MICROSECOND
    moment = _EPOCH + min(max(microseconds, earliest), latest) * _MICROSECOND
    zoned = len(like) > 10 and datetime.fromisoformat(like).tzinfo is not None
    return moment.isoformat() + ("Z" if zoned else "")


def duration(name: str, value: object) -> int:
    """Text such as "1.5s", a timedelta, or a number of seconds."""
    length = math.nan
    if isinstance(value, timedelta):
        length = value // _MICROSECOND
    elif isinstance(value, int | float) and not isinstance(value, bool):
        length = value * SECOND
    elif isinstance(value, str):
        match = re.fullmatch(r"\s*(\d{1,15}(?:\.\d*)?|\.\d+)\s*([a-z]+)\s*", value)
        if match and match[2] in _UNITS:
            length = float(match[1]) * _UNITS[match[2]]
    if not 1 <= length <= _LONGEST:
        rule = "must be a length of time above zero, such as 500ms, 1s, 5m, 2h or 1d"
        raise BadValueError(about(name, f"{rule}; not {reprlib.repr(value)}"))
    return round(length)


def spell_duration(microseconds: int) -> str:
    unit = next(unit for unit, size in _UNITS.items() if microseconds % size == 0)
    return f"{microseconds // _UNITS[unit]}{unit}"


class Stopwatch:
    """Measures the time between observations, in units of so many seconds."""

    __slots__ = ("_unit", "latest")

    def __init__(self, unit: float) -> None:
        self._unit = unit * SECOND
        self.latest: int | None = None

    def read(self, time: str | None) -> tuple[float, int | None]:
        """The time elapsed, or NaN if that is unknown; and the next value for `latest`."""
        return self.read_at(None if time is None else instant(time))

    def read_at(self, now: int | None) -> tuple[float, int | None]:
        if now is None:
            return math.nan, self.latest
        if self.latest is None:
            return math.nan, now
        return min(max(now - self.latest, 0) / self._unit, LONGEST_STEP), max(now, self.latest)
