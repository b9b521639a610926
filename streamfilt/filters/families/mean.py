"""y ~ N(m, noise_var), with m ~ N(mean, var)."""

import math

import numpy as np

from ...fitting.segment_priors import Prior, fit_level
from ...kernels import densities
from ...kernels.changepoint.smooth import Brackets
from ...kernels.compile import inner
from ...kernels.densities import COUNT, MEAN, SCATTER
from ...kernels.lanes import Lanes, Mask, full, maximum, sqrt
from ...kernels.memory import Address, Struct, load, struct
from .contract import Drawn, Family

PRIOR = struct(floats="mean var noise_var")
LEARNT = {"var": math.inf}
NEEDS_SCALE = True
ANCHORED = True
ROWS = 3

broad = densities.near_last


def fresh(prior: Struct) -> list[float]:
    return [0.0, prior["mean"], 0.0]


@inner
def adapt(prior: Struct, scale: Struct) -> None:
    prior.noise_var = max(scale.variance, scale.floor)


@inner
def predict(block: Address, prior: Struct, y: float) -> tuple[Lanes, Lanes]:
    strength = prior.noise_var / prior.var + load(block, COUNT)
    error, precision = y - load(block, MEAN), strength / ((strength + 1.0) * prior.noise_var)
    exponent = maximum(-0.5 * error * error * precision, -1e300)
    return sqrt(precision * (0.5 / math.pi)), exponent


@inner
def learn(block: Address, prior: Struct, y: float, fits: Mask) -> None:
    densities.learn_level(block, prior.noise_var / prior.var, y, fits)


@inner
def moments(block: Address, prior: Struct) -> tuple[Lanes, Lanes, Lanes]:
    precision = 1.0 / prior.noise_var if prior.noise_var > 0.0 else 0.0
    return load(block, MEAN), full(precision), full(0.0)


def m_step(found: Brackets, prior: Struct, first: Struct) -> Prior:
    rows, strength = found.rows.T, prior["noise_var"] / prior["var"]
    variances = prior["noise_var"] / (strength + rows[COUNT])
    misfit = (rows[SCATTER] - strength * (rows[MEAN] - prior["mean"]) ** 2).clip(0.0)
    noise_var = found.weight @ (misfit + rows[COUNT] * variances) / (found.weight @ rows[COUNT])
    precisions = np.full(len(variances), 1.0 / noise_var)
    mean, strength = fit_level(
        found, rows[MEAN], variances / noise_var, precisions, first["noise_var"] / first["var"]
    )
    return {"mean": mean, "var": float(noise_var / strength), "noise_var": float(noise_var)}


def draw(prior: Prior, steps: int, dims: int, rng: np.random.Generator) -> Drawn:
    mean, precision = rng.normal(prior["mean"], np.sqrt(prior["var"]), dims), 1 / prior["noise_var"]
    return rng.normal(mean, precision**-0.5, (steps, dims)), mean, precision


FAMILY = Family(
    __name__,
    keys=("mean", "var", "noise_var"),
    signed=("mean",),
    unit_prior={"mean": 0.0, "var": 16.0, "noise_var": 1.0},
    m_step=m_step,
    draw=draw,
)
