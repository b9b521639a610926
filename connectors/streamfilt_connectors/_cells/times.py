"""A column of times of any kind, as ISO 8601 text."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import pairwise, repeat
from typing import TYPE_CHECKING, Any, Self

import msgspec

from streamfilt.errors import BadValueError, StreamError
from streamfilt_connectors._cells.dates import LONGEST, date_readings
from streamfilt_connectors._cells.epochs import EPOCH_SECONDS, read_epoch, read_whole_epochs
from streamfilt_connectors._cells.iso import as_extended
from streamfilt_connectors._cells.numbers import is_missing
from streamfilt_connectors._cells.quoting import show

if TYPE_CHECKING:
    from streamfilt_connectors._cells.scalars import Scalars

TIME_NAMES = ("datetime", "timestamp", "@timestamp", "date", "time", "ts", "epoch", "datum", "year")
"""Best first."""

_ISO_SHAPE = re.compile(r"0000-00-00(?:[T ]00:00:00(?:\.0+)?(?:Z|[-+]00:00)?)?")
_TO_SHAPE = str.maketrans("123456789", "0" * 9)
_BYTES_TO_SHAPE = bytes.maketrans(b"123456789", b"0" * 9)
_SECONDS_SHAPE = re.compile(r"0{9,10}(?:\.0{1,9})?")
_SHORT_YEAR = re.compile(r"\d\d?\W+\w+\W+\d\d(?!\d)")
_NUMBER = re.compile(r"\d+(?:\.\d+)?(?:[eE]\+?\d\d?)?", re.ASCII)
_COMPACT = re.compile(r"((?:18|19|20)\d\d)(\d\d)(?:(\d\d)(?:[T ]?(\d\d):?(\d\d)?:?(\d\d)?(Z)?)?)?")
_SPREADSHEET = datetime(1899, 12, 30)
_ENOUGH_VOTES = 50


def _year(text: str) -> str:
    if not re.fullmatch(r"[12]\d{3}(?:\.0+)?", text):
        raise ValueError(text)
    return text[:4]


def _compact(text: str) -> str:
    if not (match := _COMPACT.fullmatch(text)):
        if text[:8].isdecimal() and (extended := as_extended(text)):
            return extended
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


def _shapes(lines: str, count: int) -> set[str]:
    """The distinct lines once every digit is a 0. Raises ValueError unless there are `count`."""
    shapes = f"{lines}\n".encode("ascii").translate(_BYTES_TO_SHAPE)
    first = shapes[: shapes.index(b"\n") + 1]
    if len(first) * count == len(shapes) and first * count == shapes:
        return {first[:-1].decode()}
    if len(each := shapes[:-1].decode().split("\n")) != count:
        raise ValueError("a cell has several lines")
    return set(each)


def _spelled(text: str) -> str:
    """Any one reading of an epoch number or a spelled-out time."""
    if _NUMBER.fullmatch(text):
        return read_epoch(text)
    for reading in date_readings(text).values():
        return reading
    if extended := as_extended(text):
        return extended
    raise ValueError(text)


_KINDS = {"year": _year, "compact": _compact, "serial": _serial, "general": _spelled}


def kind_of(cells: Sequence[object], kinds: Iterable[str]) -> str | None:
    """The first of these kinds of time that most of the cells are."""
    texts = [str(cell).strip()[: LONGEST + 1] for cell in cells if not is_missing(cell)]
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

    @classmethod
    def of_messages(cls) -> Self:
        """For a feed or a topic, which has no file to survey and no flag for the date order."""
        return cls("general", None, tuple, lambda note: None)

    def read_all(self, cells: Sequence[Any]) -> Sequence[str | None]:
        """A whole column at once. Raises ValueError if any cell is bad."""
        with suppress(TypeError, ValueError):
            return self.read_plain(cells)
        return list(map(self.read, cells))

    def read_scalars(self, cells: "Scalars") -> Sequence[str | None]:
        """As `read_plain`, for a scanned column. Raises ValueError for anything else."""
        if self._kind == "general" and (counts := cells.as_integers()) is not None:
            return read_whole_epochs(counts)
        with suppress(TypeError):
            return cells.as_iso_times() or self.read_plain(cells.cells)
        raise ValueError("not plain")

    def read_plain(self, cells: Sequence[Any]) -> Sequence[str | None]:
        """ISO text or epoch numbers. Raises TypeError or ValueError for anything else."""
        general = self._kind == "general"
        if isinstance(cells[0], str):
            joined = "\n".join(cells)
        else:
            with suppress(TypeError):
                if general:
                    return read_whole_epochs(cells)
            if not set(map(type, cells)) <= {int, float}:
                raise TypeError("not numbers")
            joined = msgspec.json.encode(cells)[1:-1].decode().replace(",", "\n")
        shapes = _shapes(joined, len(cells))
        if all(map(_ISO_SHAPE.fullmatch, shapes)):
            all(map(datetime.fromisoformat, cells))
            return joined.replace(" ", "T").split("\n") if " " in joined else cells
        if general and all(map(str.isdecimal, shapes)):
            return read_whole_epochs(msgspec.json.decode("[" + joined.replace("\n", ",") + "]"))
        if general and all(map(_SECONDS_SHAPE.fullmatch, shapes)):
            parts = map(str.partition, joined.split("\n"), repeat("."))
            nanoseconds = [int(whole + fraction.ljust(9, "0")) for whole, _, fraction in parts]
            if min(nanoseconds) >= EPOCH_SECONDS.start * 10**9:
                return read_whole_epochs(nanoseconds)
        raise ValueError("not plain")

    def read(self, cell: object) -> str | None:
        """One cell. Raises ValueError with the cause if it is neither a time nor missing."""
        text = str(cell).strip()
        try:
            if len(text) > LONGEST:
                raise ValueError(text)
            if self._kind == "general" and (text.isdecimal() or _NUMBER.fullmatch(text)):
                # No epoch number is as short as 20250102, but a JSON number may be a counter.
                is_day = len(text) == 8 and isinstance(cell, str)
                return _compact(text) if is_day else read_epoch(text)
            if _ISO_SHAPE.fullmatch(text.translate(_TO_SHAPE)):
                datetime.fromisoformat(text)
                return text.replace(" ", "T")
            if is_missing(cell):
                return None
            if self._kind in ("general", "compact") and (extended := as_extended(text)):
                return extended
            if self._kind != "general":
                return _KINDS[self._kind](text)
        except ValueError:
            raise ValueError(f"{show(text)} is not a date or time") from None
        return self._read_spelled(text)

    def _read_spelled(self, text: str) -> str:
        readings = date_readings(text)
        if not readings:
            raise ValueError(f"{show(text)} is not a date or time")
        order = None
        if None not in readings:
            order = self.order = self.order or self._choose_order(text)
            if order is None:
                return readings["dmy"]
            if order not in readings:
                raise BadValueError(
                    f"{show(text)} is not a date in {order} order",
                    "see --date-order",
                    setting="date_order",
                )
        if _SHORT_YEAR.match(text):
            self._note("two-digit years were read as 1969 to 2068")
        return readings[order]

    def _choose_order(self, text: str) -> str | None:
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
                f"cannot tell the day from the year in {show(text)}",
                "pass --date-order ymd or dmy",
                setting="date_order",
            )
        if not votes and (order := _only_order(text)):
            return order
        if votes["dmy"] != votes["mdy"]:
            return votes.most_common(1)[0][0]
        if re.match(r"\d+\.", text):  # Those who write dates with dots put the day first.
            return "dmy"
        readings = date_readings(text)
        if "dmy" in readings and readings["dmy"] == readings.get("mdy"):
            self.searched = True  # The file has nothing to add, so it is not searched again.
            return None
        raise StreamError(
            f"cannot tell the day from the month in {show(text)}",
            "pass --date-order dmy, mdy or ymd, or --time none",
            setting="date_order",
        )


def _may_be_year_first(texts: Sequence[str]) -> bool:
    """Whether, as in 24-01-15 and 24-01-16, what would be the year moves faster than the day."""
    if not all("ymd" in date_readings(text) for text in texts):
        return False
    steps = list(pairwise(re.findall(r"\d+", text) for text in texts))
    return sum(a[2] != b[2] for a, b in steps) > sum(a[0] != b[0] for a, b in steps)


def _only_order(text: str) -> str | None:
    readings = date_readings(text)
    fitting = [order for order in ("dmy", "mdy") if order in readings]
    return fitting[0] if len(fitting) == 1 else None
