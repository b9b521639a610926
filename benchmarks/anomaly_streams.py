"""Simulated metrics, and the anomalies that benchmarks and tests put into them."""

from collections.abc import Callable

import numpy as np

from .series import autoregressive

Draw = Callable[[np.random.Generator, np.ndarray], np.ndarray]
"""A stream at these indices."""

DAY = 288


def _office_hours(t: np.ndarray) -> np.ndarray:
    return (t % DAY >= 100) & (t % DAY < 200)


def _bursts(rng: np.random.Generator, t: np.ndarray) -> np.ndarray:
    busy = np.convolve(rng.random(len(t)) < 0.005, np.ones(12))[: len(t)] > 0
    return rng.normal(size=len(t)) + busy * rng.uniform(10, 20, len(t))


GAUSSIAN: dict[str, Draw] = {
    "white noise": lambda rng, t: rng.normal(size=len(t)),
    "autocorrelated": lambda rng, t: autoregressive(rng, 0.7, len(t)),
    "random walk": lambda rng, t: rng.normal(size=len(t)).cumsum(),
    "ramp": lambda rng, t: rng.normal(0.05 * t),
    "short wave": lambda rng, t: rng.normal(10 * np.sin(2 * np.pi * t / 24)),
    "daily wave": lambda rng, t: rng.normal(10 * np.sin(2 * np.pi * t / DAY)),
    "office hours": lambda rng, t: rng.normal(20 * _office_hours(t)),
    "nightly job": lambda rng, t: rng.normal(20 * (t % DAY // 4 == 30)),
}
"""Each has noise whose innovations have a standard deviation of 1."""

OTHERS: dict[str, Draw] = {
    "uniform": lambda rng, t: rng.random(len(t)),
    "exponential": lambda rng, t: rng.exponential(size=len(t)),
    "lognormal": lambda rng, t: rng.lognormal(0, 0.5, len(t)),
    "Student's t, 3": lambda rng, t: rng.standard_t(3, len(t)),
    "counts": lambda rng, t: rng.poisson(4, len(t)).astype(float),
    "rare counts": lambda rng, t: rng.poisson(0.1, len(t)).astype(float),
    "daily counts": lambda rng, t: rng.poisson(50 + 45 * np.sin(2 * np.pi * t / DAY)).astype(float),
    "rounded": lambda rng, t: rng.normal(20, 0.4, len(t)).round(),
    "two peaks": lambda rng, t: rng.normal(15 * (rng.random(len(t)) < 0.2)),
    "routine spikes": lambda rng, t: rng.normal(12 * (rng.random(len(t)) < 0.01)),
    "routine bursts": _bursts,
    "sawtooth": lambda rng, t: rng.normal(t % 173 / 5),
    "exact wave": lambda rng, t: np.sin(t / 9.0),
    "weekends": lambda rng, t: rng.normal(
        (10 + 8 * np.sin(2 * np.pi * t / 24)) * np.where(t // 24 % 7 < 5, 2, 1)
    ),
}

KINDS = {
    "spike": 1,
    "dip": 20,
    "long dip": 200,
    "flat line": 100,
    "burst of noise": 100,
    "lasting step": 10**9,
}
"""How many steps each lasts."""

PEAKED = ("daily wave", "office hours", "nightly job")


def disturb(ys: np.ndarray, kind: str, at: int, rng: np.random.Generator) -> None:
    """Put an anomaly into a stream with unit noise."""
    part = ys[at : at + KINDS[kind]]
    if kind == "flat line":
        part[:] = part[0]
    elif kind == "burst of noise":
        part += rng.normal(0, 3, len(part))
    else:
        part += {"spike": 10, "dip": -8, "long dip": -8, "lasting step": 10}[kind]


def remove_peak(ys: np.ndarray, name: str, day: int, rng: np.random.Generator) -> int:
    """Leave out one day's peak of a `PEAKED` stream, and return where it would have begun."""
    first, end = {"daily wave": (0, 144), "office hours": (100, 200), "nightly job": (120, 124)}[
        name
    ]
    ys[day * DAY + first : day * DAY + end] = rng.normal(size=end - first)
    return day * DAY + first
