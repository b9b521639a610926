"""y ~ Poisson(m), with m ~ Gamma(shape, rate).

With no prior, `kernels.adaptive.counts` stands in for it.
"""

import math

import numpy as np

from ...fitting.conjugate import fit_gamma
from ...fitting.segment_priors import Prior
from ...kernels import densities
from ...kernels.adaptive import counts
from ...kernels.changepoint.smooth import Brackets
from ...kernels.compile import inner
from ...kernels.densities import COUNT, SUM
from ...kernels.elementary import log, log1p, log_rising
from ...kernels.lanes import Lanes, full
from ...kernels.memory import Address, Struct, load, struct
from .contract import Drawn, Family, Support

PRIOR = struct(floats="shape rate")
LEARNT: dict[str, float] = {}
NEEDS_SCALE = False
ANCHORED = False
ROWS = 2

adapt, broad, learn = densities.keep_prior, densities.near_last, densities.add_up


def fresh(prior: Struct) -> list[float]:
    return [0.0, 0.0]


@inner
def predict(block: Address, prior: Struct, y: float) -> tuple[Lanes, Lanes]:
    a, b = prior.shape + load(block, SUM), prior.rate + load(block, COUNT)
    exponent = log_rising(a, y) - math.lgamma(y + 1.0) - a * log1p(1.0 / b) - y * log(b + 1.0)
    return full(1.0), exponent


@inner
def moments(block: Address, prior: Struct) -> tuple[Lanes, Lanes, Lanes]:
    a, b = prior.shape + load(block, SUM), prior.rate + load(block, COUNT)
    return a / b, b / a, full(0.0)


def m_step(found: Brackets, prior: Struct, first: Struct) -> Prior:
    shapes, rates = prior["shape"] + found.rows[:, SUM], prior["rate"] + found.rows[:, COUNT]
    shape, rate = fit_gamma(found.weight, shapes, rates, first["shape"])
    return {"shape": shape, "rate": rate}


def draw(prior: Prior, steps: int, dims: int, rng: np.random.Generator) -> Drawn:
    mean = rng.gamma(prior["shape"], 1 / prior["rate"], dims).clip(1e-200)
    return rng.poisson(mean, (steps, dims)), mean, 1 / mean


FAMILY = Family(
    __name__,
    keys=("shape", "rate"),
    unit_prior={"shape": 2.0, "rate": 2.0},
    support=Support(0.0, 1e12, whole=True),
    m_step=m_step,
    draw=draw,
    adaptive=counts,
)
