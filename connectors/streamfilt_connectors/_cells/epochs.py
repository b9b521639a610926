"""Epoch numbers as ISO 8601 text in UTC."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Any

from streamfilt_connectors._cells import BULK_ROWS

_UNIX = datetime(1970, 1, 1)
EPOCH_SECONDS = range(10**8, 4_102_444_800)
"""1973 to 2099: narrow enough that a number's size gives its unit."""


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
        if EPOCH_SECONDS.start * unit <= low and high < EPOCH_SECONDS.stop * unit:
            scale = 10**9 // unit
            parts = [divmod(int(number * scale), 10**9) for number in numbers]
            return [f"{_second(seconds)}{_fraction(rest)}Z" for seconds, rest in parts]
    raise ValueError("not epoch numbers")


def read_whole_epochs(numbers: Any) -> Sequence[str | None]:
    """Numbers that share a unit. Raises TypeError unless all are integers."""
    if len(numbers) >= BULK_ROWS:
        from streamfilt_connectors._cells.bulk import epochs_as_iso

        return epochs_as_iso(numbers, EPOCH_SECONDS)
    if set(map(type, numbers)) != {int}:
        raise TypeError("not integers")
    return _epochs(numbers)


def read_epoch(text: str) -> str:
    return _epochs([Decimal(text)])[0]
