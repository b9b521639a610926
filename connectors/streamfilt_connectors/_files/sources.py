"""The sources: CSV, JSON lines and Parquet, from a file, a FIFO or standard input."""

import os
import threading
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Generator
from dataclasses import replace
from functools import partial
from typing import Any, TypedDict, TypeVar, Unpack

from streamfilt.engine.records import Batch, RecordColumns
from streamfilt.errors import BadTypeError, StreamError, wrapped
from streamfilt_connectors._cells.dates import DATE_ORDERS
from streamfilt_connectors._cells.names import Names
from streamfilt_connectors._files.follow import following
from streamfilt_connectors._files.input import open_input
from streamfilt_connectors._files.lines import Lines
from streamfilt_connectors._files.order import Progressing
from streamfilt_connectors._files.parquet import PARQUET, read_parquet
from streamfilt_connectors._files.resume import Position, parse
from streamfilt_connectors._files.text import Text
from streamfilt_connectors._files.unpack import GZIP, ZIP
from streamfilt_connectors._tables.table import Options
from streamfilt_connectors._worker import Worker

_T = TypeVar("_T")


class Keywords(TypedDict, total=False):
    """The options of every file source; `CsvSource` describes them."""

    value: Names | None
    key: str | int | None
    time: Names | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    date_order: str | None


class FileSource:
    """Yields batches of records, read off the event loop and only as fast as they are taken.

    Attributes:
        progress: The fraction of the file read; None for a pipe or a followed file.
        notes: What the user should be told about how the input was read. It grows as it is read.
        column_names: The columns of the values, once reading has begun.
    """

    def __init__(
        self, path: str | None, format: str | None, follow: bool, options: Keywords
    ) -> None:
        if format not in (None, "csv", "jsonl"):
            raise StreamError(f"--format must be csv or jsonl, not {format!r}", setting="format")
        if unknown := sorted(set(options) - set(Keywords.__annotations__)):
            known = ", ".join(Keywords.__annotations__)
            raise BadTypeError(
                f"there is no option {unknown[0]!r}", f"the options are {known}", setting=unknown[0]
            )
        self._path = path
        self._follow = follow
        self._format = format
        self._options = _checked(Options(**options))
        self.progress: float | None = 0.0 if path and os.path.isfile(path) and not follow else None
        self.notes: list[str] = []
        self.column_names: list[str] = []
        self._start: Position | None = None

    def resume(self, position: Any) -> None:
        """Yield only what follows the batch that had this position. A pipe just reads on."""
        self._start = parse(position)

    def __aiter__(self) -> AsyncGenerator[Batch, None]:
        return self._flow(_as_batch)

    def column_batches(self) -> AsyncIterator[Batch | RecordColumns]:
        """For the engine: the same batches, with no object for a record where none is needed."""
        return self._flow(lambda batch: batch)

    async def _flow(
        self, convert: Callable[[Batch | RecordColumns], _T]
    ) -> AsyncGenerator[_T, None]:
        stop = threading.Event()
        reading = self._read(stop)
        batches = ((convert(batch), progress) for batch, progress in reading)
        worker = Worker()
        try:
            while step := await worker.run(lambda: next(batches, None)):
                batch, self.progress = step
                yield batch
            if self.progress is not None:
                self.progress = 1.0
        finally:
            stop.set()
            await worker.close(reading.close)

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def _named(self, names: list[str]) -> None:
        self.column_names = names

    def _read(
        self, stop: threading.Event
    ) -> Generator[tuple[Batch | RecordColumns, float | None], None, None]:
        name = "standard input" if self._path is None else self._path
        name = name if name.isprintable() and name else repr(name)
        try:
            if self._follow and self._path and _is_named_file(self._path):
                read = partial(self._read_once, stop)
                yield from following(self._path, read, self._start, stop, self._note)
            else:
                yield from self._read_once(stop, self._start)
        except StreamError as error:
            raise wrapped(StreamError, error, name) from None
        except OSError as error:
            raise StreamError(f"cannot read {name}: {error.strerror or error}") from error

    def _read_once(self, stop: threading.Event, start: Position | None) -> Progressing:
        with open_input(self._path, stop, follow=self._follow) as source:
            if source.growing and any(map(source.starts_with, (GZIP, ZIP, PARQUET))):
                raise StreamError(
                    "only a plain text file can be followed", "drop --follow", setting="follow"
                )
            if source.starts_with(PARQUET):
                yield from read_parquet(source, self._options, self._note, self._named, start)
            else:
                lines = Lines(source, self._options.encoding)
                text = Text(lines, self._format, self._options, self._note, self._named)
                yield from text.read(start)


def _as_batch(items: Batch | RecordColumns) -> Batch:
    batch = Batch(items)
    batch.position = items.position
    return batch


def _is_named_file(path: str) -> bool:
    return path != "/dev/stdin" and os.path.isfile(path)


def _checked(options: Options) -> Options:
    if options.decimal not in (None, ".", ","):
        raise StreamError(
            f"--decimal must be '.' or ',', not {options.decimal!r}", setting="decimal"
        )
    if options.date_order not in (None, *DATE_ORDERS):
        raise StreamError(
            f"--date-order must be dmy, mdy or ymd, not {options.date_order!r}",
            setting="date_order",
        )
    if options.encoding is not None:
        try:
            "a".encode(options.encoding)
        except (LookupError, ValueError):
            raise StreamError(
                f"--encoding {options.encoding!r} is not known",
                "try utf-8, utf-16 or cp1252",
                setting="encoding",
            ) from None
    delimiter = "\t" if options.delimiter in ("tab", "\\t") else options.delimiter
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise StreamError(
            f"--delimiter must be one character or 'tab', not {delimiter!r}", setting="delimiter"
        )
    return replace(options, delimiter=delimiter)


class CsvSource(FileSource):
    """Records from a CSV file or FIFO. Whatever is left as None is worked out from the input.

    Args:
        path: The file. It may be gzip, or a zip archive of one table.
        follow: At the end of the file, wait for more lines.
        value: The column of numbers, by name or by number from 1. Several, as a list or with
            commas between them, make a vector.
        key: The column that says which series a row belongs to.
        time: The column of times, or a date column and a time column. "none" reads no times.
        encoding: A codec's name, for text that is neither UTF-8 nor UTF-16.
        delimiter: The character between cells.
        decimal: The decimal mark, "." or ",".
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
    """

    def __init__(
        self, path: str | os.PathLike[str], *, follow: bool = False, **options: Unpack[Keywords]
    ) -> None:
        super().__init__(os.fspath(path), "csv", follow, options)


class JsonLinesSource(FileSource):
    """Records from a file or FIFO of one JSON value a line.

    The options are those of `CsvSource`, with dotted paths such as "data.price" for columns.
    """

    def __init__(
        self, path: str | os.PathLike[str], *, follow: bool = False, **options: Unpack[Keywords]
    ) -> None:
        super().__init__(os.fspath(path), "jsonl", follow, options)


class StdinSource(FileSource):
    """Records from standard input, each as soon as its line ends.

    `format` is "csv" or "jsonl", or None to tell from the first line. The other options are
    those of `CsvSource`.
    """

    def __init__(self, *, format: str | None = None, **options: Unpack[Keywords]) -> None:
        super().__init__(None, format, False, options)
