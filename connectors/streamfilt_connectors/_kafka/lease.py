"""One worker's hold on one partition: it reads the input, and alone may commit for it."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import Any

from aiokafka import OffsetAndMetadata, TopicPartition, errors

from streamfilt.engine.protocols import Event
from streamfilt.errors import StreamError
from streamfilt_connectors._kafka import clients, writing
from streamfilt_connectors._kafka.context import SIGNATURE, GroupContext
from streamfilt_connectors._kafka.writing import Message

STRIDE = 4096
"""How many messages are handled at once. More would fall out of the processor's cache."""

_FETCH_BYTES = 2 << 20
_ABORT_SECONDS = 0.5
_FENCE_SECONDS = 30.0


class Lease:
    """The clients of one partition.

    Attributes:
        consumer: Reads first the state, then the input.
        state_read: The offset up to which `read_state` last read.
    """

    def __init__(
        self, context: GroupContext, number: int, consumer: Any, producer: Any, member: Any
    ) -> None:
        self._context, self._producer, self._member = context, producer, member
        self.consumer, self.state_read = consumer, 0
        self.input = TopicPartition(context.plan.address.topic, number)
        self._state = TopicPartition(context.state_topic, number)

    async def read_state(self, offset: int | None = None) -> dict[bytes, bytes]:
        """The last value of each key in the state topic, or in what follows an offset."""
        consumer, place, found = self.consumer, self._state, dict[bytes, bytes]()
        consumer.assign([place])
        if offset is None:
            offset = await self.beginning(place)
        # The end moves if another worker has taken over, and compaction may follow it.
        while (end := await self.end(place)) > offset:
            consumer.seek(place, offset)
            consumer.resume(place)
            while (offset := await consumer.position(place)) < end:
                for message in await self.fetch(place, 0.02):
                    if message.value is None:
                        found.pop(message.key, None)
                    else:
                        found[message.key] = message.value
            consumer.pause(place)  # a fetch that finds nothing holds up the next request
        self.state_read = offset
        return found

    async def beginning(self, place: Any) -> int:
        return int((await self.consumer.beginning_offsets([place]))[place])

    async def end(self, place: Any) -> int:
        return int((await self.consumer.end_offsets([place]))[place])

    async def fetch(self, place: Any, seconds: float) -> list[Any]:
        await asyncio.sleep(0)  # getmany does not yield when it has messages in hand
        found = await self.consumer.getmany(place, timeout_ms=1000 * seconds, max_records=STRIDE)
        return list(found.get(place, ()))

    async def commit(
        self, events: list[Event], state: list[Message], offset: int, label: str
    ) -> int:
        """Write the events, the state and the group's offset. Returns where the state ends."""
        context, producer = self._context, self._producer
        parcels: writing.Parcels = {}
        for sink, count in context.outputs.items():
            if wanted := context.host.wanted(sink, events):
                topic = sink._address.topic
                parcels |= await context.host.off_loop(writing.parcel, wanted, topic, count)
        offsets = {self.input: OffsetAndMetadata(offset, SIGNATURE + label)}
        if not context.plan.transactional:
            await writing.write(producer, parcels)
            [end] = await writing.write(producer, {self._state: state})
            # These serve those who watch the lag. The state topic is what a restart goes by.
            with suppress(errors.CommitFailedError, errors.IllegalStateError):
                await self._member.commit(offsets)
            return end
        try:
            await producer.begin_transaction()
            *_, end = await writing.write(producer, parcels | {self._state: state})
            await producer.send_offsets_to_transaction(offsets, context.group)
            await producer.commit_transaction()
        except BaseException as error:
            # Until it is aborted, an open transaction holds up every reader of the output.
            with suppress(*clients.TROUBLE, AssertionError):
                await asyncio.wait_for(producer.abort_transaction(), _ABORT_SECONDS)
            if isinstance(error, AssertionError):  # how aiokafka says that it was fenced just now
                raise errors.ProducerFenced from error
            raise
        return end


@asynccontextmanager
async def leased(context: GroupContext, number: int, member: Any) -> AsyncIterator[Lease]:
    """Fence the partition's earlier owners. Their last transaction is settled on return."""
    address = context.plan.address
    name = f"{context.state_topic}-{number}" if context.plan.transactional else None
    async with AsyncExitStack() as stack:
        try:
            async with asyncio.timeout(_FENCE_SECONDS):
                producer = await stack.enter_async_context(
                    clients.producer(address, context.compression, transactional_id=name)
                )
        except (errors.IncompatibleBrokerVersion, errors.UnsupportedVersionError):
            raise StreamError(
                f"Kafka at {address.brokers} has no transactions",
                "add ?delivery=at-least-once to the source's URL",
                setting="delivery",
            ) from None
        except TimeoutError:
            context.plan.note(
                "the broker has not begun a transaction; check its "
                "transaction.state.log.replication.factor, or choose ?delivery=at-least-once"
            )
            raise
        consumer = clients.consumer(address, max_partition_fetch_bytes=_FETCH_BYTES)
        yield Lease(context, number, await stack.enter_async_context(consumer), producer, member)
