"""When a pipeline takes its checkpoints, and how it goes back to one."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from ..core import Engine
from ..protocols import ResumableSink, Sink
from ..records import Batch, RecordColumns
from ..run.sources import Reader
from ..run.status import RunStatus
from .store import Positions, Store

_SHARE = 0.1
"""Checkpoints are spaced out so as to take at most this much of the time."""


class Saver:
    """A checkpoint falls between batches, when the sinks have had all of the engine's events.

    Attributes:
        finished: Whether an earlier run delivered the closing events, and nothing has come since.
    """

    def __init__(
        self,
        store: Store,
        pause: float,
        engine: Engine,
        reader: Reader,
        sinks: Sequence[Sink],
        status: RunStatus,
        off_loop: Callable[..., Awaitable[Any]],
    ) -> None:
        self.store, self._pause, self._engine, self._reader = store, pause, engine, reader
        self._sinks = [sink for sink in sinks if isinstance(sink, ResumableSink)]
        self._status, self._off_loop = status, off_loop
        self._position: Any = None
        self._last = Positions(None, [], False)
        self._rewinds: list[tuple[ResumableSink, Any]] = []
        self._unsaved = self.finished = False
        self._due = 0.0

    async def resume(self) -> None:
        self._due = time.monotonic() + self._pause
        if (saved := await self._off_loop(self.store.open, self._engine)) is None:
            return
        if len(saved.sinks) != len(self._sinks):
            counts = f"was {len(saved.sinks)} and is now {len(self._sinks)}"
            raise self.store.mismatch(f"the number of outputs {counts}")
        self._position, self.finished = saved.source, saved.finished
        self._reader.resume(saved.source)
        self._rewinds = list(zip(self._sinks, saved.sinks, strict=True))

    @property
    def is_due(self) -> bool:
        return self._unsaved and time.monotonic() >= self._due

    async def next_batch(self) -> Batch | RecordColumns | None:
        """Read, with a checkpoint first if one is due, or meanwhile if the source is quiet.

        All the events so far must have been delivered.
        """
        if self.is_due:
            await self.checkpoint()
        timer = _Timer(self._due - time.monotonic(), self._catch_up)
        try:
            batch = await self._reader.next()
        except Exception:
            await timer.cancel_or_wait()
            await self._catch_up()
            raise
        finally:
            await timer.cancel_or_wait()
        while self._rewinds:  # the outputs are cut back only now that the source has resumed
            sink, position = self._rewinds.pop()
            await sink.resume(position)
            if position is not None and await sink.commit() is None:
                raise self.store.mismatch("an output was a file and is now a stream")
        return batch

    def taken(self, batch: Batch | RecordColumns) -> None:
        """Note a batch that the next checkpoint will cover."""
        if batch.position is not None:  # one with none, such as a lone gap, moves nothing
            self._position = _kept(batch.position)
        self._unsaved = True
        self.finished &= not batch

    async def _catch_up(self) -> None:
        try:
            if self._unsaved:
                await self.checkpoint()
        except BaseException:
            self._reader.stop()
            raise

    async def checkpoint(self) -> None:
        """The outputs are made durable first, so a checkpoint never runs ahead of them."""
        began = time.monotonic()
        sinks = [await sink.commit() for sink in self._sinks]
        self._last = Positions(self._position, sinks, self.finished)
        await self._off_loop(self.store.take, self._engine)
        await self._off_loop(self.store.write, self._last)
        now = self._status.checkpointed_at = time.monotonic()
        self._due = now + max(self._pause, (now - began) * (1 / _SHARE - 1))
        self._unsaved = False

    def rewound_sinks(self) -> list[Sink]:
        """Those that took back what followed the last checkpoint."""
        pairs = zip(self._sinks, self._last.sinks, strict=True)
        return [sink for sink, position in pairs if position is not None]

    async def finish(self) -> None:
        """Note that the closing events have followed the last checkpoint."""
        for sink in self._sinks:
            await sink.commit()
        await self._off_loop(self.store.write, self._last._replace(finished=True))


def _kept(position: Any) -> Any:
    """A copy that the source cannot alter as it reads on. Tuples may be large, and are shared."""
    if isinstance(position, dict):
        return {name: _kept(part) for name, part in position.items()}
    return list(map(_kept, position)) if isinstance(position, list) else position


class _Timer:
    """Begins some work after a delay, unless `cancel_or_wait` comes first."""

    def __init__(self, delay: float, work: Callable[[], Any]) -> None:
        self._task: asyncio.Task[None] | None = None
        self._handle = asyncio.get_running_loop().call_later(max(delay, 0), self._begin, work)

    def _begin(self, work: Callable[[], Any]) -> None:
        self._task = asyncio.create_task(work())

    async def cancel_or_wait(self) -> None:
        """Call the work off, or wait for it if it has begun."""
        self._handle.cancel()
        if self._task is not None:
            await self._task
