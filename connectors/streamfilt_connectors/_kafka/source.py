"""Records from a topic."""

from collections.abc import AsyncGenerator, Callable, Sequence
from typing import Any

from streamfilt.engine.protocols import Host
from streamfilt.engine.records import Batch
from streamfilt.errors import BadTypeError, StreamError
from streamfilt_connectors._kafka import group as membership
from streamfilt_connectors._kafka import standalone
from streamfilt_connectors._kafka.address import NAME, SWITCH, Address
from streamfilt_connectors._kafka.cluster import Note
from streamfilt_connectors._kafka.context import state_topic
from streamfilt_connectors._kafka.messages import Fields
from streamfilt_connectors._kafka.plan import Plan

_FOR_GROUPS = ("delivery", "final", "session_timeout")
_SESSION_SECONDS = 10


class KafkaSource:
    """Reads a topic, alone or as one worker of a group. Nothing is opened until the run.

    Args:
        url: "kafka://host:9092/topic", with any of the settings in docs/kafka.md after a "?".
        group: Workers with the same one share the partitions, and keep their state in Kafka.
            With None, this reads them all, and a pipeline's `state` keeps its place.
        value: A dotted path such as "data.price". Several, as a list or with commas between them,
            make a vector. None means the field "value", or a message that is a bare number.
        key: The field that says which series a record belongs to. None means the message's key,
            and "none" one series.
        time: The field of times, "kafka.timestamp" for the message's own, or "none". None means
            a field with a name such as "time" or "timestamp", if there is one.
        follow: False stops where the topic ended when reading began.
        decoder: Turns a message's bytes into a dict, a list or a number. The default reads JSON.
            If it raises, the message is rejected; after an OSError, it is read again.

    Attributes:
        progress: None, as a topic has no end.
        notes: What the user should be told.
        column_names: The fields of the value.
    """

    def __init__(
        self,
        url: str,
        *,
        group: str | None = None,
        value: str | int | Sequence[str | int] | None = None,
        key: str | int | None = None,
        time: str | int | None = None,
        follow: bool = True,
        decoder: Callable[[bytes], Any] | None = None,
    ) -> None:
        address = Address(url, ("start", "expired", *_FOR_GROUPS))
        if group is None and (idle := address.settings.keys() & _FOR_GROUPS):
            raise StreamError(
                f"the Kafka setting {min(idle)} means nothing without --group", setting=min(idle)
            )
        if group is not None and not (group and NAME.fullmatch(state_topic(group, address.topic))):
            raise StreamError(
                "--group is part of a topic's name, so it takes letters, digits, '.', '_' and "
                "'-', and at most 231 of them together with the input's name",
                setting="group",
            )
        self.group = group
        self.progress: float | None = None
        self.notes: list[str] = []
        self._position: Any = None
        final = address.choice("final", SWITCH) == "true"
        delivery = address.choice("delivery", ("exactly-once", "at-least-once"))
        fields = Fields(value, key, time, decoder)
        self.column_names = fields.value_names
        self._plan = Plan(
            address,
            fields,
            Note(self.notes),
            follow=follow and not final,
            from_latest=address.choice("start", ("earliest", "latest")) == "latest",
            skip_expired=address.choice("expired", ("stop", "skip")) == "skip",
            transactional=delivery == "exactly-once",
            final=final,
            session_timeout=_seconds(address.settings.get("session_timeout", _SESSION_SECONDS)),
            behind={},
        )

    @property
    def behind(self) -> int | None:
        """How many offsets of its partitions are still to be read, once that is known."""
        return sum(self._plan.behind.values()) if self._plan.behind else None

    def resume(self, position: Any) -> None:
        """Without a group, carry on from a batch's `position`."""
        self._position = position

    def __aiter__(self) -> AsyncGenerator[Batch, None]:
        if self.group is not None:
            raise BadTypeError(
                "a KafkaSource with a group is read by a Pipeline", "or drop the group"
            )
        return standalone.read(self._plan, self._position)

    async def serve(self, host: Host) -> None:
        """With a group, a pipeline calls this in place of iterating."""
        assert self.group is not None
        await membership.serve(self._plan, self.group, host)


def _seconds(given: str | int) -> float:
    text = str(given).removesuffix("s")
    if not (len(text) < 5 and text.isdecimal() and int(text) > 0):
        raise StreamError(
            "the Kafka setting session_timeout is a whole number of seconds",
            setting="session_timeout",
        )
    return float(text)
