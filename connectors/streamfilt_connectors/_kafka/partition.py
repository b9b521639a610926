"""One partition of a group: restore its engine, then read, filter and commit."""

import asyncio
import time
from bisect import bisect_left
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

from aiokafka import errors
from msgspec.structs import replace

from streamfilt.engine.protocols import Core, Event
from streamfilt.engine.records import Record, RecordColumns, Rejected
from streamfilt.errors import StreamError
from streamfilt_connectors._kafka import clients
from streamfilt_connectors._kafka.context import SIGNATURE, GroupContext
from streamfilt_connectors._kafka.lease import STRIDE, Lease, leased
from streamfilt_connectors._kafka.messages import without_tombstones
from streamfilt_connectors._kafka.plan import other_settings
from streamfilt_connectors._kafka.state import Log, Mark, Stored

SNAPSHOT_SECONDS = 10.0

_COMMIT_SECONDS = 0.1
"""The least time between commits. Behind a backlog, it is five times this."""

_SNAPSHOT_SHARE = 0.1
"""Snapshots are spaced out so as to take at most this much of the time."""

_RETRY_SECONDS = 2.0
"""Over a heartbeat: a worker that was fenced learns of its loss before it can fence back."""

_HELD_EVENTS = 20_000
_OFFSET = attrgetter("offset")
_DELIVERY = {True: "exactly-once", False: "at-least-once"}


