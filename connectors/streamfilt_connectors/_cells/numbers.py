"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import msgspec

from streamfilt.errors import BadValueError, StreamError
from streamfilt_connectors._cells.quoting import show

_MISSING = {"", ".", "..", "-", "--", "\u2013", "\u2014", "?", "\\n"}
_MISSING |= {"na", "n/a", "n.a.", "#n/a", "#n/a n/a", "<na>", "nan", "-nan", "nat"}
_MISSING |= {"null", "none", "nil"}
_USUAL_GAPS = (None, "", "NA", "NaN")
_BOOLEANS = {"true": 1.0, "false": 0.0}
_POWERS = {"K": "e3", "M": "e6", "B": "e9"}
_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[£¥¢\u20a0-\u20c0]|kr\.?|zł|Kč"
    r"|USD|EUR|GBP|JPY|CNY|CHF|CAD|AUD|INR|BRL|SEK|NOK|DKK|PLN)"
)
_DRESSED = re.compile(
    rf"(?P<before>[-+(]?) ?(?:{_CURRENCY} ?(?P<inside>[-+(]?))?"
    r"(?P<digits>\.?\d(?:[\d.,' ]*[\d.])?)(?P<power>[eE][-+]?\d+|[KMB])?"
    rf" ?(?:%|{_CURRENCY})?(?P<after>[-)]?)"
)
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_SPELLINGS = str.maketrans("\u2212\u2013\u2019", "--'")
_DIGITS = {
    # The groups of two are India's: 1,23,456.
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?=\.|$))"
        rf"(?:[{mark}]\d*)?"
    )
    for mark, group in (".,", ",.")
}
_LONGEST = 400
_ENOUGH_VOTES = 50
_BLOCKS_BEFORE_ASSUMING = 8


def is_missing(cell: object) -> bool:
    if isinstance(cell, str):
        return cell.strip().lower() in _MISSING
    return cell is None or cell != cell


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(_readings(cell))
    return type(cell) in (int, float) and cell == cell


def is_boolean(cell: object) -> bool:
    return cell.strip().lower() in _BOOLEANS if isinstance(cell, str) else isinstance(cell, bool)


def _readings(text: str) -> dict[str, float]:
    """The number under each decimal mark that makes sense of the text."""
    if len(text) > _LONGEST:
        return {}
    if not text.isascii():
        # Not NFKC throughout, which would make 10 squared into 102.
        text = "".join(
            char if unicodedata.category(char) == "No" else unicodedata.normalize("NFKC", char)
            for char in text.translate(_SPELLINGS)
        )
    text = text.strip()
    if text.lower().lstrip("+-") in ("inf", "infinity"):
        return dict.fromkeys(".,", math.inf)
    match = _DRESSED.fullmatch(text)
    if not match:
        return {}
    sign = _SIGNS.get(match["before"] + (match["inside"] or "") + match["after"])
    digits, power = match["digits"], match["power"] or ""
    return {
        mark: float(sign + re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + exponent)
        for mark, pattern in _DIGITS.items()
        for exponent in [_POWERS.get(power, power)]
        if sign is not None and pattern.fullmatch(digits)
    }


def _votes(cells: Iterable[object]) -> Iterator[str]:
    """The decimal mark of each cell that can be read in only one way."""
    for cell in cells:
        if isinstance(cell, list):
            yield from _votes(item for item in cell if isinstance(item, str))
        elif isinstance(cell, str) and len(readings := _readings(cell)) == 1:
            yield from readings


def _floats(texts: Sequence[str]) -> list[float]:
    """As `float` reads them. msgspec is several times quicker, but knows only JSON's spellings."""
    with suppress(msgspec.ValidationError):
        numbers = msgspec.convert(texts, list[float], strict=False)
        if all(numbers) or "-0" not in texts:  # It drops the sign of that one.
            return numbers
    return list(map(float, texts))


