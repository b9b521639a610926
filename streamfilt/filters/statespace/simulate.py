"""Forecasts and simulations of the state-space filters."""

from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...fitting.paths import Paths, Process, gaussian_forecast, largest_roots, mirrored, roll, tamed
from ...fitting.system import System
from ...kernels import components
from ...kernels.kalman.steps import unpack
from ...kernels.memory import Floats
from ...kernels.scale import WIDTH
from ...kernels.statespace import layout
from ..base import Columns
from .filter import StateSpace
from .state import UNIT_PRIOR

_PAIRS = 10_000
_UNIT_WANDER = 0.01
_GROWTH_MARGIN = 1.02
_WEIGHT, _OWN = 0, components.OWN - components.WEIGHT  # in a table from `components.read`


def _process(model: StateSpace[Any], systems: list[System], gamma: tuple[float, float]) -> Process:
    plan, n, dims = model._plan, model._sizes.states, model._sizes.dims
    levels = np.zeros(n, dtype=bool)
    if plan.anchored:  # the filter's Cauchy jumps have no mean, so normal ones stand in
        levels[:: n // dims] = True
        for regime, system in enumerate(systems):
            spreads, noise = system.reset_cov.diagonal().copy(), system.emission_cov.diagonal()
            usual = noise + system.transition_cov.diagonal()[levels]
            spreads *= np.repeat(usual, n // dims)
            spreads[levels] = WIDTH * WIDTH * usual
            systems[regime] = system._replace(reset_cov=np.diag(spreads))
    return Process(
        systems, plan.initial, plan.leave, gamma if plan.precision else None, plan.shared, levels
    )


def _at_the_start(model: StateSpace[Any], count: int) -> Paths:
    n, dims, lags = model._sizes.states, model._sizes.dims, model._sizes.lags
    return Paths(
        np.full(count, -1),
        np.ones(count),
        np.zeros((2, count, n)),
        np.zeros((2, count, dims, lags)),
    )


def _future_extras(model: StateSpace[Any], emission: Any, steps: int) -> Floats:
    regressors = model._plan.regressors
    if regressors and emission is None:
        raise ValueError("a regression needs its future regressors: pass them as emission")
    extras = model._extras(emission, steps, regressors or None)
    if np.isnan(extras).any():
        raise ValueError("a future emission cannot have missing entries")
    return extras


def simulate(model: StateSpace[Any], steps: int, emission: Any, seed: int) -> Columns:
    plan, rng, dims = model._plan, np.random.default_rng(seed), model._sizes.dims
    if plan.regressors and emission is None:
        emission = rng.normal(size=(steps, plan.regressors))
    systems, extras = plan.systems(dims), _future_extras(model, emission, steps)
    for regime, system in enumerate(systems):
        if plan.anchored:
            noise = np.nan_to_num(system.emission_cov, nan=1.0)
            wander = np.nan_to_num(system.transition_cov, nan=_UNIT_WANDER) * noise[0, 0]
            systems[regime] = system._replace(emission_cov=noise, transition_cov=wander)
        elif plan.learns_states:
            systems[regime] = system._replace(emission_offset=np.full(dims, WIDTH * regime))
    prior, paths = plan.prior or UNIT_PRIOR, _at_the_start(model, 1)
    process = _process(model, systems, (prior["shape"], prior["rate"]))
    ys, states = np.empty((steps, dims)), np.empty((steps, model._sizes.states))
    resets, regimes, precisions = np.empty(steps, bool), np.empty(steps, int), np.empty(steps)
    for t, (y, reset) in enumerate(roll(process, paths, extras, rng)):
        ys[t], states[t], resets[t] = y[0, 0], paths.state[0, 0], reset[0]
        regimes[t], precisions[t] = paths.regime[0], paths.precision[0]
    ys = np.hstack([ys, extras]) if plan.regressors else model._shaped(ys)
    return {"y": ys, "reset": resets, "regime": regimes, "state": states, "precision": precisions}


def _systems_now(model: StateSpace[Any], views: layout.Views) -> list[System]:
    """The matrices with what has been learnt in them."""
    n, dims = model._sizes.states, model._sizes.dims
    systems = model._plan.systems(dims)
    for regime, system in enumerate(systems):
        covs = []
        for name, size in (("transitions", n), ("emissions", dims)):
            front, pivots, lower = unpack(views[name][regime], size)
            covs.append(lower * pivots @ lower.T)
        systems[regime] = system._replace(
            transition_cov=covs[0], emission_cov=covs[1], emission_offset=front[-dims:]
        )
    return systems


def _components(views: layout.Views) -> tuple[NDArray[np.int64], Floats, Floats]:
    """Every component's regime, its weight and own rows, and its packed belief."""
    tables = [components.read(memory).T for memory in views["component_sets"]]
    regimes, table = np.repeat(range(len(tables)), [len(t) for t in tables]), np.vstack(tables)
    beliefs = table[:, _OWN + layout.BELIEF :]
    if views.sizes.shared:
        beliefs = np.tile(views["kalman"][: views.sizes.belief], (len(table), 1))
    return regimes, table, beliefs


def _sample_now(model: StateSpace[Any], views: layout.Views, rng: np.random.Generator) -> Paths:
    paths, head = _at_the_start(model, _PAIRS), views["head"][0]
    if not head["index"]:
        return paths
    regimes, table, beliefs = _components(views)
    chosen = np.sort(rng.choice(len(table), _PAIRS, p=table[:, _WEIGHT] / table[:, _WEIGHT].sum()))
    paths.regime, paths.history[:] = regimes[chosen], views["history"]
    if head["gamma"]:
        shapes = head["shape"] + table[chosen, _OWN + layout.COUNT] / 2
        rates = head["rate"] + table[chosen, _OWN + layout.SCATTER] / 2
        rates = np.maximum(rates, shapes * head["floor"])
        paths.precision = rng.gamma(shapes, 1 / rates).clip(1e-200)
    means, pivots, lowers = unpack(beliefs, int(head["states"]))
    noise = mirrored(rng, paths.precision, means.shape[1])
    for component in np.unique(chosen):
        at, root = chosen == component, lowers[component] * np.sqrt(pivots[component])
        paths.state[:, at] = means[component] + noise[:, at] @ root.T
    if lags := int(head["lags"]):  # growth that the likeliest segment shows is kept
        growth = largest_roots(means[table[:, _WEIGHT].argmax()], lags)
        paths.state = tamed(paths.state, lags, np.maximum(_GROWTH_MARGIN * growth, 1.0))
    return paths


def forecast(
    model: StateSpace[Any], steps: int, emission: Any, coverage: float, seed: int
) -> Columns:
    plan, views, rng = model._plan, layout.arrays(model._state), np.random.default_rng(seed)
    head, extras = views["head"][0], _future_extras(model, emission, steps)
    learnt = views["scales"]["moves"][:-1] if plan.anchored or plan.learns_states else np.ones(1)
    if not learnt.all() or (plan.precision and not head["rate"]):
        raise ValueError("cannot forecast yet: the stream has not varied, so its scale is unknown")
    systems, tail = _systems_now(model, views), (1 - coverage) / 2
    if head["index"] and plan.leave.tolist() == [[0.0]] and not plan.precision and not head["lags"]:
        _, table, beliefs = _components(views)
        mean, pivots, lower = unpack(beliefs[table[:, _WEIGHT].argmax()], int(head["states"]))
        means, deviations = gaussian_forecast(systems[0], mean, lower * pivots @ lower.T, extras)
        reach = NormalDist().inv_cdf(1 - tail) * deviations
        bands = np.array([means, means - reach, means + reach])
    else:
        process = _process(model, systems, (head["shape"], head["rate"]))
        bands = np.empty((3, steps, head["dims"]))
        for step, (ys, _) in enumerate(roll(process, _sample_now(model, views, rng), extras, rng)):
            bands[0, step] = ys.sum(axis=0).mean(axis=0) / 2
            bands[1:, step] = np.quantile(ys, [tail, 1 - tail], axis=(0, 1))
    columns = dict(zip(("mean", "low", "high"), map(model._shaped, bands), strict=True))
    return {"index": head["index"] + np.arange(steps), **columns}
