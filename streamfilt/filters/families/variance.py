"""y ~ N(0, 1/l), with l ~ Gamma(shape, rate)."""

import numpy as np

from ...fitting.segment_priors import Prior, fit_noise
from ...kernels.changepoint.smooth import Brackets
from ...kernels.compile import inner
from ...kernels.densities import (
    COUNT,
    cauchy,
    gamma_ratio,
    mean_precision,
    next_ratio,
    student,
)
from ...kernels.lanes import Lanes, Mask, full, where
from ...kernels.memory import Address, Struct, load, store, struct
from .contract import Drawn, Family

PRIOR = struct(floats="shape rate floor")
LEARNT = {"shape": 1.0}
NEEDS_SCALE = True
ANCHORED = False
SCATTER, RATIO, ROWS = range(1, 4)


def fresh(prior: Struct) -> list[float]:
    return [0.0, 0.0, gamma_ratio(prior["shape"])]


@inner
def adapt(prior: Struct, scale: Struct) -> None:
    prior.rate, prior.floor = prior.shape * scale.variance, 0.5 * scale.tick


@inner
def broad(scale: Struct, y: float) -> tuple[Lanes, Lanes]:
    return cauchy(scale.width, y, y)


@inner
def predict(block: Address, prior: Struct, y: float) -> tuple[Lanes, Lanes]:
    count, scatter = load(block, COUNT), load(block, SCATTER)
    return student(prior, count, scatter, load(block, RATIO), full(y), full(1.0), full(1.0))


@inner
def learn(block: Address, prior: Struct, y: float, fits: Mask) -> None:
    count = load(block, COUNT)
    store(block, SCATTER, load(block, SCATTER) + where(fits, y * y, 0.0))
    store(block, RATIO, next_ratio(prior, count, load(block, RATIO), fits))
    store(block, COUNT, where(fits, count + 1.0, count))


@inner
def moments(block: Address, prior: Struct) -> tuple[Lanes, Lanes, Lanes]:
    return full(0.0), mean_precision(prior, load(block, COUNT), load(block, SCATTER)), full(0.0)


def m_step(found: Brackets, prior: Struct, first: Struct) -> Prior:
    return fit_noise(found, found.rows[:, SCATTER], prior, first)[0]


def draw(prior: Prior, steps: int, dims: int, rng: np.random.Generator) -> Drawn:
    precision = rng.gamma(prior["shape"], 1 / prior["rate"], dims).clip(1e-200)
    return rng.normal(0.0, precision**-0.5, (steps, dims)), 0.0, precision


FAMILY = Family(
    __name__,
    keys=("shape", "rate"),
    unit_prior={"shape": 2.0, "rate": 2.0},
    m_step=m_step,
    draw=draw,
)
