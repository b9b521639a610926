"""Messages to a producer, in whole batches."""

import asyncio
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import msgspec
from aiokafka.partitioner import murmur2

from streamfilt.engine.protocols import Event

Message = tuple[bytes | None, bytes | None]
"""A key and a value."""

Parcels = dict[tuple[str, int], list[Message]]
"""The messages for each topic and partition."""

_encode = msgspec.json.Encoder().encode


@lru_cache(maxsize=1 << 17)
def _hashed(key: str | None) -> tuple[bytes | None, int]:
    """As Java's producer does it, so that the events can be joined to another topic by key."""
    return (None, 0) if key is None else (key.encode(), murmur2(key.encode()) & 0x7FFFFFFF)


def parcel(events: Sequence[Event], topic: str, partitions: int) -> Parcels:
    """The events as JSON, for a topic with this many partitions."""
    lists: list[list[Message]] = [[] for _ in range(partitions)]
    for event in events:
        key, number = _hashed(event["key"])
        lists[number % partitions].append((key, _encode(event)))
    return {(topic, number): some for number, some in enumerate(lists) if some}


async def write(producer: Any, parcels: Parcels) -> list[int]:
    """Wait until all is stored, and return the offset that follows each parcel.

    aiokafka would commit a transaction in which a send had failed, so none goes unchecked.
    """
    tasks = [asyncio.create_task(_write(producer, *place, parcels[place])) for place in parcels]
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()


async def _write(producer: Any, topic: str, partition: int, messages: Iterable[Message]) -> int:
    async def send(batch: Any) -> int:
        stored = await (await producer.send_batch(batch, topic, partition=partition))
        return int(stored.offset + batch.record_count())

    batch = producer.create_batch()
    for key, value in messages:
        # An empty batch takes a message of any size.
        while batch.append(key=key, value=value, timestamp=None) is None:
            await send(batch)
            batch = producer.create_batch()
    return await send(batch)
