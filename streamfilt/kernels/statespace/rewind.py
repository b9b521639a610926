"""The bracket smoother's backward pass, for components that are Kalman filters.

All brackets with one start share one backward kernel, so they collapse to one mean and
covariance with no loss in the smoothed moments.
"""

import math

import numpy as np

from .. import brackets
from ..compile import entry, inner
from ..kalman.backward import CROSS, MATRICES, SHIFT, VECTORS, step_back
from ..memory import Floats, Struct, address
from .layout import BELIEF, PRECISION

# The rows of the carried table: weight, and weight times each of these. COV follows the means.
MASS, CARRIED_PRECISION, MEANS = range(3)
# What is smoothed of a regime besides its state. The precision is times the probability.
P_IN_REGIME, P_RESET, WEIGHTED_PRECISION, SCALARS = range(4)
# The kinds of sums that EM gets for each regime, over v = (residual, state - origin, 1).
MOVE_MEANS, MOVE_COVS, RESET_MEANS, RESET_COVS, SUMS = range(5)

_LIGHTEST = 1e-18


@inner
def _read(table: Floats, slot: int, mean: Floats, cov: Floats) -> None:
    n, inverse = len(mean), 1.0 / table[MASS, slot]
    for i in range(n):
        mean[i] = table[MEANS + i, slot] * inverse
        for j in range(n):
            cov[i, j] = table[MEANS + n * (1 + i) + j, slot] * inverse


@inner
def _write(table: Floats, slot: int, mass: float, mean: Floats, cov: Floats) -> None:
    n = len(mean)
    for i in range(n):
        table[MEANS + i, slot] = mass * mean[i]
        for j in range(n):
            table[MEANS + n * (1 + i) + j, slot] = mass * cov[i, j]


@inner
def _add_outer(sums: Floats, weight: float, v: Floats) -> None:
    for i in range(len(v)):
        for j in range(len(v)):
            sums[i, j] += weight * v[i] * v[j]


@inner
def _add_block(sums: Floats, row: int, column: int, weight: float, block: Floats) -> None:
    for i in range(len(block)):
        for j in range(len(block)):
            sums[row + i, column + j] += weight * block[i, j]


@inner
def _set_endings(leave: Floats, resets: Floats, weights: Floats, switches: Floats) -> None:
    """Share the resets of the next step among the components that could have ended here."""
    count, slots = weights.shape
    masses, factors = np.zeros(count), np.zeros(count)
    for i in range(count):
        for slot in range(slots):
            masses[i] += weights[i, slot]
    for j in range(count):
        entering = 0.0
        for i in range(count):
            entering += masses[i] * leave[i, j]
        for i in range(count if entering > 0.0 else 0):
            factors[i] += resets[j] * (leave[i, j] / entering)
            switches[i, j] += resets[j] * (masses[i] * leave[i, j] / entering)
    for i in range(count):
        for slot in range(slots):
            weights[i, slot] *= factors[i]


