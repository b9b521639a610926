"""Draws series from `Changepoint`'s model."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ..base import Columns
from ..families.contract import Family
from .autoregressive.simulate import draw_series

if TYPE_CHECKING:
    from .filter import Changepoint


def simulate(model: "Changepoint", steps: int, rng: np.random.Generator) -> Columns:
    hazard, after_reset = model.hazard, model.hazard_after_reset
    resets = [True]
    for draw in rng.random(max(steps - 1, 0)).tolist():
        resets.append(draw < (after_reset if resets[-1] and after_reset is not None else hazard))
    reset = np.array(resets[:steps], dtype=bool)
    family, dims = model._family, model._shape[0] if model._shape else 1
    given = model.prior or {**family.optional, **family.unit_prior}
    prior = {key: np.asarray(value) for key, value in given.items()}
    if isinstance(family, Family):
        tables = np.empty((3, steps, dims))
        for first, end in pairwise([*np.flatnonzero(reset), steps]):
            segment = family.draw_segment(prior, end - first, dims, rng)
            for table, drawn in zip(tables, segment, strict=True):
                table[first:end] = drawn
    else:
        tables = draw_series(prior, model.order, reset, dims, rng)
    y, mean, precision = map(model._shaped, tables)
    return {"y": y, "reset": reset, "mean": mean, "precision": precision}
