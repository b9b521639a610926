"""Dates and times, as ISO 8601 text."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import datetime, time, timedelta
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise, repeat
from typing import Any

import msgspec

from streamfilt.engine.records import StreamError
from streamfilt_connectors._lines import UNDECODED
from streamfilt_connectors._months import FILLERS, MONTHS
from streamfilt_connectors._numbers import is_missing
from streamfilt_connectors._table import BULK_ROWS, show

DATE_ORDERS = ("dmy", "mdy", "ymd")

CLOCK = re.compile(
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"\s*(?P<half>[ap]m)?\s*(?P<utc>z|utc|gmt)?\s*(?P<offset>[-+]\d\d(?::?\d\d)?)?(?: utc)?",
    re.IGNORECASE | re.ASCII,
)
SHEET_ERROR = re.compile(r"\s*#(?:#+|n/a.*|\S+[!?])\s*", re.IGNORECASE)
_DATE_AND_CLOCK = re.compile(rf"(?P<date>.+?)(?:,?\s+|[T:_]){CLOCK.pattern}", CLOCK.flags)
_ISO_SHAPE = re.compile(r"0000-00-00(?:[T ]00:00:00(?:\.0+)?(?:Z|[-+]00:00)?)?")
_TO_SHAPE = str.maketrans("123456789", "0" * 9)
_BYTES_TO_SHAPE = bytes.maketrans(b"123456789", b"0" * 9)
_SECONDS_SHAPE = re.compile(r"0{9,10}(?:\.0{1,9})?")
_NUMERIC_DATE = re.compile(r"\d\d?([-/.]) ?\d\d?\1 ?(?:\d\d|\d{4})")
_SHORT_YEAR = re.compile(r"\d\d?\W+\w+\W+\d\d(?!\d)")
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])|Q([1-4])[- /]?(\d{4})", re.IGNORECASE)
_WEEK = re.compile(r"\d{4}-W\d\d(?:-\d)?")
_YEAR_LAST = re.compile(r"(.+ \d\d?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})")
_NOISE = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|(?<=sep)t\b")
_CALENDAR_WORD = re.compile(
    "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun|utc|gmt"
)
_NUMBER = re.compile(r"\d+(?:\.\d+)?(?:[eE]\+?\d\d?)?", re.ASCII)
_COMPACT = re.compile(r"((?:18|19|20)\d\d)(\d\d)(?:(\d\d)(?:[T ]?(\d\d):?(\d\d)?:?(\d\d)?(Z)?)?)?")
_DAY_FORMATS = ("%Y %m %d", "%b %d %Y", "%d %b %Y", "%Y %b %d", "%d %b %y", "%b %d %y")
_MONTH_FORMATS = ("%Y %m", "%m %Y", "%b %Y", "%Y %b", "%Y m %m")
_LONGEST = 64
_UNIX = datetime(1970, 1, 1)
_SPREADSHEET = datetime(1899, 12, 30)
_EPOCH_SECONDS = range(10**8, 4_102_444_800)
"""1973 to 2099: narrow enough that a number's size gives its unit."""
_ENOUGH_VOTES = 50


def _year(text: str) -> str:
    if not re.fullmatch(r"[12]\d{3}(?:\.0+)?", text):
        raise ValueError(text)
    return text[:4]


def _compact(text: str) -> str:
    if not (match := _COMPACT.fullmatch(text)):
        raise ValueError(text)
    year, month, day, hour, minute, second, zone = match.groups()
    clock = f"T{hour}:{minute or '00'}:{second or '00'}{zone or ''}" if hour else ""
    iso = f"{year}-{month}-{day or '01'}{clock}"
    datetime.fromisoformat(iso)
    return iso if day else iso[:7]


def _serial(text: str) -> str:
    days = float(text.replace(",", "."))
    if not 10_000 <= days < 73_051:  # 1927 to 2099
        raise ValueError(text)
    moment = _SPREADSHEET + timedelta(seconds=round(days * 86_400))
    return moment.date().isoformat() if text.isdecimal() else moment.isoformat()


@lru_cache(maxsize=256)
def _second(seconds: int) -> str:
    return (_UNIX + timedelta(seconds=seconds)).isoformat()


@lru_cache(maxsize=1024)
def _fraction(nanoseconds: int) -> str:
    return f".{nanoseconds:09d}".removesuffix("000").removesuffix("000") if nanoseconds else ""


