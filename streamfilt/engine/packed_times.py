"""A column of times as stamps: bytes of one width, which need no Python object each.

A stamp is ASCII text padded with NULs, and one that is all padding stands for None. Or its first
byte is a tag, and its second eight bytes are a count since 1970, which becomes text only if it is
looked at. The rare time that fits no stamp is kept beside the stamps as it is.
"""

import sys
from collections.abc import Iterator, Sequence
from typing import Any, Self, overload

import numpy as np
from numpy.typing import NDArray

from .. import clock

WIDTH = 40
"""Room for nanoseconds and a zone. Every width is a multiple of 8, so kernels copy whole words."""

STAMP = np.dtype(f"S{WIDTH}")

NANOSECONDS_UTC, MICROSECONDS_UTC, MICROSECONDS = range(0xFD, 0x100)
"""The tags. The first is spelt as an epoch number is, and the others as `isoformat` spells."""

_TAGGED = np.dtype([("tag", "u1"), ("count", "i8")], align=True)
_FEW = 16
"""So few times are spelt faster one by one than by numpy."""

_DAY = 86_400
_MINUTES = np.array([f"T{m // 60:02d}:{m % 60:02d}:" for m in range(1440)], "S8").view(np.uint64)
_SECONDS = np.array([f"{s:02d}" for s in range(60)], "S2").view(np.uint16)
_DIGITS = np.array([*(f"{n:03d}" for n in range(1000)), ""], "S4").view(np.uint32)
_NO_DIGITS = 1000
_SPELT = np.dtype(
    {
        "names": ["day", "minute", "second", "point", "milli", "micro", "nano", "zone"],
        "formats": ["S10", "u8", "u2", "u1", "u4", "u4", "u4", "u1"],
        "itemsize": WIDTH,
    }
)


