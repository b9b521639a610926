"""Draws unit noise with episodes of each pattern in it."""

import numpy as np

from ...kernels.anomaly.step import PATTERNS
from ..base import Columns

_FEWEST_BETWEEN, _MOST_BETWEEN = 500, 1500
_LENGTHS = {"high": 1, "low": 20, "noisy": 50, "flat": 50}


def simulate(steps: int, shape: tuple[int, ...], rng: np.random.Generator) -> Columns:
    y, pattern = rng.normal(size=(steps, *shape)), np.zeros(steps, np.int64)
    first = 0
    while (first := first + int(rng.integers(_FEWEST_BETWEEN, _MOST_BETWEEN))) < steps:
        name = PATTERNS[number := int(rng.integers(1, len(PATTERNS)))]
        episode = slice(first, first + _LENGTHS[name])
        part, pattern[episode] = y[episode], number
        y[episode] = {"high": part + 10, "low": part - 8, "noisy": 4 * part, "flat": part[0]}[name]
    reset = (np.diff(pattern, prepend=0) > 0) | (np.arange(steps) == 0)
    return {"y": y, "reset": reset, "pattern": pattern}
