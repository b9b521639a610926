"""Puts the peaks of a stream's noise into a column's state, or takes them out."""

import math

import numpy as np

from ....kernels.adaptive.line_components import SHARE_1
from ....kernels.adaptive.peaks import DEVIATION, FEWEST, MEAN, SHARE, find_peaks
from ....kernels.memory import Floats
from .column import Column

WINDOW = 256

_FEWEST_AGAIN = 100
_UNCONFIRMED = 1000  # steps
_TO_FIND, _TO_KEEP = 2.0, 1.7  # separations
_POOLED = 8.0
"""Each peak's variance is drawn towards that of all, as if by so many values."""


def review_peaks(column: Column, values: Floats, restarts: bool) -> Floats | None:
    """Look at the latest values, less their season. `restarts` says that a restart is to come.

    Returns the values to restart from, if the segments need that for the peaks' sake.
    """
    noise, peaks, had = column["noise"], column["peaks"], int(column["peaks"]["count"])
    age = column.index - column["segment"]["start"]
    if had and not restarts:
        values = values[-max(age, _FEWEST_AGAIN) :]
    drift = noise["drift"] * np.arange(1.0 - len(values), 1.0) if noise["drift"] else 0.0
    flat = values - drift
    seen = flat[flat == flat]
    tick = math.sqrt(2.0 * noise["tick"]) if noise["moving"] < 0.95 else 0.0
    tick = max(tick, 1e-100)  # less is no move, and its square may be 0
    groups, count = np.zeros((3, 3)), 0
    if len(seen) >= FEWEST:
        count = find_peaks(seen, tick, _TO_KEEP if had else _TO_FIND, groups)
    if count and groups[:count, DEVIATION].max() < 1e-3 * np.ptp(groups[:count, MEAN]):
        count = 0  # a few exact values are the noise itself, and as peaks would leave none
    if count:
        column["review"]["peaks_seen"], groups = column.index, groups[:count]
        # A segment's level is that of its main peak, which must stay about the likeliest.
        main = int(np.abs(groups[:, MEAN] - column["segment"]["level"]).argmin())
        likely = groups[main, SHARE] > 0.7 * groups[:, SHARE].max()
        carries_on = count == had and likely and not restarts
        main = main if carries_on else int(groups[:, SHARE].argmax())
        variances = _install(column, groups, main, len(seen), tick)
        if carries_on:
            return None
        nearest = np.abs(flat[:, None] - groups[:, MEAN]).argmin(axis=1)
        peaks["last_offset"] = groups[nearest[-1], MEAN] - groups[main, MEAN]
        errors: Floats = (flat - groups[nearest, MEAN]) / np.sqrt(variances[nearest])
        errors += drift + groups[main, MEAN]
        return errors
    # A change within the values hides the peaks, and is no reason to give them up.
    stale = column.index - column["review"]["peaks_seen"] > _UNCONFIRMED
    if not (had and (restarts or stale or age >= _FEWEST_AGAIN)):
        return None
    peaks["count"] = peaks["last_offset"] = column["segment"]["centre"] = 0
    peaks["last_variance"] = 1.0
    column.choose_rows()
    return values


def _install(column: Column, groups: Floats, main: int, seen: int, tick: float) -> Floats:
    """Returns each peak's variance, relative to the main one's."""
    peaks, (means, deviations, shares) = column["peaks"], groups.T[[MEAN, DEVIATION, SHARE]]
    pooled = (shares * deviations**2).sum() + (1e-3 * np.ptp(means)) ** 2 + 0.25 * tick * tick
    variances = (seen * shares * deviations**2 + _POOLED * pooled) / (seen * shares + _POOLED)
    relative: Floats = (variances / variances[main]).clip(0.3, 100.0)
    peaks["offset_2"], peaks["variance_2"], peaks["cost_2"] = 0.0, 1.0, 1e300
    column.fresh[SHARE_1 + 1] = 0.0
    for number, peak in enumerate(peak for peak in range(len(groups)) if peak != main):
        column.fresh[SHARE_1 + number], name = shares[peak], str(number + 1)
        peaks["offset_" + name] = means[peak] - means[main]
        peaks["variance_" + name] = relative[peak]
        peaks["cost_" + name] = math.log(relative[peak] * (shares[main] / shares[peak]) ** 2)
    peaks["count"] = len(groups)
    column.choose_rows()
    return relative
