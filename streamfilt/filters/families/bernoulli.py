"""y ~ Bernoulli(m), with m ~ Beta(alpha, beta)."""

import numpy as np

from ...fitting.conjugate import fit_beta
from ...fitting.segment_priors import Prior
from ...kernels import densities
from ...kernels.changepoint.smooth import Brackets
from ...kernels.compile import inner
from ...kernels.densities import COUNT, SUM
from ...kernels.lanes import Lanes, full
from ...kernels.memory import Address, Struct, load, struct
from .contract import Drawn, Family, Support

PRIOR = struct(floats="alpha beta")
LEARNT = {"alpha": 0.5, "beta": 0.5}  # Jeffreys' prior
NEEDS_SCALE = False
ANCHORED = False
ROWS = 2

adapt, learn = densities.keep_prior, densities.add_up


def fresh(prior: Struct) -> list[float]:
    return [0.0, 0.0]


@inner
def broad(scale: Struct, y: float) -> tuple[Lanes, Lanes]:
    return full(0.5), full(0.0)


@inner
def _posterior(block: Address, prior: Struct) -> tuple[Lanes, Lanes]:
    ones = load(block, SUM)
    return prior.alpha + ones, prior.beta + (load(block, COUNT) - ones)


@inner
def predict(block: Address, prior: Struct, y: float) -> tuple[Lanes, Lanes]:
    a, b = _posterior(block, prior)
    return (y * a + (1.0 - y) * b) / (a + b), full(0.0)


@inner
def moments(block: Address, prior: Struct) -> tuple[Lanes, Lanes, Lanes]:
    a, b = _posterior(block, prior)
    return a / (a + b), (a + b) * (a + b) / (a * b), full(0.0)


def m_step(found: Brackets, prior: Struct, first: Struct) -> Prior:
    ones = found.rows[:, SUM]
    alphas, betas = prior["alpha"] + ones, prior["beta"] + found.rows[:, COUNT] - ones
    alpha, beta = fit_beta(found.weight, alphas, betas, (first["alpha"], first["beta"]))
    return {"alpha": alpha, "beta": beta}


def draw(prior: Prior, steps: int, dims: int, rng: np.random.Generator) -> Drawn:
    mean = rng.beta(prior["alpha"], prior["beta"], dims).clip(1e-16, 1 - 1e-16)
    return rng.binomial(1, mean, (steps, dims)), mean, 1 / (mean * (1 - mean))


FAMILY = Family(
    __name__,
    keys=("alpha", "beta"),
    unit_prior=LEARNT,
    support=Support(0.0, 1.0, whole=True),
    outlier_rate=0.0,  # a rare 1 is what the rate is learnt from, so none may be set aside
    m_step=m_step,
    draw=draw,
)
