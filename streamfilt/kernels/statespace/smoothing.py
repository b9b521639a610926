"""Smooths a state-space filter, a stretch of tape at a time."""

from collections.abc import Iterator
from types import ModuleType
from typing import NamedTuple

import numpy as np

from ..brackets import MARK
from ..chunked_replay import backwards
from ..components import COMPONENTS
from ..lanes import WIDTH
from ..memory import Floats, Struct, peek, whole_lanes
from .entries import recorder
from .layout import BELIEF, COUNT, HEAD, SCATTER, arrays
from .rewind import MEANS, SCALARS, SUMS, WEIGHTED_PRECISION, rewind

_LIGHTEST_BRACKET = 1e-8


class Stretch(NamedTuple):
    """The smoothed moments of the steps from `first` on. Arrays run over steps, then regimes."""

    first: int
    p_regime: Floats
    p_reset: Floats
    precision: Floats  # times p_regime
    mean: Floats
    cov: Floats
    emissions: Floats  # packed maps
    weights: Floats  # of the brackets that end at each step, by slot
    rows: Floats  # the tape's

    def precisions(self) -> Floats:
        """Each likely bracket's weight, count and scatter."""
        t, regime, slot = np.nonzero(self.weights > _LIGHTEST_BRACKET)
        counts, scatters = (self.rows[t, regime, 1 + row, slot] for row in (COUNT, SCATTER))
        return np.column_stack([self.weights[t, regime, slot], counts, scatters])


class Pass:
    """One backward pass, and the totals that EM takes from it."""

    def __init__(self, leave: Floats, n: int, slots: int, origin: Floats | None) -> None:
        count, self._n, self._leave = len(leave), n, leave
        carried = np.zeros((count, MEANS + n * (n + 1), slots))
        self._later = carried, np.full(count, np.nan), np.zeros((count, n * (2 * n + 2)))
        self.switches = np.zeros((count, count))
        self.origin = np.zeros(n) if origin is None else origin
        self.sums = np.zeros((0 if origin is None else count, SUMS, 2 * n + 1, 2 * n + 1))

    def run(self, tape: tuple[Struct, ...], weights: Floats, work: Floats) -> tuple[Floats, ...]:
        shapes = ((SCALARS,), (self._n,), (self._n, self._n))
        smoothed = tuple(np.zeros(tape[0].shape + shape) for shape in shapes)
        totals = self.switches, self.origin, self.sums
        rewind(tape, self._later, self._leave, weights, work, smoothed, totals)  # type: ignore[arg-type]
        return smoothed


class Smoother:
    """Smooths on from a filtered state, which is left as it was. Iterate it once.

    Given an `origin` near the states, `regimes.switches` and `states.sums` then hold EM's totals.
    """

    def __init__(self, kind: ModuleType, state: Floats, ys: Floats, origin: Floats | None) -> None:
        self._kind, self._state, self._ys, self._views = kind, state, ys, arrays(state)
        self._sizes = sizes = self._views.sizes
        memory, leave = self._views["component_sets"][0], self._views["leave"].copy()
        self._slots = whole_lanes(peek(memory, 0, COMPONENTS, "capacity"))
        self._rows = 1 + peek(memory, 0, COMPONENTS, "rows")
        if sizes.shared:
            self.regimes = Pass(leave, 0, self._slots, None)
            self.states = Pass(np.zeros((1, 1)), sizes.states, WIDTH, origin)
        else:
            self.regimes = self.states = Pass(leave, sizes.states, self._slots, origin)
        self._belief = sizes.belief * sizes.shared
        self._maps = self._views["transitions"].size + self._views["emissions"].size

    def _play(self, state: Floats, ys: Floats) -> tuple[Struct, ...]:
        lead = len(ys), self._sizes.regimes
        tape = (
            np.zeros(lead, MARK),
            np.zeros((*lead, self._slots)),
            np.zeros((*lead, self._rows, self._slots)),
            np.zeros((len(ys), self._maps)),
            np.zeros((len(ys), self._belief)),
        )
        recorder(self._kind)(state, ys, np.zeros(self._sizes.row_width), *tape)
        return tape

    def __iter__(self) -> Iterator[Stretch]:
        """The chunks, last first."""
        count, shared = self._sizes.regimes, self._sizes.shared
        gamma, work = peek(self._state, 0, HEAD, "gamma"), np.zeros(len(self._views["work"]))
        size = count * self._slots * (1 + self._rows) + self._maps + 2 * self._belief
        for first, tape in backwards(self._state, self._ys, size, self._play):
            marks, weights, rows, maps, beliefs = tape
            steps, split = len(marks), self._views["transitions"].size
            transitions = maps[:, :split].reshape(steps, count, split // count).copy()
            emissions = maps[:, split:].reshape(steps, count, -1)
            moves = transitions[..., :0].copy() if shared else transitions
            noise_weights = np.full(steps, np.nan if gamma else 1.0)
            scalars, mean, cov = self.regimes.run(
                (marks, weights, rows, moves), noise_weights, work
            )
            if shared:
                tape = (*_as_one_component(beliefs, first == 0), transitions)
                _, mean, cov = self.states.run(tape, scalars[:, 0, WEIGHTED_PRECISION].copy(), work)
            p_regime, p_reset, precision = scalars.transpose(2, 0, 1)
            yield Stretch(first, p_regime, p_reset, precision, mean, cov, emissions, weights, rows)


def _as_one_component(beliefs: Floats, opening: bool) -> tuple[Struct, Floats, Floats]:
    """The shared Kalman filter as a regime whose second, newest component never has weight."""
    marks, weights = np.zeros((len(beliefs), 1), MARK), np.zeros((len(beliefs), 1, WIDTH))
    marks["count"], marks["removed"], weights[..., 0] = 2, -1, 1.0
    marks["count"][0] -= opening
    rows = np.zeros((len(beliefs), 1, 1 + BELIEF + beliefs.shape[1], 1))
    rows[:, 0, 1 + BELIEF :, 0] = beliefs
    return marks, weights, rows
