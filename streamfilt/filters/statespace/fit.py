"""Fits a state-space filter: rounds of EM, with a ready-made model's numbers maximised between."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from ...fitting.em import climb
from ..arguments import names_among
from ..observations import check_enough
from .direct_fit import free_parameters, guesses, maximise
from .em import Job, Subject, em_step
from .order import calm_to_wild
from .smooth import smooth

_ROUNDS = 4
_HAZARD_RISE = 2.0
_DRIFT = 0.25
_SYNONYMS = {"means": "emission_offset", "variances": "emission_cov"}


def _improve(job: Job, start: Subject, iterations: int) -> Subject:
    model, score = start, -math.inf
    for _ in range(min(_ROUNDS, iterations) if free_parameters(job, start) else 1):
        model = climb(maximise(job, model), lambda m: em_step(job, m, start), job.score, iterations)
        before, score = score, job.score(model)
        if score - before < 0.01:
            break
    return model


def _best(job: Job, first: Subject, iterations: int) -> Subject:
    return max((_improve(job, guess, iterations) for guess in guesses(job, first)), key=job.score)


def _wanders(job: Job, first: Subject, fitted: Subject) -> bool:
    """Whether an HLDS's hazard rose only to follow a volatility that drifts, as a market's does.

    Resets would then be alarms. Each draws a precision afresh, so two segments apart the model
    expects a correlation of exp(-2), and drift shows as more.
    """
    if not 0.0 < _HAZARD_RISE * first.hazard < fitted.hazard:
        return False
    volatility = smooth(job.fresh(fitted), job.series)["volatility"]
    logs, lag = np.log(volatility[volatility > 0.0]), round(2.0 / fitted.hazard)
    if len(logs) < 2 * lag:
        return False
    logs -= logs.mean()
    return bool(logs[lag:] @ logs[:-lag] / (len(logs) - lag) > _DRIFT * logs.var())


def _from_calm_to_wild(job: Job, hmm: Subject) -> Subject:
    """An HMM with its states renumbered, unless a chain that is held tells them apart."""
    order = calm_to_wild(hmm._plan.systems(job.dims))
    changes = {name: np.array(hmm.spec[name])[order] for name in ("means", "variances", "initial")}
    changes["switch"] = np.array(hmm.switch)[np.ix_(order, order)]
    same = (np.allclose(changes[name], hmm.spec[name]) for name in job.held & changes.keys())
    return job.fresh(hmm, **changes) if all(same) else hmm


def fit(model: Subject, ys: Any, emission: Any, fixed: Collection[str], iterations: int) -> Subject:
    first = model._with()
    series = first._as_series(ys, emission)
    known = {*first._arguments, *(name for spec in first._plan.models for name in spec)}
    held = names_among("parameter to hold fixed", fixed, sorted(known - {"kind"}), setting="fixed")
    held |= {_SYNONYMS[name] for name in held & _SYNONYMS.keys()}
    held |= {"emission"} if emission is not None else set()
    values, extras = np.hsplit(series, [first._sizes.dims])
    check_enough(values[~np.isnan(extras).any(axis=1)], needs_spread=True)
    job = Job(first, series, held)
    fitted = _best(job, first, iterations)
    if first._plan.precision and "hazard" not in held and _wanders(job, first, fitted):
        fitted = _best(Job(first, series, held | {"hazard"}), first, iterations)
    if first._plan.learns_states and not fitted._plan.learns_states:
        fitted = _from_calm_to_wild(job, fitted)
    return fitted._with()
