"""What a `BesselVolatility` expects: forecasts, value at risk and simulated series."""

import copy
import functools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import optimize, special

from ...kernels.memory import Floats, duplicate
from ...kernels.particles import layout, noise, outlook
from ..base import Columns
from ..observations import Shape
from . import model

if TYPE_CHECKING:
    from .filter import BesselVolatility

_SIMULATED_LEVEL = 1e-4
_FIRST_PRICE = 100.0
_GROUP_WIDTH = 0.03  # in log variance


def _check_varied(state: Floats) -> None:
    if not layout.parts(state).tape["level"][0]:
        raise ValueError("there is nothing to forecast from: no return so far has differed from 0")


def _look_ahead(
    source: "BesselVolatility", steps: int, dt: float, probability: float
) -> tuple[Floats, Floats]:
    """An adaptive filter's value at risk in each dimension, and the coming variances."""
    _check_varied(source._state)
    losses, variances = np.empty((2, len(layout.parts(source._state).legs))), np.empty(steps)
    outlook.look_ahead(duplicate(source._state), dt, probability, losses, variances)
    return losses[0], variances


def _moved(source: "BesselVolatility", dt: float) -> tuple[layout.Parts, Floats]:
    """The state of a copy after dt with nothing seen, and its particles' weights."""
    twin = copy.copy(source)
    twin.update_many([None], dt)
    parts = layout.parts(twin._state)
    _check_varied(twin._state)
    return parts, np.exp(parts.rows[layout.LOG_WEIGHTS])


def forecast(source: "BesselVolatility", steps: int, dt: float) -> Columns:
    if model.is_adaptive(source._arguments):
        variance = _look_ahead(source, steps, dt, source.risk_level)[1]
        return {"variance": variance, "volatility": np.sqrt(variance)}
    # The first move leans on the last return. From there E[v] solves dv = drift - reversion v.
    parts, weights = _moved(source, dt)
    given, later = source._arguments, dt * np.arange(steps)
    faded = given["reversion"] * later
    expected = weights @ parts.rows[layout.VARIANCES] * np.exp(-faded)
    expected += model.pace_of(given) * later * special.exprel(-faded)
    variance = expected * parts.tape["level"] * parts.tape["activity"] * dt
    return {"variance": variance, "volatility": np.sqrt(variance)}


