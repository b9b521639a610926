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

_ROUNDS = 4
_SYNONYMS = {"means": "emission_offset", "variances": "emission_cov"}


def _improve(job: Job, start: Subject, iterations: int) -> Subject:
    model, score = start, -math.inf
    for _ in range(min(_ROUNDS, iterations) if free_parameters(job, start) else 1):
        model = climb(maximise(job, model), lambda m: em_step(job, m, start), job.score, iterations)
        before, score = score, job.score(model)
        if score - before < 0.01:
            break
    return model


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
    fits = (_improve(job, guess, iterations) for guess in guesses(job, first))
    return max(fits, key=job.score)._with()
