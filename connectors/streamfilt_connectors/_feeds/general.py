"""Any feed of JSON messages, read by the user's field paths."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from streamfilt.errors import StreamError
from streamfilt_connectors._cells.decoding import decode
from streamfilt_connectors._cells.names import Names, is_none
from streamfilt_connectors._cells.paths import ABSENT, Each, Field, field_names, value_fields
from streamfilt_connectors._feeds import cells
from streamfilt_connectors._feeds.dialect import (
    Dialect,
    Notice,
    Reading,
    Refused,
    Tick,
    Unreadable,
    check_count,
    read_timeout,
)
from streamfilt_connectors._settings import read_settings

Message = str | Mapping[str, Any]

MAX_SEARCH = 10_000
"""How many messages may go by before one holds the value."""

_PATIENCE = 5
"""How many may go by before the user is told."""

_MAX_LACKING = 100
"""How many values may come without some other field, before any has come with it."""

_MAX_NAMES = 1000
_KINDS = ("type", "event", "status", "op", "T")


class General(Dialect):
    """A message with no value in it is taken for an acknowledgement or a heartbeat."""

    mend = "check the URL and --subscribe"

    def __init__(
        self,
        url: str,
        value: Names | None,
        key: str | int | None,
        time: str | int | None,
        subscribe: Message | Sequence[Message] | None,
        id: str | int | None,
    ) -> None:
        url, _, fragment = url.partition("#")
        self._greeting = _as_texts(subscribe)
        super().__init__(url, self._greeting)
        settings = read_settings(fragment, ("timeout",), "only timeout=SECONDS may follow its #")
        self.timeout = read_timeout(settings.get("timeout", 300))
        self._guessing = value is None
        self._values = value_fields("value" if value is None else value)
        self.value_names = tuple(field.name for field in self._values)
        self._untimed = is_none(time)
        named = {"--key": key, "--time": None if self._untimed else time, "--id": id}
        others = [Field(name, flag) for flag, name in named.items() if name is not None]
        self._fields = self._values + others
        # Ports, paths and queries are left out, since they change with a session or a token.
        paths = (f"{field.flag} {field.name}" for field in self._fields if field.flag != "--time")
        self.identity = " ".join([self.host, *paths])
        self._found = False
        self._searched = 0
        self._unseen = dict.fromkeys(self._fields, 0)
        self._names: dict[str, None] = {}

    def greeting(self, again: bool) -> list[str]:
        return list(self._greeting)

    def read(self, message: Any) -> Iterator[Reading]:
        columns = [field.pick(message) for field in self._fields]
        first = message[0] if isinstance(message, list) and message else message
        if not isinstance(first, dict) and message != []:
            if self._guessing:
                columns[0] = message
            elif not isinstance(message, list):
                raise ValueError("the message is neither a JSON object nor an array")
        rows = [row for row in _rows(columns) if self._has_value(row)]
        for row in rows:
            try:
                yield self._tick(row)
            except ValueError as error:
                yield Unreadable(str(error), message if len(rows) == 1 else _present(row))
        if rows:
            self._found = True
            self._check_paths(rows, message)
        elif _is_error(first):
            raise Refused(f"the server answered {self.mask.line(json.dumps(message))}")
        elif not self._found:
            yield from self._search(message)

    def on_silence(self) -> str | None:
        return None if self._found else str(self._lacking())

    def _check_paths(self, rows: list[Sequence[Any]], message: Any) -> None:
        for field, count in list(self._unseen.items()):
            column = self._fields.index(field)
            if any(row[column] is not ABSENT for row in rows):
                del self._unseen[field]
            elif count + 1 < _MAX_LACKING:
                self._unseen[field] += 1
            else:
                raise field.lacking_in(list(map(self.mask.line, field_names(message))))

    def _has_value(self, row: Sequence[Any]) -> bool:
        return any(cell is not ABSENT for cell in row[: len(self._values)])

    def _tick(self, row: Sequence[Any]) -> Tick:
        by_flag = {}
        for field, cell in zip(self._fields, row, strict=True):
            if cell is ABSENT:
                raise ValueError(f"no field {field.name!r} for {field.flag}")
            by_flag[field.flag] = cell
        value = row[0] if len(self._values) == 1 else list(row[: len(self._values)])
        if isinstance(value, list) and value:
            value = list(map(cells.read_number, value))
        else:
            value = cells.read_number(value)
        key = cells.read_key(by_flag["--key"]) if "--key" in by_flag else None
        id = cells.read_id(by_flag["--id"]) if "--id" in by_flag else None
        if "--time" in by_flag:
            time = cells.read_time(by_flag["--time"], self._times)
            return Tick(value, key, time, id, time is not None)
        return Tick(value, key, None if self._untimed else cells.now(), id, False)

    def _search(self, message: Any) -> Iterator[Notice]:
        self._searched += 1
        if len(self._names) < _MAX_NAMES:
            self._names |= dict.fromkeys(field_names(message))
        if self._searched >= (_PATIENCE if self._guessing and self._names else MAX_SEARCH):
            raise self._lacking()
        if self._searched == _PATIENCE:
            yield Notice(str(self._lacking()))

    def _lacking(self) -> StreamError:
        if not self._searched:
            return StreamError("nothing has come yet", self.mend)
        if not self._names:
            return StreamError(
                "no message so far holds a value", "check --value and --subscribe", setting="value"
            )
        return self._values[0].lacking_in([self.mask.line(name) for name in self._names])


def _rows(columns: list[Any]) -> list[Sequence[Any]]:
    """One row for each record. A field outside the array is shared by all of them."""
    sizes = {len(column) for column in columns if isinstance(column, Each)}
    if not sizes:
        return [columns]
    if len(sizes) > 1:
        raise ValueError("the fields lie in arrays of different lengths")
    size = sizes.pop()
    check_count(size)
    return list(zip(*(c if isinstance(c, Each) else [c] * size for c in columns), strict=True))


def _present(row: Sequence[Any]) -> list[Any]:
    return [cell for cell in row if cell is not ABSENT]


def _is_error(message: Any) -> bool:
    return isinstance(message, dict) and bool(
        message.get("error")
        or message.get("success") is False
        or any(message.get(name) in ("error", "Error", "ERROR") for name in _KINDS)
    )


def _as_texts(subscribe: Message | Sequence[Message] | None) -> tuple[str, ...]:
    if subscribe is None:
        return ()
    texts = []
    try:
        for message in [subscribe] if isinstance(subscribe, str | Mapping) else subscribe:
            text = message if isinstance(message, str) else json.dumps({**message})
            text.encode()
            if text.lstrip().startswith(("{", "[", "'")):
                decode(text)
            texts.append(text)
    except (TypeError, ValueError):
        raise StreamError(
            "--subscribe is not valid JSON",
            "put double quotes round its names and text, and in a shell single quotes round the "
            "whole",
            setting="subscribe",
        ) from None
    return tuple(texts)
