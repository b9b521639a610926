"""Turns whatever a user gives as a source into batches."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterable, Collection, Generator, Iterable, Mapping
from contextlib import AsyncExitStack
from itertools import islice
from os import PathLike
from typing import Any

from ...filters.frames import library_of
from ..protocols import ResumableSource, Source, stands_in
from ..records import Batch, Gap, Record, RecordColumns, Rejected

_SIZE = 4096


class Reader:
    """Reads a source a batch at a time, until it ends or `stop` is called.

    Attributes:
        ended: Whether the source ran out.
    """

    def __init__(self, source: Source) -> None:
        if isinstance(source, str | bytes | PathLike | Mapping):
            raise TypeError("a source is an iterable; for a file, use streamfilt_connectors")
        if library_of(source) and hasattr(type(source), "columns"):
            raise TypeError(
                "a data frame iterates over its columns; use streamfilt.run, or pass its to_numpy()"
            )
        if not isinstance(source, AsyncIterable | Iterable):
            raise TypeError(f"a source is an iterable, not {type(source).__name__}")
        self._source: Any = source
        self._items: Any = None
        self._waiting: asyncio.Timeout | None = None
        self._ahead: asyncio.Task[Batch | RecordColumns | None] | None = None
        self._stopped = self.ended = False

    def resume(self, position: Any) -> None:
        """A source that cannot resume is taken to hold only what is new."""
        if isinstance(self._source, ResumableSource) and position is not None:
            self._source.resume(position)

    def stop(self) -> None:
        if self._waiting is not None and not self._stopped:
            self._waiting.reschedule(0)
        self._stopped = True

    def read_ahead(self) -> asyncio.Task[Batch | RecordColumns | None]:
        """Begin the next read, unless it has begun. `next` gives its result."""
        if self._ahead is None:
            self._ahead = asyncio.create_task(self._read())
        return self._ahead

    @property
    def holds_batch(self) -> bool:
        """Whether `next` would return a batch at once."""
        ahead = self._ahead
        return bool(ahead and ahead.done() and not ahead.exception() and ahead.result() is not None)

    async def next(self) -> Batch | RecordColumns | None:
        ahead, self._ahead = self._ahead, None
        return await (ahead or self._read())

    async def _read(self) -> Batch | RecordColumns | None:
        if self._stopped:
            return None
        if self._items is None:
            source = self._source
            if stands_in(source, "column_batches", "__aiter__"):
                source = source.column_batches()
            self._items = aiter(source if isinstance(source, AsyncIterable) else _pull(source))
        self._waiting = waiting = asyncio.timeout(None)
        try:
            async with waiting:
                return _as_batch(await anext(self._items))
        except StopAsyncIteration:
            self.ended = True
            return None
        except TimeoutError:
            if waiting.expired():
                return None
            raise
        finally:
            self._waiting = None

    async def aclose(self) -> None:
        """Close the iterator and then the source, each once, whichever of them fails."""
        if self._ahead is not None:
            self._ahead.cancel()
            await asyncio.gather(self._ahead, return_exceptions=True)
        source, items, self._source, self._items = self._source, self._items, (), None
        async with AsyncExitStack() as stack:
            for each in [source] if items is source else [source, items]:
                if hasattr(each, "aclose"):
                    stack.push_async_callback(each.aclose)
                elif isinstance(each, Generator):
                    stack.callback(each.close)


async def _pull(source: Iterable[Any]) -> AsyncGenerator[Batch]:
    # What is not a collection may be live, or reuse a buffer, so its items are never held back.
    items, size = iter(source), _SIZE if isinstance(source, Collection) else 1
    try:
        while True:
            batch, taken = Batch(), 0
            try:
                for item in islice(items, size):
                    taken += 1
                    if isinstance(item, Batch):
                        batch += item
                        batch.position = item.position
                        break
                    batch.append(_as_item(item))
            except Exception:
                if batch:
                    yield batch
                raise
            if not taken:
                return
            yield batch
    finally:
        if isinstance(items, Generator):
            items.close()


def _as_item(item: Any) -> Record | Rejected | Gap:
    return item if isinstance(item, Record | Rejected | Gap) else Record(item)


def _as_batch(item: Any) -> Batch | RecordColumns:
    return item if isinstance(item, Batch | RecordColumns) else Batch([_as_item(item)])