class Partition:
    """Events are committed often, and the state seldom. A restore replays what lies between."""

    def __init__(self, context: GroupContext, number: int, member: Any) -> None:
        self._context, self._number, self._member, self._plan = (
            context,
            number,
            member,
            context.plan,
        )
        self._origin = f"partition {number} offset"
        self._whose = f"of the group {context.group!r}"
        self._core: Core
        self._log = Log()
        # Where the engine stands, where the last commit did, and where the last snapshot did.
        self._mark = self._committed = Mark(0, context.plan.transactional)
        self._taken: Mark | None = None
        self._events: list[Event] = []
        self._snapshot_due = 0.0
        self._state_end: int | None = None
        self._baskets = 0
        self._goal: int | None = None
        self._reading = self._stopping = False

    @property
    def unsaved(self) -> bool:
        """Whether it has read on since its last commit."""
        return self._mark != self._committed

    def stop(self) -> bool:
        """Commit, take a snapshot and return. False if there is no need, as it is not reading."""
        self._stopping = True
        return self._reading

    def forget(self) -> None:
        self._context.host.drop(self._origin)
        self._plan.behind.pop(self._number, None)

    async def run(self) -> None:
        """Until `stop`, or the end that was asked for. After any trouble, it restores again."""
        self._reading = self._stopping = told = False
        while not self._stopping:
            try:
                with clients.explained(self._plan.address):
                    async with leased(self._context, self._number, self._member) as lease:
                        await self._restore(lease)
                        return await self._work(lease)
            except clients.TROUBLE as error:
                was_reading, self._reading = self._reading, False
                if self._stopping:
                    return
                if was_reading or not told:
                    self._plan.note(f"partition {self._number} starts over after {_brief(error)}")
                told = True
                await asyncio.sleep(_RETRY_SECONDS)

    async def _restore(self, lease: Lease) -> None:
        """An engine that was left at a commit is kept, if nobody has committed since."""
        left_at, self._state_end = self._state_end, None
        if left_at is not None and not await lease.read_state(left_at):
            self._state_end = left_at
            return
        host, messages = self._context.host, await lease.read_state()
        self._core, self._log, self._events = host.core(self._origin), Log(), []
        self._snapshot_due = time.monotonic() + (host.checkpoint_every or SNAPSHOT_SECONDS)
        try:
            if stored := await host.off_loop(self._log.restore, messages):
                messages.clear()
                await self._load(stored)
        except StreamError:
            raise
        except (ValueError, KeyError, TypeError) as error:
            raise StreamError(
                f"cannot resume from partition {self._number} of {self._context.state_topic}: "
                f"{error}",
                "it was left as it is. Name a new --group to start afresh",
                setting="group",
            ) from error
        if stored is None:
            self._mark = Mark(await self._first_offset(lease), self._plan.transactional)
            self._committed, self._taken = self._mark, None
        else:
            await self._replay(lease, stored)
            self._state_end = lease.state_read if self._taken else None

    async def _load(self, stored: Stored) -> None:
        was, now = _DELIVERY[stored.taken.transactional], _DELIVERY[self._plan.transactional]
        if was != now:
            raise other_settings(self._whose, f"delivery was {was} and is now {now}", "--group")
        if stored.reached.fields is not None:
            self._plan.check_fields(stored.reached.fields, self._whose, "--group")
        if change := await self._core.load(stored.common, stored.keys):
            raise other_settings(self._whose, change, "--group")
        stored.keys.clear()

    async def _first_offset(self, lease: Lease) -> int:
        context, place = self._context, lease.input
        if (found := (await context.cluster.offsets(context.group)).get(self._number)) is None:
            lease.consumer.assign([place])  # asked about another topic, it fails once and waits
            return await (lease.end if self._plan.from_latest else lease.beginning)(place)
        if (found.metadata or "").startswith(SIGNATURE):
            if await lease.read_state():  # another worker took over while this one was restoring
                raise errors.ProducerFenced
            raise StreamError(
                f"the group {context.group!r} has read {place.topic}, but its state in "
                f"{context.state_topic} is gone",
                "name a new --group, or delete this group, to start afresh",
                setting="group",
            )
        text = f"the group {context.group!r} starts from offsets that another program set"
        self._plan.note(text, once=text)
        return int(found.offset)

    async def _replay(self, lease: Lease, stored: Stored) -> None:
        """Bring the engine from the snapshot to the last commit, whose events are out already."""
        self._mark = self._committed = self._taken = stored.taken
        reached = stored.reached
        if reached.offset > stored.taken.offset:
            await self._seek(lease)
            await self._plan.check_offset(lease.consumer, lease.input, reached.offset)
            gaps, self._events = self._events, []
            while self._mark.offset < reached.offset:
                await self._advance(lease, reached.offset, _COMMIT_SECONDS)
                self._events.clear()
            self._events = gaps
            if self._mark.count != reached.count and not self._plan.skip_expired:
                raise StreamError(
                    f"partition {self._number} of {lease.input.topic} no longer holds all that "
                    f"was read after offset {stored.taken.offset}, so its state cannot be rebuilt",
                    "add ?expired=skip to the source's URL to go on with what is left",
                    setting="expired",
                )
        self._mark, self._committed = replace(self._mark, closed=reached.closed), reached

    async def _seek(self, lease: Lease) -> None:
        lease.consumer.assign([lease.input])
        if gap := await self._plan.check_offset(lease.consumer, lease.input, self._mark.offset):
            assert gap.last_id is not None
            self._state_end, self._taken = None, None
            self._events += await self._core.process([gap])
            self._mark = replace(self._mark, offset=gap.last_id + 1)
        lease.consumer.seek(lease.input, self._mark.offset)

    async def _work(self, lease: Lease) -> None:
        await self._seek(lease)
        if self._goal is None and not self._plan.follow:
            self._goal = await lease.end(lease.input)
        self._reading, last = True, time.monotonic()
        if self._taken is None and (self._plan.from_latest or self._events):
            await self._commit(lease)
        while not self._stopping and (self._goal is None or self._mark.offset < self._goal):
            await self._advance(lease, self._goal, _COMMIT_SECONDS / (4 if self.unsaved else 1))
            now, behind = time.monotonic(), self._plan.behind.get(self._number, 0)
            due = now - last >= _COMMIT_SECONDS * (5 if behind > STRIDE else 1)
            stale = now >= self._snapshot_due and self._mark != (self._taken or self._committed)
            if stale or (self.unsaved and due) or len(self._events) >= _HELD_EVENTS:
                await self._commit(lease, snapshot=stale)
                last = time.monotonic()
        if self.unsaved or self._mark.offset != (self._taken or self._mark).offset:
            await self._commit(lease, snapshot=True)
        if self._plan.final and not self._stopping:
            await self._close_keys(lease)
        self._reading = False

    async def _advance(self, lease: Lease, limit: int | None, seconds: float) -> None:
        """Filter the next messages. Offsets have holes, so only the consumer knows its place."""
        try:
            messages = await lease.fetch(lease.input, seconds)
        except errors.OffsetOutOfRangeError:
            return await self._seek(lease)
        offset = await lease.consumer.position(lease.input)
        if limit is not None and offset > limit:
            messages, offset = messages[: bisect_left(messages, limit, key=_OFFSET)], limit
            lease.consumer.seek(lease.input, limit)
        end = lease.consumer.last_stable_offset(lease.input) or 0
        self._plan.behind[self._number] = max(end - offset, 0)
        if offset == self._mark.offset:
            return
        if self._mark.closed is not None and without_tombstones(messages):
            raise StreamError(
                f"the group {self._context.group!r} was ended by ?final=true, and its keys have "
                "had their closing events",
                "name a new --group to read what has come since",
                setting="group",
            )
        self._state_end, fields = None, self._mark.fields
        items, keys = await self._context.host.off_loop(self._read, messages)
        if keys:
            self._context.check_keys(self._number, keys, is_new=self._committed.count == 0)
            fields = self._plan.fields.description
        self._events += await self._core.process(items)
        count = self._mark.count + len(items)
        self._mark = replace(self._mark, offset=offset, count=count, fields=fields)

    def _read(self, messages: list[Any]) -> tuple[Sequence[Record | Rejected], set[str | None]]:
        """The items and their keys. Every pass over them is made here, in one core's cache."""
        items = self._plan.fields.read(without_tombstones(messages))
        messages.clear()
        if isinstance(items, RecordColumns):
            return items, set(items.keys)
        return items, {item.key for item in items if type(item) is Record}

    async def _commit(self, lease: Lease, *, snapshot: bool = False) -> None:
        context, mark, self._state_end = self._context, self._mark, None
        events, self._events = self._events, []
        baskets = self._core.baskets_seen()
        if is_new := baskets != self._baskets:
            await context.check_baskets(self._number, baskets)
        await context.host.deliver(events, but=context.outputs)
        # Until a message has had the fields, they may be changed, and a replay would differ.
        snapshot |= self._taken is None or mark.fields is None or not context.replayable
        began, state = time.monotonic(), []
        if snapshot := snapshot and mark.closed is None:
            state = await context.host.off_loop(self._log.snapshot, mark, *await self._core.save())
        end = await lease.commit(events, state + self._log.mark(mark), mark.offset, f"{baskets:x}")
        self._committed, self._state_end = mark, end if mark.closed is None else None
        context.host.committed()
        if snapshot or mark.closed is not None:
            now, least = time.monotonic(), context.host.checkpoint_every or SNAPSHOT_SECONDS
            rest = (now - began) * (1 / _SNAPSHOT_SHARE - 1)
            self._taken, self._snapshot_due = mark, now + max(least, rest)
        if is_new:  # two partitions may have passed the first check at once
            await context.check_baskets(self._number, baskets)
            self._baskets = baskets

    async def _close_keys(self, lease: Lease) -> None:
        """The closing events, in several commits. The snapshot stays as it was before them."""
        if self._taken is None:
            await self._commit(lease)
        done, self._state_end = self._mark.closed or 0, None
        async for closed, events in self._core.finish(done):
            self._mark, self._events = replace(self._mark, closed=closed), events
            await self._commit(lease)
            if self._stopping:
                return


def _brief(error: Exception) -> str:
    if isinstance(error, errors.ProducerFenced):
        return "being fenced"
    return type(error.__cause__ or error).__name__
