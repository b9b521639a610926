"""EM for `IntermittentCointegration`: smooth, then re-estimate from the brackets."""

import math
from collections.abc import Collection
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...fitting.conjugate import fit_gamma
from ...fitting.em import climb
from ...fitting.spread import Spans, minimise, squared_errors
from ...kernels.cointegration import backward, hedge, layout
from ...kernels.cointegration.layout import LOOSE, TIED
from ...kernels.cointegration.step import REST, SCORED
from ...kernels.memory import Floats
from ..arguments import names_among
from .state import LEARNT_PRIOR, RATES, prior_of

if TYPE_CHECKING:
    from . import IntermittentCointegration

Model = TypeVar("Model", bound="IntermittentCointegration")

_RELATION = {"intercept", "slope", "short_slope"}
_NOISE = {"noise_var", "prior"}
_PARAMETERS = (*sorted(_RELATION | _NOISE), *RATES)

_REFIT_ITERATIONS = 2
_REFIT_EVENTS = 4.0
_CLEARLY_BETTER = 2.0
"""The gain in log likelihood for which a refit leaves a slope for a distant one."""
_STRAY, _WILD, _SPIKE = 6.0, 30.0, 1e4
"""Moves that the relation ignores: in deviations of the noise, with outliers in the model and
without, and in a leg's median moves."""


class _Moves(NamedTuple):
    """Each step at which all legs were seen again, their move, and their levels before it."""

    steps: NDArray[np.intp]
    moves: Floats
    levels: Floats


def fit(start: Model, ys: Any, fixed: Collection[str], iterations: int) -> Model:
    free = set(_PARAMETERS) - names_among("parameter to hold fixed", fixed, _PARAMETERS)
    start = start._with()
    series = _accept(start, ys)
    learnt = {name for name in _PARAMETERS if getattr(start, name) is None}
    if "slope" in learnt - free:
        free -= _RELATION
    # Constants can fit worse than what follows the stream, so give them up in turn.
    attempts = free, free - (_NOISE & learnt), free - learnt
    for names in dict.fromkeys(map(frozenset, attempts)):
        best = _best(
            _starts(start, series, names, "long_estimate"),
            series,
            names,
            iterations,
            cautious=False,
        )
        if _score(best, series) >= _score(start, series):
            return best._with()
    return start._with()


def refit(current: Model, ys: Any) -> Model:
    """What the filter learns for itself, it goes on learning."""
    start = current._with()
    series = _accept(start, ys)
    free = {name for name in _PARAMETERS if getattr(start, name) is not None}
    free |= {"short_slope"} if "slope" in free else set()
    starts = _starts(start, series, free, "hedge")
    return _best(starts, series, free, _REFIT_ITERATIONS, cautious=True)._with()


def _accept(model: Model, ys: Any) -> Floats:
    series = model._with()._accept(ys)
    moves, legs = _moves(series).moves, series.shape[1]
    least = hedge.SCALE_MOVES + hedge.SLOPE_MOVES + legs + 5
    if len(moves) < least - 1:
        raise ValueError(f"cannot fit: it takes {least} observations with no leg missing")
    if not moves[:, 0].any() or not moves[:, 1:].any():
        raise ValueError(f"cannot fit: {'x' if moves[:, 0].any() else 'y'} is constant")
    return series


def _moves(series: Floats) -> _Moves:
    steps = np.flatnonzero(~np.isnan(series).any(axis=1))
    seen = series[steps]
    return _Moves(steps[1:], np.diff(seen, axis=0) / np.sqrt(np.diff(steps))[:, None], seen[:-1])


def _score(model: Model, series: Floats) -> float:
    return float(model._with().update_many(series)["log_pred"].sum())


def _plain(slopes: Floats) -> Any:
    return slopes.tolist() if len(slopes) > 1 else float(slopes[0])


