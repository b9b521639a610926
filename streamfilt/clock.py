"""Event times and durations, as whole microseconds."""

import math
import re
import reprlib
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache

import numpy as np

from .errors import BadValueError, about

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

EARLIEST = (datetime.min - _EPOCH) // _MICROSECOND
LATEST = (datetime.max - _EPOCH) // _MICROSECOND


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


def has_zone(time: str) -> bool:
    return len(time) > 10 and datetime.fromisoformat(time).tzinfo is not None


def spell(microseconds: int, *, zoned: bool) -> str:
    """An instant from `EARLIEST` to `LATEST` in ISO 8601, in UTC or with no zone."""
    return (_EPOCH + microseconds * _MICROSECOND).isoformat() + ("Z" if zoned else "")


def spell_epoch(nanoseconds: int) -> str:
    """In ISO 8601 and UTC, with a fraction of 3, 6 or 9 digits if it needs one."""
    seconds, rest = divmod(nanoseconds, 10**9)
    fraction = f".{rest:09d}".removesuffix("000").removesuffix("000") if rest else ""
    return f"{_spell_second(seconds)}{fraction}Z"


@lru_cache(maxsize=256)
def _spell_second(seconds: int) -> str:
    return spell(seconds * SECOND, zoned=False)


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
