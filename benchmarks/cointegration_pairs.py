"""Simulated pairs and baskets, and the rolling Engle-Granger test that the filter is set beside."""

from collections.abc import Sequence

import numba
import numpy as np
from scipy.signal import lfilter
from scipy.stats import rankdata

WINDOWS = (60, 120, 250)
STEPS = 1500


def intermittent(
    seed: int,
    *,
    slopes: Sequence[float] = (1.5,),
    intercept: float = 5.0,
    noise: float = 0.5,
    scale: float = 1.0,
    even: bool = False,
    settles: bool = True,
    tail_dof: float | None = None,
    noise_range: float = 1.0,
    lag: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """The legs, and whether each step is tied. Each x is a random walk with unit steps.

    Regimes alternate, and last 150 to 350 steps if `even`, or else a geometric 250. A tied spread
    has phi from 0.5 to 0.95, and reverts to where it began if it `settles`, or else to 0. Each
    regime's noise is within a factor `noise_range` of `noise`. y follows the share `lag` of a move
    in x only as the spread reverts.
    """
    rng = np.random.default_rng(seed)
    moves = rng.normal(size=(STEPS, len(slopes)))
    shocks = rng.standard_t(tail_dof, STEPS) if tail_dof else rng.normal(size=STEPS)
    spread, tied = np.zeros(STEPS), np.zeros(STEPS, bool)
    start, level, is_tied = 0, 0.0, rng.random() < 0.5
    while start < STEPS:
        part = slice(start, start + (rng.integers(150, 351) if even else rng.geometric(1 / 250)))
        phi, origin = rng.uniform(0.5, 0.95) if is_tied else 1.0, level * settles
        pushes = shocks[part] * noise * noise_range ** rng.uniform(-1, 1)
        pushes -= lag * moves[part] @ slopes
        pushes[0] += phi * (level - origin)
        spread[part], tied[part] = origin + lfilter([1], [1, -phi], pushes), is_tied
        start, level, is_tied = part.stop, spread[part][-1], not is_tied
    xs = 100 + moves.cumsum(axis=0)
    return scale * np.column_stack([intercept + xs @ slopes + spread, xs]), tied


def unrelated(
    seed: int, *, steps: int = STEPS, legs: int = 2, drift: float = 0.0, jumps: float = 1.0
) -> np.ndarray:
    """Random walks. Each one's volatility is redrawn, within a factor `jumps`, every 250 or so."""
    rng = np.random.default_rng(seed)
    spells = (rng.random((steps, legs)) < 1 / 250).cumsum(axis=0)
    volatility = jumps ** np.take_along_axis(rng.uniform(-1, 1, (steps, legs)), spells, axis=0)
    drifts = drift * rng.choice([-1, 1], legs) * rng.uniform(0.5, 1.5, legs)
    return 100 + (drifts + volatility * rng.normal(size=(steps, legs))).cumsum(axis=0)


WALKS = {
    "a walk": {},
    "a walk with bid-ask bounce": {"bounce": 1.0},
    "a walk whose moves are half undone": {"undone": 0.5},
    "a walk with drift": {"drift": 0.125},
}


def log_prices(
    seed: int,
    steps: int = STEPS,
    *,
    half_life: float = np.inf,
    until: int | None = None,
    noise: float = 0.5,
    bounce: float = 0.0,
    undone: float = 0.0,
    drift: float = 0.0,
) -> np.ndarray:
    """A pair like two shares, with heavy tails and a volatility that wanders.

    The spread reverts with `half_life`, up to the step `until`. Its shocks are `noise` times x's,
    and `bounce` and `drift` are in units of those. Each of its moves is `undone` by that share at
    the next step. Within a step, y follows from 70% to all of a move in x.
    """
    rng = np.random.default_rng([17, seed])
    volatility = 0.015 * np.exp(lfilter([0.06], [1, -0.98], rng.normal(size=steps)))
    pushes, shocks = volatility * rng.standard_t(6, (2, steps)) * np.sqrt(4 / 6)
    slope, unit = rng.uniform(0.6, 1.6), 0.015 * noise
    shocks = noise * (shocks - rng.uniform(0, 0.6) * slope * pushes) + drift * unit
    shocks = lfilter([1], [1, undone], shocks)
    spread = lfilter([1], [1, -(0.5 ** (1 / half_life))], shocks)
    if until is not None:
        spread[until:] = spread[until - 1] + shocks[until:].cumsum()
    x = 4 + pushes.cumsum()
    return np.column_stack([slope * x + spread + rng.normal(0, bounce * unit, steps), x])


def rolling_verdicts(legs: np.ndarray) -> np.ndarray:
    """Engle-Granger at 5% on the last 250 points with one lagged move, from step 250 on."""
    windows = np.lib.stride_tricks.sliding_window_view(legs, 250, axis=0)[1:]
    y, x = (windows - windows.mean(axis=2, keepdims=True)).transpose(1, 0, 2)

    def residual(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a - b * ((a * b).sum(axis=1) / (b * b).sum(axis=1))[:, None]

    spread = residual(y, x)
    lag = np.diff(spread)[:, :-1]
    move, level = residual(np.diff(spread)[:, 1:], lag), residual(spread[:, 1:-1], lag)
    noise = (residual(move, level) ** 2).sum(axis=1) / (move.shape[1] - 2)
    return (move * level).sum(axis=1) / np.sqrt(noise * (level * level).sum(axis=1)) < -3.36


def engle_granger(windows: np.ndarray) -> np.ndarray:
    """statsmodels' `coint` statistic with no lags, for each of (windows, legs, steps)."""
    centred = windows - windows.mean(axis=2, keepdims=True)
    moments = centred @ centred.transpose(0, 2, 1)
    slopes = np.linalg.solve(moments[:, 1:, 1:], moments[:, 1:, :1])
    spread = centred[:, 0] - (slopes * centred[:, 1:]).sum(axis=1)
    level, move = spread[:, :-1], np.diff(spread)
    squares, products = (level * level).sum(axis=1), (level * move).sum(axis=1)
    noise = ((move * move).sum(axis=1) - products**2 / squares) / (move.shape[1] - 1)
    return products / np.sqrt(noise * squares)


def rolling_engle_granger(legs: np.ndarray, window: int) -> np.ndarray:
    """Scores that rise with the evidence of a tie, from step max(WINDOWS) on."""
    windows = np.lib.stride_tricks.sliding_window_view(legs, window, axis=0)
    return -engle_granger(windows[max(WINDOWS) - window + 1 :])


@numba.njit
def ideal(spread: np.ndarray, noise: float) -> np.ndarray:
    """The probability of a tie for one who knows the true spread, and all that `intermittent` does
    by default but its draws. No score that uses only the past can have a higher AUC."""
    pulls, hazard = 1 - np.linspace(0.5225, 0.9275, 10), 1 / 250
    tied, loose, found = np.zeros((len(spread), len(pulls))), 0.5, np.full(len(spread), 0.5)
    tied[0], levels = 0.5 / len(pulls), np.append(0.0, spread)
    for t in range(1, len(spread)):
        move = spread[t] - spread[t - 1]
        tied[t] = loose * hazard / (1 - hazard) / len(pulls)
        loose = (loose * (1 - hazard) + found[t - 1] * hazard) * np.exp(-0.5 * (move / noise) ** 2)
        mass = 0.0
        for start in range(t + 1):
            for k in range(len(pulls)):
                error = (move + pulls[k] * (spread[t - 1] - levels[start])) / noise
                kept = tied[start, k] * (1 - hazard)
                tied[start, k] = kept * np.exp(-0.5 * error**2) if kept > 1e-12 else 0.0
                mass += tied[start, k]
        tied[: t + 1] /= mass + loose
        found[t], loose = mass / (mass + loose), loose / (mass + loose)
    return found


def auc(truth: np.ndarray, scores: np.ndarray) -> float:
    hits, others = truth.sum(), (~truth).sum()
    return float((rankdata(scores)[truth].sum() - hits * (hits + 1) / 2) / (hits * others))


def with_refits(model, legs: np.ndarray, every: int, window: int) -> dict[str, np.ndarray]:
    """`update_many` on the engine's schedule: a refit takes over unless it fits worse."""
    parts = []
    for stop in range(every, len(legs) + every, every):
        parts.append(model.update_many(legs[stop - every : stop]))
        if stop < len(legs):
            recent = legs[max(stop - window, 0) : stop]
            fitted = model._refit(recent)
            new, old = (f._log_likelihood(recent) for f in (fitted, model))
            model = model._adopt(fitted) if new >= old else model
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
