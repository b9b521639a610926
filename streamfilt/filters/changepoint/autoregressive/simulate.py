"""Draws series whose segments are autoregressions."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....kernels.memory import Floats

USUAL_ORDER = 2
"""It stands for an order of None."""

_TRIES = 100
_LARGEST_ROOT = 0.99


def _coefficients(deviation: float, order: int, rng: np.random.Generator) -> Floats:
    """A draw from the prior that does not explode. Failing that, the last is damped."""
    for _ in range(_TRIES):
        drawn: Floats = rng.normal(0.0, deviation, order)
        if (radius := np.abs(np.roots([1.0, *-drawn])).max()) <= _LARGEST_ROOT:
            return drawn
    damped: Floats = drawn * (_LARGEST_ROOT / radius) ** np.arange(1, order + 1)
    return damped


def _column(
    prior: Mapping[str, float], order: int, reset: NDArray[np.bool_], rng: np.random.Generator
) -> Floats:
    import scipy.signal

    table, latest = np.empty((3, len(reset))), np.zeros(order)
    for first, end in pairwise([*np.flatnonzero(reset), len(reset)]):
        precision = max(rng.gamma(prior["shape"], 1 / prior["rate"]), 1e-200)
        offset = rng.normal(0.0, (prior["strength"] * precision) ** -0.5)
        deviation = (prior["lag_strength"] * precision) ** -0.5
        poles = np.append(1.0, -_coefficients(deviation, order, rng))
        shocks = rng.normal(offset, precision**-0.5, end - first)
        carried = scipy.signal.lfiltic([1.0], poles, latest)
        values = scipy.signal.lfilter([1.0], poles, shocks, zi=carried)[0]
        latest = np.append(values[::-1], latest)[:order]
        table[0, first:end] = prior["mean"] + values
        table[1:, first:end] = [[prior["mean"] + offset / poles.sum()], [precision]]
    return table


def draw_series(
    prior: Mapping[str, Any],
    order: int | None,
    reset: NDArray[np.bool_],
    dims: int,
    rng: np.random.Generator,
) -> Floats:
    """The values, the level that they swing about, and the precision: (3, steps, dims)."""
    entries = {key: np.broadcast_to(value, dims) for key, value in prior.items()}
    priors = ({key: float(each[dim]) for key, each in entries.items()} for dim in range(dims))
    return np.stack([_column(one, order or USUAL_ORDER, reset, rng) for one in priors], axis=-1)
