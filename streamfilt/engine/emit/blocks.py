"""Blocks of events of one type. Each gives its events as dicts, as JSON lines or as columns.

A block's `order` has a number for each event. Sorting by it, and among equals keeping the order of
the blocks, gives the order in which the events are delivered.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..columns import Integers
from ..packed_times import PackedTimes
from ..protocols import Event
from . import json_lines
from .events import COMMON, Label
from .json_lines import ENCODER, JsonLines

Column = NDArray[Any] | list[Any]
"""An array, in which NaN stands for null, or a list of values as JSON holds them."""

POSITION_SHIFT = 32
"""An order is a position in its high bits, and a rank within that position in the rest."""

_DECODER = msgspec.json.Decoder()


class Block(ABC):
    __slots__ = ("order", "type")

    def __init__(self, kind: str, order: Integers) -> None:
        self.type, self.order = kind, order

    @abstractmethod
    def dicts(self) -> list[Event]: ...

    def json_lines(self) -> JsonLines:
        return json_lines.encode(self.dicts())

    def columns(self) -> Mapping[str, Column]:
        events = self.dicts()
        names = dict.fromkeys(name for event in events for name in event)
        return {name: [event.get(name) for event in events] for name in names}

    def encoded(self) -> "Block":
        """The same events, in the form that is cheapest to hand on for writing as JSON."""
        return self


class DictBlock(Block):
    """Events that are few, and were made one at a time."""

    __slots__ = ("_events",)

    def __init__(self, order: Integers, events: list[Event]) -> None:
        self.type, self.order, self._events = events[0]["type"], order, events

    def dicts(self) -> list[Event]:
        return self._events


def dict_blocks(ordered: Sequence[tuple[int, Event]]) -> list[Block]:
    """A block for each type, from events that each come with their order."""
    by_type: dict[str, list[tuple[int, Event]]] = {}
    for pair in ordered:
        by_type.setdefault(pair[1]["type"], []).append(pair)
    return [
        DictBlock(np.array([order for order, _ in pairs]), [event for _, event in pairs])
        for pairs in by_type.values()
    ]


class JsonBlock(Block):
    """Events that a worker has encoded."""

    __slots__ = ("_lines",)

    def __init__(self, block: Block) -> None:
        super().__init__(block.type, block.order)
        self._lines = block.json_lines()

    def dicts(self) -> list[Event]:
        events: list[Event] = _DECODER.decode_lines(self._lines.text)
        return events

    def json_lines(self) -> JsonLines:
        return self._lines


class ColumnBlock(Block):
    """The `step` or `smoothed` events of one filter. `fields` includes `index`."""

    __slots__ = ("_fields", "_labels", "_name", "_times")

    def __init__(
        self,
        kind: str,
        order: Integers,
        name: str,
        labels: list[Label],
        times: PackedTimes,
        fields: Mapping[str, Column],
    ) -> None:
        super().__init__(kind, order)
        self._name, self._labels, self._times, self._fields = name, labels, times, fields

    def _common(self, indices: list[int]) -> list[list[Any]]:
        start, labels = f"{self.type}/{self._name}/", self._labels
        ids = [f"{start}{index}{label[1]}" for index, label in zip(indices, labels, strict=True)]
        keys = [label[0] for label in labels]
        types, names = [self.type] * len(ids), [self._name] * len(ids)
        return [types, ids, keys, names, indices, self._times.tolist()]

    def dicts(self) -> list[Event]:
        """msgspec makes a struct and then a dict of it three times as fast as `dict` makes one."""
        lists = {
            name: _listed(name, column, for_json=False) for name, column in self._fields.items()
        }
        common = self._common(lists.pop("index"))
        structs = map(_struct((*COMMON, *lists)), *common, *lists.values())
        return list(map(msgspec.structs.asdict, structs))

    def json_lines(self) -> JsonLines:
        lists = {
            name: _listed(name, column, for_json=True) for name, column in self._fields.items()
        }
        indices = ENCODER.encode_lines(lists.pop("index"))
        lists = {"time": self._times.tolist(), **lists}
        literals = [
            ENCODER.encode({"type": self.type, "id": f"{self.type}/{self._name}/"})[:-2],
            b"",
            b',"filter":%b,"index":' % ENCODER.encode(self._name),
            *(b",%b:" % ENCODER.encode(name) for name in lists),
            b"}\n",
        ]
        labels = b"".join([label.json_line for label in self._labels])
        columns = [indices, labels, indices, *map(ENCODER.encode_lines, lists.values())]
        return json_lines.weave(literals, columns, len(self.order))

    def columns(self) -> Mapping[str, Column]:
        fields: dict[str, Any] = dict(self._fields)
        if "change" in fields:
            fields["change"] = np.ma.masked_less(fields["change"], 0)
        return dict(zip(COMMON, self._common(fields["index"].tolist()), strict=True)) | fields

    def encoded(self) -> Block:
        return JsonBlock(self)


@cache
def _struct(names: tuple[str, ...]) -> Any:
    return msgspec.defstruct("Event", names, gc=False)


def _listed(name: str, column: Column, *, for_json: bool) -> list[Any]:
    """With None for what is not finite, which the JSON encoder sees to by itself."""
    if isinstance(column, list):
        return column
    listed: list[Any] = column.tolist()
    if name == "change":
        return [None if index < 0 else index for index in listed]
    if for_json or (math.isfinite(sum(listed)) if column.ndim == 1 else np.isfinite(column).all()):
        return listed
    return np.where(np.isfinite(column), column, None).tolist()  # type: ignore[call-overload, no-any-return]
