"""Checks records, opens and expires their keys, and hands their observations to the filters."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from . import clock, transforms
from .defaults import EVENTS_AT_ONCE
from .herds import Herds
from .keys import Key, Keys, as_key
from .protocols import Event
from .records import Record, Sheaf, StreamError
from .runs import Run
from .settings import Settings
from .shaping import Observation, Tick
from .stamps import Stamps
from .tally import Tally

_TEXT = {str, type(None)}


class Intake:
    """Each method with `out` adds its events to it."""

    def __init__(self, settings: Settings, keys: Keys, herds: Herds, tally: Tally) -> None:
        self._settings, self._keys, self._herds, self._tally = settings, keys, herds, tally
        self._needs_times = settings.needs_times
        self._baskets: dict[Key, list[tuple[Key, int]]] = {}
        for basket in settings.join:
            for place, leg in enumerate(basket):
                self._baskets.setdefault(leg, []).append((",".join(basket), place))

    def retire(self, key: Key, out: list[Event]) -> None:
        """Close a key, with its open bar and the `smoothed` events that it is owed."""
        if key in self._keys.series:
            self._observe(self._keys.series[key].flush(), out)
        out += self._keys.close(key)

    def take(self, records: Sequence[Record], out: list[Event]) -> None:
        """Records that need no shaping. Those with a known key and a plain time go as they are."""
        sheaf = records if isinstance(records, Sheaf) else Sheaf.of(records)
        # A key that is not text may equal a known one and yet be spelt otherwise, as an enum is.
        textual = sheaf is records or set(map(type, sheaf.keys)) <= _TEXT
        if textual and _plain(sheaf.times) and (slots := self._slots_of(sheaf.keys)):
            self._take_checked(sheaf, slots, out)
        else:
            self._check_and_take(sheaf, out)

    def _slots_of(self, keys: Sequence[Key]) -> list[int]:
        """Empty if any key is new."""
        try:
            return list(map(self._keys.slots.__getitem__, keys))
        except KeyError:
            return []

    def _take_checked(self, records: Sheaf, slots: list[int], out: list[Event]) -> None:
        done = self._tally.done
        numbers = range(done.records + 1, done.records + len(slots) + 1)
        done.records += len(slots)
        self._step(Run(slots, records.values, records.times, None), records, numbers, out)

    def _check_and_take(self, records: Sheaf, out: list[Event]) -> None:
        done, slots = self._tally.done, self._keys.slots
        keys, times = list(records.keys), list(records.times)
        checked, first = Sheaf(records.values, keys, times, records.lines), 0

        def catch_up(end: int) -> None:
            if first < end:
                self._take_checked(checked[first:end], self._slots_of(keys[first:end]), out)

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

    def shape(self, records: Iterable[Record], out: list[Event]) -> Iterator[bool]:
        """Records that need shaping. It pauses as `Engine.in_stages` does."""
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
            if self._settings.expire and instant is not None:
                done.now = instant if done.now is None else max(done.now, instant)
                for idle in keys.idle(done.now):
                    catch_up()
                    self.retire(idle, out)
                    if len(out) >= EVENTS_AT_ONCE:
                        yield True
            for target, leg in targets:
                if target not in keys.slots:
                    if len(keys.slots) >= self._settings.max_keys:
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
            run = Run(
                self._slots_of(keys), values, times, read if self._settings.transform else None
            )
            self._step(run, Sheaf(values, keys, times, lines), numbers, out)

    def _step(self, run: Run, records: Sheaf, numbers: Sequence[int], out: list[Event]) -> None:
        """`records` and `numbers` say where the run's rows came from, should one be refused."""
        self._keys.changed.update(run.slots)
        rows, found = self._herds.take(run)

        def complete(row: int, refusal: Event) -> Event:
            key, time = records.keys[row], records.times[row]
            return self._tally.complete(refusal, records.lines[row], numbers[row], key, time)

        self._tally.deliver(found, out, rows, complete)


def _plain(times: Sequence[Any]) -> bool:
    """Whether `clock.iso` is sure to leave each time as it is."""
    if isinstance(times, Stamps):
        return True
    return set(map(type, times)) <= _TEXT and "".join(filter(None, times)).isascii()
