"""Fits an `IntermittentCointegration`: what is free, where EM starts, and which end is kept."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from ...fitting.em import climb
from ...kernels.cointegration import hedge, layout
from ...kernels.memory import Floats
from ..arguments import names_among
from .em import CLEARLY_BETTER, Model, as_argument, em_step, hedge_of, moves_of
from .state import LEARNT_PRIOR, RATES, is_adaptive, prior_of

_RELATION = {"intercept", "slope", "short_slope"}
_NOISE = {"noise_var", "prior"}
_PARAMETERS = (*sorted(_RELATION | _NOISE), *RATES)

_REFIT_ITERATIONS = 2


def fit(start: Model, ys: Any, fixed: Collection[str], iterations: int) -> Model:
    free = set(_PARAMETERS) - names_among(
        "parameter to hold fixed", fixed, _PARAMETERS, setting="fixed"
    )
    series = _as_series(start, ys)
    learnt = {name for name in _PARAMETERS if getattr(start, name) is None}
    if "slope" in learnt - free:
        free -= _RELATION
    # Constants can fit worse than what follows the stream, so each is also left to do that.
    ends = [start._with()]
    for names in dict.fromkeys(map(frozenset, (free, free - (_NOISE & learnt), free - learnt))):
        starts = _starts(start, series, names, "long_estimate")
        ends.append(_best(starts, series, names, iterations, cautious=False))
    return max(ends[::-1], key=lambda model: model._log_likelihood(series))


def refit(start: Model, ys: Any) -> Model:
    """What the filter learns for itself, it goes on learning."""
    series = _as_series(start, ys)
    free = {name for name in _PARAMETERS if getattr(start, name) is not None}
    free |= {"short_slope"} if "slope" in free else set()
    starts = _starts(start, series, free, "hedge")
    return _best(starts, series, free, _REFIT_ITERATIONS, cautious=True)


def _as_series(model: Model, ys: Any) -> Floats:
    series = model._with()._as_series(ys)
    moves, legs = moves_of(series).moves, series.shape[1]
    least = hedge.SCALE_MOVES + hedge.SLOPE_MOVES + legs + 5
    if len(moves) < least - 1:
        raise ValueError(f"cannot fit: it takes {least} observations with no leg missing")
    if not moves[:, 0].any() or not moves[:, 1:].any():
        raise ValueError(f"cannot fit: {'x' if moves[:, 0].any() else 'y'} is constant")
    return series


def _starts(start: Model, series: Floats, free: Collection[str], source: str) -> list[Model]:
    """Where EM begins: at the given slope, and at the one that the stream teaches, which
    is the kernel's array `source`.

    Under a slope that is far out all looks loose, and EM has nothing to mend it by.
    """
    relations: list[dict[str, Any]] = [] if start.slope is None and "slope" in free else [{}]
    if "slope" in free:
        learner = start._with(**dict.fromkeys(_RELATION))
        learner.update_many(series)
        adaptive = is_adaptive(start._arguments) and "prior" not in free
        arrays = {"slope": "relation" if adaptive else source, "short_slope": "short_hedge"}
        hedges = {name: layout.array(learner._state, arrays[name]) for name in arrays}
        relations.append({name: as_argument(-hedges[name][1:]) for name in hedges if name in free})
        if adaptive and "short_slope" in free:  # it must earn its place, as in `em`
            apart, alike = relations[-1], relations[-1] | {"short_slope": None}
            scores = [start._with(**each)._log_likelihood(series) for each in (apart, alike)]
            cost = 0.5 * (series.shape[1] - 1) * math.log(len(series))
            relations[-1] = apart if scores[0] - scores[1] > cost else alike
    starts = []
    for changes in relations:
        model = start._with(**changes) if changes else start
        if "intercept" in free and (changes or model.intercept is None):
            levels = moves_of(series).levels
            changes["intercept"] = float(np.median(levels @ hedge_of(model.slope)))
        if _NOISE & set(free) and model.prior is None and model.noise_var is None:
            changes |= _first_noise(model, moves_of(series).moves, free)
        starts.append(start._with(**changes))
    return starts


def _first_noise(model: Model, moves: Floats, free: Collection[str]) -> dict[str, Any]:
    slope = model.slope if model.short_slope is None else model.short_slope
    errors = moves[:, 0] if slope is None else moves @ hedge_of(slope)
    sizes = np.abs(errors[np.abs(errors) > 1e-9 * np.abs(moves[:, 0])])
    if not len(sizes):
        raise ValueError("cannot fit: the spread never moves, as when y is a copy of x")
    variance = float(np.clip(2.2 * np.median(sizes) ** 2, 1e-190, 1e190))  # for Gaussian errors
    if model.equilibrium == "fixed":
        return {"noise_var": variance} if "noise_var" in free else {}
    rate = LEARNT_PRIOR["shape"] * variance
    return {"prior": LEARNT_PRIOR | {"rate": rate}} if "prior" in free else {}


def _best(
    starts: list[Model], series: Floats, free: Collection[str], iterations: int, cautious: bool
) -> Model:
    """A fresh filter: the best end of EM from any of the starts. `cautious` favours the first."""
    first_shape = prior_of(starts[0]._arguments)["shape"]

    def improve(model: Model) -> Model:
        return em_step(model, series, free, first_shape, cautious)

    def score(model: Model) -> float:
        return model._log_likelihood(series)

    with np.errstate(all="ignore"):  # a result that overflows is refused as an argument
        tops = [climb(start, improve, score, iterations) for start in starts]
    if len(tops) == 1:
        return tops[0]
    return tops[score(tops[1]) - score(tops[0]) > CLEARLY_BETTER * cautious]
