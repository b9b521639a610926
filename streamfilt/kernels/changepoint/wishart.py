"""The normal family on vectors: y ~ N(m, inv(L)), with a Normal-Wishart prior on m and L.

L ~ Wishart(2 shape + dims - 1, inv(2 rate)), so that every dimension on its own follows the
family for numbers. A partly missing vector is scored exactly, on the part that was seen. It has
no conjugate update, so the segment takes the expected statistics of the missing part, as in EM.

Rows: COUNT, RATIO, a mean for each dimension, and the lower triangle of the scatter. Scratch
rows: an error for each dimension, and a triangle in which the seen dimensions are eliminated.
"""

import math
from types import ModuleType

import numpy as np

from ..compile import inner
from ..densities import (
    COUNT,
    IMPOSSIBLE,
    SPIKED,
    gamma_ratio,
    mean_precision,
    next_ratio,
    noise_posterior,
)
from ..elementary import log
from ..lanes import Lanes, Mask, anywhere, full, maximum, sqrt, where
from ..memory import Address, Floats, Struct, load, store
from ..scale import breaks_constant_run
from .state import lacks_scale, prior_of, scale_of

RATIO, MEANS = range(1, 3)
ONE_COUNT = True


def fresh(family: ModuleType, priors: Struct, cross_rates: Floats) -> Floats:
    """The priors hold the diagonal of `rate`. The rest of it starts in the scatter."""
    triangle = 2.0 * cross_rates[np.tril_indices(len(priors))]
    return np.concatenate([[0.0, gamma_ratio(priors[0]["shape"])], priors["mean"], triangle])


def scratch_rows(dims: int) -> int:
    return dims + dims * (dims + 1) // 2


@inner
def _pair(i: int, j: int) -> int:
    high = max(i, j)
    return (high * (high + 1) >> 1) + min(i, j)


@inner
def _first_rows(stream: Struct) -> tuple[int, int, int]:
    """Where the scatter, the errors and the working triangle begin."""
    scatter = MEANS + stream.dims
    errors = scatter + _pair(stream.dims, 0)
    return scatter, errors, errors + stream.dims


@inner
def _scored(stream: Struct, y: Address, dim: int) -> bool:
    return not (math.isnan(y[dim]) or lacks_scale(stream, dim))


@inner
def _eliminate(stream: Struct, own: Address, y: Address, dim: int, pivot: Lanes) -> None:
    """Condition the errors and the working triangle on one seen dimension."""
    _, errors, work = _first_rows(stream)
    for i in range(stream.dims):
        if i > dim or not _scored(stream, y, i):
            gain = load(own, work + _pair(i, dim)) / pivot
            store(own, errors + i, load(own, errors + i) - gain * load(own, errors + dim))
            for j in range(i + 1):
                if j > dim or not _scored(stream, y, j):
                    row = work + _pair(i, j)
                    store(own, row, load(own, row) - gain * load(own, work + _pair(j, dim)))


@inner
def _log_broad(stream: Struct, y: Address) -> float:
    """Multivariate Cauchy around the last two values: its tail outlasts every segment's."""
    power, log_density, from_last, from_earlier = 0.5, 0.0, 1.0, 1.0
    for dim in range(stream.dims):
        if _scored(stream, y, dim):
            scale = scale_of(stream, dim)
            power += 0.5
            log_density -= log(scale.width)
            from_last += min(abs(y[dim] - scale.last) / scale.width, 1e150) ** 2
            from_earlier += min(abs(y[dim] - scale.earlier) / scale.width, 1e150) ** 2
    near = min(from_last, from_earlier)
    last, earlier = (near / from_last) ** power, (near / from_earlier) ** power
    log_density += log((1.0 - SPIKED) * last + SPIKED * earlier)
    return float(log_density + math.lgamma(power) - power * log(math.pi * near))


