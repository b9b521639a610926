"""JSON within the limits: one value at a time, or many plain objects into columns."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate
from operator import attrgetter
from typing import Annotated, Any

import msgspec

from streamfilt_connectors._cells.quoting import MAX_LINE, TOO_LONG

MAX_DEPTH = 100

Path = tuple[str | int, ...]

_NOT_BRACKETS = re.compile(r'"(?:[^"\\]|\\.)*+"?|[^"\[\]{}]+')
_NOTHING = Annotated[int, msgspec.Meta(gt=0, lt=0)]
"""A type that no value has."""


def limit_passed(line: str) -> str | None:
    if len(line) > MAX_LINE:
        return TOO_LONG
    if line.count("[") + line.count("{") > MAX_DEPTH:
        steps = (1 if bracket in "[{" else -1 for bracket in _NOT_BRACKETS.sub("", line))
        if any(depth > MAX_DEPTH for depth in accumulate(steps)):
            return f"the JSON is nested deeper than the limit of {MAX_DEPTH} levels"
    return None


def decode(line: str) -> Any:
    """Raises ValueError with the cause."""
    if cause := limit_passed(line):
        raise ValueError(cause)
    try:
        return msgspec.json.decode(line)
    except msgspec.DecodeError as error:
        # Python's own json module writes NaN, which strict JSON lacks.
        with suppress(ValueError):
            return json.loads(line)
        raise ValueError(f"broken JSON: {str(error).removeprefix('JSON is ')}") from None


def is_plain_name(step: object) -> bool:
    # msgspec cannot name a field that needs escaping in JSON.
    return isinstance(step, str) and not re.search(r'["\\\x00-\x1f\ud800-\udfff]', step)


class ColumnDecoder:
    """Decodes objects into a column for each path, without building dicts.

    It gives None, and the values must be decoded one at a time, unless each is within the limits,
    has every path, and has none of the `barred` fields.
    """

    def __init__(self, paths: Sequence[Path], barred: Sequence[str] = ()) -> None:
        steps = {*barred}.union(*paths)
        self._names = {step: f"field{i}" for i, step in enumerate(steps)}
        self._getters = [attrgetter(".".join(map(self._names.__getitem__, p))) for p in paths]
        nested = any(a != b and a == b[: len(a)] for a in paths for b in paths)
        clash = any(path[0] in barred for path in paths if path)
        usable = all(paths) and all(map(is_plain_name, steps)) and not (nested or clash)
        self._decoder = msgspec.json.Decoder(self._struct(paths, barred)) if usable else None

    def _struct(self, paths: Sequence[Path], barred: Sequence[str] = ()) -> Any:
        if not all(paths):
            return Any
        fields: list[Any] = [
            (self._names[top], self._struct([path[1:] for path in paths if path[0] == top]))
            for top in dict.fromkeys(path[0] for path in paths)
        ]
        fields += [(self._names[name], _NOTHING, 0) for name in barred]
        spelt = {attribute: str(step) for step, attribute in self._names.items()}
        return msgspec.defstruct("Object", fields, rename=spelt, gc=False)

    def from_lines(self, data: bytes, count: int) -> list[list[Any]] | None:
        """From this many lines of UTF-8, each ended by a line feed."""
        from streamfilt_connectors._cells.bulk import are_object_lines

        if self._decoder and are_object_lines(data, longest=MAX_LINE, deepest=MAX_DEPTH):
            with suppress(msgspec.DecodeError, UnicodeError):
                if len(items := self._decoder.decode_lines(data)) == count:
                    return self._columns(items)
        return None

    def from_each(self, texts: Sequence[bytes]) -> list[list[Any]] | None:
        """From texts of one value each."""
        with suppress(msgspec.DecodeError, UnicodeError):
            b"\n".join(texts).decode()  # msgspec does not check the text of a field that it skips.
            long = max(map(len, texts)) > 2 * MAX_DEPTH
            if self._decoder and not (long and any(map(limit_passed, map(bytes.decode, texts)))):
                return self._columns(list(map(self._decoder.decode, texts)))
        return None

    def _columns(self, items: list[Any]) -> list[list[Any]]:
        return [list(map(getter, items)) for getter in self._getters]
