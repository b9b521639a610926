"""A record's number, time, key and id. The first two are read as the file sources read them.

No cause quotes its cell: a shortened quotation could show part of a secret, which masking misses.
"""

from datetime import UTC, datetime

from streamfilt_connectors._cells.numbers import MESSAGE_NUMBERS
from streamfilt_connectors._cells.times import Times

MAX_KEY_LENGTH = 256


def read_number(cell: object) -> float | None:
    try:
        return MESSAGE_NUMBERS.read(cell)
    except ValueError:
        raise ValueError("the value is not a finite number") from None


def read_time(cell: object, times: Times) -> str | None:
    """ISO 8601 in UTC, which a time with no zone is taken to be in."""
    try:
        text = times.read(cell)
        if text is None or text.endswith("Z"):
            return text
        moment = datetime.fromisoformat(text)
        return _iso(moment.astimezone(UTC) if moment.tzinfo else moment)
    except (ValueError, OverflowError):
        raise ValueError("the time is neither ISO 8601 nor an epoch number") from None


def now() -> str:
    return _iso(datetime.now(UTC))


def _iso(moment: datetime) -> str:
    return moment.replace(tzinfo=None).isoformat() + "Z"


def read_key(cell: object) -> str:
    key = cell.strip() if isinstance(cell, str) else str(cell).lower()
    if not isinstance(cell, str | int | float) or not key or not key.isprintable():
        raise ValueError("the key is neither printable text nor a number")
    if len(key) > MAX_KEY_LENGTH:
        raise ValueError(f"the key is longer than the limit of {MAX_KEY_LENGTH} characters")
    return key


def read_id(cell: object) -> int | str:
    """A whole number that fits in a checkpoint, or else text."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    if type(cell) not in (int, str) or cell == "":
        raise ValueError("the id is neither a whole number nor text")
    text = str(cell)
    return int(text) if len(text) < 20 and text.isdecimal() and int(text) < 2**63 else text
