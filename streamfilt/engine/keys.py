"""The keys that an engine knows: for each, its tracks, its shaping, and when it was last active."""

import reprlib
from collections import OrderedDict
from collections.abc import Iterator
from typing import Any

from ..filters import snapshots
from . import events
from .defaults import MAX_KEY_LENGTH
from .herds import Herds
from .protocols import Event
from .records import StreamError
from .settings import Settings
from .shaping import Series

Key = str | None


class Keys:
    """Opens, closes, saves and loads keys.

    Attributes:
        slots: Each key's place in the herds.
        series: Each key's shaping, if the settings ask for any.
        changed: The slots whose stored state is out of date.
    """

    def __init__(self, herds: Herds, settings: Settings) -> None:
        self._herds, self._settings = herds, settings
        self.slots: dict[Key, int] = {}
        self.series: dict[Key, Series] = {}
        self.changed: set[int] = set()
        self._legs: dict[Key, int] = {",".join(basket): len(basket) for basket in settings.join}
        self._free: list[int] = []
        # When a key began and was last active, by the stream's clock; the longest idle first.
        self._lives: OrderedDict[Key, tuple[int, int]] = OrderedDict()
        self._stored: set[Key] = set()

    def open(self, key: Key, place: str, now: int | None = None) -> None:
        """Begin a key, for the record at `place`."""
        if len(self.slots) >= self._settings.max_keys:
            raise StreamError(
                f"{place}: the key {reprlib.repr(key)} is past the limit of "
                f"{self._settings.max_keys:,} keys; check --key, raise --max-keys, "
                "or let idle keys go with --expire"
            )
        life = (now, now) if self._settings.expire else None
        self._open(key, {"life": life, "series": None, "tracks": None})

    def _open(self, key: Key, saved: dict[str, Any]) -> None:
        slot = self.slots[key] = self._free.pop() if self._free else len(self.slots)
        born = None
        if saved["life"] is not None:
            born, active = saved["life"]
            self._lives[key] = born, active
        self._herds.open(slot, key, events.ending(key, born), saved["tracks"])
        if self._settings.shapes:
            self.series[key] = Series(key, self._legs.get(key, 0), self._settings, saved["series"])

    def close(self, key: Key) -> list[Event]:
        """Forget a key whose series has been flushed, and return the events that it still owed."""
        slot = self.slots.pop(key)
        self._free.append(slot)
        self.series.pop(key, None)
        self._lives.pop(key, None)
        return self._herds.close(slot)

    def touch(self, key: Key, now: int) -> None:
        self._lives[key] = self._lives[key][0], now
        self._lives.move_to_end(key)

    def idle(self, now: int) -> list[Key]:
        """The keys that have expired by now, in an order that a restart does not change."""
        found = []
        for key, (_, active) in self._lives.items():
            if now - active <= self._settings.expire:
                break
            found.append(key)
        return in_order(found)

    def save_changed(self) -> Iterator[tuple[Key, bytes | None]]:
        changed, self.changed = self.changed, set()
        gone = self._stored - self.slots.keys()
        self._stored -= gone
        yield from dict.fromkeys(gone).items()
        for key in [key for key, slot in self.slots.items() if slot in changed]:
            self._stored.add(key)
            series, life = self.series.get(key), self._lives.get(key)
            state = {"key": key, "life": life, "series": series and series.state}
            yield key, snapshots.pack(state | {"tracks": self._herds.save(self.slots[key])})

    def load(self, state: bytes) -> None:
        saved = snapshots.unpack(state)
        self._open(saved["key"], saved)
        self._stored.add(saved["key"])

    def sort_lives(self) -> None:
        """Call after loading."""
        self._lives = OrderedDict(sorted(self._lives.items(), key=lambda item: item[1][1]))


def as_key(key: object) -> Key:
    """A record's key as text."""
    if key is None:
        return None
    text = str(key)
    if len(text) > MAX_KEY_LENGTH:
        raise ValueError(f"its key is over {MAX_KEY_LENGTH:,} characters long; check --key")
    if not text.isascii() and events.writable(text) != text:
        raise ValueError("its key is not valid Unicode")
    return text


def in_order(keys: Any) -> list[Key]:
    return sorted(keys, key=lambda key: (key is not None, key))
