"""Questions about a cluster's topics and groups, and a watch on whether it is up."""

import asyncio
import difflib
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from aiokafka import errors
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from streamfilt.errors import StreamError
from streamfilt_connectors._cells.names import listing
from streamfilt_connectors._kafka import clients
from streamfilt_connectors._kafka.address import Address

PAUSE_SECONDS = 0.1
"""Between tries of something that will soon be ready."""

_TRIES = 300
_WATCH_SECONDS = 2.0
_MAX_NOTES = 1000


class Note:
    """Adds to a list of notes. Readers keep their place in it, so old ones cannot make way."""

    def __init__(self, notes: list[str]) -> None:
        self._notes, self._said = notes, set[str]()

    def __call__(self, text: str, once: str | None = None) -> None:
        """Of the notes with the same `once`, only the first is kept."""
        if once not in self._said and len(self._notes) < _MAX_NOTES and self._notes[-1:] != [text]:
            self._notes.append(text)
        if once is not None:
            self._said.add(once)


class Cluster:
    """The brokers at one address, as an admin client sees them.

    Attributes:
        id: The same for every address of one cluster.
    """

    def __init__(self, address: Address, admin: Any, id: str) -> None:
        self.address, self._admin, self.id = address, admin, id

    async def topics(self) -> list[str]:
        """Asking for all of them, unlike asking for one, never makes a broker create it."""
        return sorted(await self._admin.list_topics())

    async def existing(self, topic: str) -> int:
        """The number of partitions of a topic that must be there already."""
        if topic not in await self.topics():
            raise await self._missing(topic)
        return await self.partitions(topic)

    async def partitions(self, topic: str, *, made: bool = False) -> int:
        """The broker creates the topic if that is its policy. One just `made` takes a moment."""
        for attempt in range(_TRIES):
            [found] = await self._admin.describe_topics([topic])
            error = errors.for_code(found["error_code"])
            if error is errors.NoError and found["partitions"]:
                return len(found["partitions"])
            if error is errors.TopicAuthorizationFailedError:
                raise error(topic)
            if not made and attempt >= _TRIES // 10:
                break
            await asyncio.sleep(PAUSE_SECONDS)
        raise await self._missing(topic)

    async def _missing(self, topic: str) -> StreamError:
        others = [name for name in await self.topics() if not name.startswith(("_", "streamfilt-"))]
        near = difflib.get_close_matches(topic, others, n=1)
        hint = f" (did you mean {near[0]!r}?)" if near else ""
        seen = f"the topics are {listing(others)}" if others else "there are none"
        return StreamError(
            f"Kafka at {self.address.brokers} has no topic {topic!r}{hint}",
            f"create it, or check the name: {seen}",
        )

    async def create(self, topic: str, partitions: int, settings: dict[str, str]) -> None:
        """With the broker's default number of replicas. Another worker may get there first."""
        wanted = NewTopic(topic, partitions, 1, topic_configs=settings)
        wanted.replication_factor = -1  # its constructor refuses the value that means the default
        [(_, code, *text)] = (await self._admin.create_topics([wanted])).topic_errors
        if errors.for_code(code) not in (errors.NoError, errors.TopicAlreadyExistsError):
            raise StreamError(
                f"cannot create the topic {topic}: {errors.for_code(code)(*text)}",
                f"create it yourself, with {partitions} partitions and cleanup.policy=compact",
            )

    async def cleanup_policy(self, topic: str) -> str | None:
        """None if the broker does not say."""
        asked = ConfigResource(ConfigResourceType.TOPIC, topic, {"cleanup.policy": None})
        try:
            [answer] = await self._admin.describe_configs([asked])
        except errors.IncompatibleBrokerVersion:
            return None
        found = (row[1] for *_, rows in answer.resources for row in rows)
        return next(found, None)

    async def offsets(self, group: str) -> dict[int, Any]:
        """What a group has committed for each partition of this address's topic."""
        found = None
        while found is None:
            try:
                found = await self._admin.list_consumer_group_offsets(group)
            except errors.GroupCoordinatorNotAvailableError:  # as on a new cluster
                await asyncio.sleep(PAUSE_SECONDS)
        ours = (place for place in found if place.topic == self.address.topic)
        return {place.partition: found[place] for place in ours if found[place].offset >= 0}

    async def watch(self, note: Note) -> None:
        """The clients wait for a lost broker in silence, so this tells the user."""
        was_up = True
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            try:
                up = bool(await self._admin.describe_cluster())
            except clients.TROUBLE:
                up = False
            if up != was_up:
                news = "answers again" if up else "does not answer; waiting for it"
                note(f"Kafka at {self.address.brokers} {news}")
            was_up = up


@asynccontextmanager
async def connected(address: Address, note: Note) -> AsyncIterator[Cluster]:
    """Within this, an error of a client that is not caught becomes a `StreamError`."""
    await clients.reach(address)
    async with AsyncExitStack() as stack:
        try:
            with clients.explained(address):
                admin = await stack.enter_async_context(clients.admin(address))
                described = await admin.describe_cluster()
                cluster = Cluster(address, admin, described.get("cluster_id") or address.brokers)
                stack.push_async_callback(clients.end, asyncio.create_task(cluster.watch(note)))
                yield cluster
        except errors.KafkaError as error:
            raise failed(address, error) from None


def failed(address: Address, error: Exception) -> StreamError:
    return StreamError(
        f"Kafka at {address.brokers} failed with {error}",
        "check that its brokers are up, and that the addresses in their advertised.listeners can "
        "be reached from here",
    )