class PackedTimes(Sequence[str | None]):
    """To the engine any text is a time, unless a setting needs it read.

    Attributes:
        unpackable: If any time fits no stamp, a column that has those times and otherwise None.
    """

    __slots__ = ("stamps", "unpackable")

    def __init__(
        self, stamps: NDArray[np.bytes_], unpackable: NDArray[np.object_] | None = None
    ) -> None:
        self.stamps, self.unpackable = stamps, unpackable

    @classmethod
    def absent(cls, count: int) -> Self:
        return cls(np.zeros(count, "S8"))

    @classmethod
    def of(cls, times: Sequence[Any]) -> Self:
        """From text or None."""
        if times.count(None) == len(times):
            return cls.absent(len(times))
        if all(times) and fits("".join(times), sys.maxsize):
            width = -(-max(map(len, times)) // 8) * 8
            if width <= WIDTH:
                return cls(np.array(times, f"S{width}"))
        unfit = [None if time is None or fits(time, WIDTH) else time for time in times]
        texts = [time or "" if odd is None else "" for time, odd in zip(times, unfit, strict=True)]
        any_unfit = unfit.count(None) < len(unfit)
        return cls(np.array(texts, STAMP), np.array(unfit, object) if any_unfit else None)

    @classmethod
    def of_counts(cls, counts: NDArray[np.int64], tags: Any) -> Self:
        """From counts since 1970, with one tag or a tag for each."""
        stamps = np.zeros(len(counts), _TAGGED)
        stamps["tag"], stamps["count"] = tags, counts
        return cls(stamps.view(f"S{_TAGGED.itemsize}"))

    @property
    def words(self) -> NDArray[np.int64]:
        """A row for each stamp."""
        return self.stamps.view(np.int64).reshape(len(self.stamps), self.stamps.itemsize // 8)

    def take(self, rows: Any) -> "PackedTimes":
        unpackable = None if self.unpackable is None else self.unpackable[rows]
        return PackedTimes(self.stamps[rows], unpackable)

    def put(self, rows: Any, times: "PackedTimes") -> None:
        """Overwrite some rows."""
        if times.stamps.itemsize > self.stamps.itemsize:
            self.stamps = self.stamps.astype(times.stamps.dtype)
        if times.unpackable is not None and self.unpackable is None:
            self.unpackable = np.full(len(self), None)
        self.stamps[rows] = times.stamps
        if self.unpackable is not None:
            self.unpackable[rows] = times.unpackable

    def tolist(self) -> list[str | None]:
        if len(self) <= _FEW:
            times = list(map(read, self.stamps.tolist()))
        else:
            times = _read_all(np.ascontiguousarray(self.stamps))
        if self.unpackable is None:
            return times
        pairs = zip(times, self.unpackable, strict=True)
        return [time if odd is None else odd for time, odd in pairs]

    def __len__(self) -> int:
        return len(self.stamps)

    def __iter__(self) -> Iterator[str | None]:
        return iter(self.tolist())

    def __contains__(self, time: object) -> bool:
        if time is None and self.unpackable is None:
            return not self.words[:, 0].all()
        return time in self.tolist()

    @overload
    def __getitem__(self, place: int) -> str | None: ...

    @overload
    def __getitem__(self, place: slice) -> "PackedTimes": ...

    def __getitem__(self, place: int | slice) -> Any:
        if isinstance(place, slice):
            return PackedTimes.take(self, np.arange(*place.indices(len(self))))
        odd = None if self.unpackable is None else self.unpackable[place]
        return read(self.stamps[place]) if odd is None else odd


def fits(time: str, width: int) -> bool:
    """Whether a stamp of a width can hold some text."""
    return 0 < len(time) <= width and time.isascii() and "\0" not in time and "\n" not in time


def read(stamp: bytes) -> str | None:
    """One stamp as text."""
    if not stamp or stamp[0] < NANOSECONDS_UTC:
        return stamp.rstrip(b"\0").decode() or None
    count = int.from_bytes(stamp[8:16].ljust(8, b"\0"), sys.byteorder, signed=True)
    if stamp[0] == NANOSECONDS_UTC:
        return clock.spell_epoch(count)
    return clock.spell(count, zoned=stamp[0] == MICROSECONDS_UTC)


def _read_all(stamps: NDArray[np.bytes_]) -> list[str | None]:
    firsts = stamps.view(np.uint8)[:: stamps.itemsize]
    if not firsts.any():
        return [None] * len(stamps)
    if (tagged := firsts >= NANOSECONDS_UTC).any():
        spelt = _spell_all(stamps[tagged].astype(f"S{_TAGGED.itemsize}").view(_TAGGED))
        stamps = stamps.astype(STAMP)
        stamps[tagged] = spelt
    lines = np.empty(len(stamps), [("stamp", stamps.dtype), ("end", "S1")])
    lines["stamp"], lines["end"] = stamps, b"\n"
    times: list[Any] = lines.tobytes().translate(None, b"\0").decode().split("\n")[:-1]
    return times if firsts.all() else [time or None for time in times]


def _spell_all(tagged: NDArray[np.void]) -> NDArray[np.bytes_]:
    """Each time at a fixed layout, with NUL for whatever is to be left out."""
    fine = tagged["tag"] == NANOSECONDS_UTC
    micros, nanos = _divide(tagged["count"], 1000)
    seconds, micros = _divide(np.where(fine, micros, tagged["count"]), clock.SECOND)
    nanos *= fine
    days, seconds = _divide(seconds, _DAY)
    minutes, seconds = _divide(seconds, 60)
    has_fraction = (micros | nanos) > 0
    millis, micros = _divide(micros, 1000)

    rows = np.zeros(len(tagged), _SPELT)
    first, span = days.min(), np.ptp(days) + 1
    if span < len(days):
        rows["day"] = (first + np.arange(span)).astype("M8[D]").astype("S10")[days - first]
    else:
        rows["day"] = days.astype("M8[D]").astype("S10")
    rows["minute"], rows["second"] = _MINUTES[minutes], _SECONDS[seconds]
    rows["point"], rows["zone"] = (
        has_fraction * ord("."),
        (tagged["tag"] != MICROSECONDS) * ord("Z"),
    )
    for name, digits, shown in (
        ("milli", millis, has_fraction),
        ("micro", micros, np.where(fine, (micros | nanos) > 0, has_fraction)),
        ("nano", nanos, nanos > 0),
    ):
        rows[name] = _DIGITS[np.where(shown, digits, _NO_DIGITS)]
    return rows.view(STAMP)


def _divide(counts: NDArray[np.int64], size: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    whole = counts // size  # Unlike divmod, this is vectorised.
    return whole, counts - whole * size
