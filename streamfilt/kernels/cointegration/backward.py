"""What is read from the cointegration filter's tape: brackets, and the most likely partition."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import brackets
from ..addresses import OWN_STATE
from ..chunked_replay import backwards
from ..compile import entry
from ..components import COMPONENTS
from ..memory import Floats, Struct, address, duplicate, peek, whole_lanes
from . import layout, step
from .adaptive import step as adaptive_step
from .layout import HEAD, ROWS
from .moves import RIGID, SCORED
from .report import (
    FAVOUR,
    KIND,
    NOTES,
    STAY,
    TAPE_EXPONENT,
    TAPE_FACTOR,
    TAPE_OWN,
    TAPE_PULL,
    TAPE_START,
    TAPE_WEIGHT,
)

_LIGHTEST_BRACKET = 1e-5  # rises for a very long series, to bound the memory
_STRETCH = 2000

# The rows of a regime's carried table: the weight, and the weight times the pull.
_MASS, _CARRIED_PULL, _CARRIED_ROWS = range(3)
# The columns that the backward pass writes.
_P_CHANGE, _MEAN_PULL, _SMOOTHED_COLUMNS = range(3)


class Tape(NamedTuple):
    """As `report.record` writes it."""

    marks: Struct
    rows: Floats
    notes: Floats


NO_TAPE = Tape(np.zeros((0, 0), brackets.MARK), np.zeros((0, 0, 0, 0)), np.zeros((0, 0, NOTES)))


class Brackets(NamedTuple):
    """Possible segments: the probability, regime, first and last step, and final rows of each."""

    weight: Floats
    regime: NDArray[np.int64]
    first: NDArray[np.int64]
    last: NDArray[np.int64]
    rows: Floats


class Smoothed(NamedTuple):
    """`resets[i, j]` counts the segments of regime i that gave way to one of regime j, and
    `expected[i, j]` how many would have by the rates alone."""

    p_change: Floats
    p_tied: Floats
    pull: Floats
    resets: Floats
    expected: Floats
    kinds: Floats


def kernel_for(state: Floats) -> Callable[..., None]:
    return adaptive_step.run if peek(state, 0, HEAD, "adaptive") else step.run


def _tape_shape(state: Floats) -> tuple[int, int, int]:
    """The regimes, rows and slots of one step. Only the conjugate model's own rows are of use."""
    sets, own = layout.component_sets(state), 0 if peek(state, 0, HEAD, "adaptive") else ROWS
    return len(sets), TAPE_OWN + own, whole_lanes(peek(sets[0], 0, COMPONENTS, "capacity"))


def _play(state: Floats, ys: Floats) -> Tape:
    steps, shape = len(ys), _tape_shape(state)
    marks, notes = np.zeros((steps, shape[0]), brackets.MARK), np.zeros((steps, shape[0], NOTES))
    tape, out = Tape(marks, np.zeros((steps, *shape)), notes), layout.row_width(ys.shape[1])
    kernel_for(state)(state, OWN_STATE, ys, np.empty((steps, out)), *tape)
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
    p_regime: Floats,
    resets: Floats,
) -> None:
    """Run back over a tape, and turn its weights into those of the brackets ending at each step.

    `carried` and `entered`, the probability that each regime began a segment at the next step,
    come from the later tape and go on to the earlier; for the last they are zeros and NaN. A
    regime's favour is alike for all the ways into it, so it cancels.
    """
    _, regimes, slots = weights.shape
    masses, scales = np.zeros(regimes), np.zeros(regimes)
    for t in range(len(marks) - 1, -1, -1):
        for i in range(regimes):
            masses[i], scales[i] = 0.0, 1.0 if math.isnan(entered[i]) else 0.0
            for slot in range(slots):
                masses[i] += weights[t, i, slot]
        for j in range(regimes):
            chance = 0.0
            for i in range(regimes):
                chance += masses[i] * leave[i, j]
            for i in range(regimes if entered[j] > 0.0 and chance > 0.0 else 0):
                scales[i] += entered[j] * leave[i, j] / chance
                resets[i, j] += entered[j] * leave[i, j] / chance * masses[i]
        pull, mass, began = 0.0, 0.0, 0.0
        for i in range(regimes):
            at, masses[i] = (t * regimes + i) * slots, 0.0
            for slot in range(slots):
                weights[t, i, slot] *= scales[i]
            brackets.close(carried[i], address(weights, at), address(pulls, at))
            for slot in range(slots):
                masses[i] += carried[i, _MASS, slot]
                pull += carried[i, _CARRIED_PULL, slot]
            entered[i] = brackets.take_newest(carried[i], marks[t, i])
            brackets.undo_bounding(carried[i], marks[t, i])
            mass, began = mass + masses[i], began + entered[i]  # the mass is 1, but for rounding
        smoothed[t, _P_CHANGE], smoothed[t, _MEAN_PULL] = min(began / mass, 1.0), pull / mass
        for i in range(regimes):
            p_regime[t, i] = masses[i] / mass


