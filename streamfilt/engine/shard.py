"""Shapes, steps and makes the events of a share of the keys. It does no I/O."""

from collections.abc import Collection, Mapping
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from ..filters import snapshots
from ..filters.base import Filter
from ..filters.contract import Model
from .admit.keys import Life
from .columns import Key, Opening, Rejection, Work
from .emit import events
from .emit.blocks import POSITION_SHIFT, Block, dict_blocks
from .emit.events import Label
from .lone import Lone
from .settings import Settings
from .shape.shaper import Shaper
from .step.refits import RefitThread
from .step.stepper import KeyedFilter

_QUICK_ROWS = 32
_BACKLOG_ROWS = 256
"""Work of so many rows is a sign that the engine is behind its source."""

_LAST_RANK = (1 << POSITION_SHIFT) - 1


class Plan(NamedTuple):
    """What every shard of an engine runs. `origin` is the engine's."""

    filters: Mapping[str, Filter]
    settings: Settings
    origin: str | None


class Shard:
    def __init__(self, plan: Plan) -> None:
        self._plan, (filters, settings, origin) = plan, plan
        self._openings: dict[int, Opening] = {}
        self._keys: list[Key] = []
        self._labels: list[Label] = []
        self._shaper = Shaper(settings, self._keys) if settings.shapes else None
        self._filters = [
            KeyedFilter(
                name, Model(filter).after(settings.transform), settings, self._labels, origin
            )
            for name, filter in filters.items()
        ]
        self._refits: RefitThread | None = None

    def refit_on(self, thread: RefitThread | None) -> None:
        """With no thread, each refit is worked out when it falls due."""
        self._refits = thread
        for each in self._filters:
            each.refits = thread

    def open(self, opening: Opening, saved: Any = None) -> None:
        """Begin a key, afresh or from its unpacked state."""
        slot, label = opening.slot, Label.of(opening.key, opening.opened_at)
        spare = max(slot + 1 - len(self._keys), 0)
        self._keys += [None] * spare
        self._labels += [label] * spare
        self._openings[slot], self._keys[slot], self._labels[slot] = opening, opening.key, label
        if self._shaper is not None:
            self._shaper.open(slot, saved and saved["series"])
        tracks = saved["tracks"] if saved else [None] * len(self._filters)
        for each, track in zip(self._filters, tracks, strict=True):
            each.open(slot, opening.staggered, track)

    def keep_only(self, share: int, shares: int) -> None:
        """Drop the keys of other workers."""
        for slot in [slot for slot in self._openings if slot % shares != share]:
            del self._openings[slot]
            for each in self._filters:
                each.drop(slot)

    def save(self, lives: Mapping[int, Life | None]) -> dict[Key, bytes]:
        """The stored state of some slots, given their lives."""
        return {
            self._keys[slot]: snapshots.pack(self._state(slot) | {"life": life})
            for slot, life in lives.items()
        }

    def _state(self, slot: int) -> dict[str, Any]:
        return {
            "key": self._keys[slot],
            "staggered": self._openings[slot].staggered,
            "series": self._shaper and self._shaper.save(slot),
            "tracks": [each.save(slot) for each in self._filters],
        }

    def __reduce__(self) -> tuple[Any, ...]:
        """Its addresses mean nothing in another process, so it goes there as stored state."""
        states = [
            (each, snapshots.pack(self._state(slot))) for slot, each in self._openings.items()
        ]
        return _restored, (self._plan, states)

    def is_quick(self, work: Work) -> bool:
        """Whether the work is sure to take well under a millisecond."""
        rows = work.rows
        if work.openings or len(work.closings.slots) or len(rows) > _QUICK_ROWS:
            return False
        if self._plan.settings.lateness:  # one record can release any number
            return False
        steps = len(rows) if self._shaper is None else 4 * len(rows)
        return all(each.is_quick(rows.slots.tolist(), steps) for each in self._filters)

    def process_lone(self, slot: int, lone: Lone) -> list[Block] | None:
        """None, with nothing done, unless every filter can take the shortcut."""
        first, *others = self._filters
        if self._shaper is not None or not first.takes_lone(slot, lone):
            return None
        if others and not all(
            each.takes_lone(slot, lone) and each.accepts(lone) for each in others
        ):
            return None
        try:
            blocks = first.step_lone(slot, lone)
        except ValueError:  # trying is cheaper than asking
            return None
        for each in others:
            blocks += each.step_lone(slot, lone)
        return blocks

    def process(self, work: Work, encoded: Collection[str] = ()) -> list[Block]:
        """The work's events, with those of the `encoded` types as JSON."""
        behind = self._refits is not None and len(work.rows) >= _BACKLOG_ROWS
        with self._refits.resting() if self._refits and behind else nullcontext():
            blocks = self._process(work)
            return [block.encoded() if block.type in encoded else block for block in blocks]

    def _process(self, work: Work) -> list[Block]:
        for opening in work.openings:
            self.open(opening)
        tables, rejections = [work.rows], list[Rejection]()
        if self._shaper is not None:
            tables, rejections = self._shaper.shape(work.rows, work.closings)
        origin = self._plan.origin
        blocks = dict_blocks(
            [(r.position << POSITION_SHIFT, events.rejected(r, None, origin)) for r in rejections]
        )
        for rows in filter(None, tables):
            rows.positions = (rows.positions << POSITION_SHIFT) + np.arange(1, len(rows) + 1)
            for each in self._filters:
                blocks += each.step(rows)
        for slot, position in zip(*(part.tolist() for part in work.closings), strict=True):
            del self._openings[slot]
            for each in self._filters:
                blocks += each.close(slot, (position << POSITION_SHIFT) + _LAST_RANK)
        return blocks


def _restored(plan: Plan, states: list[tuple[Opening, bytes]]) -> Shard:
    shard = Shard(plan)
    for opening, state in states:
        shard.open(opening, snapshots.unpack(state))
    return shard
