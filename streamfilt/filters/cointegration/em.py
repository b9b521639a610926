"""A round of EM for `IntermittentCointegration`: smooth, then re-estimate from the brackets."""

import math
from collections.abc import Collection
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...fitting.conjugate import fit_gamma
from ...fitting.spread import Spans, minimise, squared_errors
from ...kernels.cointegration import backward, layout
from ...kernels.cointegration.layout import TIED
from ...kernels.cointegration.moves import SCORED
from ...kernels.memory import Floats, peek
from .state import RATES, is_adaptive, prior_of

if TYPE_CHECKING:
    from .filter import IntermittentCointegration

Model = TypeVar("Model", bound="IntermittentCointegration")

_REFIT_EVENTS = 4.0
CLEARLY_BETTER = 2.0
"""The gain in log likelihood for which a refit leaves a slope for a distant one."""
_STRAY, _WILD, _SPIKE = 6.0, 30.0, 1e4
"""Moves that the relation ignores: in deviations of the noise, with outliers in the model and
without, and in a leg's median moves."""


class Moves(NamedTuple):
    """Each step at which all legs were seen again, their move, and their levels before it."""

    steps: NDArray[np.intp]
    moves: Floats
    levels: Floats


def moves_of(series: Floats) -> Moves:
    steps = np.flatnonzero(~np.isnan(series).any(axis=1))
    seen = series[steps]
    return Moves(steps[1:], np.diff(seen, axis=0) / np.sqrt(np.diff(steps))[:, None], seen[:-1])


def as_argument(slopes: Floats) -> Any:
    """A list for a basket, and a number for a pair."""
    return slopes.tolist() if len(slopes) > 1 else float(slopes[0])


def hedge_of(slope: Any) -> Floats:
    """The legs' weights in the spread."""
    return np.append(1.0, np.negative(slope))


def em_step(
    model: Model, series: Floats, free: Collection[str], first_shape: float, cautious: bool
) -> Model:
    """`cautious` moves the rates and slopes only on clear evidence, as suits a short window."""
    model = model._with()
    model._as_series(series)
    # Gathering the brackets costs half as much again as smoothing, and the rates need none.
    # The adaptive model's slopes are those that it learns.
    conjugate = set(free) - RATES.keys() and not is_adaptive(model._arguments)
    found = list[backward.Brackets]() if conjugate else None
    smoothed = backward.smooth(model._state, series, found)
    if not (smoothed.kinds == SCORED).any():
        raise ValueError("nothing was scored")
    fitted = _rates(model, smoothed, _REFIT_EVENTS if cautious else 1.0)
    if found is not None:
        *parts, rows = map(np.concatenate, zip(*found, strict=True))
        brackets = backward.Brackets._make(a[rows[:, layout.COUNT] > 0] for a in (*parts, rows))
        if not len(brackets.weight):
            raise ValueError("no segment learnt anything")
        if model.prior is not None:
            fitted["prior"] = _prior(model, brackets, first_shape)
        if model.noise_var is not None:
            fitted["noise_var"] = _noise_var(model, brackets)
        if model.slope is not None:
            data = moves_of(series)
            scored = Moves(*(a[smoothed.kinds[data.steps] == SCORED] for a in data))
            fitted |= _relation(model, scored, brackets, smoothed.p_tied, free, cautious)
    return model._with(**{name: fitted[name] for name in fitted if name in free})


def _rates(model: Model, smoothed: backward.Smoothed, weight: float) -> dict[str, Any]:
    """Each default counts as `weight` events, so a regime that never shows keeps a usable rate."""
    tied = np.arange(len(smoothed.resets)) < peek(model._state, 0, layout.HEAD, "tied")
    ways = {"p_break": np.outer(tied, ~tied), "p_restore": np.outer(~tied, tied)}
    ways["p_renew"] = np.eye(len(tied), dtype=bool)
    return {
        name: float(
            (smoothed.resets[way].sum() + weight)
            / (smoothed.expected[way].sum() / getattr(model, name) + weight / RATES[name])
        )
        for name, way in ways.items()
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
    data: Moves,
    brackets: backward.Brackets,
    p_tied: Floats,
    free: Collection[str],
    cautious: bool,
) -> dict[str, Any]:
    long = hedge_of(model.slope)
    short = long if model.short_slope is None else hedge_of(model.short_slope)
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
        cost += CLEARLY_BETTER * cautious * (not apart and directions.size > 0)
        directions = np.hstack([directions, axes[:, -1:]]) if level_free else directions
        best, least = minimise(form, start, directions)
        results.append((least + cost, best, apart))
    _, best, apart = min(results, key=lambda result: result[0])

    short, long = best[:legs], best[legs:-1]
    if not is_fixed:
        best[-1] = -np.average(levels[:, :-1] @ long, weights=p_tied[steps] + 1e-9)
    return {
        "slope": as_argument(-long[1:]),
        "short_slope": as_argument(-short[1:]) if apart else None,
        "intercept": float(long @ centre - best[-1]),
    }
