"""What is read from the cointegration filter's tape: brackets, and the most likely partition."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import brackets
from ..addresses import OWN_STATE
from ..chunked_replay import backwards
from ..compile import entry
from ..components import COMPONENTS
from ..memory import Floats, Struct, address, duplicate, peek, whole_lanes
from . import layout
from .layout import HEAD, LOOSE, PULL, REGIMES, TIED
from .step import (
    REST,
    RIGID,
    TAPE_EXPONENT,
    TAPE_FACTOR,
    TAPE_OWN,
    TAPE_ROWS,
    TAPE_START,
    TAPE_WEIGHT,
    run,
)

_LIGHTEST_BRACKET = 1e-5  # rises for a very long series, to bound the memory
_STRETCH = 2000

# The rows of a regime's carried table: the weight, and the weight times the pull.
_MASS, _CARRIED_PULL, _CARRIED_ROWS = range(3)
# The columns that the backward pass writes.
_P_CHANGE, _P_TIED, _MEAN_PULL, _SMOOTHED_COLUMNS = range(4)


class Tape(NamedTuple):
    """As `step.run` writes it."""

    marks: Struct
    rows: Floats
    kinds: Floats


NO_TAPE = Tape(np.zeros((0, REGIMES), brackets.MARK), np.zeros((0, REGIMES, 0, 0)), np.zeros(0))


class Brackets(NamedTuple):
    """Possible segments: the probability, regime, first and last step, and final rows of each."""

    weight: Floats
    regime: NDArray[np.int64]
    first: NDArray[np.int64]
    last: NDArray[np.int64]
    rows: Floats


class Smoothed(NamedTuple):
    """`resets[i, j]` counts the segments of regime i that gave way to one of regime j."""

    p_change: Floats
    p_tied: Floats
    pull: Floats
    resets: Floats
    kinds: Floats


def _slots(state: Floats) -> int:
    return whole_lanes(peek(layout.component_sets(state)[0], 0, COMPONENTS, "capacity"))


def _play(state: Floats, ys: Floats) -> Tape:
    steps = len(ys)
    rows = np.zeros((steps, REGIMES, TAPE_ROWS, _slots(state)))
    tape = Tape(np.zeros((steps, REGIMES), brackets.MARK), rows, np.zeros(steps))
    run(state, OWN_STATE, ys, np.empty((steps, layout.row_width(ys.shape[1]))), *tape)
    return tape


@entry("the backward pass of the cointegration smoother")
def _rewind(
    leave: Floats,
    carried: Floats,
    entered: Floats,
    marks: Struct,
    weights: Floats,
    pulls: Floats,
    smoothed: Floats,
    resets: Floats,
) -> None:
    """Run back over a tape, and turn its weights into those of the brackets ending at each step.

    `carried` and `entered`, the probability that each regime began a segment at the next step,
    come from the later tape and go on to the earlier; for the last they are zeros and NaN.
    """
    slots, masses, scales = weights.shape[2], np.zeros(REGIMES), np.zeros(REGIMES)
    for t in range(len(marks) - 1, -1, -1):
        for i in range(REGIMES):
            masses[i], scales[i] = 0.0, 1.0 if math.isnan(entered[i]) else 0.0
            for slot in range(slots):
                masses[i] += weights[t, i, slot]
        for j in range(REGIMES):
            chance = masses[TIED] * leave[TIED, j] + masses[LOOSE] * leave[LOOSE, j]
            for i in range(REGIMES if entered[j] > 0.0 and chance > 0.0 else 0):
                scales[i] += entered[j] * leave[i, j] / chance
                resets[i, j] += entered[j] * leave[i, j] / chance * masses[i]
        pull = 0.0
        for i in range(REGIMES):
            at, masses[i] = (t * REGIMES + i) * slots, 0.0
            for slot in range(slots):
                weights[t, i, slot] *= scales[i]
            brackets.close(carried[i], address(weights, at), address(pulls, at))
            for slot in range(slots):
                masses[i] += carried[i, _MASS, slot]
                pull += carried[i, _CARRIED_PULL, slot]
            entered[i] = brackets.take_newest(carried[i], marks[t, i])
            brackets.undo_bounding(carried[i], marks[t, i])
        mass = masses[TIED] + masses[LOOSE]  # 1, but for rounding
        smoothed[t, _P_CHANGE] = min((entered[TIED] + entered[LOOSE]) / mass, 1.0)
        smoothed[t, _P_TIED], smoothed[t, _MEAN_PULL] = masses[TIED] / mass, pull / mass


def smooth(state: Floats, ys: Floats, found: list[Brackets] | None = None) -> Smoothed:
    """Smooth ys on from a filtered state, which is left as it was. Brackets go into `found`."""
    slots, origin = _slots(state), peek(state, 0, HEAD, "index")
    leave = layout.array(state, "leave").reshape(REGIMES, REGIMES)
    carried, entered = np.zeros((REGIMES, _CARRIED_ROWS, slots)), np.full(REGIMES, np.nan)
    smoothed = np.empty((len(ys), _SMOOTHED_COLUMNS))
    resets, kinds = np.zeros_like(leave), np.empty(len(ys))
    for first, tape in backwards(state, ys, REGIMES * TAPE_ROWS * slots, _play):
        weights, pulls = (tape.rows[:, :, row].copy() for row in (TAPE_WEIGHT, TAPE_OWN + PULL))
        _rewind(leave, carried, entered, tape.marks, weights, pulls, smoothed[first:], resets)
        kinds[first : first + len(weights)] = tape.kinds
        if found is not None:
            t, regime, slot = np.nonzero(weights > max(_LIGHTEST_BRACKET, len(ys) / 1e9))
            rows = tape.rows[t, regime, :, slot]
            starts = rows[:, TAPE_START].astype(np.int64) - origin
            weight = weights[t, regime, slot]
            found.append(Brackets(weight, regime, starts, first + t, rows[:, TAPE_OWN:]))
    p_change, p_tied, pull = smoothed.T.copy()
    return Smoothed(p_change, p_tied.clip(0.0, 1.0), pull, resets, kinds)


@entry("the most likely partition")
def _advance(
    log_leave: Floats,
    log_stay: Floats,
    scores: Floats,
    entering: Floats,
    marks: Struct,
    kinds: Floats,
    log_fits: Floats,
    leaders: NDArray[np.int64],
    sources: NDArray[np.int64],
) -> None:
    """The reset recursion with maxima for sums. `scores` and `entering` carry on to the next tape.

    Notes the slot of each regime's best component at each step, and the regime that a segment
    starting at the next step would best follow.
    """
    for t in range(len(marks)):
        for i in range(REGIMES):
            mark, best = marks[t, i], 0
            for slot in range(mark.count):
                if slot < mark.count - 1:
                    score = scores[i, slot + (0 <= mark.removed <= slot)]
                    score += log_stay[i] if kinds[t] != REST else 0.0
                else:
                    score = entering[i] if kinds[t] != REST or mark.count == 1 else -np.inf
                scores[i, slot] = score + (log_fits[t, i, slot] if kinds[t] >= RIGID else 0.0)
                best = slot if scores[i, slot] > scores[i, best] else best
            leaders[t, i] = best
        tied, loose = scores[TIED, leaders[t, TIED]], scores[LOOSE, leaders[t, LOOSE]]
        peak = max(tied, loose, -1e300)  # only differences matter, and a spike would swamp them
        for j in range(REGIMES):
            from_loose = loose + log_leave[LOOSE, j] > tied + log_leave[TIED, j]
            sources[t, j] = LOOSE if from_loose else TIED
            entering[j] = max(tied - peak + log_leave[TIED, j], loose - peak + log_leave[LOOSE, j])
            for slot in range(marks[t, j].count):
                scores[j, slot] -= peak


def partition(state: Floats, ys: Floats, outlier_rate: float) -> list[tuple[int, int, int, float]]:
    """The start, stop, regime and mean pull of each segment, for a state that has seen nothing."""
    state, leave = duplicate(state), layout.array(state, "leave").reshape(REGIMES, REGIMES)
    with np.errstate(divide="ignore"):
        log_leave, log_stay = np.log(leave), np.log1p(-leave.sum(axis=1))
        entering, log_outlier = np.log(layout.array(state, "initial")), np.log(outlier_rate)
    scores = np.full((REGIMES, _slots(state)), -np.inf)
    sources = np.zeros((len(ys), REGIMES), np.int64)
    starts, pulls = np.zeros_like(sources), np.zeros(sources.shape)
    for first in range(0, len(ys), _STRETCH):
        part = slice(first, first + _STRETCH)
        tape = _play(state, ys[part])
        own = np.log(tape.rows[:, :, TAPE_FACTOR] + 1e-300) + tape.rows[:, :, TAPE_EXPONENT]
        stray = np.take_along_axis(own, tape.marks["count"][..., None] - 1, axis=2)
        log_fits = np.logaddexp(own + math.log1p(-outlier_rate), stray + log_outlier)
        leaders = np.zeros_like(sources[part])
        _advance(
            log_leave, log_stay, scores, entering, tape.marks, tape.kinds, log_fits, leaders,
            sources[part],
        )  # fmt: skip
        for kept, row in ((starts, TAPE_START), (pulls, TAPE_OWN + PULL)):
            kept[part] = np.take_along_axis(tape.rows[:, :, row], leaders[..., None], 2)[..., 0]
    found, stop, regime = [], len(ys), int(scores.max(axis=1).argmax())
    while stop > 0:
        start = int(starts[stop - 1, regime])
        found.append((start, stop, regime, float(pulls[stop - 1, regime])))
        stop, regime = start, int(sources[start - 1, regime])
    return found[::-1]
