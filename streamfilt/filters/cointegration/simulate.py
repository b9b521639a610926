"""Draws series from `IntermittentCointegration`'s model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.signal import lfilter

from ..base import Columns
from .state import prior_of


def _draw_phi(lean: float, rng: np.random.Generator) -> float:
    if not lean:
        return rng.uniform(-1.0, 1.0)
    # The distribution function of pull = 1 - phi is proportional to (pull / (lean + pull))^2.
    share = rng.random() ** 0.5 * 2.0 / (lean + 2.0)
    return float(1.0 - lean * share / (1.0 - share))


def simulate(given: Mapping[str, Any], steps: int, rng: np.random.Generator) -> Columns:
    slope = np.atleast_1d(1.0 if given["slope"] is None else given["slope"])
    moves = rng.normal(size=(steps, len(slope)))
    lag = 0.0 if given["short_slope"] is None else given["short_slope"] - slope
    pushes = (moves * lag).sum(axis=1)
    prior = prior_of(given)
    reset, tied = np.zeros(steps, bool), np.zeros(steps, bool)
    phis, spread = np.ones(steps), np.zeros(steps)
    start, level = 0, 0.0
    is_tied = rng.random() * (given["p_break"] + given["p_restore"]) < given["p_restore"]
    while start < steps:
        switch = given["p_break" if is_tied else "p_restore"]
        hazard = switch + given["p_renew"]
        stop = min(start + int(rng.geometric(hazard)), steps) if hazard else steps
        phi, noise = (
            _draw_phi(prior["lean"], rng) if is_tied else 1.0,
            rng.normal(size=stop - start),
        )
        if given["equilibrium"] == "moving":
            noise += rng.normal() / np.sqrt(prior["tied_strength" if is_tied else "loose_strength"])
            noise *= np.sqrt(prior["rate"] / rng.gamma(prior["shape"]))
            origin = level
        else:
            noise *= np.sqrt(given["noise_var"] or 1.0)
            origin = 0.0
        noise[0] += phi * (level - origin)
        spread[start:stop] = origin + lfilter([1.0], [1.0, -phi], noise + pushes[start:stop])
        reset[start], tied[start:stop], phis[start:stop] = True, is_tied, phi
        start, level = stop, spread[stop - 1]
        is_tied ^= rng.random() * hazard < switch
    xs = moves.cumsum(axis=0)
    legs = np.column_stack([(given["intercept"] or 0.0) + xs @ slope + spread, xs])
    return {"y": legs, "reset": reset, "tied": tied, "phi": phis, "spread": spread}
