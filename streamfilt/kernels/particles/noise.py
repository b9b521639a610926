"""The density of a tape's returns given their variance, and the Kalman filter of their mean.

The noise has variance 1. It is Student-t, with one scale for a whole vector, or Gaussian when
`heavy` is false. A latent mean is two rows for each dimension, `stride` apart: the mean and
the variance of its offset from `mean`. A stride of 0 says that there is none.
"""

import math

from ..compile import inner
from ..elementary import log, log_rising
from ..lanes import Lanes, full, minimum, sqrt, where
from ..memory import Address, Struct, address, load, store
from .tape import leg_of

LEAST_VARIANCE = 1e-12
"""As a multiple of the level. Below one degree of freedom a variance can round to 0."""

FARTHEST = 1e200


@inner
def widening(heavy: bool, tail_dof: Lanes) -> Lanes:
    """A latent mean's variance adds to the squared scale of Student-t noise, which is this many
    times smaller than the noise's variance."""
    return tail_dof / (tail_dof - 2.0) if heavy else full(1.0)


@inner
def misfit(
    tape: Struct, variance: Lanes, mean: Lanes, latent: Address, stride: int, wider: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """The squared Mahalanobis distance, the log determinant, and the squared distance of the
    errors' sum, with the sign of that sum."""
    squares = errors = spreads = log_det = full(0.0)
    for dim in range(tape.dims):
        leg = leg_of(tape, dim)
        error = leg.value - leg.loading * mean
        if stride and leg.loading > 0.0:
            rows = address(latent, 2 * dim * stride)
            error -= leg.loading * load(rows, 0)
            spread = variance + wider * leg.loading**2 * load(address(rows, stride), 0)
            squares += error * error / spread
            log_det += log(spread)
            spreads += spread
        else:
            squares += error * error
        errors += error
    lean = where(errors < 0.0, -1.0, 1.0) * errors * errors
    if stride:
        return minimum(squares, FARTHEST), log_det, lean / spreads
    precision = 1.0 / variance
    distance = minimum(squares * precision, FARTHEST)
    return distance, tape.seen * log(variance), lean * precision * (1.0 / tape.seen)


@inner
def log_constant(heavy: bool, tail_dof: Lanes, seen: int) -> Lanes:
    """The part of the log density that `log_kernel` leaves out."""
    if heavy:
        return log_rising(0.5 * tail_dof, 0.5 * seen) - 0.5 * seen * log(math.pi * (tail_dof - 2.0))
    return full(-0.5 * seen * math.log(2.0 * math.pi))


@inner
def log_kernel(heavy: bool, tail_dof: Lanes, seen: int, distance: Lanes, log_det: Lanes) -> Lanes:
    if heavy:
        distance = (tail_dof + seen) * log(1.0 + distance * (1.0 / (tail_dof - 2.0)))
    return -0.5 * (log_det + distance)


@inner
def normal_score(heavy: bool, tail_dof: Lanes, lean: Lanes) -> Lanes:
    """The standard normal that is as far into its tail as the errors' sum is into its own."""
    sign = where(lean < 0.0, -1.0, 1.0)
    square = sign * lean
    if heavy:  # Wallace's approximation
        square = (tail_dof - 0.5) * log(1.0 + square * (1.0 / (tail_dof - 2.0)))
    return sign * sqrt(minimum(square, 64.0))


@inner
def predict_mean(dims: int, latent: Address, stride: int, kept: Lanes, mean_var: Lanes) -> None:
    """Let time pass, in which an offset shrinks to `kept` times itself."""
    for dim in range(dims):
        offset, var = address(latent, 2 * dim * stride), address(latent, (2 * dim + 1) * stride)
        store(offset, 0, kept * load(offset, 0))
        store(var, 0, mean_var + kept * kept * (load(var, 0) - mean_var))


@inner
def effective_variance(
    heavy: bool, tail_dof: Lanes, seen: int, variance: Lanes, distance: Lanes
) -> Lanes:
    """The variance of the Gaussian that stands in for Student-t noise at this distance."""
    if heavy:
        return minimum(variance * (tail_dof - 2.0 + distance) / (tail_dof + seen), 1e300)
    return variance


@inner
def correct_mean(tape: Struct, variance: Lanes, mean: Lanes, latent: Address, stride: int) -> None:
    for dim in range(tape.dims):
        leg = leg_of(tape, dim)
        offset, var = address(latent, 2 * dim * stride), address(latent, (2 * dim + 1) * stride)
        error = leg.value - leg.loading * (mean + load(offset, 0))
        share = load(var, 0) / (variance + leg.loading**2 * load(var, 0))
        store(offset, 0, load(offset, 0) + share * leg.loading * error)
        store(var, 0, share * variance)
