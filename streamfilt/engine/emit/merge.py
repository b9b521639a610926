"""The events of one piece of work, merged from the blocks of every filter and worker."""

from collections.abc import Collection, Sequence

import numpy as np

from ..columns import NOTHING, Integers
from ..protocols import Event
from .blocks import Block
from .json_lines import ENCODER, merge

FEW_EVENTS = 1000
"""Fewer events than this are not worth a kernel."""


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
        for block in self.blocks:
            if block.type not in types:
                return EventBatch([each for each in self.blocks if each.type in types], self.end)
        return self

    def places(self) -> Integers:
        """For each event in turn, its place among those of all the blocks laid end to end."""
        order = np.concatenate([NOTHING, *(block.order for block in self.blocks)])
        places = order.argsort(kind="stable")
        return places if self.end is None else places[: np.count_nonzero(order < self.end)]

    def dicts(self) -> list[Event]:
        if self._dicts is None:
            events = [event for block in self.blocks for event in block.dicts()]
            in_order = len(events) < 2 and self.end is None
            self._dicts = events if in_order else [events[n] for n in self.places().tolist()]
        return self._dicts

    def json_lines(self) -> bytes | bytearray:
        if self.end is not None or sum(len(block.order) for block in self.blocks) < FEW_EVENTS:
            return ENCODER.encode_lines(self.dicts())
        return merge([block.json_lines() for block in self.blocks], self.places())
