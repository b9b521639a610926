"""Turns the state-space smoother's moments into columns."""

from typing import Any

import numpy as np

from ...kernels.memory import Floats
from ...kernels.statespace import layout
from ...kernels.statespace.smoothing import Smoother, Stretch
from ..base import Columns
from ..observations import borrow_firsts
from .filter import StateSpace


def smoother(model: StateSpace[Any], series: Floats, origin: Floats | None = None) -> Smoother:
    """A smoother of what comes next in the model's stream. The model is of no use afterwards."""
    state, dims = model._state, model._sizes.dims
    borrow_firsts(layout.arrays(state)["scales"]["last"][:dims], series[:, :dims])
    return Smoother(model._kernel, state, series, origin)


def emissions_of(stretch: Stretch, dims: int) -> tuple[Floats, Floats]:
    """The emission matrices and offsets, by step and regime."""
    steps, regimes, n = stretch.mean.shape
    matrices = stretch.emissions[..., : dims * n].reshape(steps, regimes, dims, n)
    return matrices, stretch.emissions[..., dims * n : dims * (n + 1)]


def smooth(model: StateSpace[Any], series: Floats) -> Columns:
    steps, dims, n = len(series), model._sizes.dims, model._sizes.states
    sizes = {"p_regime": model._sizes.regimes, "level": dims, "mean": n, "var": n}
    columns: Columns = {name: np.empty((steps, size)) for name, size in sizes.items()}
    columns |= {"p_change": np.empty(steps), "precision": np.empty(steps)}
    for stretch in smoother(model, series):
        mass = stretch.p_regime.sum(axis=1)  # 1, but for rounding
        chances = (stretch.p_regime / mass[:, None])[..., None]
        matrices, offsets = emissions_of(stretch, dims)
        mean = (chances * stretch.mean).sum(axis=1)
        spreads = stretch.cov.diagonal(axis1=2, axis2=3) + (stretch.mean - mean[:, None]) ** 2
        levels = (matrices @ stretch.mean[..., None])[..., 0] + offsets
        found = {
            "p_regime": chances[..., 0],
            "level": (chances * levels).sum(axis=1),
            "mean": mean,
            "var": (chances * spreads).sum(axis=1),
            "p_change": (stretch.p_reset.sum(axis=1) / mass).clip(0.0, 1.0),
            "precision": stretch.precision.sum(axis=1) / mass,
        }
        for name, values in found.items():
            columns[name][stretch.first : stretch.first + len(mass)] = values
    precision = columns["precision"]
    volatility = np.where(precision > 0, precision, np.inf) ** -0.5
    level = model._shaped(columns["level"])
    index = model._next_index() + np.arange(steps)
    return columns | {"index": index, "volatility": volatility, "level": level}
