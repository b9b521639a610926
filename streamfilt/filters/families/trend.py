"""y = level + slope * (steps since the start) + noise, with precision l ~ Gamma(shape, rate).

level ~ N(mean, 1/(strength l)) and slope ~ N(slope, 1/(slope_strength l)). Each component is a
Kalman filter on the line, with variances in units of 1/l.

With no prior, `kernels.adaptive.lines` stands in for it.
"""

import numpy as np

from ...fitting.segment_priors import Prior, fit_level, fit_noise
from ...kernels import densities
from ...kernels.adaptive import lines
from ...kernels.changepoint.smooth import Brackets
from ...kernels.compile import inner
from ...kernels.densities import (
    COUNT,
    gamma_ratio,
    mean_precision,
    next_ratio,
    student,
)
from ...kernels.lanes import Lanes, Mask, fence, fma, full, where
from ...kernels.memory import Address, Struct, load, store, struct
from .contract import Drawn, Family

PRIOR = struct(floats="mean strength slope slope_strength shape rate floor")
LEARNT: dict[str, float] = {}
NEEDS_SCALE = True
ANCHORED = False
# LEVEL is the line at the coming step.
LEVEL, SLOPE, LEVEL_VAR, CROSS_VAR, SLOPE_VAR, SCATTER, RATIO, ROWS = range(1, 9)

adapt, broad = densities.keep_prior, densities.near_last


def fresh(prior: Struct) -> list[float]:
    variances = [1.0 / prior["strength"], 0.0, 1.0 / prior["slope_strength"]]
    return [0.0, prior["mean"], prior["slope"], *variances, 0.0, gamma_ratio(prior["shape"])]


@inner
def predict(block: Address, prior: Struct, y: float) -> tuple[Lanes, Lanes]:
    error, variance = y - load(block, LEVEL), load(block, LEVEL_VAR) + 1.0
    count, scatter = load(block, COUNT), load(block, SCATTER)
    return student(prior, count, scatter, load(block, RATIO), error, variance, full(1.0))


@inner
def learn(block: Address, prior: Struct, y: float, fits: Mask) -> None:
    count, level_var, cross = load(block, COUNT), load(block, LEVEL_VAR), load(block, CROSS_VAR)
    error = where(fits, y - load(block, LEVEL), 0.0)
    precision = where(fits, fence(1.0 / (level_var + 1.0)), 0.0)
    level_gain, slope_gain = level_var * precision, cross * precision

    level = fma(level_gain, error, load(block, LEVEL))
    slope = fma(slope_gain, error, load(block, SLOPE))
    slope_var = load(block, SLOPE_VAR) - slope_gain * cross
    level_var, cross = level_var - level_gain * level_var, cross - level_gain * cross

    store(block, LEVEL, level + slope)
    store(block, SLOPE, slope)
    store(block, LEVEL_VAR, fma(2.0, cross, level_var) + slope_var)
    store(block, CROSS_VAR, cross + slope_var)
    store(block, SLOPE_VAR, slope_var)
    store(block, SCATTER, fma(error * error, precision, load(block, SCATTER)))
    store(block, RATIO, next_ratio(prior, count, load(block, RATIO), fits))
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
