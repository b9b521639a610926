"""y = level + slope * (steps since the start) + noise, with precision l ~ Gamma(shape, rate).

level ~ N(mean, 1/(strength l)) and slope ~ N(slope, 1/(slope_strength l)). Each component is a
Kalman filter on the line, with variances in units of 1/l.

Under a learnt prior the noise is AR(1) with the stream's own coefficient phi, so that

    y_t = (1 - phi) level_t + phi (slope + y_{t-1}) + N(0, 1/l)

After a missing value or an outlier, y_{t-1} is its prediction and carries that variance.
"""

import numpy as np

from ...fitting.segment_priors import Prior, fit_level, fit_noise
from ...kernels import densities
from ...kernels.adaptive import lines
from ...kernels.changepoint.smooth import Brackets
from ...kernels.compile import inner
from ...kernels.densities import (
    COUNT,
    LEARNT_SHAPE,
    gamma_ratio,
    mean_precision,
    next_ratio,
    student,
)
from ...kernels.lanes import Lanes, Mask, fence, fma, full, where
from ...kernels.memory import Address, Struct, load, store, struct
from .contract import Drawn, Family

PRIOR = struct(floats="mean strength slope slope_strength shape rate floor correlation")
# The first value sets the level and says nothing of the noise, though it adds 1/2 to the shape.
LEARNT = {"shape": LEARNT_SHAPE - 0.5, "slope_strength": 500.0}
NEEDS_SCALE = True
ANCHORED = True
# LEVEL is the line at the coming step.
LEVEL, SLOPE, LEVEL_VAR, CROSS_VAR, SLOPE_VAR, SCATTER, RATIO, LAST, LAST_VAR, ROWS = range(1, 11)

broad = densities.near_last


def fresh(prior: Struct) -> list[float]:
    level_var = 1.0 / prior["strength"] if prior["strength"] else 0.0
    line = [prior["mean"], prior["slope"], level_var, 0.0, 1.0 / prior["slope_strength"]]
    return [0.0, *line, 0.0, gamma_ratio(prior["shape"]), 0.0, 0.0]


@inner
def adapt(prior: Struct, scale: Struct) -> None:
    prior.correlation, prior.floor = scale.correlation, scale.floor
    prior.rate = LEARNT_SHAPE * scale.variance * (1.0 + scale.correlation)


@inner
def _forecast(block: Address, phi: float) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """y's mean, its variance given the line and in all, and its covariances with the line."""
    level, cross = load(block, LEVEL), load(block, CROSS_VAR)
    mean = fma(phi, load(block, LAST) - level + load(block, SLOPE), level)
    with_level = fma(1.0 - phi, load(block, LEVEL_VAR), phi * cross)
    with_slope = fma(1.0 - phi, cross, phi * load(block, SLOPE_VAR))
    noise = fma(phi * phi, load(block, LAST_VAR), 1.0)
    variance = fma(1.0 - phi, with_level, fma(phi, with_slope, noise))
    return mean, noise, variance, with_level, with_slope


@inner
def predict(block: Address, prior: Struct, y: float) -> tuple[Lanes, Lanes]:
    mean, _, variance, _, _ = _forecast(block, prior.correlation)
    count, scatter = load(block, COUNT), load(block, SCATTER)
    return student(prior, count, scatter, load(block, RATIO), y - mean, variance, full(1.0))


@inner
def learn(block: Address, prior: Struct, y: float, fits: Mask) -> None:
    phi, count = prior.correlation, load(block, COUNT)
    mean, noise, variance, with_level, with_slope = _forecast(block, phi)
    sets_level = fits & (count + prior.strength == 0.0)
    updates = fits & (count + prior.strength > 0.0)
    error, precision = where(updates, y - mean, 0.0), where(updates, fence(1.0 / variance), 0.0)
    level_gain, slope_gain = with_level * precision, with_slope * precision

    level = where(sets_level, y, fma(level_gain, error, load(block, LEVEL)))
    slope = fma(slope_gain, error, load(block, SLOPE))
    level_var = load(block, LEVEL_VAR) - level_gain * with_level
    level_var = where(sets_level, 1.0 / (1.0 - phi * phi), level_var)
    cross = where(sets_level, 0.0, load(block, CROSS_VAR) - level_gain * with_slope)
    slope_var = load(block, SLOPE_VAR) - slope_gain * with_slope

    store(block, LEVEL, level + slope)
    store(block, SLOPE, slope)
    store(block, LEVEL_VAR, fma(2.0, cross, level_var) + slope_var)
    store(block, CROSS_VAR, cross + slope_var)
    store(block, SLOPE_VAR, slope_var)
    store(block, SCATTER, fma(error * error, precision, load(block, SCATTER)))
    store(block, RATIO, next_ratio(prior, count, load(block, RATIO), fits))
    store(block, LAST, where(fits, y, mean))
    store(block, LAST_VAR, where(fits, 0.0, noise))
    store(block, COUNT, where(fits, count + 1.0, count))


@inner
def moments(block: Address, prior: Struct) -> tuple[Lanes, Lanes, Lanes]:
    precision = mean_precision(prior, load(block, COUNT), load(block, SCATTER))
    slope = load(block, SLOPE)
    return load(block, LEVEL) - slope, precision, slope


def m_step(found: Brackets, prior: Struct, first: Struct) -> Prior:
    rows, n = found.rows.T, found.steps
    noise, precisions = fit_noise(found, rows[SCATTER], prior, first)
    slopes, slope_vars = rows[SLOPE], rows[SLOPE_VAR]
    # The prior is on the line's first value, n steps before the one that the rows hold.
    levels = rows[LEVEL] - n * slopes
    level_vars = rows[LEVEL_VAR] - 2 * n * rows[CROSS_VAR] + n * n * slope_vars
    mean, strength = fit_level(found, levels, level_vars, precisions, first["strength"])
    slope, firmness = fit_level(found, slopes, slope_vars, precisions, first["slope_strength"])
    return {"mean": mean, "strength": strength, "slope": slope, "slope_strength": firmness, **noise}


def draw(prior: Prior, steps: int, dims: int, rng: np.random.Generator) -> Drawn:
    precision = rng.gamma(prior["shape"], 1 / prior["rate"], dims).clip(1e-200)
    level = rng.normal(prior["mean"], (prior["strength"] * precision) ** -0.5)
    slope = rng.normal(prior["slope"], (prior["slope_strength"] * precision) ** -0.5)
    mean = level + slope * np.arange(steps)[:, None]
    return rng.normal(mean, precision**-0.5, (steps, dims)), mean, precision


FAMILY = Family(
    __name__,
    keys=("mean", "strength", "shape", "rate"),
    optional={"slope": 0.0, "slope_strength": 500.0},
    signed=("mean", "slope"),
    unit_prior={"mean": 0.0, "strength": 1 / 16, "shape": 2.0, "rate": 2.0},
    m_step=m_step,
    draw=draw,
    adaptive=lines,
)
