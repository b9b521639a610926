"""Events to a topic."""

import asyncio
from collections.abc import Sequence
from contextlib import AsyncExitStack
from functools import partial
from typing import Any

from aiokafka import errors

from streamfilt.engine.protocols import Event
from streamfilt.errors import StreamError
from streamfilt_connectors._kafka import clients, writing
from streamfilt_connectors._kafka.address import Address
from streamfilt_connectors._kafka.cluster import Cluster, Note, connected, failed


class KafkaSink:
    """Writes each event as a JSON message, whose key is the event's.

    Behind a `KafkaSource` with a group, the events join its transactions. Otherwise `send` returns
    once every in-sync replica has them, so that no checkpoint runs ahead of the topic.

    Args:
        url: "kafka://host:9092/topic", with any of the connection's settings in docs/kafka.md.

    Attributes:
        notes: What the user should be told.
    """

    def __init__(self, url: str) -> None:
        self._address = Address(url)
        self.notes: list[str] = []
        self._note = Note(self.notes)
        self._stack = AsyncExitStack()
        self._producer: Any = None
        self._partitions = 0
        self._limit: asyncio.Timeout | None = None
        self._patience: float | None = None

    async def send(self, events: Sequence[Event]) -> None:
        """Write the events, waiting for as long as the brokers are down."""
        if not events and self._producer is not None:
            return
        try:
            async with asyncio.timeout(self._patience) as self._limit:
                with clients.explained(self._address):
                    await self._write(events)
        except TimeoutError:
            raise StreamError(
                f"Kafka at {self._address.brokers} did not take the last events in time",
                "a run that resumes from saved state sends them again",
            ) from None
        except clients.TROUBLE as error:
            raise failed(self._address, error) from None
        finally:
            self._limit = None

    def hurry(self) -> None:
        """The run is stopping, so give up soon on brokers that are down."""
        self._patience = clients.GRACE_SECONDS
        if self._limit is not None and not self._limit.expired():
            self._limit.reschedule(asyncio.get_running_loop().time() + self._patience)

    async def aclose(self) -> None:
        """Close the connections."""
        await self._stack.aclose()

    async def _write(self, events: Sequence[Event]) -> None:
        address, enter = self._address, self._stack.enter_async_context
        if self._producer is None:
            self._partitions = await self._prepare(await enter(connected(address, self._note)))
            start = partial(clients.producer, address, address.compression)
            try:
                self._producer = await enter(start(enable_idempotence=True))
            except errors.IncompatibleBrokerVersion:  # a retry may then repeat a batch
                self._producer = await enter(start())
        await writing.write(self._producer, writing.parcel(events, address.topic, self._partitions))

    async def _prepare(self, cluster: Cluster) -> int:
        """The topic's number of partitions."""
        topic = self._address.topic
        is_new = topic not in await cluster.topics()
        count = await cluster.partitions(topic)
        if is_new:
            self._note(f"the topic {topic} did not exist, so the broker created it")
        return count
