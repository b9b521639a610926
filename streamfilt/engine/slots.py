"""One filter's tracks, in the numbered slots that the engine gives to keys."""

from typing import Any

import msgspec
import numpy as np

from ..filters.observations import Shape
from . import events
from .recall import Form
from .runs import Found, Run
from .track import Track


class Slots:
    """Each attribute has an entry for each slot, so that a run need not touch the tracks.

    Attributes:
        labels, logs, values: Parts of the tracks, to be read or extended in place.
        states: The address of each filter's state, or 0 until `enlist` is called for it. Kernels
            trust it, so whatever drops or replaces a filter must set it back to 0.
        left: How many more observations each track takes before it has work to do.
    """

    def __init__(self, steps: bool) -> None:
        self.makes_steps = steps
        self.tracks: list[Any] = []
        self.labels, self.logs, self.values = list[Any](), list[Any](), list[Any]()
        self.states, self.left = np.zeros(64, np.int64), np.zeros(64, np.int64)

    def fill(self, slot: int, track: Track) -> None:
        """The slot is a free one, or the first new one."""
        if slot == len(self.states):
            self.states, self.left = np.pad(self.states, (0, slot)), np.pad(self.left, (0, slot))
        place, recall = slice(slot, slot + 1), track.recall
        self.tracks[place], self.labels[place] = [track], [track.label]
        self.logs[place] = [recall.log]
        self.values[place] = [None if track.window is None else track.window.values]
        self.left[slot] = track.due - recall.end

    def empty(self, slot: int) -> Track:
        track: Track = self.tracks[slot]
        self.states[slot] = 0
        for part in (self.tracks, self.labels, self.logs, self.values):
            part[slot] = None
        return track

    def enlist(self, slot: int, shape: Shape, form: Form) -> None:
        """Note where a filter's state lies, unless it takes observations of another shape."""
        track: Track = self.tracks[slot]
        if track.settle(shape, form):
            self.states[slot] = track.filter._state.ctypes.data

    def step(self, run: Run, row: int, found: Found) -> None:
        """Take one observation."""
        slot, value, time = run.slots[row], run.values[row], run.times[row]
        track: Track = self.tracks[slot]
        try:
            step = track.update(value, time)
        except (TypeError, ValueError) as error:
            cause = {"cause": str(error), "text": events.excerpt(value)}
            found.add(
                row, [{"type": "rejected", "id": None, "filter": track.label.filter, **cause}]
            )
            return
        if self.makes_steps:
            fields = {"value": value}
            if run.read is not None:
                fields = {"value": run.read[row], "transformed": value}
            fields |= msgspec.structs.asdict(step)
            found.rows.append(row)
            found.events.append(events.event("step", track.label, step.index, time, fields))
        if step.change is not None:
            found.add(row, [track.change(step, time)])
        self.left[slot] = left = track.due - step.index - 1
        if not left:
            self.attend(run, row, found)

    def attend(self, run: Run, row: int, found: Found) -> None:
        """Do what fell due with a row."""
        slot = run.slots[row]
        track: Track = self.tracks[slot]
        model = track.filter
        found.add(row, track.attend(run.times[row]))
        self.left[slot] = track.due - track.recall.end
        if track.filter is not model:
            self.states[slot] = 0
