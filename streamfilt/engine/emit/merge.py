"""The events of one piece of work, merged from the blocks of every filter and worker."""

from collections.abc import Collection, Sequence
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from ..columns import NOTHING, Integers
from ..protocols import Event
from .blocks import Block

_T = TypeVar("_T")


class EventBatch:
    """Events stay in their blocks until a sink asks for them in some form.

    Args:
        end: If it is given, the events of this order or later are left out.
    """

    __slots__ = ("_dicts", "blocks", "end")

    def __init__(self, blocks: Sequence[Block] = (), end: int | None = None) -> None:
        self.blocks, self.end = blocks, end
        self._dicts: list[Event] | None = None

    def only(self, types: Collection[str]) -> "EventBatch":
        blocks = [block for block in self.blocks if block.type in types]
        return self if len(blocks) == len(self.blocks) else EventBatch(blocks, self.end)

    def places(self) -> Integers:
        """For each event in turn, its place among those of all the blocks laid end to end."""
        order = np.concatenate([NOTHING, *(block.order for block in self.blocks)])
        places = order.argsort(kind="stable")
        return places if self.end is None else places[: np.count_nonzero(order < self.end)]

    def _merged(self, parts: list[list[_T]]) -> list[_T]:
        items = parts[0] if len(parts) == 1 else list(chain.from_iterable(parts))
        if len(items) < 2 and self.end is None:
            return items
        return list(map(items.__getitem__, self.places().tolist()))

    def dicts(self) -> list[Event]:
        if self._dicts is None:
            self._dicts = self._merged([block.dicts() for block in self.blocks])
        return self._dicts

    def json_lines(self) -> bytes:
        parts: list[list[Any]] = [block.json_lines().split(b"\n")[:-1] for block in self.blocks]
        return b"\n".join([*self._merged(parts), b""]) if parts else b""
