"""Densities and updates that the families of `Changepoint` and other filters share."""

import math

from .compile import inner
from .elementary import log
from .lanes import Lanes, Mask, fence, fma, full, maximum, sqrt, where
from .memory import Address, Struct, load, store

COUNT = 0
SUM = 1  # for `add_up`
MEAN, SCATTER = range(1, 3)  # for `learn_level`

IMPOSSIBLE = -700.0
"""The log density of a move in a segment that has never moved."""

SPIKED = 0.1
"""The share of a broad density that lies around the last value but one, in case of a spike."""

LEARNT_SHAPE = 2.0
"""A learnt prior on the noise is worth twice this many observations."""

_LOG_ROOT_PI = 0.5 * math.log(math.pi)


def gamma_ratio(shape: float) -> float:
    """r(a) = Gamma(a + 1/2) / Gamma(a). Kernels move it on by r(a + 1/2) = a / r(a)."""
    return math.exp(math.lgamma(shape + 0.5) - math.lgamma(shape))


@inner
def noise_posterior(prior: Struct, count: Lanes, scatter: Lanes) -> tuple[Lanes, Lanes]:
    """The shape and rate of the precision's gamma posterior."""
    shape, rate = fma(0.5, count, prior.shape), fma(0.5, scatter, prior.rate)
    if prior.floor > 0.0:
        rate = maximum(rate, shape * prior.floor)
    return shape, rate


@inner
def mean_precision(prior: Struct, count: Lanes, scatter: Lanes) -> Lanes:
    shape, rate = noise_posterior(prior, count, scatter)
    return where(rate > 0.0, shape / rate, 0.0)


@inner
def next_ratio(prior: Struct, count: Lanes, ratio: Lanes, fits: Mask) -> Lanes:
    return where(fits, fence(fma(0.5, count, prior.shape) / ratio), ratio)


@inner
def student(
    prior: Struct,
    count: Lanes,
    scatter: Lanes,
    ratio: Lanes,
    error: Lanes,
    above: Lanes,
    below: Lanes,
) -> tuple[Lanes, Lanes]:
    """The density of an error whose variance is above / below, over the unknown precision.

    The fraction comes in two parts because division is the scarcest operation in a step.
    """
    shape, rate = noise_posterior(prior, count, scatter)
    inverse = 0.5 * below / (rate * above)
    exponent = fma(-0.5 - shape, log(fma(error * error, inverse, 1.0)), -_LOG_ROOT_PI)
    return ratio * sqrt(inverse), exponent


@inner
def cauchy(width: float, error: float, other_error: float) -> tuple[Lanes, Lanes]:
    """A mixture of two Cauchy densities, in which the other has the weight `SPIKED`."""
    z, other = min(abs(error) / width, 1e150), min(abs(other_error) / width, 1e150)
    density = (1.0 - SPIKED) / (1.0 + z * z) + SPIKED / (1.0 + other * other)
    return full(1.0 / (math.pi * width)), full(log(density))


@inner
def near_last(scale: Struct, y: float) -> tuple[Lanes, Lanes]:
    """`broad` for the families with a level."""
    return cauchy(scale.width, y - scale.last, y - scale.earlier)


@inner
def keep_prior(prior: Struct, scale: Struct) -> None:
    """`adapt` for the families whose learnt prior does not follow the stream's scale."""


@inner
def add_up(block: Address, prior: Struct, y: float, fits: Mask) -> None:
    """`learn` for the families that need only a count and a sum."""
    store(block, SUM, load(block, SUM) + where(fits, y, 0.0))
    store(block, COUNT, load(block, COUNT) + where(fits, 1.0, 0.0))


@inner
def learn_level(block: Address, prior_strength: float, y: float, fits: Mask) -> None:
    """Update the count, mean and scatter of a constant level, in Welford's stable form."""
    count, mean, scatter = load(block, COUNT), load(block, MEAN), load(block, SCATTER)
    strength = prior_strength + count
    residual = (y - mean) * (strength / (strength + 1.0))
    store(block, MEAN, where(fits, y - residual, mean))
    store(block, SCATTER, where(fits, fma(y - mean, residual, scatter), scatter))
    store(block, COUNT, where(fits, count + 1.0, count))
