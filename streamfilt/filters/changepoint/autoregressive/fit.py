"""Improves a given prior by climbing its likelihood.

EM would need every bracket's table of cross products, which is far more than a tape can hold.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ....kernels.memory import Floats
from ...observations import LARGEST
from .family import FAMILY

_ITERATIONS = 5
_UNITLESS = np.isin(FAMILY.keys, ("strength", "shape"))
_MOST_LOG = 20.0


def next_prior(
    log_likelihood: Callable[[dict[str, Any]], float],
    prior: Mapping[str, Any],
    first: Mapping[str, Any],
    series: Floats,
) -> dict[str, Any]:
    """A prior that fits the series better. All columns move by the same steps, in their own units.

    A window with one segment would pull the prior to a point, and blind the filter to every change.
    So the entries that say how concentrated it is are drawn towards those of the `first` guess.
    """
    import scipy.optimize

    def table(entries: Mapping[str, Any]) -> Floats:
        return np.array([np.broadcast_to(entries[key], series.shape[1]) for key in FAMILY.keys])

    def plain(rows: Floats) -> dict[str, Any]:
        return dict(
            zip(FAMILY.keys, (rows if series.shape[1] > 1 else rows[:, 0]).tolist(), strict=True)
        )

    def loss(rows: Floats) -> float:
        strayed = np.log(rows[_UNITLESS] / guess[_UNITLESS])
        return float(0.5 * (strayed**2).sum() - log_likelihood(plain(rows)))

    def moved(steps: Floats) -> Floats:
        scaled = (start[1:] * np.exp(steps[1:, None])).clip(1 / LARGEST, LARGEST)
        return np.vstack(
            [(start[0] + steps[0] * np.sqrt(variance)).clip(-LARGEST, LARGEST), scaled]
        )

    guess, variance = table(first), np.nanvar(series, axis=0).clip(1 / LARGEST, LARGEST)
    own_units = {"mean": np.nanmean(series, axis=0), "lag_strength": variance, "rate": variance}
    start = min(table(prior), table({**prior, **own_units}), key=loss)
    found = scipy.optimize.minimize(
        lambda steps: loss(moved(steps)) / len(series),
        np.zeros(len(start)),
        method="L-BFGS-B",
        bounds=[(-_MOST_LOG, _MOST_LOG)] * len(start),
        options={"maxiter": _ITERATIONS, "maxls": _ITERATIONS, "eps": 1e-4},
    )
    return plain(min(start, moved(found.x), key=loss))
