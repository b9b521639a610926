"""Times as stamps: bytes of one width, which need no Python object each.

A stamp is ASCII text, with NULs anywhere as padding. One that is all padding stands for None.
"""

from collections.abc import Iterator, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

WIDTH = 39
"""Room for nanoseconds and a zone."""

STAMP = np.dtype(f"S{WIDTH}")


def fits(time: str | None) -> bool:
    """Whether a stamp can hold a time. Any text is a time to the engine, unless it must read it."""
    return time is None or (0 < len(time) <= WIDTH and time.isascii() and time.isprintable())


def read(stamp: bytes | bytearray) -> str | None:
    return stamp.replace(b"\0", b"").decode() or None


def read_all(stamps: NDArray[np.bytes_]) -> list[str | None]:
    lines = np.empty(len(stamps), [("stamp", stamps.dtype), ("end", "S1")])
    lines["stamp"], lines["end"] = stamps, b"\n"
    text = lines.tobytes().translate(None, b"\0")
    if len(text) == len(stamps):
        return [None] * len(stamps)
    times: list[Any] = text.decode().split("\n")[:-1]
    return times if all(times) else [time or None for time in times]


def write_all(times: Sequence[str | None]) -> tuple[NDArray[np.bytes_], list[int]]:
    """The stamps, and the places of the times that do not fit and were left as None."""
    if isinstance(times, Stamps):
        return times.stamps, []
    if (absent := times.count(None)) == len(times):
        return np.zeros(len(times), "S1"), []
    texts: Any = times
    if not absent and all(times) and (joined := "".join(texts)).isascii():
        stamps = np.array(texts, f"S{WIDTH + 1}")
        codes = stamps.view(np.uint8).reshape(len(times), -1)
        if not codes[:, WIDTH].any() and "\0" not in joined and "\n" not in joined:
            return stamps, []
    kept = [(time or "") if fits(time) else None for time in times]
    unfit = [place for place, time in enumerate(kept) if time is None]
    return np.array([time or "" for time in kept], STAMP), unfit


class Stamps(Sequence[str | None]):
    """Times that a source has as stamps, and that become text only if they are looked at."""

    def __init__(self, stamps: NDArray[np.bytes_]) -> None:
        self.stamps = stamps

    def __len__(self) -> int:
        return len(self.stamps)

    def __iter__(self) -> Iterator[str | None]:
        return iter(read_all(self.stamps))

    def __contains__(self, time: object) -> bool:
        return bool((self.stamps == b"").any()) if time is None else time in list(self)

    @overload
    def __getitem__(self, place: int) -> str | None: ...

    @overload
    def __getitem__(self, place: slice) -> "Stamps": ...

    def __getitem__(self, place: int | slice) -> Any:
        return Stamps(self.stamps[place]) if isinstance(place, slice) else read(self.stamps[place])
