"""Columns of ISO 8601 text as Arrow timestamps, read as the engine reads a time.

A time with no zone counts as UTC among times that have one, and a month or a year as its start.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_NANOSECONDS = re.compile(r"[.,]\d{6}(\d{1,3})")
_NANOSECOND_REACH = (2**63 - 1) // 1000 - 1  # in microseconds either side of 1970


class TimeSurvey:
    """What the times of one column have been like so far."""

    def __init__(self) -> None:
        self._all_read = True
        self.zoned = self.has_nanoseconds = self.is_remote = False

    @property
    def readable(self) -> bool:
        """Nanoseconds are not dropped, and a timestamp that has them reaches only 1678 to 2262."""
        return self._all_read and not (self.has_nanoseconds and self.is_remote)

    def add(self, texts: Any) -> None:
        if not self._all_read or texts.null_count == len(texts):
            return
        try:
            counts, zoned, has_nanoseconds = _read(texts.drop_null())
        except ValueError:
            self._all_read = False
            return
        self.zoned |= zoned
        self.has_nanoseconds |= has_nanoseconds
        self.is_remote |= pc.max(pc.abs(counts)).as_py() > _NANOSECOND_REACH


def timestamp_type(surveys: Sequence[TimeSurvey]) -> Any:
    """One type for all these readable columns, so that one can be subtracted from another."""
    fine = any(s.has_nanoseconds for s in surveys) and not any(s.is_remote for s in surveys)
    return pa.timestamp("ns" if fine else "us", "UTC" if any(s.zoned for s in surveys) else None)


def timestamps(texts: Any, kind: Any) -> Any:
    """Readable times, as the type from `timestamp_type`."""
    if (plain := _plain(texts, kind.unit)) is not None:
        return plain.cast(kind)
    encoded, counts = texts.dictionary_encode(), []
    for microseconds, nanoseconds, _ in map(_parts, encoded.dictionary.to_pylist()):
        counts.append(1000 * microseconds + nanoseconds if kind.unit == "ns" else microseconds)
    return pa.array(counts, pa.int64()).take(encoded.indices).cast(kind)


def _read(texts: Any) -> tuple[Any, bool, bool]:
    """Microseconds since 1970, whether any time has a zone, and whether any has nanoseconds."""
    if (plain := _plain(texts, "us")) is not None:
        return plain.cast(pa.int64()), plain.type.tz is not None, False
    # Arrow refuses digits that the unit cannot hold, and times that it cannot reach.
    if (plain := _plain(texts, "ns")) is not None:
        return pc.divide(plain.cast(pa.int64()), 1000), plain.type.tz is not None, True
    counts, nanoseconds, zoned = zip(*map(_parts, texts.unique().to_pylist()), strict=True)
    return pa.array(counts, pa.int64()), any(zoned), any(nanoseconds)


def _plain(texts: Any, unit: str) -> Any:
    """Arrow's own reading, if all are in full and all or none have a zone; otherwise None."""
    first = texts.drop_null()[:1]
    for zone in ("UTC", None):
        with suppress(pa.ArrowInvalid):
            first.cast(pa.timestamp(unit, zone))  # a cast is slow to fail on many times
            return texts.cast(pa.timestamp(unit, zone))
    return None


def _parts(text: str) -> tuple[int, int, bool]:
    """Microseconds since 1970, the nanoseconds beyond them, and whether it has a zone."""
    moment = datetime.fromisoformat(text + {4: "-01-01", 7: "-01"}.get(len(text), ""))
    zoned, finer = moment.tzinfo is not None, _NANOSECONDS.search(text)
    elapsed = (moment if zoned else moment.replace(tzinfo=UTC)) - _EPOCH
    return elapsed // _MICROSECOND, int(finer[1].ljust(3, "0")) if finer else 0, zoned
