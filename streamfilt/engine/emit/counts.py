"""The counts of a run, and the stop that `strict` makes at the first rejection."""

import math
from typing import Any, NamedTuple

import msgspec

from ...errors import StreamError
from .breaches import BreachBlock
from .merge import EventBatch


class Summary(msgspec.Struct, frozen=True):
    """What a run has done so far, with the runs that it resumed.

    Attributes:
        records: How many records were read, the rejected ones among them.
        rejected: How many of them the source, the shaping or a filter refused.
        changes: How many alarms were raised.
        keys: How many keys have filters.
        refits: How many refits took over.
        gaps: How many gaps the source reported.
        breaches: How many returns lost more than their value at risk, in filters that give one.
        expected_breaches: How many should have, at those filters' `risk_level`.
    """

    records: int
    rejected: int
    changes: int
    keys: int
    refits: int
    gaps: int
    breaches: int = 0
    expected_breaches: float = 0.0


class Held(NamedTuple):
    value: Any
    key: str | None
    time: str | None
    line: int | None
    number: int


class Progress(msgspec.Struct):
    """The state that belongs to no key.

    Attributes:
        returns: How many have had a value at risk, at each `risk_level`.
        staggers: Whether keys may be staggered. State of version 1 carries on without.
        now, clock_offset, provisional: The state of `admit.expiry.StreamClock`.
        held: A record that waits for the next to confirm its time.
    """

    records: int = 0
    rejected: int = 0
    changes: int = 0
    refits: int = 0
    gaps: int = 0
    breaches: int = 0
    returns: dict[float, int] = {}
    legs_seen: set[str] = set()
    staggers: bool = False
    now: int | None = None
    clock_offset: int = 0
    provisional: int = 0
    held: Held | None = None

    def add_breaches(self, block: BreachBlock, end: int | None = None) -> None:
        breaches, returns = block.counts(end)
        self.breaches += breaches
        self.returns[block.risk_level] = self.returns.get(block.risk_level, 0) + returns

    def summary(self, keys: int) -> Summary:
        expected = math.fsum(level * count for level, count in self.returns.items())
        counts = self.records, self.rejected, self.changes, keys, self.refits, self.gaps
        return Summary(*counts, self.breaches, expected)


def count(events: EventBatch, progress: Progress, strict: bool) -> StreamError | None:
    """Add the events to the counts. If `strict`, end them at a rejection and return its error."""
    failure = None
    rejections = [
        pair
        for block in events.blocks
        if block.type == "rejected"
        for pair in zip(block.order.tolist(), block.dicts(), strict=True)
    ]
    if rejections and strict:
        rejections = [min(rejections, key=lambda pair: pair[0])]
        [(events.end, first)] = rejections
        cause = f"{first['where']}: {first['cause']}"
        failure = StreamError(cause, "mend it, or drop --strict to skip it", setting="strict")
    if rejections:  # an observation that several filters refuse counts once
        progress.rejected += len({(order, event["where"]) for order, event in rejections})
    for block in events.blocks:
        if block.type in ("change", "refit"):
            delivered = EventBatch([block], events.end).dicts()
            if block.type == "change":
                progress.changes += len(delivered)
            else:
                progress.refits += sum(event["accepted"] for event in delivered)
        elif isinstance(block, BreachBlock):
            progress.add_breaches(block, events.end)
    return failure
