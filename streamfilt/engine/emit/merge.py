"""The events of one piece of work, merged from the blocks of every filter and worker."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ...kernels.compile import entry
from ..columns import NOTHING, Integers
from ..protocols import Event
from .blocks import ENCODER, Block

_FEW = 1000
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
        if self.end is not None or sum(len(block.order) for block in self.blocks) < _FEW:
            return ENCODER.encode_lines(self.dicts())
        parts, places = [block.json_lines() for block in self.blocks], self.places()
        if len(parts) == 1 and (places[1:] > places[:-1]).all():
            return parts[0].text
        sizes = np.concatenate([np.diff(part.ends, prepend=0) for part in parts])[places]
        starts = np.empty(len(places), np.int64)
        starts[places] = sizes.cumsum() - sizes
        merged, first = bytearray(int(sizes.sum())), 0
        out = np.frombuffer(merged, np.uint8)
        for text, ends in parts:
            _scatter(np.frombuffer(text, np.uint8), ends, starts[first:], out)
            first += len(ends)
        return merged


@entry("the merging of JSON lines", nogil=False)
def _scatter(text: Any, ends: Integers, starts: Integers, out: Any) -> None:
    """Copy each line of the text to its own start."""
    for line in range(len(ends)):
        source, target = text[ends[line - 1] if line else 0 : ends[line]], out[starts[line] :]
        for place in range(len(source)):
            target[place] = source[place]