class Numbers:
    """Reads the value cells of one input, which share one decimal mark.

    Args:
        mark: The decimal mark, if the user gave it.
        usual: The mark to assume in 1.234 when nothing tells.
        survey: Gives every value cell of a file, a block at a time.
        neighbours: Sample cells from the other columns.
    """

    def __init__(
        self,
        mark: str | None,
        usual: str | None,
        survey: Callable[[], Iterable[Iterable[object]]],
        neighbours: Sequence[object],
    ) -> None:
        self.mark = mark
        self._usual = usual
        self._survey = survey
        self._neighbours = neighbours

    def read_plain(self, cells: Sequence[Any]) -> Sequence[float | None]:
        """A whole column at once. Raises ValueError if any cell needs `read`."""
        try:
            return self._read_full(cells)
        except ValueError:
            gaps = [row for row, cell in enumerate(cells) if cell in _USUAL_GAPS]
            if not gaps:
                raise
        numbers: list[float | None] = []
        rest = iter(self._read_full([cell for cell in cells if cell not in _USUAL_GAPS]))
        for row in gaps:
            numbers += islice(rest, row - len(numbers))
            numbers.append(None)
        return [*numbers, *rest]

    def _read_full(self, cells: Sequence[Any]) -> Sequence[float]:
        try:
            if cells and isinstance(cells[0], str):
                joined = "".join(cells)
                if "_" in joined:
                    raise ValueError("not plain")
                if self.mark == "," and "." not in joined and "," in joined:
                    cells = [cell.replace(",", ".") for cell in cells]
                elif "." in joined and self.mark != ".":
                    raise ValueError("not plain")
                numbers = _floats(cells)
            else:
                numbers = msgspec.convert(cells, list[float])
        except (TypeError, msgspec.ValidationError):
            raise ValueError("not plain") from None
        if not math.isfinite(sum(numbers)):
            raise ValueError("not plain")
        return numbers

    def read(self, cell: object) -> float | None:
        """One cell. Raises ValueError with the cause if it is neither a number nor missing."""
        if is_missing(cell):
            return None
        if isinstance(cell, str):
            number = self._read_text(cell := cell.strip())
        elif isinstance(cell, int | float):
            try:
                number = float(cell)
            except OverflowError:
                number = math.inf
        else:
            raise ValueError(f"{show(cell)} is not a number")
        if not math.isfinite(number):
            raise ValueError(f"{show(cell)} is not a finite number")
        return number

    def _read_text(self, text: str) -> float:
        if "_" not in text and (self.mark == "." or "." not in text):
            try:
                return float(text)
            except ValueError:
                pass
        readings = _readings(text)
        if not readings:
            if is_boolean(text):
                return _BOOLEANS[text.lower()]
            raise ValueError(f"{show(text)} is not a number")
        if readings.get(".") == readings.get(","):
            return readings["."]
        self.mark = self.mark or self._choose_mark(text)
        if self.mark not in readings:
            raise BadValueError(
                f"{show(text)} is not a number with the decimal mark {self.mark!r}",
                "see --decimal",
                setting="decimal",
            )
        return readings[self.mark]

    def _choose_mark(self, text: str) -> str:
        usual = self._usual if "," not in text else None
        votes: Counter[str] = Counter()
        for cells in islice(self._survey(), _BLOCKS_BEFORE_ASSUMING if usual else None):
            votes.update(islice(_votes(cells), _ENOUGH_VOTES))
            if votes.total() >= _ENOUGH_VOTES:
                break
        votes = votes or Counter(_votes([text]))
        if votes["."] != votes[","]:
            return votes.most_common(1)[0][0]
        if votes and self._usual:
            return self._usual
        # Other columns may hold lists or addresses, so they cannot overrule the usual mark.
        marks = {mark for cell in self._neighbours for mark in _votes([cell]) if mark in str(cell)}
        marks |= {usual} if usual else set()
        if len(marks) == 1 and not votes:
            return marks.pop()
        raise StreamError(
            f"cannot tell whether the mark in {show(text)} is for decimals or thousands",
            "pass --decimal . or --decimal ,",
            setting="decimal",
        )


MESSAGE_NUMBERS = Numbers(".", ".", tuple, ())
"""For feeds and topics. Its mark is given, so it learns nothing and can be shared."""
