"""M-steps for conjugate priors: the prior that best explains a weighted set of posteriors.

A window with one segment would pull a prior to a point, and blind the filter to every change.
So how concentrated the first guess was counts as one more segment. Where that guess was centred,
and its units, count for nothing.
"""

import numpy as np
import scipy  # its slow submodules load when first used, and every `Changepoint` imports this

from ..kernels.memory import Floats


def _jensen_gap(shape: Floats | float, dims: int) -> Floats:
    """log det E[L] - E[log det L] under a Wishart, which falls as it concentrates."""
    half_dof = np.asarray(shape) + (dims - 1) / 2
    terms = scipy.special.digamma(half_dof[..., None] - np.arange(dims) / 2)
    gap: Floats = dims * np.log(half_dof) - terms.sum(axis=-1)
    return gap


def wishart_means(shapes: Floats, rates: Floats) -> Floats:
    """E[L] for each shape and rate matrix."""
    # LAPACK takes far longer over many matrices of one entry than arithmetic does.
    inverses = 1 / rates if rates.shape[-1] == 1 else np.linalg.inv(rates)
    means: Floats = (shapes + (rates.shape[-1] - 1) / 2)[:, None, None] * inverses
    return means


def fit_wishart(
    weights: Floats, shapes: Floats, rates: Floats, first_shape: float
) -> tuple[float, Floats]:
    """The shape and rate matrix. rates is (segments, dims, dims)."""
    dims, means = rates.shape[-1], wishart_means(shapes, rates)
    average = np.average(means, axis=0, weights=weights)
    log_dets = np.log(means[:, 0, 0]) if dims == 1 else np.linalg.slogdet(means)[1]
    logs = log_dets - _jensen_gap(shapes, dims)
    gaps = weights @ (np.linalg.slogdet(average)[1] - logs)
    gap = (max(gaps, 0.0) + _jensen_gap(first_shape, dims)) / (weights.sum() + 1.0)
    gap = np.clip(gap, _jensen_gap(1e8, dims), _jensen_gap(1e-8, dims))
    shape = np.exp(scipy.optimize.brentq(lambda x: _jensen_gap(np.exp(x), dims) - gap, -20.0, 20.0))
    rate = (shape + (dims - 1) / 2) * np.linalg.inv(average)
    return float(shape), (rate + rate.T) / 2


def fit_gamma(
    weights: Floats, shapes: Floats, rates: Floats, first_shape: float
) -> tuple[float, float]:
    """The shape and rate."""
    shape, rate = fit_wishart(weights, shapes, rates[:, None, None], first_shape)
    return shape, float(rate[0, 0])


def fit_location(
    weights: Floats, means: Floats, variances: Floats, precisions: Floats, first_strength: float
) -> tuple[Floats, float]:
    """The mean and strength of m ~ N(mean, inv(strength L)).

    means is (segments, dims), precisions holds each E[L], and variances are in units of inv(L).
    """
    origin = means[0]  # keeps the digits of data with a large offset
    weighted = weights[:, None, None] * precisions
    pull = np.einsum("sij,sj->i", weighted, means - origin)
    mean = origin + np.linalg.solve(weighted.sum(axis=0), pull)
    distance = np.einsum("si,sij,sj->", means - mean, weighted, means - mean) / means.shape[1]
    spread = distance + weights @ variances + 1.0 / first_strength
    return mean, float((weights.sum() + 1.0) / spread)


def fit_beta(
    weights: Floats, alphas: Floats, betas: Floats, first: tuple[float, float]
) -> tuple[float, float]:
    """alpha and beta. A probability has no units, so the whole first guess joins the segments."""
    pairs = np.vstack([np.column_stack([alphas, betas]), first])
    logs = scipy.special.digamma(pairs) - scipy.special.digamma(pairs.sum(axis=1, keepdims=True))
    target = np.average(logs, axis=0, weights=np.append(weights, 1.0))

    def loss(x: Floats) -> float:
        return float(scipy.special.betaln(*np.exp(x)) - np.exp(x) @ target)

    alpha, beta = np.exp(scipy.optimize.minimize(loss, np.log(first), bounds=[(-20.0, 20.0)] * 2).x)
    return float(alpha), float(beta)
