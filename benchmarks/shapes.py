"""Series with the shapes that ordinary metrics have: some with no change, and some with one.

The noise has a deviation of 1 unless a name says otherwise.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .series import autoregressive

Rng = np.random.Generator
Make = Callable[[Rng, int], np.ndarray]

COUNTS = {"family": "poisson"}


def white(rng: Rng, n: int) -> np.ndarray:
    return rng.normal(size=n)


def cycle(rng: Rng, n: int, period: float) -> np.ndarray:
    """A few harmonics, raised to a power so that the peaks are sharp. It runs from 30 to 130."""
    angles = 2 * np.pi * np.arange(n) / period
    wave = sum(np.cos(k * angles + rng.uniform(0, 7)) / k**1.5 for k in (1, 2, 3))
    return 30 + 100 * ((wave - wave.min()) / np.ptp(wave)) ** rng.uniform(0.7, 2)


def weeks(rng: Rng, n: int, day: int) -> np.ndarray:
    weekend = (np.arange(n) // day + rng.integers(7)) % 7 < 2
    return cycle(rng, n, day) * np.where(weekend, 0.6, 1)


def job(rng: Rng, n: int, period: int, length: int) -> np.ndarray:
    """1 while it runs."""
    return 1.0 * ((np.arange(n) + rng.integers(period)) % period < length)


def peaks(rng: Rng, n: int, shares: list[float]) -> np.ndarray:
    places = np.cumsum(rng.uniform(7, 18, len(shares)))
    return rng.choice(places, n, p=shares) + white(rng, n)


def overdispersed(rng: Rng, means: np.ndarray, size: float = 4) -> np.ndarray:
    return 1.0 * rng.negative_binomial(size, size / (size + means))


def bursts(rng: Rng, n: int) -> np.ndarray:
    """One of 5 to 25 every 150 steps or so, which dies away in about five."""
    onsets = (rng.random(n) < 1 / 150) * rng.uniform(5, 25, n)
    return np.convolve(onsets, [1, 1, 0.9, 0.8, 0.5, 0.2])[:n] + white(rng, n)


def either_way(rng: Rng, low: float, high: float) -> float:
    return rng.uniform(low, high) * rng.choice([-1, 1])


class Steady(NamedTuple):
    """A series with no change. Alarms within `learning` steps are not counted."""

    make: Make
    learning: int = 0
    settings: Mapping[str, Any] = {}


STEADY = {
    "White noise": Steady(white),
    "Student-t(3) noise": Steady(lambda rng, n: rng.standard_t(3, n)),
    "Exponential noise": Steady(lambda rng, n: rng.exponential(size=n)),
    "Lognormal noise": Steady(lambda rng, n: np.exp(white(rng, n))),
    "Two peaks": Steady(lambda rng, n: peaks(rng, n, [0.75, 0.25])),
    "Three peaks": Steady(lambda rng, n: peaks(rng, n, [0.5, 0.3, 0.2])),
    "AR(1), 0.7": Steady(lambda rng, n: autoregressive(rng, 0.7, n)),
    "AR(1), 0.9": Steady(lambda rng, n: autoregressive(rng, 0.9, n)),
    "Random walk": Steady(lambda rng, n: white(rng, n).cumsum()),
    "Steady price, on a tick of 4 sigma": Steady(
        lambda rng, n: (400 + white(rng, n) / 4).round() / 4
    ),
    "Random walk, on a tick of 4 sigma": Steady(
        lambda rng, n: (400 + white(rng, n).cumsum() / 4).round() / 4
    ),
    "Ramp": Steady(lambda rng, n: 10 ** rng.uniform(-2, 2) * np.arange(n) + white(rng, n)),
    "Routine bursts": Steady(bursts, 1000),
    "Overdispersed counts": Steady(lambda rng, n: overdispersed(rng, np.full(n, 40))),
    "Overdispersed counts, `poisson`": Steady(
        lambda rng, n: overdispersed(rng, np.full(n, 40)), 0, COUNTS
    ),
    "Daily counts, `poisson`": Steady(
        lambda rng, n: overdispersed(rng, cycle(rng, n, 96), 50), 400, COUNTS
    ),
    "Daily cycle, 4% noise": Steady(
        lambda rng, n: cycle(rng, n, 288) * (1 + 0.04 * white(rng, n)), 900
    ),
    "Daily cycle that grows": Steady(
        lambda rng, n: cycle(rng, n, 48) * (1 + np.arange(n) / 2000) * (1 + 0.03 * white(rng, n)),
        300,
    ),
    "Daily cycle, AR(1) noise": Steady(
        lambda rng, n: cycle(rng, n, 144) + autoregressive(rng, 0.6, n), 500
    ),
    "A period that is not whole": Steady(
        lambda rng, n: cycle(rng, n, rng.uniform(30, 100)) + 2 * white(rng, n), 500
    ),
    "Weekends, hourly": Steady(lambda rng, n: weeks(rng, n, 24) + white(rng, n), 520),
    "Weekends, every five minutes": Steady(
        lambda rng, n: weeks(rng, n, 288) + 2 * white(rng, n), 6200
    ),
    "Nightly job": Steady(lambda rng, n: 20 * job(rng, n, 288, 6) + white(rng, n), 1500),
}


class Changing(NamedTuple):
    """A series that changes where `later` turns true, after about `lead` steps.

    It is found if an alarm within `within` steps is dated within half that, or within 2.
    """

    make: Callable[[Rng, int, np.ndarray], np.ndarray]
    lead: int
    within: int
    settings: Mapping[str, Any] = {}


def _stops(rng: Rng, n: int, later: np.ndarray, period: int, length: int) -> np.ndarray:
    """The first run that is missed is the one that is due where `later` begins."""
    return 25.0 * ((np.arange(n) - later.argmax()) % period < length) * ~later


def _one_column(rng: Rng, n: int, later: np.ndarray, columns: int) -> np.ndarray:
    ys = rng.normal(size=(n, columns))
    ys[later, rng.integers(columns)] += 3
    return ys


CHANGING = {
    "A step of 10 in ten runs": Changing(lambda rng, n, later: white(rng, n) + 10 * later, 6, 3),
    "A step with no noise": Changing(lambda rng, n, later: 7.0 + later, 20, 3),
    "A jump of 8 on a ramp": Changing(
        lambda rng, n, later: either_way(rng, 0.1, 20) * np.arange(n) + white(rng, n) + 8 * later,
        300,
        5,
    ),
    "A jump of 3 on a ramp": Changing(
        lambda rng, n, later: either_way(rng, 0.1, 20) * np.arange(n) + white(rng, n) + 3 * later,
        300,
        15,
    ),
    "A ramp stalls": Changing(
        lambda rng, n, later: rng.uniform(1, 20) * np.cumsum(~later) + white(rng, n), 300, 12
    ),
    "A ramp begins": Changing(
        lambda rng, n, later: rng.uniform(1, 20) * np.cumsum(later) + white(rng, n), 300, 12
    ),
    "The noise trebles": Changing(lambda rng, n, later: white(rng, n) * (1 + 2 * later), 400, 25),
    "A shift of 4 in Student-t(3) noise": Changing(
        lambda rng, n, later: rng.standard_t(3, n) + 4 * later, 400, 20
    ),
    "A shift of 8 in AR(1) noise, 0.7": Changing(
        lambda rng, n, later: autoregressive(rng, 0.7, n) + 8 * later, 400, 20
    ),
    "A jump of 20 in a random walk": Changing(
        lambda rng, n, later: white(rng, n).cumsum() + 20 * later, 400, 10
    ),
    "Three peaks shift by 4": Changing(
        lambda rng, n, later: peaks(rng, n, [0.5, 0.3, 0.2]) + 4 * later, 400, 20
    ),
    "A lasting shift of 5 among routine bursts": Changing(
        lambda rng, n, later: bursts(rng, n) + 5 * later, 2000, 60
    ),
    "Overdispersed counts double, `poisson`": Changing(
        lambda rng, n, later: overdispersed(rng, 30 * (1 + later)), 400, 40, COUNTS
    ),
    "A shift of 5 under a daily cycle": Changing(
        lambda rng, n, later: cycle(rng, n, 288) + white(rng, n) + 5 * later, 1300, 10
    ),
    "The same, in Student-t(4) noise": Changing(
        lambda rng, n, later: cycle(rng, n, 48) + rng.standard_t(4, n) + 7 * later, 1300, 10
    ),
    "A daily cycle grows by half": Changing(
        lambda rng, n, later: cycle(rng, n, 96) * (1 + 0.04 * white(rng, n)) * (1 + later / 2),
        1000,
        10,
    ),
    "A daily job stops": Changing(
        lambda rng, n, later: _stops(rng, n, later, 24, 2) + white(rng, n), 400, 50
    ),
    "A job within a daily cycle stops": Changing(
        lambda rng, n, later: cycle(rng, n, 96) + _stops(rng, n, later, 96, 1) + white(rng, n),
        1000,
        100,
    ),
    "One column of 20 shifts by 3": Changing(
        lambda rng, n, later: _one_column(rng, n, later, 20), 200, 15
    ),
}


def with_a_change(kind: Changing, rng: Rng, after: int = 0) -> tuple[np.ndarray, int]:
    """A series and its change. It goes on for `within` steps after that, and so many more."""
    at = int(kind.lead * rng.uniform(1, 1.25))
    length = at + kind.within + 1 + after
    return kind.make(rng, length, np.arange(length) >= at), at
