"""`Changepoint`'s smoother: a forward pass onto a tape, and a backward pass for every family."""

import math
from typing import NamedTuple

import numpy as np

from .. import brackets
from ..chunked_replay import backwards
from ..compile import entry
from ..components import COMPONENTS
from ..lanes import WIDTH, full, total
from ..memory import Floats, Struct, address, load, records, store, view, whole_lanes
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
    smoothed: Floats,
) -> float:
    """Run back over a tape, and turn its weights into those of the brackets ending at each step.

    `carried` and `reset_next` come from the later tape, and go on to the earlier one; for the
    last tape they are zeros and NaN. smoothed is (steps, 1 + dims * MOMENTS): the probability of
    a reset, then each moment.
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
                store(means, number, load(means, number) - load(slopes, number))
    return reset_next


def smooth(
    kernels: Kernels, state: Floats, ys: Floats, found: list[Brackets] | None = None
) -> Smoothed:
    """Smooth ys, of shape (steps, dims), on from a filtered state, which is left as it was.

    The brackets, which EM needs, are added to `found`.
    """
    stream = records(state, 0, STREAM)[0]
    components = records(state, stream["components_at"], COMPONENTS)[0]
    (steps, dims), slots = ys.shape, whole_lanes(int(components["capacity"]))
    rows = 0 if found is None else 1 + int(components["rows"])

    def play(state: Floats, part: Floats) -> tuple[Struct, Floats, Floats, Floats]:
        marks, weights = np.zeros(len(part), brackets.MARK), np.zeros((len(part), slots))
        moments = np.zeros((len(part), dims, MOMENTS, slots))
        table = np.zeros((len(part) if rows else 0, rows, slots))
        kernels.record(state, part, marks, weights, moments, table)
        return marks, weights, moments, table

    carried, reset_next = np.zeros((1 + dims * MOMENTS, slots)), math.nan
    smoothed = np.empty((steps, len(carried)))
    size = slots * (1 + dims * MOMENTS + rows)
    for first, (marks, weights, moments, table) in backwards(state, ys, size, play):
        reset_next = _rewind(state, carried, reset_next, marks, weights, moments, smoothed[first:])
        if found is not None:
            t, slot = np.nonzero(weights > _LIGHTEST_BRACKET)
            lengths = stream["index"] + first + t + 1 - table[t, 0, slot]
            found.append(Brackets(weights[t, slot], lengths, table[t, 1:, slot]))
    mean, precision = (smoothed[:, 1 + moment :: MOMENTS].copy() for moment in (MEAN, PRECISION))
    return Smoothed(smoothed[:, 0].clip(0.0, 1.0), mean, precision)
