"""y ~ N(m, 1/l), with m ~ N(mean, 1/(strength l)) and l ~ Gamma(shape, rate)."""

import numpy as np

from ...fitting.conjugate import fit_location, fit_wishart, wishart_means
from ...fitting.segment_priors import Prior, fit_level, fit_noise
from ...kernels import densities
from ...kernels.changepoint import wishart
from ...kernels.changepoint.smooth import Brackets
from ...kernels.compile import inner
from ...kernels.densities import (
    COUNT,
    LEARNT_SHAPE,
    MEAN,
    SCATTER,
    gamma_ratio,
    mean_precision,
    next_ratio,
    student,
)
from ...kernels.lanes import Lanes, Mask, full
from ...kernels.memory import Address, Struct, load, store, struct
from .contract import Correlated, Drawn, Family

PRIOR = struct(floats="mean strength shape rate floor")
# The first value sets the level and says nothing of the noise, though it adds 1/2 to the shape.
LEARNT = {"shape": LEARNT_SHAPE - 0.5}
NEEDS_SCALE = True
ANCHORED = True
RATIO, ROWS = range(3, 5)

broad = densities.near_last


def fresh(prior: Struct) -> list[float]:
    return [0.0, prior["mean"], 0.0, gamma_ratio(prior["shape"])]


@inner
def adapt(prior: Struct, scale: Struct) -> None:
    prior.rate, prior.floor = (prior.shape + 0.5) * scale.variance, scale.floor


@inner
def predict(block: Address, prior: Struct, y: float) -> tuple[Lanes, Lanes]:
    count = load(block, COUNT)
    error, strength = y - load(block, MEAN), prior.strength + count
    scatter, ratio = load(block, SCATTER), load(block, RATIO)
    return student(prior, count, scatter, ratio, error, strength + 1.0, strength)


@inner
def learn(block: Address, prior: Struct, y: float, fits: Mask) -> None:
    store(block, RATIO, next_ratio(prior, load(block, COUNT), load(block, RATIO), fits))
    densities.learn_level(block, prior.strength, y, fits)


@inner
def moments(block: Address, prior: Struct) -> tuple[Lanes, Lanes, Lanes]:
    precision = mean_precision(prior, load(block, COUNT), load(block, SCATTER))
    return load(block, MEAN), precision, full(0.0)


def m_step(found: Brackets, prior: Struct, first: Struct) -> Prior:
    rows = found.rows.T
    noise, precisions = fit_noise(found, rows[SCATTER], prior, first)
    variances = 1.0 / (prior["strength"] + rows[COUNT])
    mean, strength = fit_level(found, rows[MEAN], variances, precisions, first["strength"])
    return {"mean": mean, "strength": strength, **noise}


def draw(prior: Prior, steps: int, dims: int, rng: np.random.Generator) -> Drawn:
    precision = rng.gamma(prior["shape"], 1 / prior["rate"], dims).clip(1e-200)
    mean = rng.normal(prior["mean"], (prior["strength"] * precision) ** -0.5)
    return rng.normal(mean, precision**-0.5, (steps, dims)), mean, precision


def learnt_vector(dims: int) -> dict[str, float]:
    """A covariance has more to be unsure of than a variance."""
    return {"shape": LEARNT["shape"] + dims - 1}


def m_step_vector(found: Brackets, priors: Struct, firsts: Struct) -> Prior:
    """The priors hold the diagonal of `rate`, and the scatter holds the rest."""
    prior, first = priors[0], firsts[0]  # all dimensions have one shape and one strength
    dims, count = len(priors), found.rows[:, COUNT]
    means, triangle = np.split(found.rows[:, wishart.MEANS :], [dims], axis=1)
    rates, (i, j) = np.empty((len(count), dims, dims)), np.tril_indices(dims)
    rates[:, i, j] = rates[:, j, i] = triangle / 2
    rates += np.diag(priors["rate"])
    shapes = prior["shape"] + count / 2
    shape, rate = fit_wishart(found.weight, shapes, rates, first["shape"])
    variances, precisions = 1.0 / (prior["strength"] + count), wishart_means(shapes, rates)
    mean, strength = fit_location(found.weight, means, variances, precisions, first["strength"])
    return {"mean": mean.tolist(), "strength": strength, "shape": shape, "rate": rate.tolist()}


def draw_vector(prior: Prior, steps: int, dims: int, rng: np.random.Generator) -> Drawn:
    from scipy.stats import invwishart  # slow to import

    rate = prior["rate"] if np.ndim(prior["rate"]) == 2 else np.eye(dims) * prior["rate"]
    cov = invwishart.rvs(2 * prior["shape"] + dims - 1, 2 * rate, random_state=rng)
    mean = rng.multivariate_normal(prior["mean"] + np.zeros(dims), cov / prior["strength"])
    return rng.multivariate_normal(mean, cov, steps), mean, 1 / np.diag(cov)


FAMILY = Family(
    __name__,
    keys=("mean", "strength", "shape", "rate"),
    signed=("mean",),
    unit_prior={"mean": 0.0, "strength": 1 / 16, "shape": 2.0, "rate": 2.0},
    m_step=m_step,
    draw=draw,
    correlated=Correlated(
        joint=wishart,
        axes={"strength": 0, "shape": 0, "rate": 2},
        learnt=learnt_vector,
        m_step=m_step_vector,
        draw=draw_vector,
    ),
)
