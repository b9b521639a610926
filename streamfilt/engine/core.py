"""The engine's core: a batch of records in, events out, state as bytes.

It admits the records, hands the work to one shard here or to one in each worker process, and merges
and counts their events. It does no I/O but for the pipes to its workers.
"""

import time
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, Unpack

import msgspec

from ..errors import StreamError
from ..filters import snapshots
from ..filters.contract import completed, is_built_in
from .admit.admitter import Admitted, Admitter
from .columns import Key, Opening, Work
from .emit.blocks import POSITION_SHIFT, Block, dict_blocks
from .emit.breaches import BreachBlock
from .emit.counts import Progress, Summary, count
from .emit.merge import FEW_EVENTS, EventBatch
from .emit.names import name_columns
from .lone import as_lone
from .records import Item
from .settings import Filters, Options, Settings, difference, named
from .shard import Plan, Shard
from .step.refits import RefitThread
from .workers.pool import Pool, Replies
from .workers.sizing import Sizing


class Engine:
    """Gives each key its own copy of the filters, and turns their steps into events.

    The events depend on the order of the records alone: not on how they are cut into batches, on
    timing, on the number of workers, or on a `save` and `load` between batches. After `finish` or a
    `StreamError`, an engine must be neither fed nor saved.

    `process` and `finish` are all that a simple caller needs. One that reads on while the workers
    are busy calls `feed`, and then `submit` and `collect` in turn.

    Args:
        filters: As for `Pipeline`, as are `workers` and the other keywords.
        refits: A thread to work refits out ahead. With None, each is done when it falls due.
        origin: For one of several engines on one stream, words that tell it apart and precede a
            record's `line`, such as "partition 3 offset".
        extra_types: Event types to make beyond `emit`. Unlike that, they may change on a restart.

    Attributes:
        encoded: The event types that a shard is to hand back as JSON.
        column_names: Those of the vectors that are fed from now on, for `change` events.
        on_worker_failure: Called on another thread when a worker dies.
        closed_keys: See `finish`.
    """

    def __init__(
        self,
        filters: Filters | None = None,
        *,
        workers: int | None = 1,
        refits: RefitThread | None = None,
        origin: str | None = None,
        extra_types: Collection[str] = (),
        **options: Unpack[Options],
    ) -> None:
        self.settings = settings = Settings.of(options, extra_types)
        self.encoded: Collection[str] = ()
        self.column_names: Sequence[str] = ()
        self._legs: dict[Key, Sequence[str]] = dict(
            zip(settings.baskets, settings.join, strict=True)
        )
        self.on_worker_failure: Callable[[], None] = lambda: None
        self._plan, self._progress = Plan(named(filters), settings, origin), Progress(staggers=True)
        self._admitter = Admitter(settings, self._progress, origin)
        self._owner: Shard | Pool = Shard(self._plan)
        self._owner.refit_on(refits)
        self._refits = refits
        # Another process could neither rebuild a user's own subclass nor show what it does there.
        portable = all(is_built_in(type(each)) for each in self._plan.filters.values())
        self._sizing = Sizing(workers if portable else 1)
        self._unsubmitted: Iterator[Admitted] | None = None
        self._pending: deque[tuple[Admitted, Replies, Sequence[str]]] = deque()
        self._failure: StreamError | None = None
        self._closed, self.closed_keys = False, 0

    @property
    def summary(self) -> Summary:
        return self._progress.summary(len(self._admitter.keys.slots))

    @property
    def unseen_legs(self) -> list[str]:
        """The keys that `join` names and no record has had."""
        legs = dict.fromkeys(chain.from_iterable(self.settings.join))
        return [leg for leg in legs if leg not in self._progress.legs_seen]

    def process(self, batch: Iterable[Item]) -> Iterator[EventBatch]:
        """The batch's events, a bounded part at a time. A `StreamError` follows those before it."""
        items = batch if isinstance(batch, Sequence) else list(batch)
        if (events := self.process_lone(items)) is not None:
            yield events
        else:
            self.feed(items)
            yield from self._drain()

    def process_lone(self, batch: Sequence[Item]) -> EventBatch | None:
        """The events of a batch that can take the shortcut of `lone`, in microseconds.

        For any other it does nothing, and returns None.
        """
        keys, shard = self._admitter.keys, self._owner
        if not isinstance(shard, Shard) or (lone := as_lone(batch)) is None:
            return None
        if (slot := keys.slots.get(lone.key)) is None:
            return None
        if (blocks := shard.process_lone(slot, lone)) is None:
            return None
        keys.touch(slot)
        self._progress.records += 1
        for block in blocks:
            if block.type == "change":
                self._progress.changes += 1
                name_columns([block], self.column_names, self._legs)
            elif isinstance(block, BreachBlock):
                self._progress.add_breaches(block)
        return EventBatch(blocks).only(self.settings.event_types)

    def finish(self, closed: int = 0) -> Iterator[EventBatch]:
        """End the stream: each key's open bar and the `smoothed` events that it is owed.

        `closed_keys` counts the keys so far, in order. An earlier run may have `closed` some.
        """
        self.feed_end(closed)
        yield from self._drain()

    def _drain(self) -> Iterator[EventBatch]:
        while self.submit():
            yield self.collect()

    def feed(self, batch: Sequence[Item]) -> None:
        self._unsubmitted = self._admitter.admit(batch)

    def feed_end(self, closed: int = 0) -> None:
        self._unsubmitted = self._admitter.admit_end(closed)

    def submit(self) -> bool:
        """Admit as much of what was fed as there is room for. Returns whether work is pending."""
        if self._failure is not None:
            raise self._failure
        while self._unsubmitted and len(self._pending) < self._depth:
            if (admitted := next(self._unsubmitted, None)) is None:
                self._unsubmitted = None
                break
            self._start_workers(self._sizing.before(admitted.work, len(self._admitter.keys.slots)))
            pool = self._owner if isinstance(self._owner, Pool) else None
            replies = pool.submit(admitted.work, self.encoded) if pool else []
            self._pending.append((admitted, replies, self.column_names))
            if admitted.failure is not None:
                self._unsubmitted = iter(())
                break
        return bool(self._pending)

    @property
    def _depth(self) -> int:
        return self._owner.depth if isinstance(self._owner, Pool) else 1

    @property
    def has_input(self) -> bool:
        """Whether `submit` may have something to admit."""
        return self._unsubmitted is not None

    @property
    def has_more(self) -> bool:
        """Whether `submit` may yet return True, or raise, for what was fed."""
        return bool(self._pending or self._unsubmitted or self._failure)

    @property
    def awaited(self) -> Replies:
        """The replies that the next `collect` would wait for."""
        return [reply for reply in self._pending[0][1] if not reply.done()] if self._pending else []

    @property
    def can_read_on(self) -> bool:
        """Whether the next batch may be fed before the pending work is collected."""
        stops = self._pending and self._pending[-1][0].failure is not None
        return not (self._unsubmitted or stops) and len(self._pending) < self._depth

    @property
    def can_collect_inline(self) -> bool:
        """Whether the next `collect` is sure to be quick."""
        if isinstance(self._owner, Pool):
            return not self.awaited
        return self._owner.is_quick(self._pending[0][0].work)

    def collect(self) -> EventBatch:
        """The events of the oldest pending work. If it stops the stream, `submit` then raises."""
        admitted, replies, names = self._pending.popleft()
        work, notices, failure, self.closed_keys, delivered = admitted
        blocks = dict_blocks([(position << POSITION_SHIFT, event) for position, event in notices])
        if isinstance(self._owner, Pool):
            blocks += self._owner.gather(replies)
        else:
            blocks += self._process_here(self._owner, work)
        name_columns(blocks, names, self._legs)
        events = EventBatch(blocks)
        self._failure = count(events, self._progress, self.settings.strict) or failure
        return events.only(() if delivered else self.settings.event_types)

    def _process_here(self, shard: Shard, work: Work) -> list[Block]:
        rows, began = len(work.rows), time.perf_counter()
        blocks = shard.process(work, self.encoded if rows >= FEW_EVENTS else ())
        if rows:
            self._start_workers(self._sizing.after(rows, time.perf_counter() - began))
        return blocks

    def _start_workers(self, count: int) -> None:
        if count < 2 or not isinstance(self._owner, Shard):
            return
        if self._refits is not None:  # a fork must not catch it holding a lock
            self._refits.stop(wait=True)
        try:
            self._owner = Pool(self._owner, count, lambda: self.on_worker_failure())
        except StreamError:
            if self._sizing.asked:
                raise
        if self._closed:  # by another thread, meanwhile
            self.close()

    def check_workers(self) -> None:
        """Raise the error of a worker that has died."""
        if isinstance(self._owner, Pool):
            self._owner.check()

    def close(self) -> None:
        """End the workers, if there are any."""
        self._closed = True
        if isinstance(self._owner, Pool):
            self._owner.close()

    def _description(self) -> dict[str, Any]:
        specs = {name: filter.spec for name, filter in self._plan.filters.items()}
        plain: dict[str, Any] = msgspec.msgpack.decode(msgspec.msgpack.encode(specs))
        return {"filters": plain, **self.settings.saved_settings()}

    def save(self) -> tuple[bytes, dict[Key, bytes | None]]:
        """The state that belongs to no key, and that of each key that changed since the last call.

        None marks a key that is gone. No work may be pending.
        """
        assert not self._pending
        progress = msgspec.structs.asdict(self._progress)
        progress["legs_seen"] = sorted(progress["legs_seen"])
        keys = self._admitter.keys
        progress["returns"] = dict(sorted(progress["returns"].items()))
        content = {"made_with": self._description(), "progress": progress, "keys": len(keys.slots)}
        gone, lives = keys.take_changes()
        return snapshots.pack(content), {**dict.fromkeys(gone), **self._owner.save(lives)}

    def load(self, common: bytes, keys: Iterable[bytes]) -> None:
        """Continue a fresh engine from the last `save`, and the latest state of every key.

        State that is damaged, partial or made with other settings raises ValueError.
        """
        assert isinstance(self._owner, Shard)
        saved, table = snapshots.unpack(common), self._admitter.keys
        made_with = saved["made_with"]
        made_with["filters"] = {name: completed(s) for name, s in made_with["filters"].items()}
        if changed := difference(made_with, self._description()):
            raise OtherSettings(changed)
        progress = msgspec.convert(saved["progress"], Progress)
        for name, value in msgspec.structs.asdict(progress).items():
            setattr(self._progress, name, value)
        for state in map(snapshots.unpack, keys):
            key, life, staggered = state["key"], state["life"], state.get("staggered", False)
            self._owner.open(
                Opening(table.load(key, life), key, life and life[0], staggered), state
            )
        if len(table.slots) != saved["keys"]:
            raise ValueError(f"it has {len(table.slots):,} of its {saved['keys']:,} keys")


class OtherSettings(ValueError):
    """Stored state was made with other settings. The message says which."""