def _starts(start: Model, series: Floats, free: Collection[str], source: str) -> list[Model]:
    """Where EM begins: at the given slope, and at the one that the stream teaches, which
    is the kernel's array `source`.

    Under a slope that is far out all looks loose, and EM has nothing to mend it by.
    """
    relations: list[dict[str, Any]] = [] if start.slope is None and "slope" in free else [{}]
    if "slope" in free:
        learner = start._with(**dict.fromkeys(_RELATION))
        learner.update_many(series)
        names = {"slope": source, "short_slope": "short_hedge"}
        slopes = {name: _plain(-layout.array(learner._state, at)[1:]) for name, at in names.items()}
        relations.append({name: slopes[name] for name in slopes if name in free})
    _, moves, levels = _moves(series)
    starts = []
    for changes in relations:
        model = start._with(**changes)
        if "intercept" in free and (changes or model.intercept is None):
            changes["intercept"] = float(np.median(levels @ _weights(model.slope)))
        if _NOISE & set(free) and model.prior is None and model.noise_var is None:
            changes |= _first_noise(model, moves, free)
        starts.append(start._with(**changes))
    return starts


def _weights(slope: Any) -> Floats:
    return np.append(1.0, np.negative(slope))


def _first_noise(model: Model, moves: Floats, free: Collection[str]) -> dict[str, Any]:
    slope = model.slope if model.short_slope is None else model.short_slope
    errors = moves[:, 0] if slope is None else moves @ _weights(slope)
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
    """`cautious` moves the slopes only on clear evidence, as suits a short window."""
    data, first_shape = _moves(series), prior_of(starts[0].spec)["shape"]

    def improve(model: Model) -> Model:
        model, found = model._with(), list[backward.Brackets]()
        model._accept(series)
        smoothed = backward.smooth(model._state, series, found)
        *parts, rows = map(np.concatenate, zip(*found, strict=True))
        brackets = backward.Brackets._make(a[rows[:, layout.COUNT] > 0] for a in (*parts, rows))
        if not len(brackets.weight):
            raise ValueError("nothing was scored")
        fitted = _rates(model, smoothed, _REFIT_EVENTS if cautious else 1.0)
        if model.prior is not None:
            fitted["prior"] = _prior(model, brackets, first_shape)
        scored = _Moves(*(a[smoothed.kinds[data.steps] == SCORED] for a in data))
        if model.noise_var is not None:
            fitted["noise_var"] = _noise_var(model, brackets)
        if model.slope is not None:
            fitted |= _relation(model, scored, brackets, smoothed.p_tied, free, cautious)
        return model._with(**{name: fitted[name] for name in fitted if name in free})

    with np.errstate(all="ignore"):  # a result that overflows is refused as an argument
        tops = [climb(one, improve, lambda m: _score(m, series), iterations) for one in starts]
    if len(tops) == 1:
        return tops[0]
    gain = _score(tops[1], series) - _score(tops[0], series)
    return tops[gain > _CLEARLY_BETTER * cautious]


def _rates(model: Model, smoothed: backward.Smoothed, weight: float) -> dict[str, Any]:
    """Each default counts as `weight` events, so a regime that never shows keeps a usable rate."""
    tied = smoothed.p_tied[:-1][smoothed.kinds[1:] != REST]
    counts = {
        "p_break": (smoothed.resets[TIED, LOOSE], tied.sum()),
        "p_restore": (smoothed.resets[LOOSE, TIED], len(tied) - tied.sum()),
        "p_renew": (np.trace(smoothed.resets), len(tied)),
    }
    return {
        name: float((events + weight) / (chances + weight / RATES[name]))
        for name, (events, chances) in counts.items()
        if getattr(model, name)
    }


def _precisions(model: Model, brackets: backward.Brackets) -> Floats:
    units = brackets.rows[:, layout.UNIT] ** 2
    return units * brackets.rows[:, layout.PRECISION] if model.equilibrium == "moving" else units


def _prior(model: Model, brackets: backward.Brackets, first_shape: float) -> Any:
    shapes = brackets.rows[:, layout.SHAPE]
    shape, rate = fit_gamma(
        brackets.weight, shapes, shapes / _precisions(model, brackets), first_shape
    )
    return model.prior | {"shape": max(shape, 1.0), "rate": rate * max(1.0 / shape, 1.0)}


