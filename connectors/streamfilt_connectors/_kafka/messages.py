"""Messages into records. One message gives the same record whichever others come with it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from streamfilt.engine.records import EXCERPT_LENGTH, Record, RecordColumns, Rejected
from streamfilt.errors import BadTypeError, BadValueError, Explained, StreamError, wrapped
from streamfilt_connectors._cells.decoding import ColumnDecoder, decode
from streamfilt_connectors._cells.keys import read_key, read_keys
from streamfilt_connectors._cells.names import Names, is_none, setting_of
from streamfilt_connectors._cells.numbers import MESSAGE_NUMBERS
from streamfilt_connectors._cells.paths import ABSENT, Each, Field, field_names, value_fields
from streamfilt_connectors._cells.times import TIME_NAMES, Times

Decoder = Callable[[bytes], Any]

TIMESTAMP = "kafka.timestamp"
"""For `time`: the message's own timestamp."""

_MAX_LACKING = 1000
"""How many messages may lack a field, before any has had all of them."""

_FIXES: dict[str | None, str] = {
    "date_order": "send ISO 8601 or epoch numbers",
    "decimal": "send a plain number",
    "encoding": "send UTF-8",
}
"""In place of the settings that mend a file, which a topic refuses."""

_PART = 256
_GUESSED = [name for name in TIME_NAMES if name != "year"]


class _Lacking(BadValueError):
    """A message decodes, but does not have a field."""