def smooth(state: Floats, ys: Floats, found: list[Brackets] | None = None) -> Smoothed:
    """Smooth ys on from a filtered state, which is left as it was. Brackets go into `found`."""
    (regimes, _, slots), origin = _tape_shape(state), peek(state, 0, HEAD, "index")
    leave = layout.array(state, "leave").reshape(regimes, regimes)
    carried, entered = np.zeros((regimes, _CARRIED_ROWS, slots)), np.full(regimes, np.nan)
    smoothed, p_regime = np.empty((len(ys), _SMOOTHED_COLUMNS)), np.empty((len(ys), regimes))
    resets, notes = np.zeros_like(leave), np.empty((len(ys), regimes, NOTES))
    for first, tape in backwards(state, ys, math.prod(_tape_shape(state)), _play):
        weights, pulls = (tape.rows[:, :, row].copy() for row in (TAPE_WEIGHT, TAPE_PULL))
        results = smoothed[first:], p_regime[first:], resets
        _rewind(leave, carried, entered, tape.marks, weights, pulls, *results)
        notes[first : first + len(weights)] = tape.notes
        if found is not None:
            t, regime, slot = np.nonzero(weights > max(_LIGHTEST_BRACKET, len(ys) / 1e9))
            rows = tape.rows[t, regime, :, slot]
            starts = rows[:, TAPE_START].astype(np.int64) - origin
            weight = weights[t, regime, slot]
            found.append(Brackets(weight, regime, starts, first + t, rows[:, TAPE_OWN:]))
    p_change, pull = smoothed.T.copy()
    p_tied = p_regime[:, : peek(state, 0, HEAD, "tied")].sum(axis=1).clip(0.0, 1.0)
    expected = leave * (p_regime[:-1].T @ notes[1:, :, FAVOUR])
    return Smoothed(p_change, p_tied, pull, resets, expected, notes[:, 0, KIND])


@entry("the most likely partition")
def _advance(
    log_leave: Floats,
    scores: Floats,
    entering: Floats,
    marks: Struct,
    log_notes: Floats,
    log_fits: Floats,
    leaders: NDArray[np.int64],
    sources: NDArray[np.int64],
) -> None:
    """The reset recursion with maxima for sums. `scores` and `entering` carry on to the next tape.

    Notes the slot of each regime's best component at each step, and the regime that a segment
    starting at the next step would best follow.
    """
    regimes = len(scores)
    for t in range(len(marks)):
        peak = -1e300  # only differences matter, and a spike would swamp them
        for i in range(regimes):
            mark, best = marks[t, i], 0
            for slot in range(mark.count):
                if slot < mark.count - 1:
                    score = scores[i, slot + (0 <= mark.removed <= slot)] + log_notes[t, i, STAY]
                else:
                    score = entering[i] + (log_notes[t, i, FAVOUR] if mark.count > 1 else 0.0)
                scores[i, slot] = score + log_fits[t, i, slot]
                best = slot if scores[i, slot] > scores[i, best] else best
            leaders[t, i], peak = best, max(peak, scores[i, best])
        for j in range(regimes):
            entering[j] = -np.inf
            for i in range(regimes):
                score = scores[i, leaders[t, i]] - peak + log_leave[i, j]
                if score > entering[j]:
                    entering[j], sources[t, j] = score, i
        for j in range(regimes):
            for slot in range(marks[t, j].count):
                scores[j, slot] -= peak


def _log_fits(tape: Tape, outlier_rate: float) -> Floats:
    """Each component's log density of each step, where the step was weighed."""
    own = np.log(tape.rows[:, :, TAPE_FACTOR] + 1e-300) + tape.rows[:, :, TAPE_EXPONENT]
    stray = np.take_along_axis(own, tape.marks["count"][..., None] - 1, axis=2)
    mixed = np.logaddexp(own + math.log1p(-outlier_rate), stray + np.log(outlier_rate))
    kinds = tape.notes[:, :, KIND, None]
    return np.where(kinds == SCORED, mixed, np.where(kinds >= RIGID, own, 0.0))


def partition(state: Floats, ys: Floats, outlier_rate: float) -> list[tuple[int, int, bool, float]]:
    """The start and stop of each segment, whether it is tied, and its mean pull, for a state that
    has seen nothing."""
    state, (regimes, _, slots) = duplicate(state), _tape_shape(state)
    with np.errstate(divide="ignore"):
        log_leave = np.log(layout.array(state, "leave")).reshape(regimes, regimes)
        entering = np.log(layout.array(state, "initial"))
    scores, sources = np.full((regimes, slots), -np.inf), np.zeros((len(ys), regimes), np.int64)
    starts, pulls = np.zeros_like(sources), np.zeros(sources.shape)
    for first in range(0, len(ys), _STRETCH):
        part = slice(first, first + _STRETCH)
        tape, leaders = _play(state, ys[part]), np.zeros_like(sources[part])
        with np.errstate(divide="ignore"):
            logs = np.log(tape.notes), _log_fits(tape, outlier_rate)
        _advance(log_leave, scores, entering, tape.marks, *logs, leaders, sources[part])
        for kept, row in ((starts, TAPE_START), (pulls, TAPE_PULL)):
            kept[part] = np.take_along_axis(tape.rows[:, :, row], leaders[..., None], 2)[..., 0]
    found, stop, regime = [], len(ys), int(scores.max(axis=1).argmax())
    ties = peek(state, 0, HEAD, "tied")
    while stop > 0:
        start = int(starts[stop - 1, regime])
        found.append((start, stop, regime < ties, float(pulls[stop - 1, regime])))
        stop, regime = start, int(sources[start - 1, regime])
    return found[::-1]