def _noise_var(model: Model, brackets: backward.Brackets) -> float:
    row = brackets.rows.T
    squares = row[layout.SQUARES]
    best = row[layout.PRODUCTS] / np.where(squares > 0.0, squares, 1.0)
    away = row[layout.PULL_SQUARED] - 2.0 * best * row[layout.PULL] + best * best
    errors = row[layout.SCATTER] + squares * away
    return float(
        model.noise_var * (brackets.weight @ errors) / (brackets.weight @ row[layout.COUNT])
    )


def _spans(model: Model, steps: NDArray[np.intp], brackets: backward.Brackets) -> Spans:
    """The brackets as ranges of these steps."""
    first = np.searchsorted(steps, brackets.first)
    stop = np.searchsorted(steps, brackets.last, "right")
    pulls = [np.ones(len(first)), *brackets.rows[:, [layout.PULL, layout.PULL_SQUARED]].T]
    moments = np.array(pulls) * brackets.weight * _precisions(model, brackets)
    prior, held = prior_of(model.spec), stop > first
    strength = np.where(brackets.regime == TIED, prior["tied_strength"], prior["loose_strength"])
    moving = model.equilibrium == "moving"
    return Spans(first[held], stop[held], moments[:, held], strength[held] if moving else None)


def _relation(
    model: Model,
    data: _Moves,
    brackets: backward.Brackets,
    p_tied: Floats,
    free: Collection[str],
    cautious: bool,
) -> dict[str, Any]:
    long = _weights(model.slope)
    short = long if model.short_slope is None else _weights(model.short_slope)
    sizes = np.abs(data.moves)
    usual = [np.median(size[size > 0]) if size.any() else 0.0 for size in sizes.T]
    kept = (sizes <= _SPIKE * np.array(usual)).all(axis=1)
    spans = _spans(model, data.steps, brackets)
    squares = spans.by_step(spans.moments[0], len(kept)) * (data.moves @ short) ** 2
    kept &= squares < (_STRAY if model.outlier_rate else _WILD) ** 2
    if not kept.any():
        raise ValueError("every move is a stray")
    steps, moves, levels = (a[kept] for a in data)
    centre = np.median(levels, axis=0)
    levels = np.column_stack([levels - centre, np.ones(len(steps))])
    form = squared_errors(moves, levels, _spans(model, steps, brackets))

    # The unknowns are short, long, and the spread at the centre, which a moving model forgets.
    legs, is_fixed = len(long), model.equilibrium == "fixed"
    axes = np.eye(2 * legs + 1)
    shorts, longs = axes[:, 1:legs], axes[:, legs + 1 : -1].copy()
    level_free = is_fixed and ("intercept" in free or model.intercept is None)
    if is_fixed and not level_free:
        longs[-1] = centre[1:]
    level = long @ centre - model.intercept if is_fixed and model.intercept is not None else 0.0
    # A way is its directions, and whether short_slope then differs from slope. Each direction must
    # earn its place, by the Bayesian information criterion.
    apart = model.short_slope is not None
    ways = [(axes[:, :0], apart)] if cautious or "slope" not in free else []
    if "short_slope" in free and ways:
        ways.append((shorts, True))
    if "slope" in free:
        ways.append(
            (longs, True) if apart and "short_slope" not in free else (shorts + longs, False)
        )
        ways += [(np.hstack([shorts, longs]), True)] if "short_slope" in free else []
    results = []
    for directions, apart in ways:
        start = np.concatenate([short if apart else long, long, [level]])
        cost = directions.shape[1] * math.log(len(steps))
        # Loose steps pull on the two slopes alike, but say nothing of the long one.
        cost += _CLEARLY_BETTER * cautious * (not apart and directions.size > 0)
        directions = np.hstack([directions, axes[:, -1:]]) if level_free else directions
        best, least = minimise(form, start, directions)
        results.append((least + cost, best, apart))
    _, best, apart = min(results, key=lambda result: result[0])

    short, long = best[:legs], best[legs:-1]
    if not is_fixed:
        best[-1] = -np.average(levels[:, :-1] @ long, weights=p_tied[steps] + 1e-9)
    return {
        "slope": _plain(-long[1:]),
        "short_slope": _plain(-short[1:]) if apart else None,
        "intercept": float(long @ centre - best[-1]),
    }