class Fields:
    """Where a message holds the value, the key and the time. `KafkaSource` has the arguments.

    Attributes:
        description: All of this on which stored state depends.
        value_names: The fields of the value.
    """

    def __init__(
        self, value: Names | None, key: str | int | None, time: str | int | None, decoder: Any
    ) -> None:
        if decoder is not None and not callable(decoder):
            raise BadTypeError(
                f"decoder is a function of a message's bytes, not {decoder!r}", setting="decoder"
            )
        self._decoder: Decoder | None = decoder
        self._bare, self._keyed, self._guessing = value is None, key is None, time is None
        self._stamped = time == TIMESTAMP
        self._values = value_fields("value" if value is None else value)
        self._key = _optional(key, "--key")
        self._time = None if self._stamped else _optional(time, "--time")
        self._needed = [*self._values, *filter(None, [self._key, self._time])]
        self._column_decoders: dict[str | None, ColumnDecoder] = {}
        self._lacking, self._proven = 0, False
        self.value_names = [field.name for field in self._values]
        self.description = {
            "--value": ",".join(self.value_names),
            "--key": "not given" if key is None else str(key),
            "--time": "not given" if time is None else str(time),
        }

    def trust(self) -> None:
        """An earlier run has shown that the names are right."""
        self._proven = True

    def read(self, messages: Sequence[Any]) -> Sequence[Record | Rejected]:
        """One item for each message. None of them may be a tombstone."""
        if records := self._all_plain(messages):
            return records
        items: list[Record | Rejected] = []
        for first in range(0, len(messages), _PART):
            part = messages[first : first + _PART]
            items += self._all_plain(part) or map(self._item, part)
        return items

    def _all_plain(self, messages: Sequence[Any]) -> RecordColumns | None:
        """A column at a time. None if any message needs a closer look."""
        if self._decoder is not None or not messages:
            return None
        with suppress(ValueError, TypeError, OverflowError):
            texts = [message.value for message in messages]
            first = decode(texts[0].decode()) if self._guessing else ()
            guess = next((name for name in _GUESSED if name in first), None)
            if not (columns := self._column_decoder(guess).from_each(texts)):
                return None
            count, absent = len(self._values), [None] * len(messages)
            if self._stamped:
                columns.append([message.timestamp for message in messages])
            timed = self._time or self._stamped or guess
            times = Times.of_messages().read_plain(columns[-1]) if timed else absent
            keys: Any = read_keys(columns[count]) if self._key else absent
            if self._keyed:
                raw = [message.key for message in messages]
                keys = list(map({key: _message_key(key) for key in set(raw)}.__getitem__, raw))
            parts = list(map(MESSAGE_NUMBERS.read_plain, columns[:count]))
            values = parts[0] if count == 1 else list(map(list, zip(*parts, strict=True)))
            self._proven = True
            return RecordColumns(values, keys, times, [message.offset for message in messages])
        return None

    def _column_decoder(self, guess: str | None) -> ColumnDecoder:
        """For messages in which this is the likeliest field of times."""
        if guess not in self._column_decoders:
            paths = [tuple(field.name.split(".")) for field in self._needed]
            barred = _GUESSED if self._guessing else []
            if guess is not None:
                paths, barred = [*paths, (guess,)], barred[: barred.index(guess)]
            self._column_decoders[guess] = ColumnDecoder(paths, barred)
        return self._column_decoders[guess]

    def _item(self, message: Any) -> Record | Rejected:
        try:
            record = self._record(message, self._decode(message.value))
        except ValueError as error:
            where = f"partition {message.partition} offset {message.offset}"
            self._lacking += isinstance(error, _Lacking)
            if self._lacking >= _MAX_LACKING and not self._proven:
                raise wrapped(StreamError, error, where) from None
            text = message.value[: 4 * EXCERPT_LENGTH].decode(errors="backslashreplace")
            return Rejected(where, _cause(error), text[:EXCERPT_LENGTH])
        self._proven = True
        return record

    def _decode(self, data: bytes) -> Any:
        if self._decoder is None:
            try:
                return decode(data.decode())
            except UnicodeDecodeError:
                raise ValueError("the message is not JSON in UTF-8") from None
        try:
            return self._decoder(data)
        except (OSError, MemoryError):  # a schema registry that is down is not the message's fault
            raise
        except Exception as error:
            raise ValueError(f"the decoder raised {type(error).__name__}: {error}") from None

    def _record(self, message: Any, content: Any) -> Record:
        def pick(field: Field) -> Any:
            if (cell := field.pick(content)) is ABSENT:
                names = [name.encode(errors="replace").decode() for name in field_names(content)]
                if names:
                    raise wrapped(_Lacking, field.lacking_in(names))
                raise _Lacking(f"no field {field.name!r}", setting=setting_of(field.flag))
            if isinstance(cell, Each):
                raise BadValueError(
                    f"{field.name!r} is in an array", "send one record in a message"
                )
            return cell

        is_object = isinstance(content, dict)
        found = [content] if self._bare and not is_object else list(map(pick, self._values))
        cell = found[0] if len(found) == 1 else found
        is_vector = isinstance(cell, list | tuple) and cell
        value = list(map(MESSAGE_NUMBERS.read, cell)) if is_vector else MESSAGE_NUMBERS.read(cell)
        key = _message_key(message.key) if self._keyed else None
        if self._key:
            key = read_key(pick(self._key))
        # What a lasting one learnt of the order of day and month would not be replayed.
        time, times = None, Times.of_messages()
        if self._time or self._stamped:
            time = times.read(pick(self._time) if self._time else message.timestamp)
        elif self._guessing and is_object:
            with suppress(ValueError):  # a field that was only guessed must not cost the value
                time = times.read(next((content[n] for n in _GUESSED if n in content), None))
        return Record(value, key, time, message.offset)


def without_tombstones(messages: Sequence[Any]) -> list[Any]:
    return [message for message in messages if message.value is not None]


def _optional(name: str | int | None, flag: str) -> Field | None:
    return None if name is None or is_none(name) else Field(name, flag)


def _cause(error: ValueError) -> str:
    if isinstance(error, Explained) and error.setting in _FIXES:
        return f"{error.cause}; {_FIXES[error.setting]}"
    return str(error)


def _message_key(key: bytes | None) -> str | None:
    """A key that is not text, such as a binary integer, is spelt in hexadecimal."""
    if not key:
        return None
    with suppress(UnicodeDecodeError):
        if (text := key.decode()).isprintable():
            return text
    return f"0x{key.hex()}"
