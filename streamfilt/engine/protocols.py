"""What the engine asks of sources and sinks, and every hook that they may offer beyond that.

A hook needs no base class: an object has it if it has the members.
"""

import asyncio
from collections.abc import (
    AsyncIterable,
    AsyncIterator,
    Callable,
    Collection,
    Iterable,
    Mapping,
    Sequence,
)
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, runtime_checkable

if TYPE_CHECKING:
    from .emit.merge import EventBatch
    from .records import Batch, RecordColumns
    from .run.status import RunStatus

_T = TypeVar("_T")

Event = dict[str, Any]
"""One JSON object; docs/events.md lists the fields."""

Source = AsyncIterable[Any] | Iterable[Any]
"""Yields a `Batch`, a `Record`, a `Rejected` or a bare observation at a time."""


@runtime_checkable
class Sink(Protocol):
    """Takes events in order. The source is not read on while `send` is waiting."""

    async def send(self, events: Sequence[Event]) -> None:
        """Deliver the events, holding none back for a later call."""

    async def aclose(self) -> None:
        """Release whatever the sink holds."""


@runtime_checkable
class ResumableSource(Protocol):
    """A source that sets `position` on every batch, and can carry on from one."""

    def resume(self, position: Any) -> None:
        """Called before iteration: yield only what follows the batch that had this position.

        The position has been through MessagePack. If it is not of this input, this call or the
        iteration raises `StreamError`.
        """


@runtime_checkable
class ResumableSink(Sink, Protocol):
    """A sink that can take back what it was sent after a checkpoint."""

    async def commit(self) -> Any:
        """Make all that was sent durable, and return plain data that says where it ends."""

    async def resume(self, position: Any) -> None:
        """Called before the first `send`: drop all that follows a position from `commit`."""


@runtime_checkable
class SelectiveSink(Protocol):
    """A sink that gets the event types that it `wants`, in place of those of `emit`."""

    @property
    def wants(self) -> Collection[str]: ...


@runtime_checkable
class PatientSink(Protocol):
    """A sink that could wait without end."""

    def hurry(self) -> None:
        """The run is being stopped: give up waiting soon."""


@runtime_checkable
class WatchingSink(Protocol):
    """A sink that shows how the run is going."""

    def watch_run(self, status: "RunStatus") -> None:
        """Called when the pipeline is made."""


@runtime_checkable
class JsonLinesWriter(Protocol):
    """A sink that writes JSON, and so needs no dict for an event."""

    async def send_json_lines(self, lines: bytes | bytearray) -> None:
        """Called in place of `send`, with a line of UTF-8 for each event."""


@runtime_checkable
class ColumnSink(Protocol):
    """A sink of streamfilt's own that takes events by column."""

    async def send_columns(self, events: "EventBatch") -> None:
        """Called in place of `send`."""


@runtime_checkable
class ColumnSource(Protocol):
    """A source of streamfilt's own that needs no object for a record."""

    def column_batches(self) -> AsyncIterator["Batch | RecordColumns"]:
        """Iterated in place of the source."""


@runtime_checkable
class NamingSource(Protocol):
    """`column_names` has a name for each number in the vectors of the latest batch, or is empty."""

    @property
    def column_names(self) -> Sequence[str]: ...


@runtime_checkable
class MeasuredSource(Protocol):
    """`progress` is the fraction of the input that has been read, if that is known."""

    @property
    def progress(self) -> float | None: ...


@runtime_checkable
class BackloggedSource(Protocol):
    """`behind` is how many records it holds that have not been read, if that is known."""

    @property
    def behind(self) -> int | None: ...


@runtime_checkable
class Noting(Protocol):
    """A source or a sink with `notes` for the user, a list that only grows."""

    @property
    def notes(self) -> Sequence[str]: ...


def stands_in(owner: object, hook: str, method: str) -> bool:
    """Whether a hook that replaces a method may be used.

    It may not if a subclass overrides the method, or if a wrapper only forwards the hook.
    """
    for kind in type(owner).__mro__:
        if hook in vars(kind) or method in vars(kind):
            return hook in vars(kind)
    return False


class Core(Protocol):
    """The engine of one partition. Its work is done off the event loop, a call at a time."""

    async def process(self, batch: Sequence[Any]) -> list[Event]:
        """The batch's events. After a `StreamError`, the core is of no more use."""

    async def save(self) -> tuple[bytes, Mapping[str | None, bytes | None]]:
        """The state that belongs to no key, and that of each changed key; None if it is gone."""

    async def load(self, common: bytes, keys: Iterable[bytes]) -> str | None:
        """Fill a fresh core, or return which setting differs. Damage raises ValueError."""

    def finish(self, closed: int) -> AsyncIterator[tuple[int, list[Event]]]:
        """The closing events of all but the first keys, with how many keys are closed so far."""

    def baskets_seen(self) -> int:
        """Bit n is set if a record has had a leg of the host's basket n."""


class Host(Protocol):
    """What a pipeline lends to a `SharedSource`.

    Attributes:
        sinks: All of the pipeline's.
        baskets: The names of the keys that are joined from others.
        checkpoint_every: In seconds, if the user chose it.
        stopping: Set when the source is to commit what it has read, and return.
    """

    sinks: Sequence[Sink]
    baskets: Sequence[str]
    checkpoint_every: float | None
    stopping: asyncio.Event

    def core(self, origin: str) -> Core:
        """A fresh core, in place of any with this origin, such as "partition 3 offset"."""

    def drop(self, origin: str) -> None:
        """Another worker has that partition now."""

    async def off_loop(self, work: Callable[..., _T], *arguments: Any) -> _T:
        """Run a function on the cores' thread."""

    def wanted(self, sink: Sink, events: list[Event]) -> list[Event]:
        """Those of the events that a sink is to get."""

    async def deliver(self, events: list[Event], but: Collection[Sink]) -> None:
        """Make events durable in the sinks, but for those that the source writes to itself."""

    def committed(self) -> None:
        """The source has made its progress durable."""


@runtime_checkable
class SharedSource(Protocol):
    """A source whose partitions can be shared by a group of workers, and that stores their state.

    With no `group`, it is read as any other source.
    """

    group: str | None

    async def serve(self, host: Host) -> None:
        """Drive a core for each partition that this worker is given."""
