"""The short fit that a live stream runs on its latest window.

The successor inherits the filter's beliefs, so whatever gives them their meaning is held: the
transition and emission matrices, the law of a reset, and the model whose noise a precision
divides. What a filter learns from the stream it goes on learning. The rest moves from its present
value only as far as the window bears out.
"""

import math
from typing import Any

import numpy as np

from ...fitting.system import MATRICES, System
from ...fitting.windows import nudge_switches, peak, usable_part
from ...kernels.memory import Floats
from .direct_fit import free_parameters, moved
from .em import Expectations, Job, Subject, arguments_for
from .order import keep_identity
from .systems import learns_noise

_INERTIA = 50.0
"""How many observations a regime's present matrices are worth."""

_CLEAR_GAIN = 5.0
_SCORING_PASSES = 8
_NUDGE = 1e-2


def _scaled(job: Job, model: Subject, factors: Floats, motion_only: bool) -> Subject:
    """The filter with each regime's noise variances multiplied: all, or the state's alone."""
    plan = model._plan
    if plan.prior:
        return job.fresh(model, prior={**plan.prior, "rate": plan.prior["rate"] * factors[0]})
    if plan.ready_made:
        names = ("wander" if motion_only else "noise_var", "drift_var")
        models = [
            spec | {name: spec[name] * k for name in names if spec.get(name)}
            for spec, k in zip(plan.models, factors, strict=True)
        ]
        return job.with_models(model, models)
    systems = [
        system._replace(
            transition_cov=system.transition_cov * k,
            emission_cov=system.emission_cov * (1.0 if motion_only else k),
        )
        for system, k in zip(plan.systems(job.dims), factors, strict=True)
    ]
    return job.fresh(model, **arguments_for(model, systems, plan.initial, plan.leave))


def _rescale(job: Job, model: Subject, *, motion_only: bool) -> Subject:
    """Search for the size of the noise. Small steps would take a rise for a run of resets."""
    regimes, tried = len(model._plan.models), {0.0: job.run(model)}

    def score(x: float) -> float:
        if x not in tried:
            tried[x] = job.run(_scaled(job, model, np.full(regimes, math.exp(x)), motion_only))
        return float(tried[x]["log_pred"].sum())

    if motion_only and score(2.0) <= score(0.0):  # a fall is gentle enough for small steps
        return model
    best = peak(score, 2.0 if motion_only else 1.0, _CLEAR_GAIN)
    if not best:
        return model
    visited = tried[best]["p_regime"].mean(axis=0) > 0.05 / regimes if regimes > 1 else [True]
    return _scaled(job, model, np.where(visited, math.exp(best), 1.0), motion_only)


def _score_steps(job: Job, model: Subject) -> Subject:
    """Fisher scoring of a ready-made model's numbers, with a unit normal prior on each move."""
    free = free_parameters(job, model)
    if not free:
        return model
    eye, base = np.eye(len(free)), job.run(model)["log_pred"]
    for _ in range(min(max(_SCORING_PASSES // (len(free) + 1), 1), 3)):
        try:
            nudged = [job.run(moved(job, model, free, _NUDGE * x))["log_pred"] for x in eye]
        except ValueError:  # an autoregression at the edge of stationarity
            break
        slopes = (np.array(nudged) - base) / _NUDGE
        move = np.linalg.solve(slopes @ slopes.T + eye, slopes.sum(axis=1))
        if not move @ slopes.sum(axis=1) > 2.0:
            break
        for share in (1.0, 0.5, 0.2):
            try:
                trial = moved(job, model, free, share * move.clip(-3.0, 3.0))
            except ValueError:
                continue
            if (densities := job.run(trial)["log_pred"]).sum() > base.sum():
                model, base = trial, densities
                break
        else:
            break
    return model


def _em_step(job: Job, model: Subject) -> Subject:
    plan, found = model._plan, Expectations(job, model)
    shares = found.visits / (found.visits + _INERTIA)
    pairs = zip(found.systems, found.best_systems(job, found.systems), shares, strict=True)
    systems = [
        System(*(a + share * (b - a) for a, b in zip(old, new, strict=True)))
        for old, new, share in pairs
    ]
    leave = nudge_switches(found.switches, found.stays, plan.leave, model._USUAL_HAZARD)
    return job.fresh(model, **arguments_for(model, systems, plan.initial, leave))


def _with_identity(job: Job, hmm: Subject, fitted: Subject) -> Subject:
    """The fit, unless it lets states trade places. Then a plain step of EM, or only the chain's."""
    states = hmm._plan.systems(job.dims)
    if keep_identity(states, fitted._plan.systems(job.dims)):
        return fitted
    fitted = _em_step(job, job.fresh(hmm))
    if keep_identity(states, fitted._plan.systems(job.dims)):
        return fitted
    return job.fresh(hmm, switch=fitted.switch)


def refit(model: Subject, ys: Any) -> Subject:
    first, plan = model._with(), model._plan
    first._set_shape(model._shape)
    series, lead = usable_part(first._as_series(ys), first._sizes.dims)
    held = {name for name in MATRICES if name not in ("transition_cov", "emission_cov")}
    if not first._sizes.states:  # an HMM's means
        held.remove("emission_offset")
    job = Job(first, series, held | ({"model"} if plan.precision else set()), lead)
    learnt = plan.learns_states or any(map(learns_noise, plan.models))
    if plan.prior or not (plan.precision or learnt):
        first = _rescale(job, first, motion_only=False)
    if not (plan.precision or learnt):
        if first._sizes.states:
            first = _rescale(job, first, motion_only=True)
        first = _score_steps(job, first)
    fitted = _em_step(job, first)
    if not (first._sizes.states or learnt):
        fitted = _with_identity(job, model, fitted)
    return fitted._with()
