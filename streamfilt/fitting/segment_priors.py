"""The M-step for each family of `Changepoint`.

Each function takes the brackets of one dimension (of all, for `fit_normal_vector`), the prior
they were smoothed under, and the first guess. It returns the next prior.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..kernels.changepoint.smooth import Brackets
from ..kernels.families import trend, variance, wishart
from ..kernels.families._shared import COUNT, MEAN, SCATTER, SUM
from ..kernels.memory import Floats
from .conjugate import fit_beta, fit_gamma, fit_location, fit_wishart, wishart_means

Prior = Mapping[str, Any]


def _noise(found: Brackets, scatter: Floats, prior: Prior, first: Prior) -> tuple[Prior, Floats]:
    """The next shape and rate, and each bracket's expected precision."""
    shapes, rates = prior["shape"] + found.rows[:, COUNT] / 2, prior["rate"] + scatter / 2
    shape, rate = fit_gamma(found.weight, shapes, rates, first["shape"])
    return {"shape": shape, "rate": rate}, shapes / rates


def _location(
    found: Brackets, means: Floats, variances: Floats, precisions: Floats, first_strength: float
) -> tuple[float, float]:
    mean, strength = fit_location(
        found.weight, means[:, None], variances, precisions[:, None, None], first_strength
    )
    return float(mean[0]), strength


def fit_normal(found: Brackets, prior: Prior, first: Prior) -> Prior:
    rows = found.rows.T
    noise, precisions = _noise(found, rows[SCATTER], prior, first)
    variances = 1.0 / (prior["strength"] + rows[COUNT])
    mean, strength = _location(found, rows[MEAN], variances, precisions, first["strength"])
    return {"mean": mean, "strength": strength, **noise}


def fit_normal_vector(found: Brackets, prior: Prior, first: Prior) -> Prior:
    """`prior["rate"]` is the diagonal alone: the scatter holds the rest."""
    dims, count = len(prior["mean"]), found.rows[:, COUNT]
    means, triangle = np.split(found.rows[:, wishart.MEANS :], [dims], axis=1)
    rates, (i, j) = np.empty((len(count), dims, dims)), np.tril_indices(dims)
    rates[:, i, j] = rates[:, j, i] = triangle / 2
    rates += np.diag(prior["rate"])
    shapes = prior["shape"] + count / 2
    shape, rate = fit_wishart(found.weight, shapes, rates, first["shape"])
    variances, precisions = 1.0 / (prior["strength"] + count), wishart_means(shapes, rates)
    mean, strength = fit_location(found.weight, means, variances, precisions, first["strength"])
    return {"mean": mean.tolist(), "strength": strength, "shape": shape, "rate": rate.tolist()}


def fit_mean(found: Brackets, prior: Prior, first: Prior) -> Prior:
    rows, strength = found.rows.T, prior["noise_var"] / prior["var"]
    variances = prior["noise_var"] / (strength + rows[COUNT])
    misfit = (rows[SCATTER] - strength * (rows[MEAN] - prior["mean"]) ** 2).clip(0.0)
    noise_var = found.weight @ (misfit + rows[COUNT] * variances) / (found.weight @ rows[COUNT])
    precisions = np.full(len(variances), 1.0 / noise_var)
    mean, strength = _location(
        found, rows[MEAN], variances / noise_var, precisions, first["noise_var"] / first["var"]
    )
    return {"mean": mean, "var": float(noise_var / strength), "noise_var": float(noise_var)}


def fit_variance(found: Brackets, prior: Prior, first: Prior) -> Prior:
    return _noise(found, found.rows[:, variance.SCATTER], prior, first)[0]


def fit_poisson(found: Brackets, prior: Prior, first: Prior) -> Prior:
    shapes, rates = prior["shape"] + found.rows[:, SUM], prior["rate"] + found.rows[:, COUNT]
    shape, rate = fit_gamma(found.weight, shapes, rates, first["shape"])
    return {"shape": shape, "rate": rate}


def fit_bernoulli(found: Brackets, prior: Prior, first: Prior) -> Prior:
    ones = found.rows[:, SUM]
    alphas, betas = prior["alpha"] + ones, prior["beta"] + found.rows[:, COUNT] - ones
    alpha, beta = fit_beta(found.weight, alphas, betas, (first["alpha"], first["beta"]))
    return {"alpha": alpha, "beta": beta}


def fit_trend(found: Brackets, prior: Prior, first: Prior) -> Prior:
    rows, n = found.rows.T, found.steps
    noise, precisions = _noise(found, rows[trend.SCATTER], prior, first)
    slopes, slope_vars = rows[trend.SLOPE], rows[trend.SLOPE_VAR]
    # The prior is on the line's first value, n steps before the one that the rows hold.
    levels = rows[trend.LEVEL] - n * slopes
    level_vars = rows[trend.LEVEL_VAR] - 2 * n * rows[trend.CROSS_VAR] + n * n * slope_vars
    mean, strength = _location(found, levels, level_vars, precisions, first["strength"])
    slope, firmness = _location(found, slopes, slope_vars, precisions, first["slope_strength"])
    return {"mean": mean, "strength": strength, "slope": slope, "slope_strength": firmness, **noise}
