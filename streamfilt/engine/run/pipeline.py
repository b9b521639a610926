"""Drives the engine's core from a source to sinks, on asyncio."""

import asyncio
import os
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, aclosing, suppress
from functools import partial
from typing import Any, Self, TypeVar, Unpack

from ... import clock
from ...errors import StreamError
from ...filters.arguments import whole
from ..checkpoint.schedule import Saver
from ..checkpoint.store import Store
from ..core import Engine
from ..defaults import CHECKPOINT_SECONDS, MAX_WORKERS
from ..emit.counts import Summary
from ..emit.merge import EventBatch
from ..protocols import (
    BackloggedSource,
    ColumnSource,
    Event,
    NamingSource,
    PatientSink,
    SharedSource,
    Sink,
    Source,
    WatchingSink,
)
from ..records import Batch, RecordColumns
from ..settings import Duration, Filters, Options, named
from ..step.refits import RefitThread
from .partitions import PartitionRunner
from .sinks import Outlet, as_sink, of_types, own_types
from .sources import Reader
from .status import RunStatus

_T = TypeVar("_T")

_TURN = 256
"""How many records are handled on the event loop before other tasks get a turn."""

Flow = AsyncGenerator[Callable[[], list[Event]]]
"""Yields after each delivery to the sinks, with a function that gives the emitted events."""