def value_at_risk(source: "BesselVolatility", probability: float, dt: float) -> list[float]:
    if model.is_adaptive(source._arguments):
        return list(_look_ahead(source, 0, dt, probability)[0].tolist())
    parts, weights = _moved(source, dt)
    given, dims, moving = source._arguments, len(parts.legs), parts.tape["activity"][0]
    tail_dof = given["tail_dof"]
    variances = parts.tape["level"] * parts.rows[layout.VARIANCES].clip(noise.LEAST_VARIANCE)
    if not len(parts.latent):
        # The distribution function is slow, and particles of nearly one size can share a call.
        sizes = np.log(variances)
        groups = ((sizes - sizes.min()) / _GROUP_WIDTH).astype(int)
        masses = np.bincount(groups, weights).astype(float)
        filled = masses > 1e-30
        variances = np.exp(np.bincount(groups, weights * sizes)[filled] / masses[filled])
        weights = masses[filled]
    losses, wider = [], tail_dof / (tail_dof - 2.0) if tail_dof else 1.0
    for offsets, offset_vars in parts.latent if len(parts.latent) else np.zeros((1, 2, 1)):
        means, scales = (
            dt * (given["mean"] + offsets),
            np.sqrt(dt * (variances + wider * dt * offset_vars)),
        )
        losses.append(0.0 - _quantile(probability, moving, weights, means, scales, tail_dof))
    return losses * (dims // len(losses))


def _quantile(
    chance: float, moving: float, weights: Floats, means: Floats, scales: Floats, dof: float | None
) -> float:
    """Of a mixture that has the weight `moving`, with the rest at 0."""
    cdf, inverse = special.ndtr, special.ndtri
    if not scales.all():
        return 0.0
    if dof is not None:
        cdf, inverse = (functools.partial(f, dof) for f in (special.stdtr, special.stdtrit))
        scales = scales * math.sqrt(1.0 - 2.0 / dof)

    def below(y: float) -> float:
        return float(weights @ cdf((y - means) / scales))

    if moving < 1.0 and chance > (losing := moving * below(0.0)):
        if chance <= losing + 1.0 - moving:
            return 0.0
        chance -= 1.0 - moving
    each = means + scales * inverse(chance / moving)
    slack = 1e-6 * (weights @ scales) + 1e-12 * np.abs(each).max()
    ends = each.min() - slack, each.max() + slack
    return float(optimize.brentq(lambda y: below(y) - chance / moving, *ends, xtol=slack))


def _move(
    rng: np.random.Generator, law: Mapping[str, float], v: float, dt: float, normal: float
) -> float:
    """One exact move, as in `kernels.particles.moves`."""
    faded, dof = law["reversion"] * dt, law["dof"]
    spread = 0.25 * law["vol_of_vol"] ** 2 * dt * (-math.expm1(-faded) / faded if faded else 1.0)
    kept = v * math.exp(-faded) - (0.0 if dof > 1.0 else 2.0 * spread * rng.exponential())
    if kept < 0.0:
        return spread * rng.chisquare(dof)
    central = rng.chisquare(dof - 1.0 if dof > 1.0 else dof + 1.0)
    return (math.sqrt(kept) + math.sqrt(spread) * normal) ** 2 + spread * central


def simulate(
    given: Mapping[str, Any], shape: Shape, times: Floats, rng: np.random.Generator
) -> Columns:
    law, level = model.parameters(given), model.level_of(given) or _SIMULATED_LEVEL
    steps, dims, tail_dof = len(times), shape[0] if shape else 1, given["tail_dof"]
    errors = rng.normal(size=(steps, dims))
    shocks = errors.sum(axis=1) / math.sqrt(dims)
    if tail_dof is not None:
        stretch = np.sqrt(tail_dof / rng.chisquare(tail_dof, steps))
        shocks = special.ndtri(special.stdtr(tail_dof, shocks * stretch)).clip(-8.0, 8.0)
        errors *= stretch[:, None] * math.sqrt(1.0 - 2.0 / tail_dof)
    normals = rng.normal(size=steps)
    normals[1:] = law["leverage"] * shocks[:-1] + math.sqrt(1 - law["leverage"] ** 2) * normals[1:]
    variance, offsets = np.empty(steps), rng.normal(size=(steps, dims))
    v = _move(rng, law, law["start"], law["prelude"], rng.normal())
    for t, (dt, normal) in enumerate(zip(times.tolist(), normals.tolist(), strict=True)):
        variance[t] = v = _move(rng, law, v, dt, normal)
        if t and given["mean_var"]:
            kept = given["mean_persistence"] ** dt
            offsets[t] = kept * offsets[t - 1] + math.sqrt(1.0 - kept * kept) * offsets[t]
    reset = np.ones(steps, bool)
    reset[1:] = np.diff(variance > given["high_multiple"])
    variance *= level
    mean, pace = given["mean"] + math.sqrt(given["mean_var"]) * offsets, times.sum() / max(steps, 1)
    span = pace + given["time_share"] * (times - pace)
    y = mean * span[:, None] + np.sqrt(variance * span)[:, None] * errors
    y = y if given["input"] == "returns" else y.cumsum(axis=0)
    if given["input"] == "prices":
        if np.abs(y).max(initial=0.0) > 200.0:
            raise ValueError('these prices would overflow; draw fewer, or set input="returns"')
        y = _FIRST_PRICE * np.exp(y)
    return {
        "y": y.reshape(steps, *shape),
        "reset": reset,
        "variance": variance,
        "volatility": np.sqrt(variance),
        "mean": mean.reshape(steps, *shape),
    }