def _epochs(numbers: Sequence[int] | Sequence[Decimal]) -> list[str]:
    """Numbers that share a unit."""
    low, high = min(numbers), max(numbers)
    for unit in (1, 10**3, 10**6, 10**9):
        if _EPOCH_SECONDS.start * unit <= low and high < _EPOCH_SECONDS.stop * unit:
            scale = 10**9 // unit
            parts = [divmod(int(number * scale), 10**9) for number in numbers]
            return [f"{_second(seconds)}{_fraction(rest)}Z" for seconds, rest in parts]
    raise ValueError("not epoch numbers")


def _many_epochs(numbers: Sequence[int]) -> list[str]:
    """As `_epochs`. Raises TypeError unless all are integers."""
    if len(numbers) >= BULK_ROWS:
        from streamfilt_connectors._bulk import epochs_as_iso

        return epochs_as_iso(numbers, _EPOCH_SECONDS)
    if set(map(type, numbers)) != {int}:
        raise TypeError("not integers")
    return _epochs(numbers)


def _shapes(lines: str, count: int) -> set[str]:
    """The distinct lines once every digit is a 0. Raises ValueError unless there are `count`."""
    shapes = f"{lines}\n".encode("ascii").translate(_BYTES_TO_SHAPE)
    first = shapes[: shapes.index(b"\n") + 1]
    if len(first) * count == len(shapes) and first * count == shapes:
        return {first[:-1].decode()}
    if len(each := shapes[:-1].decode().split("\n")) != count:
        raise ValueError("a cell has several lines")
    return set(each)


def _epoch(text: str) -> str:
    return _epochs([Decimal(text)])[0]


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


def _readings(text: str) -> dict[str | None, str]:
    """A spelled-out time under each date order that fits it; under None if it needs none."""
    if len(text) > _LONGEST:
        return {}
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
        and any(map(str.isdigit, cell[:_LONGEST]))
        and bool(_readings(cell.strip()))
    )


def is_label(cell: object) -> bool:
    """Whether the cell is words, such as "Average 2023", and no attempt at a time."""
    text = str(cell)[:_LONGEST].lower()
    if re.search(r"\d:\d\d", text) or SHEET_ERROR.fullmatch(text):
        return False
    if not any(map(str.isdigit, text)):
        return UNDECODED in text or any(map(str.isalpha, text))
    words = re.findall(r"[^\W\d_]{3,}", text)
    return not all(word in MONTHS or _CALENDAR_WORD.match(word) for word in words)


def _spelled(text: str) -> str:
    """Any one reading of an epoch number or a spelled-out time."""
    if _NUMBER.fullmatch(text):
        return _epoch(text)
    for reading in _readings(text).values():
        return reading
    raise ValueError(text)


_KINDS = {"year": _year, "compact": _compact, "serial": _serial, "general": _spelled}


def kind_of(cells: Sequence[object], kinds: Iterable[str]) -> str | None:
    """The first of these kinds of time that most of the cells are."""
    texts = [str(cell).strip()[: _LONGEST + 1] for cell in cells if not is_missing(cell)]
    for kind in kinds:
        understood = 0
        for text in texts:
            with suppress(ValueError):
                understood += bool(_KINDS[kind](text))
        # Some epoch numbers look like compact dates by chance, so those need a large majority.
        if understood and understood >= (0.5 if kind == "general" else 0.7) * len(texts):
            return kind
    return None


