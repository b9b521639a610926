"""Parts of the M-step that several families of `Changepoint` share, on one dimension."""

from collections.abc import Mapping
from typing import Any

from ..kernels.changepoint.smooth import Brackets
from ..kernels.densities import COUNT
from ..kernels.memory import Floats, Struct
from .conjugate import fit_gamma, fit_location

Prior = Mapping[str, Any]


def fit_noise(
    found: Brackets, scatter: Floats, prior: Struct, first: Struct
) -> tuple[Prior, Floats]:
    """The next shape and rate, and each bracket's expected precision."""
    shapes, rates = prior["shape"] + found.rows[:, COUNT] / 2, prior["rate"] + scatter / 2
    shape, rate = fit_gamma(found.weight, shapes, rates, first["shape"])
    return {"shape": shape, "rate": rate}, shapes / rates


def fit_level(
    found: Brackets, means: Floats, variances: Floats, precisions: Floats, first_strength: float
) -> tuple[float, float]:
    """The next mean and strength of a level or a slope. Variances are in units of the noise."""
    mean, strength = fit_location(
        found.weight, means[:, None], variances, precisions[:, None, None], first_strength
    )
    return float(mean[0]), strength