@entry("the backward pass of the state-space smoother")
def rewind(
    tape: tuple[Struct, Floats, Floats, Floats],
    later: tuple[Floats, Floats, Floats],
    leave: Floats,
    noise_weights: Floats,
    work: Floats,
    smoothed: tuple[Floats, Floats, Floats],
    totals: tuple[Floats, Floats, Floats],
) -> None:
    """Run back over a tape, and turn its weights into those of the brackets ending at each step.

    tape            marks, weights, rows and transitions, by step and regime
    later           what passes from one tape to the one before: the carried tables, the next
                    step's resets by regime (NaN at the very end), and its transitions
    noise_weights   by step, the precision that EM weighs means by; NaN for the brackets' own
    smoothed        by step and regime: the `SCALARS`, the mean and the cov
    totals          for EM: expected switches, the origin, and the `SUMS` (empty to skip them)
    """
    marks, weights, rows, transitions = tape
    carried, resets, next_transitions = later
    scalars, means, covs = smoothed
    switches, origin, sums = totals
    n = means.shape[2]
    mean, cov, belief, v = np.zeros(n), np.zeros((n, n)), np.zeros(n * (n + 2)), np.ones(2 * n + 1)
    vectors, matrices = np.zeros((VECTORS, n)), np.zeros((MATRICES, n, n))
    moments = np.zeros((carried.shape[1] - 1, carried.shape[2]))
    for t in range(len(marks) - 1, -1, -1):
        if not math.isnan(resets[0]):
            _set_endings(leave, resets, weights[t], switches)
        for regime in range(len(leave)):
            mark, table, endings = marks[t, regime], carried[regime], weights[t, regime]
            transition = next_transitions[regime]
            for slot in range(min(mark.count, rows.shape[3])):
                mass, ending = table[MASS, slot], endings[slot]
                if mass + ending < _LIGHTEST:
                    endings[slot] = 0.0
                    for row in range(len(table)):
                        table[row, slot] = 0.0
                    continue
                for k in range(len(belief)):
                    belief[k] = rows[t, regime, 1 + BELIEF + k, slot]
                precision = noise_weights[t]
                if math.isnan(precision):
                    precision = table[CARRIED_PRECISION, slot] / max(mass, 1e-300)
                if mass > 1e-200:
                    _read(table, slot, mean, cov)
                    if len(sums):
                        _add_block(sums[regime, MOVE_COVS], 0, 0, mass, cov)
                    step_back(
                        address(belief, 0),
                        address(transition, 0),
                        mean,
                        cov,
                        address(work, 0),
                        vectors,
                        matrices,
                    )
                    if len(sums):
                        _add_block(sums[regime, MOVE_COVS], n, 0, mass, matrices[CROSS])
                        _add_block(sums[regime, MOVE_COVS], n, n, mass, cov)
                        for i in range(n):
                            v[i], v[n + i] = vectors[SHIFT, i], mean[i] - origin[i]
                            for j in range(n):
                                v[i] -= transition[i * n + j] * (mean[j] - belief[j])
                        _add_outer(sums[regime, MOVE_MEANS], mass * precision, v)
                    # Joining the bracket that ends here adds the spread between the two means.
                    for i in range(n):
                        for j in range(n):
                            spread = (mean[i] - belief[i]) * (mean[j] - belief[j])
                            cov[i, j] += precision * ending / (mass + ending) * spread
                    _write(table, slot, mass, mean, cov)
                moments[CARRIED_PRECISION - 1, slot] = rows[t, regime, 1 + PRECISION, slot]
                for i in range(n if ending else 0):
                    moments[MEANS - 1 + i, slot] = belief[i]
                    for j in range(n):
                        covariance = 0.0
                        for k in range(min(i, j) + 1):
                            covariance += (
                                belief[(2 + i) * n + k] * belief[n + k] * belief[(2 + j) * n + k]
                            )
                        moments[MEANS - 1 + n * (1 + i) + j, slot] = covariance
            brackets.close(table, address(endings, 0), address(moments, 0))
            _collapse(
                table,
                mark.count,
                noise_weights[t],
                scalars[t, regime],
                means[t, regime],
                covs[t, regime],
                mean,
                cov,
            )

            newest = mark.count - 1
            if len(sums) and table[MASS, newest] > _LIGHTEST:
                _read(table, newest, mean, cov)
                for i in range(n):
                    v[i], v[n + i] = mean[i] - origin[i], 0.0
                weight = noise_weights[t] * table[MASS, newest]
                weight = table[CARRIED_PRECISION, newest] if math.isnan(weight) else weight
                _add_outer(sums[regime, RESET_MEANS], weight, v)
                _add_block(sums[regime, RESET_COVS], 0, 0, table[MASS, newest], cov)
            scalars[t, regime, P_RESET] = resets[regime] = brackets.take_newest(table, mark)
            brackets.undo_bounding(table, mark)
            for k in range(len(transition)):
                transition[k] = transitions[t, regime, k]


@inner
def _collapse(
    table: Floats,
    count: int,
    noise_weight: float,
    scalars: Floats,
    mixed_mean: Floats,
    mixed_cov: Floats,
    mean: Floats,
    cov: Floats,
) -> None:
    """Write the moments of a regime's mixture of brackets into zeroed arrays."""
    n = len(mean)
    for slot in range(count):
        scalars[P_IN_REGIME] += table[MASS, slot]
        scalars[WEIGHTED_PRECISION] += table[CARRIED_PRECISION, slot]
        for i in range(n):
            mixed_mean[i] += table[MEANS + i, slot]
    mass = scalars[P_IN_REGIME]
    if mass < _LIGHTEST:
        return
    for i in range(n):
        mixed_mean[i] /= mass
    precision = scalars[WEIGHTED_PRECISION] / mass if math.isnan(noise_weight) else noise_weight
    for slot in range(count):
        if table[MASS, slot] > 1e-200:
            _read(table, slot, mean, cov)
            for i in range(n):
                for j in range(n):
                    spread = (mean[i] - mixed_mean[i]) * (mean[j] - mixed_mean[j])
                    mixed_cov[i, j] += table[MASS, slot] / mass * (cov[i, j] + precision * spread)
