"""Which records have been handed on: drops duplicates, finds gaps, and makes the position."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable
from datetime import datetime
from typing import Any, Generic, NamedTuple, TypeVar

import msgspec

from streamfilt.engine.defaults import MAX_KEYS
from streamfilt.engine.records import Batch, Gap, Record
from streamfilt.errors import StreamError
from streamfilt_connectors._feeds.dialect import Dialect, Reached, Tick

RECENT = 4096
"""How many records with no whole-number id are remembered, to know them again."""

_FORMAT = "feed 1"
_PAGE = 64
_SKIPPED = "the feed skipped these ids, or they could not be read"

_T = TypeVar("_T")


class _Last(NamedTuple):
    """A key's latest record, and how many breaks there had been when it came."""

    key: str | None
    id: int | None
    time: str | None
    breaks: int


class _Saved(NamedTuple):
    format: str
    identity: str
    time: str | None
    lasts: tuple[tuple[_Last, ...], ...]
    recent: tuple[tuple[int, ...], ...]
    oldest: int


class _Pages(Generic[_T]):
    """A list whose frozen copies share all pages that did not change, so each costs little."""

    def __init__(self) -> None:
        self.items: list[_T] = []
        self._pages: dict[int, tuple[_T, ...]] = {}
        self._changed: set[int] = set()

    def put(self, slot: int, item: _T) -> None:
        self.items[slot : slot + 1] = (item,)
        self._changed.add(slot // _PAGE)

    def frozen(self) -> tuple[tuple[_T, ...], ...]:
        for page in sorted(self._changed):
            self._pages[page] = tuple(self.items[page * _PAGE : (page + 1) * _PAGE])
        self._changed.clear()
        return tuple(self._pages.values())


class Deduplicator:
    """Drops repeats and finds gaps.

    It sees only what is about to be yielded, so a position never runs ahead of its batch.

    Attributes:
        breaks: How often the stream has been interrupted.
    """

    def __init__(self, dialect: Dialect, note: Callable[[str], None]) -> None:
        self._dialect = dialect
        self._note = note
        self._slots: OrderedDict[str | None, int] = OrderedDict()
        self._lasts = _Pages[_Last]()
        self._recent = _Pages[int]()
        self._is_recent: set[int] = set()
        self._oldest = 0
        self._time: str | None = None
        self.breaks = 0
        self._cause = ""
        self._untold = False

    def interrupt(self, cause: str) -> None:
        self.breaks += 1
        self._cause, self._untold = cause, True

    def take(self, tick: Tick, out: Batch) -> None:
        """Append the record, after any gap before it, unless it is a duplicate."""
        last = self._last(tick.key)
        id = tick.id if isinstance(tick.id, int) else None
        if id is None:
            if self._is_repeated(tick, last):
                return
        elif last is not None and last.id is not None and id <= last.id:
            if id == last.id or not self._starts_again(tick, last):
                return
            out.append(Gap("the feed's ids started again", tick.key, None, last.time, tick.time))
        elif self._dialect.counts:
            self._count_missed(tick.key, id - 1, tick.time, last, out)
        if self._untold and (id is None or not self._dialect.counts):
            self._untold = False
            out.append(Gap(self._cause, since=self._time, until=tick.time))
        self._time = tick.time
        self._keep(_Last(tick.key, id, tick.time, self.breaks))
        out.append(Record(tick.value, tick.key, tick.time))

    def reach(self, word: Reached, out: Batch) -> None:
        """Append a gap if the feed has sent records that never came."""
        last = self._last(word.key)
        if last is not None and last.id is not None and word.id > last.id:
            self._count_missed(word.key, word.id, None, last, out)
            self._keep(last._replace(id=word.id, breaks=self.breaks))

    def _count_missed(
        self, key: str | None, through: int, until: str | None, last: _Last | None, out: Batch
    ) -> None:
        if last is None or last.id is None:
            # With no earlier id to count from, nothing shows that the break cost this key nothing.
            if self.breaks and through > 0:
                out.append(Gap(self._cause, key, until=until, last_id=through))
        elif through > last.id:
            cause = self._cause if last.breaks < self.breaks else _SKIPPED
            out.append(Gap(cause, key, through - last.id, last.time, until, last.id + 1, through))

    def _starts_again(self, tick: Tick, last: _Last) -> bool:
        """Whether a lower id is a new record: a duplicate cannot be later than the latest."""
        if tick.timed and tick.time and last.time:
            return datetime.fromisoformat(tick.time) > datetime.fromisoformat(last.time)
        if self._dialect.counts:
            self._note(
                "ids went back, and those records were dropped as duplicates; "
                "if the feed's ids can start again, pass --time, which tells the two apart"
            )
        return False

    def _is_repeated(self, tick: Tick, last: _Last | None) -> bool:
        if tick.id is None and not tick.timed:
            return False
        marks = (tick.key, tick.time, tick.value) if tick.id is None else (tick.key, tick.id)
        digest = int.from_bytes(hashlib.blake2b(ascii(marks).encode(), digest_size=8).digest())
        if digest in self._is_recent:
            # Two trades can share a time and a price, so that counts only straight after a break.
            return tick.id is not None or (last is not None and last.breaks < self.breaks)
        if self._oldest < len(self._recent.items):
            self._is_recent.discard(self._recent.items[self._oldest])
        self._is_recent.add(digest)
        self._recent.put(self._oldest, digest)
        self._oldest = (self._oldest + 1) % RECENT
        return False

    def _last(self, key: str | None) -> _Last | None:
        slot = self._slots.get(key)
        return None if slot is None else self._lasts.items[slot]

    def _keep(self, last: _Last) -> None:
        slots = self._slots
        if last.key in slots:
            slots.move_to_end(last.key)
        else:
            slots[last.key] = len(slots) if len(slots) < MAX_KEYS else slots.popitem(last=False)[1]
        self._lasts.put(slots[last.key], last)

    def position(self) -> tuple[Any, ...]:
        lasts, recent = self._lasts.frozen(), self._recent.frozen()
        return (_FORMAT, self._dialect.identity, self._time, lasts, recent, self._oldest)

    def load(self, position: Any) -> None:
        """Continue from a position, before anything has been seen."""
        mend = "go back to that input, or start afresh with another --state"
        try:
            saved = msgspec.convert(position, _Saved)
        except msgspec.ValidationError:
            saved = None
        if saved is None or saved.format != _FORMAT:
            raise StreamError("the saved position is not of a websocket feed", mend)
        if saved.identity != self._dialect.identity:
            raise StreamError(
                f"the saved position is of {saved.identity}, not {self._dialect.identity}", mend
            )
        lasts = [last for page in saved.lasts for last in page]
        symbols = set(self._dialect.symbols)
        if lasts and symbols and symbols.isdisjoint(last.key for last in lasts):
            raise StreamError(f"the saved position is of {lasts[0].key}, not these symbols", mend)
        for last in lasts:
            self._keep(last._replace(breaks=0))
        for slot, digest in enumerate(digest for page in saved.recent for digest in page):
            self._recent.put(slot, digest)
        self._is_recent = set(self._recent.items)
        self._time, self._oldest = saved.time, saved.oldest
        self.interrupt("the run was restarted")
