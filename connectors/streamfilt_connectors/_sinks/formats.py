"""Events as JSON lines or CSV, to a file or standard output."""

import math
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec

from streamfilt.engine.protocols import Event
from streamfilt.errors import BadTypeError
from streamfilt_connectors._sinks.output import Output

COMMON = ("type", "id", "key", "filter", "index", "time")
_USUAL = (
    *("value", "log_pred", "change", "p_change", "p_recent", "run_length", "mean"),
    *("at", "at_time", "probability", "before", "after"),
    *("where", "cause", "text"),
)
_NEWER = ("expected", "period", "columns", "column_names")
"""A file that was begun before events had these fields is carried on without their columns."""

_EXTRA = "extra"
_ENCODER = msgspec.json.Encoder()
# A leading apostrophe is itself marked, so that taking one off always gives the text back.
_FORMULA = re.compile(r"['\t\r\n]|\s*[-+=@\uff0b\uff0d\uff1d\uff20]")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^ ')


class JsonLinesSink(Output):
    """Writes one JSON object a line, in UTF-8. The path "-" is standard output.

    The file is created or emptied by the first `send` or `commit`, so a run that fails on its
    input leaves an older output as it was.
    """

    async def send(self, events: Sequence[Event]) -> None:
        """Write the events, holding none back."""
        await self._put(_ENCODER.encode_lines(events))

    async def send_json_lines(self, lines: bytes | bytearray) -> None:
        """As `send`, for events that are encoded already."""
        await self._put(lines)


class CsvSink(Output):
    """Writes one row an event, under one header for all types. Otherwise as `JsonLinesSink`.

    Args:
        path: The file, or "-" for standard output.
        columns: The fields that get a column, after those that every event has. Any other
            field goes in the last column, `extra`, as JSON.
    """

    def __init__(
        self, path: str | os.PathLike[str], *, columns: Iterable[str] | None = None
    ) -> None:
        if isinstance(columns, str):
            raise BadTypeError(
                f"columns is a list of field names, such as [{columns!r}]", setting="columns"
            )
        self._columns = dict.fromkeys((*COMMON, *(_USUAL if columns is None else columns)))
        self._columns.pop(_EXTRA, None)
        super().__init__(path)
        self._heading = _row([*self._columns, _EXTRA])

    async def resume(self, position: Any) -> None:
        """Cut the file back to a position from `commit`, and write on from there."""
        if position is not None:
            await self._run(self._keep_older_header)
        await super().resume(position)

    async def _append(self) -> None:
        await self._run(self._keep_older_header)
        await super()._append()

    def _keep_older_header(self) -> None:
        if self._is_file and os.path.exists(self._path):
            columns = dict.fromkeys(name for name in self._columns if name not in _NEWER)
            heading = _row([*columns, _EXTRA])
            with open(self._path, "rb") as file:
                if file.read(len(heading)) == heading:
                    self._columns, self._heading = columns, heading

    async def send(self, events: Sequence[Event]) -> None:
        """Write the events, holding none back."""
        columns, rows = self._columns, []
        for event in events:
            extra = {name: value for name, value in event.items() if name not in columns}
            rows.append(_row([*map(event.get, columns), extra or None]))
        await self._put(b"".join(rows))


def _row(values: list[Any]) -> bytes:
    cells = ["" if value is None else _cell(value) for value in values]
    return f"{','.join(cells)}\n".encode(errors="backslashreplace")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return float.__repr__(value) if math.isfinite(value) else ""
    if type(value) is int:
        return str(value)
    if not isinstance(value, str):
        text = _ENCODER.encode(value).decode()
    else:
        text = f"'{value}" if _FORMULA.match(value) else value
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
