"""What a group's partitions share: its topics, checked once, and the way to its other sinks."""

import difflib
from dataclasses import dataclass, field
from typing import Self

from streamfilt.engine.protocols import Host
from streamfilt.errors import StreamError
from streamfilt_connectors._cells.names import listing
from streamfilt_connectors._cells.quoting import show
from streamfilt_connectors._kafka.cluster import Cluster, connected
from streamfilt_connectors._kafka.plan import Plan
from streamfilt_connectors._kafka.sink import KafkaSink
from streamfilt_connectors._sinks.output import Output

SIGNATURE = "streamfilt "
"""Begins the metadata of an offset that a worker committed."""

_MAX_HOMES = 200_000
"""For how many keys a worker remembers the partition."""

_STATE_SETTINGS = {
    "cleanup.policy": "compact",
    # The open segment is never compacted, and a restore reads all that is not.
    "segment.bytes": str(64 << 20),
    "segment.ms": "600000",
    "delete.retention.ms": "3600000",
    "max.message.bytes": "1048588",
}


def state_topic(group: str, topic: str) -> str:
    return f"streamfilt-{group}-{topic}-state"


@dataclass(frozen=True)
class GroupContext:
    """One worker's view of its group.

    Attributes:
        partitions: How many the input and the state topic have.
        replayable: Whether the input is known not to be compacted, so that it reads the same twice.
        outputs: The sinks that write in the transactions, each with its topic's partitions.
    """

    plan: Plan
    group: str
    host: Host
    cluster: Cluster
    state_topic: str
    partitions: int
    replayable: bool
    outputs: dict[KafkaSink, int]
    _homes: dict[str | None, int] = field(default_factory=dict)

    @classmethod
    async def prepare(cls, plan: Plan, group: str, host: Host, cluster: Cluster) -> Self:
        topic, state = plan.address.topic, state_topic(group, plan.address.topic)
        count = await cluster.existing(topic)
        outputs = {}
        for sink in host.sinks:
            if isinstance(sink, KafkaSink) and (found := await _enlist(sink, plan, cluster)):
                outputs[sink] = found
        if state not in (topics := await cluster.topics()):
            plan.note(_newness(group, topic, topics))
            await cluster.create(state, count, _STATE_SETTINGS)
        elif (policy := await cluster.cleanup_policy(state)) not in (None, "compact"):
            raise StreamError(
                f"the topic {state} has cleanup.policy={policy}, and would lose state",
                "set it to compact",
            )
        stored = await cluster.partitions(state, made=True)
        replayable = await cluster.cleanup_policy(topic) == "delete"
        context = cls(plan, group, host, cluster, state, stored, replayable, outputs)
        context.check_partitions(count)
        # A group never repeats what it has committed, so a file must keep what earlier runs wrote.
        for sink in host.sinks:
            if isinstance(sink, Output):
                await sink._append()
        return context

    @property
    def compression(self) -> str:
        asked = [sink._address.compression for sink in self.outputs]
        return next((name for name in asked if name != "none"), self.plan.address.compression)

    def check_partitions(self, count: int) -> None:
        if count != self.partitions:
            raise StreamError(
                f"the number of partitions of {self.plan.address.topic} went from "
                f"{self.partitions} to {count}, so keys have moved away from their state in "
                f"{self.state_topic}",
                "name a new --group, with ?start=latest to skip what was read",
                setting="group",
            )

    def check_keys(self, number: int, keys: set[str | None], *, is_new: bool) -> None:
        """A key in two partitions gets two filters. Only a new group is stopped for that."""
        homes = self._homes
        if len(homes) > _MAX_HOMES:
            homes.clear()
        strays = [key for key in keys if homes.setdefault(key, number) != number]
        if not strays or self.host.baskets:
            return
        what = "records with no key are" if strays[0] is None else f"the key {show(strays[0])} is"
        low, high = sorted([number, homes[strays[0]]])
        split = StreamError(
            f"{what} in partitions {low} and {high}, which a group filters apart",
            "send each series with a message key of its own, or use --state in place of --group",
            setting="group",
        )
        if is_new:
            raise split
        self.plan.note(str(split), once="a key in two partitions")

    async def check_baskets(self, number: int, seen: int) -> None:
        """The metadata of each partition's offset says which baskets it has had legs of."""
        for other, found in (await self.cluster.offsets(self.group)).items():
            if other == number or not (found.metadata or "").startswith(SIGNATURE):
                continue
            if shared := seen & int(found.metadata.removeprefix(SIGNATURE), 16):
                raise StreamError(
                    f"the legs of {self.host.baskets[shared.bit_length() - 1]} are in partitions "
                    f"{min(number, other)} and {max(number, other)}, which a group filters apart",
                    "send them with one message key and tell them apart with --key, or use "
                    "--state in place of --group",
                    setting="group",
                )


async def _enlist(sink: KafkaSink, plan: Plan, cluster: Cluster) -> int | None:
    """The partitions of the sink's topic, or None if it must be written on its own."""
    address = sink._address
    async with connected(address, plan.note) as other:
        if other.id != cluster.id and plan.transactional:
            raise StreamError(
                f"{address.brokers} is another cluster than {plan.address.brokers}, and a "
                "transaction cannot span two",
                "add ?delivery=at-least-once to the source's URL",
                setting="delivery",
            )
    if other.id != cluster.id:
        return None
    if address.topic == plan.address.topic:
        raise StreamError(f"events written to {address.topic} would be read back", "name another")
    return await sink._prepare(cluster)


def _newness(group: str, topic: str, topics: list[str]) -> str:
    before, after = state_topic("\0", topic).split("\0")
    ours = (name for name in topics if name.startswith(before) and name.endswith(after))
    others = [name[len(before) : -len(after)] for name in ours]
    text = f"the group {group!r} is new to {topic}, so its filters start afresh"
    if near := difflib.get_close_matches(group, others, n=1):
        return f"{text}; did you mean {near[0]!r}, which has state?"
    return f"{text}; the groups with state are {listing(others)}" if others else text