class Pipeline:
    """Runs filters on a stream, and delivers their events.

    Args:
        source: An async or plain iterable of `Batch`, `Record`, `Rejected`, `Gap` or bare
            observations.
        filters: A list, or a mapping from names. Each key gets copies, so these are untouched.
            None means one `Changepoint()`.
        sinks: Objects with `async send(events)` and `async aclose()`, or functions, async or
            not, of one event. The source is not read on while one of them is busy. An object with
            `wants` gets those event types in place of `emit`.
        state: A folder for checkpoints. If it has one, the run carries on from there.
        checkpoint_every: The least time between checkpoints: by default 1 s, or 10 s between the
            snapshots of a Kafka group.
        workers: How many processes share the keys. With 1, all the work is done in this one. None
            starts one for each core once there is a backlog of several keys.
        **options: The settings of docs/engine.md, such as `emit`, `bar`, `lag` and `refit_every`.

    >>> ys = [1.0, 1.2, 0.9] * 20 + [5.0, 5.1, 4.9]
    >>> async def main():
    ...     async with Pipeline(ys, emit=["change"]) as pipeline:
    ...         return [event["at"] async for event in pipeline]
    >>> asyncio.run(main())
    [60]
    """

    def __init__(
        self,
        source: Source,
        filters: Filters | None = None,
        sinks: Iterable[Sink | Callable[[Event], object]] = (),
        *,
        state: str | os.PathLike[str] | None = None,
        checkpoint_every: Duration | None = None,
        workers: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        self._reader, self._refits = Reader(source), RefitThread()
        self._thread = ThreadPoolExecutor(1, "streamfilt-engine")
        self._sinks = list(map(as_sink, sinks))
        extra = {kind for sink in self._sinks for kind in own_types(sink) or ()}
        make = partial(Engine, named(filters), refits=self._refits, extra_types=extra, **options)
        workers = None if workers is None else whole("workers", workers, 1, MAX_WORKERS)
        # A user's own live source may count on not being read ahead, and gains little from workers.
        replayed = isinstance(source, ColumnSource | BackloggedSource | Collection)
        self._engine = engine = make(workers=workers or (None if replayed else 1))
        self._outlets = [Outlet(sink, engine.settings.emit) for sink in self._sinks]
        self._status = RunStatus(source, engine.settings, lambda: self.summary)
        self._naming = source if isinstance(source, NamingSource) else None
        self._flow: Flow | None = None
        pause = None
        if checkpoint_every is not None:
            pause = clock.duration("checkpoint_every", checkpoint_every) / clock.SECOND
        self._saver = None if state is None else Saver(
            Store(state), pause or CHECKPOINT_SECONDS, engine, self._reader, self._sinks,
            self._status, self._off_loop,
        )  # fmt: skip
        self._partitions: PartitionRunner | None = None
        if isinstance(source, SharedSource) and source.group is not None:
            _check_group(state, workers)
            self._partitions = PartitionRunner(
                source, make, self._outlets, self._thread, self._status, pause
            )
        for sink in self._sinks:
            if isinstance(sink, WatchingSink):
                sink.watch_run(self._status)
        engine.encoded = {kind for o in self._outlets if o.takes_json for kind in o.types}

    @property
    def summary(self) -> Summary:
        """Counts of records, rejections, changes, keys, refits and gaps so far."""
        return (self._partitions or self._engine).summary

    async def run(self) -> Summary:
        """Run until the source ends or `stop` is called, then close the source and the sinks."""
        async with aclosing(self._begin()) as flow:
            async for _ in flow:
                pass
        return self.summary

    async def __aiter__(self) -> AsyncIterator[Event]:
        """As `run`, yielding each event after the sinks have had it."""
        async for events in self._begin():
            for event in events():
                yield event

    def stop(self) -> None:
        """Read no more, but deliver the events of what was read. Call it on the event loop."""
        self._reader.stop()
        if self._partitions is not None:
            self._partitions.stopping.set()
        for sink in self._sinks:
            if isinstance(sink, PatientSink):
                sink.hurry()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.stop()
        # A flow that is running belongs to another task, which closes it on seeing the stop.
        if self._flow is None:
            await self._close()
        elif not self._flow.ag_running:  # type: ignore[attr-defined]
            await self._flow.aclose()

    def _begin(self) -> Flow:
        if self._flow is not None:
            raise RuntimeError("a pipeline runs once; make a new one")
        self._flow = (
            self._run_alone() if self._partitions is None else self._serve(self._partitions)
        )
        return self._flow

    async def _serve(self, partitions: PartitionRunner) -> Flow:
        emit = self._engine.settings.emit
        try:
            async with aclosing(partitions.flow()) as flow:
                async for events in flow:
                    yield partial(of_types, emit, events)
        finally:
            await self._close()

    async def _run_alone(self) -> Flow:
        engine, reader, saver, handled = self._engine, self._reader, self._saver, 0
        engine.on_worker_failure = partial(_call_soon, asyncio.get_running_loop(), reader.stop)
        try:
            if saver is not None:
                await saver.resume()
            while (batch := await self._next_batch()) is not None:
                if (events := engine.process_lone(batch)) is None:
                    engine.feed(batch)
                    events = await self._next_events(len(batch) if handled else None)
                while events is not None:
                    await self._send(events, self._outlets)
                    yield events.only(engine.settings.emit).dicts
                    events = await self._next_events(len(batch)) if engine.has_more else None
                if (handled := handled + max(len(batch), 1)) > _TURN:
                    handled = 1
                    await asyncio.sleep(0)
            engine.check_workers()
            await self._send(EventBatch(), self._outlets)  # a file sink replaces an older output
            async for events in self._end():
                yield events.only(engine.settings.emit).dicts
        finally:
            await self._close()

    async def _next_batch(self) -> Batch | RecordColumns | None:
        saver = self._saver
        # A checkpoint may fall only where no work is pending.
        read = saver.next_batch if saver and not self._engine.has_more else self._reader.next
        if (batch := await read()) is not None:
            self._status.arrived_at = time.monotonic()
            if saver is not None:
                saver.taken(batch)
        if self._naming is not None:  # a file knows them only once it is being read
            self._engine.column_names = self._naming.column_names
        return batch

    async def _next_events(self, size: int | None) -> EventBatch | None:
        """The oldest events not yet delivered. None if there are none, or if the workers are busy
        and the source has another batch for them.

        `size` is that of the latest batch; None for the first, which may have to compile, and at
        the end. For a small batch, a change of thread would cost more than admitting it. A large
        one is a sign that the source has more, so it is read on while the workers are busy.
        """
        engine, saver = self._engine, self._saver
        read_on = size is not None and size > _TURN
        inline = not engine.has_input or (size is not None and not read_on)
        if not (engine.submit() if inline else await self._off_loop(engine.submit)):
            return None
        while replies := engine.awaited:
            waits: list[asyncio.Future[Any]] = []
            if read_on and engine.can_read_on and not (saver and saver.is_due):
                if self._reader.holds_batch:
                    return None
                if not (ahead := self._reader.read_ahead()).done():
                    waits.append(ahead)
            reply = asyncio.wrap_future(replies[0])
            try:
                await asyncio.wait([reply, *waits], return_when=asyncio.FIRST_COMPLETED)
            finally:
                reply.cancel()  # `collect` takes its result, or its error
        if engine.can_collect_inline:
            return engine.collect()
        return await self._off_loop(engine.collect)

    async def _off_loop(self, work: Callable[..., _T], *arguments: Any) -> _T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)

    @staticmethod
    async def _send(events: EventBatch, outlets: Sequence[Outlet]) -> None:
        for outlet in outlets:
            await outlet.send(events)

    async def _end(self) -> AsyncGenerator[EventBatch]:
        """The last checkpoint precedes the closing events. So if the source grows, a later run
        takes those back from a file, and carries on as if there had been no end."""
        saver, outlets = self._saver, self._outlets
        if saver is not None:
            await saver.checkpoint()
            if not self._reader.ended:
                return
            if saver.finished:  # the other sinks have had these events
                rewound = list(map(id, saver.rewound_sinks()))
                outlets = [outlet for outlet in outlets if id(outlet.sink) in rewound]
        self._engine.feed_end()
        while (events := await self._next_events(None)) is not None:
            await self._send(events, outlets)
            if saver is None or not saver.finished:
                yield events
        if saver is not None:
            await saver.finish()
        if self._reader.ended and (unseen := self._engine.unseen_legs):
            cause = f"no record had the key {unseen[0]!r}"
            raise StreamError(cause, "check --join and --key", setting="join")

    async def _close(self) -> None:
        """Close the source and then the sinks, each once, whichever of them fail."""
        async with AsyncExitStack() as stack:
            if self._saver is not None:
                # After a cancellation, a checkpoint may still be on its way to the disk.
                stack.callback(self._saver.store.close)
                stack.push_async_callback(asyncio.to_thread, self._thread.shutdown)
            stack.callback(self._thread.shutdown, wait=False)
            stack.callback(self._refits.stop, wait=False)
            stack.callback(self._engine.close)
            while self._sinks:
                stack.push_async_callback(self._sinks.pop().aclose)
            stack.push_async_callback(self._reader.aclose)


def _check_group(state: object, workers: int | None) -> None:
    if state is not None:
        raise StreamError(
            "a --group keeps its state in Kafka",
            "drop --state, or else drop --group to read every partition here",
            setting="state",
        )
    if workers not in (None, 1):
        raise StreamError(
            "a --group shares its keys by partition",
            "drop --workers, and start the same command once for each core",
            setting="workers",
        )


def _call_soon(loop: asyncio.AbstractEventLoop, function: Callable[[], None]) -> None:
    with suppress(RuntimeError):  # the loop has closed
        loop.call_soon_threadsafe(function)
