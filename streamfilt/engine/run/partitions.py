"""A pipeline's side of a source that a group of workers shares: an engine for each partition."""

import asyncio
import time
from collections.abc import (
    AsyncGenerator,
    AsyncIterator,
    Callable,
    Collection,
    Iterable,
    Iterator,
    Mapping,
    Sequence,
)
from concurrent.futures import Executor
from typing import Any, TypeVar

from msgspec.structs import astuple

from ..columns import Key
from ..core import Engine, OtherSettings
from ..emit.counts import Summary
from ..protocols import Event, NamingSource, ResumableSink, SharedSource, Sink
from .sinks import Outlet, of_types
from .status import RunStatus

_T = TypeVar("_T")

_Delivery = tuple[list[Event], Collection[Sink], asyncio.Event]


class PartitionRunner:
    """The `Host` that a pipeline lends to its source."""

    def __init__(
        self,
        source: SharedSource,
        make: Callable[..., Engine],
        outlets: Sequence[Outlet],
        worker: Executor,
        status: RunStatus,
        checkpoint_every: float | None,
    ) -> None:
        self._source, self._make, self._worker, self._status = source, make, worker, status
        self._idle = make()
        self._engines: dict[str, Engine] = {}
        self._deliveries: asyncio.Queue[_Delivery | None] = asyncio.Queue()
        self._outlets, self.checkpoint_every = outlets, checkpoint_every
        self.sinks: Sequence[Sink] = [outlet.sink for outlet in outlets]
        self.baskets: Sequence[str] = list(self._idle.settings.baskets)
        self.stopping = asyncio.Event()

    @property
    def summary(self) -> Summary:
        """Over the partitions that this worker has."""
        rows = [astuple(engine.summary) for engine in [self._idle, *self._engines.values()]]
        return Summary(*map(sum, zip(*rows, strict=True)))

    async def flow(self) -> AsyncGenerator[list[Event]]:
        """Serve the source. It commits events only after the sinks and the caller have had them."""
        if self.stopping.is_set():
            return
        serving = asyncio.create_task(self._source.serve(self))
        serving.add_done_callback(lambda _: self._deliveries.put_nowait(None))
        try:
            while delivery := await self._deliveries.get():
                events, but, done = delivery
                others = [outlet for outlet in self._outlets if outlet.sink not in list(but)]
                for outlet in others:
                    await outlet.sink.send(of_types(outlet.types, events))
                for outlet in others:
                    if events and isinstance(outlet.sink, ResumableSink):
                        await outlet.sink.commit()
                yield events
                done.set()
            serving.result()
        finally:
            serving.cancel()
            await asyncio.gather(serving, return_exceptions=True)

    def core(self, origin: str) -> "_Core":
        engine = self._engines[origin] = self._make(origin=origin)
        if isinstance(self._source, NamingSource):
            engine.column_names = self._source.column_names
        return _Core(engine, self, self._status)

    def drop(self, origin: str) -> None:
        self._engines.pop(origin, None)

    async def off_loop(self, work: Callable[..., _T], *arguments: Any) -> _T:
        return await asyncio.get_running_loop().run_in_executor(self._worker, work, *arguments)

    def wanted(self, sink: Sink, events: list[Event]) -> list[Event]:
        return of_types(next(each.types for each in self._outlets if each.sink is sink), events)

    async def deliver(self, events: list[Event], but: Collection[Sink]) -> None:
        done = asyncio.Event()
        self._deliveries.put_nowait((events, but, done))
        await done.wait()

    def committed(self) -> None:
        self._status.checkpointed_at = time.monotonic()


class _Core:
    def __init__(self, engine: Engine, runner: PartitionRunner, status: RunStatus) -> None:
        self._engine, self._off_loop, self._status = engine, runner.off_loop, status

    async def process(self, batch: Sequence[Any]) -> list[Event]:
        self._status.arrived_at = time.monotonic()
        return await self._off_loop(self._process, batch)

    def _process(self, batch: Sequence[Any]) -> list[Event]:
        return [event for events in self._engine.process(batch) for event in events.dicts()]

    async def save(self) -> tuple[bytes, Mapping[Key, bytes | None]]:
        return await self._off_loop(self._engine.save)

    async def load(self, common: bytes, keys: Iterable[bytes]) -> str | None:
        try:
            await self._off_loop(self._engine.load, common, keys)
        except OtherSettings as change:
            return str(change)
        return None

    async def finish(self, closed: int) -> AsyncIterator[tuple[int, list[Event]]]:
        parts = self._close_keys(closed)
        while part := await self._off_loop(next, parts, None):
            yield part

    def _close_keys(self, closed: int) -> Iterator[tuple[int, list[Event]]]:
        found: list[Event] = []
        for events in self._engine.finish(closed):
            found += events.dicts()
            if self._engine.closed_keys > closed:
                yield self._engine.closed_keys, found
                found = []

    def baskets_seen(self) -> int:
        unseen, baskets = set(self._engine.unseen_legs), self._engine.settings.join
        return sum(1 << n for n, legs in enumerate(baskets) if not unseen.issuperset(legs))
