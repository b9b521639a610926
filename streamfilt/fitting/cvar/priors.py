"""The prior: what the user gave, and for the rest a weak one in the data's own units."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from math import log
from typing import Any

import numpy as np

from ...errors import BadTypeError, BadValueError
from ..checks import is_positive_definite
from ..samples import Floats
from .basket import Basket

Normal = tuple[float, float]
"""A mean and a standard deviation."""

_WEIGHT = 0.01  # of the coefficients' prior, in observations
_BETA_SD = 10.0  # times the ratio of two series' spans
_MATRICES = ("lag_precision", "alpha_precision", "noise_scale")


@dataclass(frozen=True, eq=False)
class Prior:
    """With x the prices, and Σ the inverse-Wishart covariance of the noise and any hidden mean,

        dx - drift = c + alpha beta' (x - centre) + lag coefficients (earlier dx - drift) + noise

    c, alpha and each lag's coefficients are matrix normal, with Σ between series and the inverse
    of their `precision` between regressors. `beta_mean` and `beta_sd` are for the rows of beta
    below the identity.
    """

    centre: Floats
    drift: Floats
    beta_mean: Floats
    beta_sd: Floats
    alpha_mean: Floats
    alpha_precision: Floats
    lag_precision: Floats
    noise_scale: Floats
    noise_dof: float
    mean_precision: float = _WEIGHT
    atanh_persistence: Normal = (1.2, 0.7)
    log_mean_var: Normal = (log(0.1), 1.5)
    curvature: Normal = (0.0, 0.1)
    log_level: Normal = (0.0, 1.0)
    log_reversion: Normal = (log(0.05), 1.0)
    log_excess_dof: Normal = (log(6.0), 1.5)


def johansen_beta(basket: Basket, rank: int) -> Floats:
    """The maximum-likelihood vectors, with the identity on top."""
    spans = basket.levels.std(axis=0)
    vectors = basket.johansen.vectors[:, :rank] * spans[:, None]
    below = vectors[rank:] @ np.linalg.pinv(vectors[:rank], rcond=1e-12)
    return np.vstack([np.eye(rank), below * spans[:rank] / spans[rank:, None]])


def make_prior(basket: Basket, rank: int, given: Mapping[str, Any] | None) -> Prior:
    count, spans = len(basket.names), basket.levels.std(axis=0)
    centre, drift = basket.earlier.mean(axis=0), basket.moves.mean(axis=0)
    # A conjugate posterior divides by all rows, so the scale makes up for those that the fit uses.
    rows, fixed = len(basket.moves), 1 + basket.lagged.shape[1]
    prior = Prior(
        centre=centre,
        drift=drift,
        beta_mean=np.zeros((count - rank, rank)),
        beta_sd=_BETA_SD * spans[:rank] / spans[rank:, None],
        alpha_mean=np.zeros((count, rank)),
        alpha_precision=_WEIGHT * _moments((basket.earlier - centre) @ johansen_beta(basket, rank)),
        lag_precision=_WEIGHT * _moments(basket.moves - drift),
        noise_scale=_moments(basket.noise) * (fixed + rank) * rows / (rows - fixed - count),
        noise_dof=count + 1.0,
    )
    if given is None:
        return prior
    if not isinstance(given, Mapping):
        raise BadTypeError(f"prior must be a mapping, not {type(given).__name__}", setting="prior")
    known = [field.name for field in fields(Prior)]
    for name in given:
        if name not in known:
            raise BadValueError(
                f"unknown prior entry {name!r}", f"choose from {', '.join(known)}", setting="prior"
            )
    prior = replace(prior, **{k: _entry(k, v, getattr(prior, k)) for k, v in given.items()})
    if prior.noise_dof <= count - 1:
        raise BadValueError(
            f"the prior's noise_dof must be above {count - 1}, for {count} series", setting="prior"
        )
    return prior


def _moments(table: Floats) -> Floats:
    return table.T @ table / len(table)


def _entry(name: str, value: Any, default: Any) -> Any:
    """A given entry in the form of its default. A number stands for all of an array's entries, or
    for that multiple of the identity."""
    shape = np.shape(default)
    try:
        array = np.asarray(value, dtype=np.float64)
        if name in _MATRICES and not array.ndim:
            array = array * np.eye(shape[0])
        elif array.ndim or isinstance(default, tuple):
            array = array.reshape(shape) if array.ndim < len(shape) else array
            if array.shape != shape:
                raise ValueError
    except (TypeError, ValueError):
        form = f"a number or have the shape {shape}" if shape else "a number"
        form = "a mean and a standard deviation" if isinstance(default, tuple) else form
        raise BadValueError(f"the prior's {name} must be {form}", setting="prior") from None
    if not np.isfinite(array).all():
        raise BadValueError(f"the prior's {name} must be finite", setting="prior")
    if isinstance(default, tuple):
        if array[1] < 0.0 or abs(array[0]) + 4.0 * array[1] > 18.0:
            raise BadValueError(
                f"the prior's {name} must have a deviation of at least 0, and stay within ±18 for "
                "four deviations",
                setting="prior",
            )
        return tuple(array.tolist())
    if name in _MATRICES and not _is_covariance(array):
        raise BadValueError(
            f"the prior's {name} must be symmetric and positive definite", setting="prior"
        )
    if name in ("beta_sd", "mean_precision") and (array <= 0.0).any():
        raise BadValueError(f"the prior's {name} must be above 0", setting="prior")
    return np.broadcast_to(array, shape) if shape else float(array)


def _is_covariance(matrix: Floats) -> bool:
    return is_positive_definite(matrix) and np.allclose(matrix, matrix.T, rtol=1e-8, atol=0.0)
