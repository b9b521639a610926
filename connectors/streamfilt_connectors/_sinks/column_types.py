"""The Arrow type that holds all the values of each field of some events."""

from collections.abc import Iterator
from functools import reduce
from operator import attrgetter, or_
from types import NoneType
from typing import Annotated, Any, NamedTuple

import msgspec
import pyarrow as pa

from streamfilt_connectors._cells.decoding import is_plain_name
from streamfilt_connectors._sinks.formats import COMMON
from streamfilt_connectors._sinks.timestamps import TimeSurvey, timestamp_type

_TIMES = ("time", "at_time", "since", "until")
_WHEN_ALL_NULL = {
    **dict.fromkeys(("type", "id", "key", "filter", "cause", "parameters"), pa.string()),
    "columns": pa.int64(),
    "column_names": pa.string(),
    **dict.fromkeys(("index", "change", "missed", "first_id", "last_id"), pa.int64()),
}
"""Any other field with no value is taken for a float."""

_EXACT = 2**53  # the largest integer below which a float holds every one

_Form = tuple[int, str]
"""How many lists a value lies within, and what it is: a key of `_CHECKS`, or "json"."""

_CHECKS: dict[str, Any] = {
    "null": None,
    "bool": bool,
    "int": Annotated[int, msgspec.Meta(ge=-_EXACT, le=_EXACT)],
    "long": Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)],
    "float": float,
    "text": str,
}
_NAMES = {NoneType: "null", bool: "bool", float: "float", str: "text"}


class Column(NamedTuple):
    """A field's column. If it `is_mixed`, some values must be recast to fit the type."""

    name: str
    type: Any
    is_mixed: bool


class Survey:
    """Learns the forms that each field takes.

    Most events bring no new form. A decoder that accepts only the known ones shows that quickly.
    """

    def __init__(self) -> None:
        self._forms: dict[str, set[_Form]] = {name: set() for name in COMMON}
        self._times = {name: TimeSurvey() for name in _TIMES}
        self._decoder = self._strict_decoder()

    def add(self, lines: bytes) -> None:
        """Take in whole lines, of one event each."""
        try:
            rows = self._decoder.decode_lines(lines)
        except msgspec.ValidationError:
            rows = list(map(self._row, lines.splitlines()))
        for name, survey in self._times.items():
            if name in self._forms and self._is_text(name):
                survey.add(pa.array(list(map(attrgetter(name), rows)), pa.string()))

    def columns(self) -> list[Column]:
        """The fields that every event has, and then the others in the order in which they came."""
        surveys = self._times
        times = [n for n in _TIMES if n in self._forms and self._is_text(n) and surveys[n].readable]
        shared = timestamp_type([surveys[name] for name in times])
        return [
            Column(name, shared, False) if name in times else _column(name, forms)
            for name, forms in self._forms.items()
        ]

    def _is_text(self, name: str) -> bool:
        return self._forms[name] <= {(0, "null"), (0, "text")}

    def _row(self, line: bytes) -> Any:
        try:
            return self._decoder.decode(line)
        except msgspec.ValidationError:
            event, is_new = msgspec.json.decode(line), False
        for name, cell in event.items():
            known, forms = self._forms.setdefault(name, set()), set(_forms_of(cell))
            is_new |= not forms <= known
            known |= forms
        if is_new:
            self._decoder = self._strict_decoder()
        return self._decoder.type(**{name: event.get(name) for name in _TIMES})

    def _strict_decoder(self) -> "msgspec.json.Decoder[Any]":
        """Each row has the times as attributes. Any other field's name may be no identifier."""
        names = filter(is_plain_name, dict.fromkeys([*_TIMES, *self._forms]))
        slots = {name if name in _TIMES else f"field{i}": name for i, name in enumerate(names)}
        fields = [
            (slot, _check(self._forms[name]) if name in self._forms else _Unseen, None)
            for slot, name in slots.items()
        ]
        row = msgspec.defstruct("Row", fields, rename=slots, forbid_unknown_fields=True, gc=False)
        return msgspec.json.Decoder(row)


class _Unseen:
    """The type of a field that has not come yet. Nothing decodes as it."""


def _forms_of(cell: Any, depth: int = 0) -> Iterator[_Form]:
    if type(cell) is list:
        for part in cell or [None]:
            yield from _forms_of(part, depth + 1)
    elif type(cell) is int:
        yield depth, "int" if abs(cell) <= _EXACT else "long" if abs(cell) < 2**63 else "json"
    else:
        yield depth, _NAMES.get(type(cell), "json")


def _check(forms: set[_Form], depth: int = 0) -> Any:
    """The type, for msgspec, of the values that would leave a column as it is."""
    if any(kind == "json" for _, kind in forms):
        return Any
    kinds = {kind for level, kind in forms if level == depth}
    if "long" in kinds:
        kinds.discard("int")
    elif "float" in kinds:  # by itself, it would let integers of any size pass
        kinds.add("int")
    options = [_CHECKS[kind] for kind in kinds]
    if any(level > depth for level, _ in forms):
        options.append(list[_check(forms, depth + 1)])  # type: ignore[misc]
    return reduce(or_, options, NoneType)


def _column(name: str, forms: set[_Form]) -> Column:
    """A number among lists becomes a list of one. Where no other type fits, all become text."""
    filled = {form for form in forms if form[1] != "null"}
    kinds, depth = {kind for _, kind in filled}, max((level for level, _ in forms), default=0)
    if not kinds:
        leaf = pa.string() if name in _TIMES else _WHEN_ALL_NULL.get(name, pa.float64())
    elif kinds == {"text"} and filled == {(depth, "text")}:
        leaf = pa.string()
    elif kinds == {"bool"}:
        leaf = pa.bool_()
    elif kinds <= {"bool", "int", "long"}:
        leaf = pa.int64()
    elif kinds <= {"bool", "int", "float"}:
        leaf = pa.float64()
    else:
        return Column(name, pa.string(), True)
    is_mixed = any(level < depth for level, _ in filled) or ("bool" in kinds and len(kinds) > 1)
    return Column(name, reduce(lambda inner, _: pa.list_(inner), range(depth), leaf), is_mixed)
