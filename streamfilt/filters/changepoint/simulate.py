"""Draws series from `Changepoint`'s model."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base import Columns

if TYPE_CHECKING:
    from .filter import Changepoint

_UNIT_PRIOR = {
    **{"mean": 0.0, "strength": 1 / 16, "slope": 0.0, "slope_strength": 500.0, "shape": 2.0},
    **{"rate": 2.0, "var": 16.0, "noise_var": 1.0, "alpha": 0.5, "beta": 0.5},
}


def _segment(model: "Changepoint", p: Any, steps: int, rng: np.random.Generator) -> list[Any]:
    """The values, the mean and the precision, each of a shape that broadcasts to (steps, dims)."""
    family, dims = model.family, model._shape[0] if model._shape else 1
    if family == "bernoulli":
        mean = rng.beta(p["alpha"], p["beta"], dims).clip(1e-16, 1 - 1e-16)
        return [rng.binomial(1, mean, (steps, dims)), mean, 1 / (mean * (1 - mean))]
    if model._family.is_joint(dims):
        from scipy.stats import invwishart  # slow to import, and no other family needs it

        rate = p["rate"] if np.ndim(p["rate"]) == 2 else np.eye(dims) * p["rate"]
        cov = invwishart.rvs(2 * p["shape"] + dims - 1, 2 * rate, random_state=rng)
        mean = rng.multivariate_normal(p["mean"] + np.zeros(dims), cov / p["strength"])
        return [rng.multivariate_normal(mean, cov, steps), mean, 1 / np.diag(cov)]
    if family == "mean":
        mean, precision = rng.normal(p["mean"], np.sqrt(p["var"]), dims), 1 / p["noise_var"]
    else:
        precision = rng.gamma(p["shape"], 1 / p["rate"], dims).clip(1e-200)
        mean = np.zeros(dims)
    if family == "poisson":
        return [rng.poisson(precision, (steps, dims)), precision, 1 / precision]
    if family in ("normal", "trend"):
        mean = rng.normal(p["mean"], (p["strength"] * precision) ** -0.5)
    if family == "trend":
        slope = rng.normal(p["slope"], (p["slope_strength"] * precision) ** -0.5)
        mean = mean + slope * np.arange(steps)[:, None]
    return [rng.normal(mean, precision**-0.5, (steps, dims)), mean, precision]


def simulate(model: "Changepoint", steps: int, rng: np.random.Generator) -> Columns:
    hazard, after_reset = model.hazard, model.hazard_after_reset
    resets = [True]
    for draw in rng.random(max(steps - 1, 0)).tolist():
        resets.append(draw < (after_reset if resets[-1] and after_reset is not None else hazard))
    reset = np.array(resets[:steps], dtype=bool)
    prior = {key: np.asarray(value) for key, value in (model.prior or _UNIT_PRIOR).items()}
    tables = np.empty((3, steps, *(model._shape or (1,))))
    for first, end in pairwise([*np.flatnonzero(reset), steps]):
        for table, drawn in zip(tables, _segment(model, prior, end - first, rng), strict=True):
            table[first:end] = drawn
    y, mean, precision = map(model._shaped, tables)
    return {"y": y, "reset": reset, "mean": mean, "precision": precision}
