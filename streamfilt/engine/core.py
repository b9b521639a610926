"""The engine's core: a batch of records in, events out, state as bytes. It does no I/O."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import Any, Unpack

import msgspec

from ..filters import snapshots
from . import clock, transforms
from .crew import Crew
from .defaults import EVENTS_AT_ONCE
from .herds import Herds
from .keys import Key, Keys, as_key, in_order
from .protocols import Event
from .records import Gap, Record, Rejected, Sheaf, StreamError
from .runs import Run
from .settings import Filters, Options, Settings, difference, named
from .shaping import Observation, Tick
from .stamps import Stamps
from .tally import Progress, Tally

_TEXT = {str, type(None)}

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
        burst = len(models) * (settings.smooth_every if settings.smooths else 1)
        self._stride = min(max(_SMOOTHED_AT_ONCE // burst, _STRIDES[0]), _STRIDES[1])
        self._shapes, self._needs_times = settings.shapes, settings.needs_times
        self._final_keys = 0
        self._baskets: dict[Key, list[tuple[Key, int]]] = {}
        for basket in settings.join:
            for place, leg in enumerate(basket):
                self._baskets.setdefault(leg, []).append((",".join(basket), place))

    @property
    def summary(self) -> Summary:
        done, keys = self._tally.done, self._final_keys or len(self._keys.slots)
        return Summary(done.records, done.rejected, done.changes, keys, done.refits, done.gaps)

    @property
    def unseen_legs(self) -> list[str]:
        """The keys that `join` names and no record has had."""
        return [leg for leg in self._baskets if leg and leg not in self._tally.done.legs_seen]

    def is_light(self, batch: Sequence[Any]) -> bool:
        """Whether a batch is sure to take only microseconds."""
        if len(batch) != 1 or self._shapes or type(batch[0]) is not Record:
            return False
        key = batch[0].key
        slot = self._keys.slots.get(key) if type(key) in _TEXT else None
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
        if isinstance(batch, Sheaf) and not self._shapes:
            for first in range(0, len(batch), self._stride):
                if len(out) >= EVENTS_AT_ONCE:
                    yield True
                self._take(batch[first : first + self._stride], out)
            return
        group: Any
        for kind, group in groupby(batch, type):
            while items := list(islice(group, self._stride)):
                if len(out) >= EVENTS_AT_ONCE:
                    yield True
                if not issubclass(kind, Record):
                    note: Any = self._tally.gap if issubclass(kind, Gap) else self._tally.unread
                    for item in items:
                        note(item, out)
                elif self._shapes:
                    yield from self._shape(items, out)
                else:
                    self._take(_as_sheaf(items), out)

    def finish(self) -> Iterator[list[Event]]:
        """End the stream: each key's open bar and the `smoothed` events that it is owed."""
        self._final_keys = len(self._keys.slots)
        for key in in_order(self._keys.slots):
            out: list[Event] = []
            self._retire(key, out)
            yield out

    def _retire(self, key: Key, out: list[Event]) -> None:
        if self._shapes:
            self._observe(self._keys.series[key].flush(), out)
        out += self._keys.close(key)

    def _take(self, records: Sheaf, out: list[Event]) -> None:
        """Records that need no shaping. Those with a known key and a plain time go as they are."""
        done, slots = self._tally.done, self._keys.slots

        def step(part: Sheaf, places: list[int]) -> None:
            numbers = range(done.records + 1, done.records + len(part) + 1)
            done.records += len(part)
            self._step(Run(places, part.values, part.times, None), part, numbers, out)

        try:
            places = list(map(slots.__getitem__, records.keys)) if _plain(records.times) else []
        except (KeyError, TypeError):
            places = []
        if places:
            return step(records, places)
        keys, times = list(records.keys), list(records.times)
        checked, first = Sheaf(records.values, keys, times, records.lines), 0

        def catch_up(end: int) -> None:
            if first < end:
                step(checked[first:end], list(map(slots.__getitem__, keys[first:end])))

        for row, line in enumerate(records.lines):
            key = None
            try:
                key = keys[row] = as_key(keys[row])
                times[row] = clock.iso(times[row])
                if key not in slots:
                    self._keys.open(key, self._tally.place(line, done.records + row - first + 1))
            except StreamError:
                catch_up(row)
                raise
            except (TypeError, ValueError) as error:
                catch_up(row)
                first, done.records = row + 1, done.records + 1
                self._tally.refuse(records[row], key, None, error, out)
        catch_up(len(records))

    def _shape(self, records: list[Record], out: list[Event]) -> Iterator[bool]:
        done, keys, ready = self._tally.done, self._keys, list[Observation]()

        def catch_up() -> None:
            self._observe(ready, out)
            ready.clear()

        for record in records:
            done.records += 1
            key = time = None
            try:
                key = as_key(record.key)
                time = clock.iso(record.time)
                targets = self._baskets.get(key, ()) if self._baskets else [(key, 0)]
                if not targets:
                    continue
                instant = self._instant(time)
                parts, vector = transforms.parts_of(record.value)
            except (TypeError, ValueError) as error:
                catch_up()
                self._tally.refuse(record, key, time, error, out)
                continue
            if self._baskets and key is not None:
                done.legs_seen.add(key)
            if self.settings.expire and instant is not None:
                done.now = instant if done.now is None else max(done.now, instant)
                for idle in keys.idle(done.now):
                    catch_up()
                    self._retire(idle, out)
                    if len(out) >= EVENTS_AT_ONCE:
                        yield True
            for target, leg in targets:
                if target not in keys.slots:
                    if len(keys.slots) >= self.settings.max_keys:
                        catch_up()
                    keys.open(target, self._tally.place(record.line, done.records), done.now)
                keys.changed.add(keys.slots[target])
                if done.now is not None:
                    keys.touch(target, done.now)
                tick = Tick(
                    instant, done.records, leg, parts, time, record.line and int(record.line)
                )
                try:
                    ready += keys.series[target].add(tick, vector)
                except ValueError as error:
                    catch_up()
                    self._tally.refuse(record, target, time, error, out)
        catch_up()

    def _instant(self, time: str | None) -> int | None:
        if time is None and self._needs_times:
            flag = self._needs_times.replace("_", "-")
            raise ValueError(f"it has no time, which --{flag} needs; name the times with --time")
        timed = self._needs_times or self._baskets
        return clock.instant(time) if timed and time is not None else None

    def _observe(self, ready: list[Observation], out: list[Event]) -> None:
        if ready:
            keys, values, read, times, numbers, lines = zip(*ready, strict=True)
            slots = list(map(self._keys.slots.__getitem__, keys))
            run = Run(slots, values, times, read if self.settings.transform else None)
            self._step(run, Sheaf(values, keys, times, lines), numbers, out)

    def _step(self, run: Run, records: Sheaf, numbers: Sequence[int], out: list[Event]) -> None:
        """`records` and `numbers` say where the run's rows came from, should one be refused."""
        self._keys.changed.update(run.slots)
        rows, found = self._herds.take(run)

        def complete(row: int, refusal: Event) -> Event:
            key, time = as_key(records.keys[row]), records.times[row]
            return self._tally.complete(refusal, records.lines[row], numbers[row], key, time)

        self._tally.deliver(found, out, rows, complete)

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
        content = {"made_with": self._description(), "progress": progress}
        content["keys"] = len(self._keys.slots)  # type: ignore[assignment]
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


def _as_sheaf(records: list[Record]) -> Sheaf:
    return Sheaf(
        [record.value for record in records],
        [record.key for record in records],
        [record.time for record in records],
        [record.line for record in records],
    )


def _plain(times: Sequence[Any]) -> bool:
    if isinstance(times, Stamps):
        return True
    return set(map(type, times)) <= _TEXT and "".join(filter(None, times)).isascii()


class OtherSettings(ValueError):
    """Stored state was made with other settings. The message says which."""
