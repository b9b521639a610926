"""Reads CSV or JSON lines into batches that know where they end."""

import re
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import replace

from streamfilt.engine.records import Batch, Gap, RecordColumns, Rejected
from streamfilt.errors import StreamError
from streamfilt_connectors._files.csv import CsvTable
from streamfilt_connectors._files.jsonl import find_fields
from streamfilt_connectors._files.layout import find_layout
from streamfilt_connectors._files.lines import Lines
from streamfilt_connectors._files.order import Progressing, as_they_come, oldest_first
from streamfilt_connectors._files.resume import (
    START_AGAIN,
    AtItem,
    AtLine,
    InPipe,
    Position,
    next_line,
    placed,
)
from streamfilt_connectors._tables.convert import Converter
from streamfilt_connectors._tables.table import CellTable, NoRows, Options

_JSON_START = re.compile(
    r'\s*(?:\{\s*(?:["}]|$)|\[\s*(?:[\[{"\]]|null|NaN|$|-?\d[^:]*$|-?\d.*\]$))'
)


class Text:
    """One opened input of text. `named` is told the names of the values' columns."""

    def __init__(
        self,
        lines: Lines,
        format: str | None,
        options: Options,
        note: Callable[[str], None],
        named: Callable[[list[str]], None],
    ) -> None:
        self._lines = lines
        self._format = format
        self._options = options
        self._note = note
        self._named = named
        self._header: list[str] | None = None

    def read(self, start: Position | None) -> Progressing:
        """All that follows the position, oldest first."""
        if not self._lines.seekable:
            if isinstance(start, AtLine | AtItem):
                raise StreamError(
                    "it is empty or a pipe, but a file was read", START_AGAIN, setting="state"
                )
            if start:
                gap = Gap("the run was restarted, and a pipe cannot be read again")
                yield placed([gap], InPipe()), None
            piped = ((placed(batch, InPipe()), None) for batch in self._piped())
            yield from as_they_come(piped, self._note)
        elif isinstance(start, InPipe):
            raise StreamError("it is a file, but a pipe was read", START_AGAIN, setting="state")
        elif not isinstance(start, AtItem) and self._lines.source.growing:
            yield from as_they_come(self._downwards(start), self._note)
        elif isinstance(start, AtLine):
            yield from self._downwards(start)
        elif self._lines.source.growing:
            raise StreamError(
                "it runs newest first, so it cannot be followed", "drop --follow", setting="follow"
            )
        else:
            yield from oldest_first(self._downwards(None), self._note, start)

    def _piped(self) -> Iterator[Batch | RecordColumns]:
        table = yield from self._find_table()
        converter = Converter(table, self._lines.survey, self._options, self._note)
        self._named(converter.value_names)
        for batch, _ in converter.batches(self._lines.read()):
            yield batch

    def _downwards(self, start: AtLine | None) -> Progressing:
        lines = self._lines
        horizon, self._header = (start.horizon, start.header) if start else (None, None)
        try:
            first = next_line(lines.survey(whole=True), start) if start else 1
            lines.horizon = horizon
            next(self._find_table())
        except StopIteration as found:
            table: CellTable = found.value
        except StreamError as error:
            raise lines.damage or error from None
        horizon, lines.horizon = horizon if start and start.line else lines.length, None
        converter = self._converter(table, start.reading if start and start.line else None)
        self._named(converter.value_names)
        reading = _reading(converter)
        if start:
            converter.notation = start.notation
        header = self._header if lines.source.growing or (start and start.header) else None
        for batch, line in converter.batches(lines.read(first)):
            rejected = isinstance(batch[-1], Rejected)
            mark, notation = lines.mark(line), converter.notation
            end = AtLine(line, mark, rejected, horizon, reading, notation, header)
            yield placed(batch, end), lines.source.progress

    def _converter(self, table: CellTable, saved: int | None) -> Converter:
        """One that reads as a saved state did, whose release may not have understood the times."""
        options, survey = self._options, self._lines.survey
        if saved is not None and options.time is None:
            untimed = replace(options, time="none")
            with suppress(StreamError):
                if _reading(Converter(table, survey, untimed, lambda note: None)) == saved:
                    options = untimed
        converter = Converter(table, survey, options, self._note)
        if saved not in (None, _reading(converter)):
            raise StreamError(
                "its columns are not read as they were when the state was saved",
                "give the same flags as then, or use a new --state folder",
                setting="state",
            )
        return converter

    def _find_table(self) -> Generator[Batch, None, CellTable]:
        """Only a pipe yields anything: the lines that it had to pass over."""
        opening = (text for _, text in self._lines.peek() if not text.startswith(("```", "//")))
        first = next(opening, None)
        if first is None:
            raise NoRows("it is empty")
        looks_like_json = _JSON_START.match(first[:1000])
        if self._format == "csv" and looks_like_json:
            raise StreamError(
                "it looks like JSON, not CSV", "pass --format jsonl", setting="format"
            )
        if self._format == "jsonl" or looks_like_json:
            return (yield from find_fields(self._lines, self._options))
        layout = find_layout(self._lines, self._options, self._note)
        # A program whose log is emptied under it does not write the header again.
        if not layout.header and self._header and len(self._header) == layout.width:
            layout = replace(layout, header=self._header)
        self._header = layout.header
        return CsvTable(layout)


def _reading(converter: Converter) -> int:
    return zlib.crc32(ascii(converter.choices).encode())
