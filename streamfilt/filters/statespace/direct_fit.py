"""Fits the few numbers of a ready-made model by climbing the likelihood directly.

EM would crawl on them, and cannot move a moving average at all.
"""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from ...kernels.memory import Floats
from ..models import Model
from .em import Job, Subject
from .filter import StateSpace

_NOT_FITTED = {"kind", "period", "order", "regressors", "reset_var"}


class Parameter(NamedTuple):
    """A free number: a setting of a regime's model, or an entry of one that is a list."""

    regime: int
    name: str
    entry: int | None


def free_parameters(job: Job, model: StateSpace[Any]) -> list[Parameter]:
    plan = model._plan
    if not plan.ready_made or {"model", "models"} & job.held:
        return []
    # A precision's prior already says how large the noise is.
    held = job.held | _NOT_FITTED | ({"noise_var"} if plan.precision else set())
    return [
        Parameter(regime, name, entry)
        for regime, spec in enumerate(plan.models)
        for name, value in spec.items()
        if name not in held and value is not None
        for entry in (range(len(value)) if isinstance(value, list) else [None])
    ]


def moved(job: Job, model: Subject, free: Sequence[Parameter], amounts: Floats) -> Subject:
    """The filter with each parameter moved. An amount of 1 has about the same effect on any."""
    models = copy.deepcopy(model._plan.models)
    for (regime, name, entry), amount in zip(free, amounts.tolist(), strict=True):
        spec = models[regime]
        if entry is not None:
            spec[name][entry] += amount / 4
        elif name == "mean":
            spec[name] += amount * math.sqrt(job.noise.mean())
        else:
            spec[name] *= math.exp(amount)
    return job.with_models(model, models)


def maximise(job: Job, model: Subject) -> Subject:
    free = free_parameters(job, model)
    if not free:
        return model
    base, steps = job.score(model), len(job.ys)

    def loss(x: Floats) -> float:
        try:
            return min((base - job.score(moved(job, model, free, x))) / steps, 1e3)
        except ValueError:  # such as an autoregression that is not stationary
            return 1e3

    # Merging components makes tiny jumps in the likelihood, which a wide step rides over.
    options = {"eps": 1e-4, "maxiter": 40, "ftol": 1e-3 / steps, "gtol": 1e-7}
    bounds = [(-25.0, 25.0)] * len(free)
    found = optimize.minimize(
        loss, np.zeros(len(free)), method="L-BFGS-B", bounds=bounds, options=options
    )
    return moved(job, model, free, found.x) if found.fun < 0 else model


def _in_units(job: Job, spec: Model, has_precision: bool) -> Model:
    """A ready-made model with numbers of the data's size."""
    noise = float(job.noise.mean()) or 1.0
    numbers = {"mean": float(np.nanmean(job.ys))}
    if spec.get("wander", 0) is None:
        numbers["wander"] = 0.1
    if spec["kind"] == "drifting_regression":
        rows = job.series[~np.isnan(job.series).any(axis=1)]
        design = np.column_stack([np.ones(len(rows)), rows[:, 1:]])
        sizes = np.sqrt((design**2).mean(axis=0)).clip(1e-50)
        slopes = np.linalg.lstsq(design / sizes, rows[:, 0], rcond=1e-10)[0]
        noise = float(np.var(rows[:, 0] - design / sizes @ slopes)) or noise
        numbers["reset_var"] = max(spec["reset_var"], 100 * float(((slopes / sizes) ** 2).max()))
        numbers["drift_var"] = 1e-4 * noise / sizes.max() ** 2 if spec["drift_var"] else 0.0
    # A precision carries the data's units, but it also divides the variances of coefficients.
    if not has_precision or "drift_var" in spec:
        numbers["noise_var"] = max(noise, 1e-200)
    usable = {name: value for name, value in numbers.items() if abs(value) < 1e200}
    return spec | {name: usable[name] for name in (usable.keys() & spec) - job.held}


def guesses(job: Job, model: Subject) -> list[Subject]:
    """Where to start: the filter, and it again with numbers in the data's units."""
    plan, other = model._plan, model
    if plan.learns_states:
        if {"means", "variances"} & job.held:
            return [model]
        return [job.fresh(model, **guess) for guess in model._first_guesses(job.ys)]
    if plan.ready_made:
        other = job.with_models(model, [_in_units(job, m, plan.precision) for m in plan.models])
    if plan.precision and "prior" not in job.held:
        typical = float(np.median(job.run(other)["volatility"])) ** 2
        other = job.fresh(other, prior={"shape": 2.0, "rate": 2 * typical or 2.0})
    return [model] if other.spec == model.spec else [model, other]