@inner
def predict(
    family: ModuleType, stream: Struct, own: Address, y: Address, dims: int
) -> tuple[Lanes, Lanes]:
    scatter, errors, work = _first_rows(stream)
    count, ratio, shared = load(own, COUNT), load(own, RATIO), prior_of(family, stream, 0)
    for i in range(dims):
        store(own, errors + i, y[i] - load(own, MEANS + i) if _scored(stream, y, i) else full(0.0))
        for j in range(i):
            store(own, work + _pair(i, j), load(own, scatter + _pair(i, j)))
        diagonal = load(own, scatter + _pair(i, i))
        rate = noise_posterior(prior_of(family, stream, i), count, diagonal)[1]
        store(own, work + _pair(i, i), 2.0 * rate)

    shape, inflation = shared.shape + 0.5 * count, 1.0 + 1.0 / (shared.strength + count)
    exponent, distance = full(0.0), full(0.0)
    for dim in range(dims):
        if not _scored(stream, y, dim):
            if stream.adaptive and breaks_constant_run(scale_of(stream, dim), y[dim]):
                exponent += IMPOSSIBLE
            continue
        # Rounding must not turn the pivot of a duplicated dimension negative.
        least = 1e-13 * load(own, scatter + _pair(dim, dim))
        pivot, error = maximum(load(own, work + _pair(dim, dim)), least), load(own, errors + dim)
        distance += error * error / pivot
        exponent += log(ratio / sqrt(math.pi * pivot * inflation))
        ratio, shape = shape / ratio, shape + 0.5
        _eliminate(stream, own, y, dim, pivot)
    exponent -= shape * log(1.0 + distance / inflation)
    if stream.adaptive and anywhere(count == 0.0):
        exponent = where(count == 0.0, _log_broad(stream, y), exponent)
    return full(1.0), exponent


@inner
def learn(
    family: ModuleType, stream: Struct, own: Address, y: Address, dims: int, fits: Mask
) -> None:
    """Reads the scratch rows that `predict` left, wherever `fits` holds."""
    scatter, errors, work = _first_rows(stream)
    count, shared = load(own, COUNT), prior_of(family, stream, 0)
    strength = shared.strength + count
    kept, updates = strength / (strength + 1.0), fits & (strength > 0.0)
    for i in range(dims):
        mean, last = load(own, MEANS + i), scale_of(stream, i).last
        # Elimination left the expected error of a missing dimension, with its sign reversed.
        value = mean - load(own, errors + i) if math.isnan(y[i]) else full(y[i])
        if math.isnan(y[i]) and not math.isnan(last):
            value = where(strength > 0.0, value, last)
        error = where(updates, value - mean, 0.0)
        if lacks_scale(stream, i):
            error = full(0.0)
        store(own, MEANS + i, where(fits, value - kept * error, mean))
        store(own, errors + i, error)
        for j in range(i + 1):
            added = kept * error * load(own, errors + j)
            if math.isnan(y[i]) and math.isnan(y[j]):
                unexplained = load(own, work + _pair(i, j)) / (2.0 * shared.shape + count)
                added += where(updates, unexplained, 0.0)
            store(own, scatter + _pair(i, j), load(own, scatter + _pair(i, j)) + added)
    store(own, RATIO, next_ratio(shared, count, load(own, RATIO), fits))
    store(own, COUNT, where(fits, count + 1.0, count))


@inner
def moments(
    family: ModuleType, stream: Struct, own: Address, dim: int
) -> tuple[Lanes, Lanes, Lanes]:
    count, mean = load(own, COUNT), load(own, MEANS + dim)
    if lacks_scale(stream, dim):
        mean = full(scale_of(stream, dim).last)
    elif stream.adaptive:
        mean = where(count == 0.0, scale_of(stream, dim).last, mean)
    diagonal = load(own, _first_rows(stream)[0] + _pair(dim, dim))
    return mean, mean_precision(prior_of(family, stream, dim), count, diagonal), full(0.0)