class Times:
    """Reads the time cells of one input, which share one date order.

    Args:
        kind: What `kind_of` made of the column.
        order: The date order, if the user gave it.
        survey: Gives every time cell of a file.
        note: Takes what the user should be told.
    """

    def __init__(
        self,
        kind: str,
        order: str | None,
        survey: Callable[[], Iterable[object]],
        note: Callable[[str], None],
    ) -> None:
        self._kind = kind
        self.order = order
        self._survey = survey
        self._note = note
        self.searched = False

    def read_all(self, cells: Sequence[Any]) -> Sequence[str | None]:
        """A whole column at once. Raises ValueError if any cell is bad."""
        with suppress(TypeError, ValueError):
            return self.read_plain(cells)
        return list(map(self.read, cells))

    def read_plain(self, cells: Sequence[Any]) -> Sequence[str]:
        """ISO text or epoch numbers. Raises TypeError or ValueError for anything else."""
        general = self._kind == "general"
        if isinstance(cells[0], str):
            joined = "\n".join(cells)
        else:
            with suppress(TypeError):
                if general:
                    return _many_epochs(cells)
            if not set(map(type, cells)) <= {int, float}:
                raise TypeError("not numbers")
            joined = msgspec.json.encode(cells)[1:-1].decode().replace(",", "\n")
        shapes = _shapes(joined, len(cells))
        if all(map(_ISO_SHAPE.fullmatch, shapes)):
            all(map(datetime.fromisoformat, cells))
            return joined.replace(" ", "T").split("\n") if " " in joined else cells
        if general and all(map(str.isdecimal, shapes)):
            return _many_epochs(msgspec.json.decode("[" + joined.replace("\n", ",") + "]"))
        if general and all(map(_SECONDS_SHAPE.fullmatch, shapes)):
            parts = map(str.partition, joined.split("\n"), repeat("."))
            nanoseconds = [int(whole + fraction.ljust(9, "0")) for whole, _, fraction in parts]
            if min(nanoseconds) >= _EPOCH_SECONDS.start * 10**9:
                return _many_epochs(nanoseconds)
        raise ValueError("not plain")

    def read(self, cell: object) -> str | None:
        """One cell. Raises ValueError with the cause if it is neither a time nor missing."""
        text = str(cell).strip()
        try:
            if len(text) > _LONGEST:
                raise ValueError(text)
            if self._kind == "general" and (text.isdecimal() or _NUMBER.fullmatch(text)):
                return _epoch(text)
            if _ISO_SHAPE.fullmatch(text.translate(_TO_SHAPE)):
                datetime.fromisoformat(text)
                return text.replace(" ", "T")
            if is_missing(cell):
                return None
            if self._kind != "general":
                return _KINDS[self._kind](text)
        except ValueError:
            raise ValueError(f"{show(text)} is not a date or time") from None
        return self._read_spelled(text)

    def _read_spelled(self, text: str) -> str:
        readings = _readings(text)
        if not readings:
            raise ValueError(f"{show(text)} is not a date or time")
        order = None
        if None not in readings:
            order = self.order = self.order or self._settle(text)
            if order is None:
                return readings["dmy"]
            if order not in readings:
                raise ValueError(f"{show(text)} is not a date in {order} order; see --date-order")
        if _SHORT_YEAR.match(text):
            self._note("two-digit years were read as 1969 to 2068")
        return readings[order]

    def _settle(self, text: str) -> str | None:
        """The date order, or None if nothing tells it and this date does not depend on it."""
        votes: Counter[str] = Counter()
        voters = []
        for cell in () if self.searched else self._survey():
            if order := _only_order(str(cell).strip()):
                votes[order] += 1
                voters.append(str(cell).strip())
                if votes.total() >= _ENOUGH_VOTES:
                    break
        if _may_be_year_first(voters):
            raise StreamError(
                f"cannot tell the day from the year in {show(text)}; pass --date-order ymd or dmy"
            )
        if not votes and (order := _only_order(text)):
            return order
        if votes["dmy"] != votes["mdy"]:
            return votes.most_common(1)[0][0]
        if re.match(r"\d+\.", text):  # Those who write dates with dots put the day first.
            return "dmy"
        readings = _readings(text)
        if "dmy" in readings and readings["dmy"] == readings.get("mdy"):
            self.searched = True  # The file has nothing to add, so it is not searched again.
            return None
        raise StreamError(
            f"cannot tell the day from the month in {show(text)}; "
            "pass --date-order dmy, mdy or ymd, or --time none"
        )


def _may_be_year_first(texts: Sequence[str]) -> bool:
    """Whether, as in 24-01-15 and 24-01-16, what would be the year moves faster than the day."""
    if not all("ymd" in _readings(text) for text in texts):
        return False
    steps = list(pairwise(re.findall(r"\d+", text) for text in texts))
    return sum(a[2] != b[2] for a, b in steps) > sum(a[0] != b[0] for a, b in steps)


def _only_order(text: str) -> str | None:
    readings = _readings(text)
    fitting = [order for order in ("dmy", "mdy") if order in readings]
    return fitting[0] if len(fitting) == 1 else None
