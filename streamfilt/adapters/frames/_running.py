"""Runs a pipeline to its end for a caller that does not await."""

import asyncio
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from streamfilt_connectors import open_source

from ...engine.run.pipeline import Pipeline
from ...engine.settings import Filters
from ._events import EventColumns
from ._source import TableSource

_FILE_OPTIONS = ("format", "encoding", "delimiter", "decimal", "date_order")


def run(
    data: Any,
    *,
    key: Any = None,
    value: Any | Sequence[Any] = None,
    time: Any = None,
    filters: Filters | None = None,
    **options: Any,
) -> Any:
    """Run the engine on a table, and return its events as a data frame with a row for each.

    It works inside a running event loop too, as in a notebook.

    Args:
        data: A pandas or polars frame or series, an array, or the path of a file. The events come
            as a polars frame for polars, and otherwise as a pandas one.
        key: The column that tells series apart.
        value: The column to watch, or a list of columns for a vector. It is needed only if there
            are several columns of numbers.
        time: The column of times, or "none". By default it is an index or a column that holds them.
        filters: As for `Pipeline`.
        **options: The other keywords of `Pipeline`, such as `emit`, `bar` and `workers`; and for a
            file, those of `open_source`.

    >>> events = run([1.0, 1.2, 0.9] * 20 + [5.0, 5.1, 4.9], emit=["change"])
    >>> events["at"].tolist()
    [60]
    """
    source: Any
    if isinstance(data, str | os.PathLike):
        reading = {name: options.pop(name) for name in _FILE_OPTIONS if name in options}
        source = open_source(data, key=key, value=value, time=time, follow=False, **reading)
        events = EventColumns("pandas", None)
    else:
        source = TableSource(data, key, value, time, options.pop("date_order", None))
        events = EventColumns(source.library, source.time_type)
    _wait_for(Pipeline(source, filters, [events, *options.pop("sinks", ())], **options))
    return events.frame()


def _wait_for(pipeline: Pipeline) -> None:
    """On a thread and a loop of its own. An interrupt cancels it, and waits for it to close."""
    loop = asyncio.new_event_loop()
    task = loop.create_task(pipeline.run())

    def serve() -> None:
        with asyncio.Runner(loop_factory=lambda: loop):
            loop.run_until_complete(task)

    with ThreadPoolExecutor(1, "streamfilt-run") as thread:
        try:
            thread.submit(serve).result()
        finally:
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(task.cancel)
