"""The engine's core: a batch of records in, events out, state as bytes. It does no I/O."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, groupby, islice
from typing import Any, Unpack

import msgspec

from ..filters import snapshots
from .crew import Crew
from .defaults import EVENTS_AT_ONCE
from .herds import Herds
from .intake import Intake
from .keys import Key, Keys, in_order
from .protocols import Event
from .records import Gap, Record, Rejected, Sheaf
from .settings import Filters, Options, Settings, difference, named
from .tally import Progress, Tally

_STRIDES = 256, 8192
"""The fewest and the most records of a batch that are taken at once."""

_SMOOTHED_AT_ONCE = 200_000
"""In keys that tick in unison, every record of a stride may set off the smoother."""


class Summary(msgspec.Struct, frozen=True):
    """What a run has done so far, with the runs that it resumed.

    Attributes:
        records: How many records were read, the rejected ones among them.
        rejected: How many of them the source, the shaping or a filter refused.
        changes: How many alarms were raised.
        keys: How many keys have filters.
        refits: How many refits took over.
        gaps: How many gaps the source reported.
    """

    records: int
    rejected: int
    changes: int
    keys: int
    refits: int
    gaps: int


class Engine:
    """Gives each key its own copy of the filters, and turns their steps into events.

    The events depend on the order of the records alone: not on how they are cut into batches, on
    timing, or on a `save` and `load` between batches. After `finish` or a `StreamError`, an engine
    must be neither fed nor saved.

    Args:
        filters: As for `Pipeline`, as are the other keywords.
        crew: Threads for long runs and for refits. With None, all work is done on the caller's.
        origin: For one of several engines on one stream, words that tell it apart and precede a
            record's `line`, such as "partition 3 offset".
        also: Event types to make beyond `emit`. Unlike that, they may change across a restart.
    """

    def __init__(
        self,
        filters: Filters | None = None,
        *,
        crew: Crew | None = None,
        origin: str | None = None,
        also: Collection[str] = (),
        **options: Unpack[Options],
    ) -> None:
        self.settings = settings = Settings.of(options, also)
        self._filters = models = named(filters)
        self._herds = Herds(models, settings, crew)
        self._keys = Keys(self._herds, settings)
        self._tally = Tally(settings, origin)
        self._intake = Intake(settings, self._keys, self._herds, self._tally)
        burst = len(models) * (settings.smooth_every if settings.smooths else 1)
        self._stride = min(max(_SMOOTHED_AT_ONCE // burst, _STRIDES[0]), _STRIDES[1])
        self._shapes, self._final_keys = settings.shapes, 0

    @property
    def summary(self) -> Summary:
        done, keys = self._tally.done, self._final_keys or len(self._keys.slots)
        return Summary(done.records, done.rejected, done.changes, keys, done.refits, done.gaps)

    @property
    def unseen_legs(self) -> list[str]:
        """The keys that `join` names and no record has had."""
        legs = dict.fromkeys(chain.from_iterable(self.settings.join))
        return [leg for leg in legs if leg not in self._tally.done.legs_seen]

    def is_light(self, batch: Sequence[Any]) -> bool:
        """Whether a batch is sure to take only microseconds."""
        if len(batch) != 1 or self._shapes or type(batch[0]) is not Record:
            return False
        key = batch[0].key
        slot = self._keys.slots.get(key) if key is None or type(key) is str else None
        return slot is not None and self._herds.is_light(slot)

    def process(self, batch: Iterable[Record | Rejected | Gap], out: list[Event]) -> None:
        """Add the batch's events to `out`, which keeps those from before a `StreamError`."""
        for _ in self.in_stages(batch, out):
            pass

    def in_stages(
        self, batch: Iterable[Record | Rejected | Gap], out: list[Event]
    ) -> Iterator[bool]:
        """`process`, pausing when `out` is long so that the caller can empty it.

        The engine must not be saved in a pause.
        """
        for items in self._strides(batch):
            if len(out) >= EVENTS_AT_ONCE:
                yield True
            if isinstance(items, Sheaf) or isinstance(items[0], Record):
                if self._shapes:
                    yield from self._intake.shape(items, out)
                else:
                    self._intake.take(items, out)
            else:
                note: Any = self._tally.gap if isinstance(items[0], Gap) else self._tally.unread
                for item in items:
                    note(item, out)

    def _strides(self, batch: Iterable[Any]) -> Iterator[Sequence[Any]]:
        """The batch in parts, each with items of one type."""
        if isinstance(batch, Sheaf):
            yield from (batch[n : n + self._stride] for n in range(0, len(batch), self._stride))
            return
        for _, group in groupby(batch, type):
            while items := list(islice(group, self._stride)):
                yield items

    def finish(self) -> Iterator[list[Event]]:
        """End the stream: each key's open bar and the `smoothed` events that it is owed."""
        self._final_keys = len(self._keys.slots)
        for key in in_order(self._keys.slots):
            out: list[Event] = []
            self._intake.retire(key, out)
            yield out

    def _description(self) -> dict[str, Any]:
        specs = {name: model.spec for name, model in self._filters.items()}
        plain: dict[str, Any] = msgspec.msgpack.decode(msgspec.msgpack.encode(specs))
        return {"filters": plain, **self.settings.binding()}

    def save(self) -> tuple[bytes, dict[Key, bytes | None]]:
        """The state that belongs to no key, and that of each key that changed since the last call.

        None marks a key that is gone.
        """
        progress = msgspec.structs.asdict(self._tally.done)
        progress["legs_seen"] = sorted(progress["legs_seen"])
        keys = len(self._keys.slots)
        content = {"made_with": self._description(), "progress": progress, "keys": keys}
        return snapshots.pack(content), dict(self._keys.save_changed())

    def load(self, common: bytes, keys: Iterable[bytes]) -> None:
        """Continue a fresh engine from the last `save`, and the latest state of every key.

        State that is damaged, partial or made with other settings raises ValueError.
        """
        saved = snapshots.unpack(common)
        if changed := difference(saved["made_with"], self._description()):
            raise OtherSettings(changed)
        self._tally.done = msgspec.convert(saved["progress"], Progress)
        for state in keys:
            self._keys.load(state)
        self._keys.sort_lives()
        if len(self._keys.slots) != saved["keys"]:
            raise ValueError(f"it has {len(self._keys.slots):,} of its {saved['keys']:,} keys")


class OtherSettings(ValueError):
    """Stored state was made with other settings. The message says which."""
