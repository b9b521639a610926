"""Dates and clock times as people spell them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, time
from functools import lru_cache

from streamfilt_connectors._cells.iso import as_extended
from streamfilt_connectors._cells.months import FILLERS, MONTHS
from streamfilt_connectors._cells.quoting import UNDECODED

DATE_ORDERS = ("dmy", "mdy", "ymd")

LONGEST = 64
"""Characters. Longer text is no time."""

CLOCK = re.compile(
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"\s*(?P<half>[ap]m)?\s*(?P<utc>z|utc|gmt)?\s*(?P<offset>[-+]\d\d(?::?\d\d)?)?(?: utc)?",
    re.IGNORECASE | re.ASCII,
)
SHEET_ERROR = re.compile(r"\s*#(?:#+|n/a.*|\S+[!?])\s*", re.IGNORECASE)
_DATE_AND_CLOCK = re.compile(rf"(?P<date>.+?)(?:,?\s+|[T:_]){CLOCK.pattern}", CLOCK.flags)
_NUMERIC_DATE = re.compile(r"\d\d?([-/.]) ?\d\d?\1 ?(?:\d\d|\d{4})")
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])|Q([1-4])[- /]?(\d{4})", re.IGNORECASE)
_WEEK = re.compile(r"\d{4}-W\d\d(?:-\d)?")
_YEAR_LAST = re.compile(r"(.+ \d\d?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})")
_NOISE = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|(?<=sep)t\b")
_CALENDAR_WORD = re.compile(
    "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun|utc|gmt"
)
_DAY_FORMATS = ("%Y %m %d", "%b %d %Y", "%d %b %Y", "%Y %b %d", "%d %b %y", "%b %d %y")
_MONTH_FORMATS = ("%Y %m", "%m %Y", "%b %Y", "%Y %b", "%Y m %m")


@lru_cache(maxsize=1024)
def _date(text: str, order: str | None) -> str | None:
    if quarter := _QUARTER.fullmatch(text):
        return f"{quarter[1] or quarter[4]}-{3 * int(quarter[2] or quarter[3]) - 2:02d}"
    if _WEEK.fullmatch(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text).date().isoformat()
    # Signs and spaces alone make sums and lists of numbers, not dates.
    if re.fullmatch(r"\d+[.,]\d+|[^a-zA-Z]*[,;|\t].*|\W.*", text):
        return None
    words = re.findall(r"\d+|[^\W\d_]+", _NOISE.sub("", text.lower()))
    words = [MONTHS.get(word, word) for word in words if word not in FILLERS]
    if not 2 <= len(words) <= 3:  # No format could fit, and trying them all is slow.
        return None
    formats: Sequence[str] = _DAY_FORMATS + _MONTH_FORMATS
    if order:
        numeric = " ".join(f"%{letter}" for letter in order)
        formats = (numeric, numeric.replace("y", "Y"))
    for short in formats:
        for pattern in {short, short.replace("%b", "%B")}:
            with suppress(ValueError):
                day = datetime.strptime(" ".join(words), pattern).date().isoformat()
                return day if "%d" in pattern else day[:7]
    return None


def _clock(match: re.Match[str]) -> str:
    hour = int(match["hour"])
    if match["half"]:
        if hour > 12:
            raise ValueError(match[0])
        hour = hour % 12 + (12 if match["half"].lower() == "pm" else 0)
    zone = "Z" if match["utc"] else ""
    if offset := match["offset"]:
        zone = f"{offset[:3]}:{offset[3:].lstrip(':') or '00'}"
    fraction = f".{match['fraction']}" if match["fraction"] else ""
    clock = f"{hour:02d}:{match['minute']}:{match['second'] or '00'}{fraction}{zone}"
    time.fromisoformat(clock)
    return f"T{clock}"


def date_readings(text: str) -> dict[str | None, str]:
    """A spelled-out time under each date order that fits it; under None if it needs none."""
    if len(text) > LONGEST:
        return {}
    if iso := as_extended(text, needs_t=True):
        return {None: iso}
    clock = ""
    if unix := _YEAR_LAST.fullmatch(text):  # As the date command prints it.
        text = f"{unix[1]} {unix[3]} {unix[2]}"
    if match := _DATE_AND_CLOCK.fullmatch(text):
        try:
            text, clock = match["date"], _clock(match)
        except ValueError:
            return {}
    orders = DATE_ORDERS if _NUMERIC_DATE.fullmatch(text) else (None,)
    days = {order: _date(text, order) for order in orders}
    return {order: day + clock for order, day in days.items() if day and (day[7:] or not clock)}


def is_date(cell: object) -> bool:
    """Whether the cell spells out a date. Bare numbers do not count."""
    return (
        isinstance(cell, str)
        and any(map(str.isdigit, cell[:LONGEST]))
        and bool(date_readings(cell.strip()))
    )


def is_label(cell: object) -> bool:
    """Whether the cell is words, such as "Average 2023", and no attempt at a time."""
    text = str(cell)[:LONGEST].lower()
    if re.search(r"\d:\d\d", text) or SHEET_ERROR.fullmatch(text):
        return False
    if not any(map(str.isdigit, text)):
        return UNDECODED in text or any(map(str.isalpha, text))
    words = re.findall(r"[^\W\d_]{3,}", text)
    return not all(word in MONTHS or _CALENDAR_WORD.match(word) for word in words)
