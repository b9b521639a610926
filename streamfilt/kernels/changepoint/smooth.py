"""`Changepoint`'s smoother: a forward pass onto a tape, and a backward pass for every family."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .. import brackets
from ..chunked_replay import backwards
from ..compile import entry
from ..components import COMPONENTS
from ..lanes import WIDTH, full, total
from ..memory import Floats, Struct, address, load, peek, records, store, view, whole_lanes
from .entries import MEAN, MOMENTS, PRECISION, SLOPE, Kernels
from .state import STREAM

_LIGHTEST_BRACKET = 1e-8


class Smoothed(NamedTuple):
    """`mean` and `precision` are (steps, dims)."""

    p_change: Floats
    mean: Floats
    precision: Floats


class Brackets(NamedTuple):
    """Possible segments: the probability of each, its length, and its statistics at its end."""

    weight: Floats
    steps: Floats
    rows: Floats


@entry("the backward pass of the changepoint smoother")
def _rewind(
    state: Floats,
    carried: Floats,
    reset_next: float,
    marks: Struct,
    weights: Floats,
    moments: Floats,
    elapsed: Floats,
    smoothed: Floats,
) -> float:
    """Run back over a tape, and turn its weights into those of the brackets ending at each step.

    `carried` and `reset_next` come from the later tape, and go on to the earlier one; for the
    last tape they are zeros and NaN. smoothed is (steps, 1 + dims * MOMENTS): the probability of
    a reset, then each moment. `elapsed` has how many steps of its slope a line took to each.
    """
    stream = view(address(state, 0), STREAM)
    slots = weights.shape[1]
    for t in range(len(marks) - 1, -1, -1):
        mark, endings = marks[t], address(weights, t * slots)
        scale = 1.0 if math.isnan(reset_next) else reset_next
        if stream.hazard_after_reset != stream.hazard and reset_next > 0.0:
            newest = endings[mark.count - 1]
            scale /= stream.hazard * (1.0 - newest) + stream.hazard_after_reset * newest
            for slot in range(mark.count):
                last = slot == mark.count - 1
                endings[slot] *= stream.hazard_after_reset if last else stream.hazard
        for number in range(slots // WIDTH):
            store(endings, number, load(endings, number) * scale)
        brackets.close(carried, endings, address(moments, t * (len(carried) - 1) * slots))

        for row in range(len(carried)):
            sums = full(0.0)
            for number in range(slots // WIDTH):
                sums += load(address(carried, row * slots), number)
            smoothed[t, row] = total(sums)
        mass = smoothed[t, 0]  # 1, but for rounding
        smoothed[t, 0] = reset_next = brackets.take_newest(carried, mark)
        for row in range(len(carried)):
            smoothed[t, row] /= mass

        brackets.undo_bounding(carried, mark)
        for first in range(1, len(carried), MOMENTS):
            means = address(carried, (first + MEAN) * slots)
            slopes = address(carried, (first + SLOPE) * slots)
            for number in range(slots // WIDTH):
                store(means, number, load(means, number) - elapsed[t] * load(slopes, number))
    return reset_next


class Tape(NamedTuple):
    """What a forward pass records of some steps; `entries` has the shapes."""

    marks: Struct
    weights: Floats
    moments: Floats
    rows: Floats
    elapsed: Floats

    @classmethod
    def blank(cls, steps: int, dims: int, slots: int, rows: int) -> "Tape":
        return cls(
            np.zeros(steps, brackets.MARK),
            np.zeros((steps, slots)),
            np.zeros((steps, dims, MOMENTS, slots)),
            np.zeros((steps if rows else 0, rows, slots)),
            np.ones(steps),
        )

    @staticmethod
    def floats_a_step(dims: int, slots: int, rows: int) -> int:
        return slots * (1 + dims * MOMENTS + rows)


def rewind(
    state: Floats,
    shape: tuple[int, ...],
    tapes: Iterable[tuple[int, Tape]],
    found: list[Brackets] | None,
) -> Smoothed:
    """The backward pass over the tapes, last first, of a series that went on from `state`."""
    stream = records(state, 0, STREAM)[0]
    capacity = peek(state, stream["components_at"], COMPONENTS, "capacity")
    carried, reset_next = np.zeros((1 + shape[1] * MOMENTS, whole_lanes(capacity))), math.nan
    smoothed = np.empty((shape[0], len(carried)))
    for first, (marks, weights, moments, table, elapsed) in tapes:
        reset_next = _rewind(
            state, carried, reset_next, marks, weights, moments, elapsed, smoothed[first:]
        )
        if found is not None:
            t, slot = np.nonzero(weights > _LIGHTEST_BRACKET)
            lengths = stream["index"] + first + t + 1 - table[t, 0, slot]
            found.append(Brackets(weights[t, slot], lengths, table[t, 1:, slot]))
    mean, precision = (smoothed[:, 1 + moment :: MOMENTS].copy() for moment in (MEAN, PRECISION))
    return Smoothed(smoothed[:, 0].clip(0.0, 1.0), mean, precision)


def smooth(
    kernels: Kernels,
    state: Floats,
    ys: Floats,
    found: list[Brackets] | None = None,
    statistics: bool = True,
) -> Smoothed:
    """Smooth ys, of shape (steps, dims), on from a filtered state, which is left as it was.

    The brackets, which EM needs, are added to `found`, with or without their `statistics`.
    """
    components = records(state, peek(state, 0, STREAM, "components_at"), COMPONENTS)[0]
    rows = 0 if found is None else 1 + statistics * int(components["rows"])
    sizes = ys.shape[1], whole_lanes(int(components["capacity"])), rows

    def play(state: Floats, part: Floats) -> Tape:
        tape = Tape.blank(len(part), *sizes)
        kernels.record(state, part, *tape[:-1])
        return tape

    return rewind(state, ys.shape, backwards(state, ys, Tape.floats_a_step(*sizes), play), found)
