"""What the conformance suite feeds a filter. Traits choose data; they excuse no rule.

A filter that takes something other than a level series has a module here, named for its kind,
with its own `Traits`.
"""

import importlib
import importlib.util

import numpy as np


class LevelTraits:
    shapes = ((), (2,))
    variants = ()

    # How a field scales with the data. One that is not here must not change at all.
    powers = {"mean": 1, "level": 1, "volatility": 1, "var": 2, "precision": -2}  # noqa: RUF012
    powers["expected"] = 1

    def series(self, shape):
        """450 observations, with changes that must raise an alarm."""
        noise = np.random.default_rng(0).normal(size=(450, *shape)).T
        return (100 + np.repeat([0, 8, 8], 150) + np.repeat([1, 1, 6], 150) * noise).T

    def densities(self, ys):
        """For each step, how many numbers in the data's units `log_pred` is a density of."""
        return np.full(len(ys), ys[0].size)

    def offset(self, ys):
        """The series with 1e9 added to its level."""
        return ys + 1e9

    def partly_missing(self):
        """Vectors with a part missing, and where the first alarm must be placed."""
        ys = np.random.default_rng(0).normal(size=(300, 2))
        ys[150:, 0] = 30 + 8 * ys[150:, 0]
        ys[140:, 1] = np.nan
        return ys, range(150, 155)

    def awkward(self, ys, case):
        if case.endswith("spike"):
            ys[0 if case == "first spike" else 100] = 1e12
        elif case in ("huge", "tiny"):
            ys[:200] *= 1e97 if case == "huge" else 1e-300
        else:
            ys[:200] = ys[300:] = 0.0 if case == "zeros" else 7.0
        return ys


def traits_of(kind):
    name = f"{__name__}.{kind}"
    return (
        importlib.import_module(name).Traits() if importlib.util.find_spec(name) else LevelTraits()
    )
