"""A whole topic for one reader, with its partitions merged by time."""

import asyncio
import math
from bisect import bisect_left, bisect_right
from collections.abc import AsyncGenerator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from operator import attrgetter, itemgetter
from typing import Any

from aiokafka import TopicPartition, errors
from msgspec.structs import replace

from streamfilt.engine.records import Batch, Gap, Record, Rejected
from streamfilt.errors import StreamError
from streamfilt_connectors._kafka import clients
from streamfilt_connectors._kafka.cluster import connected
from streamfilt_connectors._kafka.messages import without_tombstones
from streamfilt_connectors._kafka.plan import Plan

_WAIT_MS = 100
_OFFSET, _STAMP = attrgetter("offset"), itemgetter(0)
_UNIX = datetime(1970, 1, 1)

_Held = tuple[float, int, Record | Rejected | Gap]
"""An item, after its place in time and the offset that follows it."""


class _Lane:
    """One partition. It has been fetched up to `fetched`, and has these items still to give."""

    def __init__(self, place: Any, offset: int, end: int) -> None:
        self.place, self.end = place, end
        self.given = self.fetched = offset
        self.held: list[_Held] = []
        self._stamp = -math.inf

    def add(self, messages: list[Any], items: Sequence[Record | Rejected]) -> None:
        """Stamps never fall, so that a partition keeps its own order."""
        stamp = self._stamp
        for message, item in zip(messages, items, strict=True):
            if isinstance(item, Record):
                stamp = max(stamp, _seconds(item.time, message))
                item = replace(item, line=None)  # an offset alone would be taken for a line
            self.held.append((stamp, message.offset + 1, item))
        self._stamp = stamp

    def skip(self, gap: Gap) -> None:
        assert gap.last_id is not None
        self.fetched = gap.last_id + 1
        self.held.append((self._stamp, self.fetched, gap))

    @property
    def horizon(self) -> float:
        """Nothing that is known to be waiting in the broker is earlier than this."""
        return self._stamp if self.fetched < self.end else math.inf

    def take(self, horizon: float) -> list[_Held]:
        count = bisect_right(self.held, horizon, key=_STAMP)
        taken, self.held = self.held[:count], self.held[count:]
        if not self.held:
            self.given = self.fetched
        elif taken:
            self.given = taken[-1][1]
        return taken


def _seconds(time: Any, message: Any) -> float:
    if time is not None:
        with suppress(ValueError):
            moment = datetime.fromisoformat(time)
            return (
                moment - (_UNIX.replace(tzinfo=UTC) if moment.tzinfo else _UNIX)
            ).total_seconds()
    return float(message.timestamp or 0) / 1000


async def read(plan: Plan, position: Any) -> AsyncGenerator[Batch]:
    """Batches from a position that one of them had, or from the start if that is None."""
    topic = plan.address.topic
    offsets, fields = _offsets(plan, position), position and position["fields"]
    async with (
        connected(plan.address, plan.note) as cluster,
        clients.consumer(plan.address) as consumer,
    ):
        count = await cluster.existing(topic)
        if len(offsets) > count:
            raise StreamError(
                f"the number of partitions of {topic} went from {len(offsets)} to {count}, so it "
                "was made anew",
                "name a new --state folder to start afresh",
                setting="state",
            )
        lanes: list[_Lane] = []
        while True:
            if count > len(lanes):
                lanes = await _open(plan, consumer, count, offsets, lanes)
            if any(lane.fetched < lane.end or plan.follow for lane in lanes):
                await _fill(plan, consumer, lanes)
            horizon = min(lane.horizon for lane in lanes)
            taken = sorted((item for lane in lanes for item in lane.take(horizon)), key=_STAMP)
            plan.behind.update((n, max(lane.end - lane.given, 0)) for n, lane in enumerate(lanes))
            batch = Batch(map(itemgetter(2), taken))
            if not fields and any(type(item) is Record for item in batch):
                fields = plan.fields.description
            if offsets != (offsets := [lane.given for lane in lanes]) or batch:
                batch.position = {"topic": topic, "offsets": offsets, "fields": fields}
                yield batch
            if plan.follow:
                count = len(consumer.partitions_for_topic(topic) or ())
            elif all(lane.given >= lane.end for lane in lanes):
                return


def _offsets(plan: Plan, position: Any) -> list[int]:
    match position:
        case None:
            return []
        case {"topic": plan.address.topic, "offsets": list(offsets), "fields": fields}:
            if fields:
                plan.check_fields(fields, "that was saved", "--state folder")
            return offsets
    raise StreamError(
        f"the saved state is of another input than the topic {plan.address.topic}",
        "name that one, or a new --state folder",
        setting="state",
    )


async def _open(
    plan: Plan, consumer: Any, count: int, offsets: list[int], lanes: list[_Lane]
) -> list[_Lane]:
    """Add lanes, up to this many. All keys share one engine, so they may change partition."""
    places = [TopicPartition(plan.address.topic, number) for number in range(count)]
    consumer.assign(places)
    ends = await consumer.end_offsets(places)
    starts = ends if plan.from_latest and not offsets else await consumer.beginning_offsets(places)
    if 0 < len(offsets) < count:
        plan.note(f"the number of partitions of {plan.address.topic} rose to {count}; all are read")
    for number, place in enumerate(places[len(lanes) :], len(lanes)):
        offset = offsets[number] if number < len(offsets) else starts[place]
        lanes.append(_Lane(place, offset, ends[place]))
    await _seek(plan, consumer, lanes)
    return lanes


async def _seek(plan: Plan, consumer: Any, lanes: list[_Lane]) -> None:
    for lane in lanes:
        if gap := await plan.check_offset(consumer, lane.place, lane.fetched):
            lane.skip(gap)
    for lane in lanes:
        consumer.seek(lane.place, lane.fetched)


async def _fill(plan: Plan, consumer: Any, lanes: list[_Lane]) -> None:
    """Fetch for the lanes that have run dry. Pausing the rest keeps them from holding those up."""
    dry = [lane for lane in lanes if not lane.held and (plan.follow or lane.fetched < lane.end)]
    if not dry:
        return
    places = [lane.place for lane in dry]
    consumer.pause(*consumer.assignment().difference(places))
    consumer.resume(*places)
    await asyncio.sleep(0)  # getmany does not yield when it has messages in hand
    try:
        found = await consumer.getmany(*places, timeout_ms=_WAIT_MS)
    except errors.OffsetOutOfRangeError:
        return await _seek(plan, consumer, lanes)
    for lane in dry:
        messages, lane.fetched = found.get(lane.place, []), await consumer.position(lane.place)
        if plan.follow:
            lane.end = consumer.last_stable_offset(lane.place) or lane.end
        elif lane.fetched > lane.end:
            messages = messages[: bisect_left(messages, lane.end, key=_OFFSET)]
            lane.fetched = lane.end
        if messages := without_tombstones(messages):
            lane.add(messages, await asyncio.to_thread(plan.fields.read, messages))
