"""Drives the engine's core from a source to sinks, on asyncio."""

import asyncio
import os
import time
from collections.abc import (
    AsyncGenerator,
    AsyncIterator,
    Callable,
    Iterable,
    Iterator,
)
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, aclosing
from functools import partial
from typing import Any, Self, TypeVar, Unpack

from . import clock
from .checkpoints import Store
from .core import Engine, Summary
from .crew import Crew
from .defaults import CHECKPOINT_SECONDS
from .protocols import Event, SharedSource, Sink, Source
from .records import StreamError
from .saving import Saver
from .settings import Duration, Filters, Options, named
from .sharing import Share, some
from .sinks import as_sink, send, wanted
from .sources import Reader
from .vitals import Vitals

_T = TypeVar("_T")

_TURN = 256
"""How many records are handled on the event loop before other tasks get a turn."""

_OPENING = 100
"""So many records go ahead, so that the first events need not wait for the smoother to compile."""


class Pipeline:
    """Runs filters on a stream, and delivers their events.

    Args:
        source: An async or plain iterable of `Batch`, `Record`, `Rejected`, `Gap` or bare
            observations.
        filters: A list, or a mapping from names. Each key gets copies, so these are untouched.
            None means one `Changepoint()`.
        sinks: Objects with `async send(events)` and `async aclose()`, or functions, async or
            not, of one event. The source is not read while one of them is busy. An object with
            `wants` gets those event types in place of `emit`.
        state: A folder for checkpoints. If it has one, the run carries on from there.
        checkpoint_every: The least time between checkpoints: by default 1 s, or 10 s between the
            snapshots of a Kafka group.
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
        **options: Unpack[Options],
    ) -> None:
        self._reader = Reader(source)
        self._thread = ThreadPoolExecutor(1, "streamfilt-engine")
        self._crew = Crew()
        self._sinks = list(map(as_sink, sinks))
        also = {kind for sink in self._sinks for kind in getattr(sink, "wants", ())}
        make = partial(Engine, named(filters), crew=self._crew, also=also, **options)
        self._engine = make()
        self._flow: AsyncGenerator[list[Event]] | None = None
        self._vitals = Vitals(source)
        pause = None
        if checkpoint_every is not None:
            pause = clock.duration("checkpoint_every", checkpoint_every) / clock.SECOND
        self._saver = None if state is None else Saver(
            Store(state), pause or CHECKPOINT_SECONDS, self._engine, self._reader, self._sinks,
            self._vitals, self._off_loop,
        )  # fmt: skip
        self._share: Share | None = None
        if isinstance(source, SharedSource) and source.group is not None:
            if state is not None:
                raise StreamError(
                    "a --group keeps its state in Kafka; drop --state, or else drop --group to "
                    "read every partition here"
                )
            self._share = Share(source, make, self._sinks, self._thread, self._vitals, pause)
        for sink in self._sinks:
            if hasattr(sink, "_watch"):  # a view, which shows the counts and the vitals
                sink._watch(self)

    @property
    def summary(self) -> Summary:
        """Counts of records, rejections, changes, keys, refits and gaps so far."""
        return (self._share or self._engine).summary

    async def run(self) -> Summary:
        """Run until the source ends or `stop` is called, then close the source and the sinks."""
        async with aclosing(self._begin()) as flow:
            async for _ in flow:
                pass
        return self.summary

    async def __aiter__(self) -> AsyncIterator[Event]:
        """As `run`, yielding each event after the sinks have had it."""
        async for events in self._begin():
            for event in wanted(self._engine.settings, None, events):
                yield event

    def stop(self) -> None:
        """Read no more, but deliver the events of what was read. Call it on the event loop."""
        self._reader.stop()
        if self._share is not None:
            self._share.stopping.set()
        for sink in self._sinks:
            if hasattr(sink, "hurry"):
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

    def _begin(self) -> AsyncGenerator[list[Event]]:
        if self._flow is not None:
            raise RuntimeError("a pipeline runs once; make a new one")
        self._flow = self._deliver() if self._share is None else self._serve(self._share)
        return self._flow

    async def _serve(self, share: Share) -> AsyncGenerator[list[Event]]:
        try:
            async with aclosing(share.flow()) as flow:
                async for events in flow:
                    yield events
        finally:
            await self._close()

    async def _deliver(self) -> AsyncGenerator[list[Event]]:
        saver, handled, opening = self._saver, 0, _OPENING
        read = self._reader.next if saver is None else saver.next_batch
        try:
            if saver is not None:
                await saver.resume()
            while (batch := await read()) is not None:
                parts = [batch[:opening], batch[opening:]] if opening else [batch]
                for part in filter(None, parts):
                    opening = 0
                    self._vitals.arrived_at, made, more = time.monotonic(), list[Event](), True
                    stages, light = self._engine.in_stages(part, made), self._engine.is_light(part)
                    while more:
                        more, failure = await self._advance(stages, light)
                        events, made[:] = made[:], ()
                        if events or not failure:
                            await self._send(events, self._sinks)
                            yield events
                        if failure:
                            raise failure
                if saver is not None:
                    saver.delivered(batch)
                if (handled := handled + max(len(batch), 1)) >= _TURN:
                    handled = 0
                    await asyncio.sleep(0)
            await self._send([], self._sinks)  # a file sink replaces an older output when sent to
            async for events in self._end():
                yield events
        finally:
            await self._close()

    async def _off_loop(self, work: Callable[..., _T], *arguments: Any) -> _T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)

    async def _advance(
        self, stages: Iterator[bool], light: bool
    ) -> tuple[bool, StreamError | None]:
        """Run the next stage of a batch. Returns whether more follow, and what stopped it."""
        try:
            if light:  # a change of thread would cost more than the work
                return next(stages, False), None
            return await self._off_loop(next, stages, False), None
        except StreamError as failure:
            return False, failure

    async def _send(self, events: list[Event], sinks: Iterable[Sink]) -> None:
        await send(self._engine.settings, sinks, events)

    async def _end(self) -> AsyncGenerator[list[Event]]:
        """The last checkpoint precedes the closing events. So if the source grows, a later run
        takes those back from a file, and carries on as if there had been no end."""
        saver, sinks = self._saver, self._sinks
        if saver is not None:
            await saver.checkpoint()
            if not self._reader.ended:
                return
            if saver.finished:  # the other sinks have had these events
                sinks = saver.rewound_sinks()
        closing = self._engine.finish()
        while events := (await self._off_loop(some, closing))[1]:
            await self._send(events, sinks)
            if saver is None or not saver.finished:
                yield events
        if saver is not None:
            await saver.finish()
        if self._reader.ended and (unseen := self._engine.unseen_legs):
            raise StreamError(f"no record had the key {unseen[0]!r}; check --join and --key")

    async def _close(self) -> None:
        """Close the source and then the sinks, each once, whichever of them fail."""
        async with AsyncExitStack() as stack:
            if self._saver is not None:
                # After a cancellation, a checkpoint may still be on its way to the disk.
                stack.callback(self._saver.store.close)
                stack.push_async_callback(asyncio.to_thread, self._thread.shutdown)
            stack.callback(self._thread.shutdown, wait=False)
            stack.callback(self._crew.close)
            while self._sinks:
                stack.push_async_callback(self._sinks.pop().aclose)
            stack.push_async_callback(self._reader.aclose)
