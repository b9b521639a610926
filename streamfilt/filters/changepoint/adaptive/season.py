"""Puts a fitted season into a column's state, or takes it out."""

import numpy as np

from ....fitting.seasons import Fit, at_phases, medians
from ....kernels.memory import Floats
from .column import NO_TABLES, Column
from .restart import forget_surprises, reset_gains

_RESOLUTION = 2e-3
"""No profile is taken to be more exact than this share of its swing."""


def is_same(period: float, other: float) -> bool:
    """Whether two periods are estimates of one."""
    return abs(period - other) <= 0.06 * period


def past_values(column: Column, count: int) -> Floats:
    """The profile at the latest so many slots."""
    season = column["season"]
    slots = np.arange(1 - count, 1) + (season["slot"] - season["origin"])
    return at_phases(column.tables[0], season["period"], slots)


def install(column: Column, period: float, fit: Fit) -> Floats:
    """Returns the tables for `Column.resize`. A new period needs a restart after that."""
    season, segment, profile, factor = column["season"], column["segment"], fit.profile, 1.0
    if is_same(period, season["period"]):
        # The segments' gains are factors on the old profile, so the new one takes its scale.
        slots = np.arange(len(profile)) + (season["slot"] + 1 - season["origin"])
        old = at_phases(column.tables[0], season["period"], slots)
        product = float((old * profile).sum())
        if product > 0.5 * np.sqrt((old * old).sum()) * np.sqrt((profile * profile).sum()):
            factor = product / float((old * old).sum())
        else:
            reset_gains(column, fit.gain)
    else:
        segment["gain"] = fit.gain
        # Against a season that dwarfs the noise, every earlier surprise was a misreading of it.
        swing, noise = abs(fit.gain) * profile.std(), medians(np.abs(fit.adjusted - fit.level))
        forget_surprises(column, np.inf if swing > 3.0 * noise else 4.0 * swing)
        column["record"]["settled_at"] = column.index + max(period * season["per_slot"], 48)
    tables = np.array([profile / factor, fit.spreads])
    value, season["spread"] = (at_phases(table, period, np.array([-1.0]))[0] for table in tables)
    if column.model.HAS_GAIN:
        column["noise"]["last"] -= segment["gain"] * (value - season["value"])
    season["period"], season["origin"], season["value"] = period, season["slot"] + 1, value
    season["swing"], season["gain_noise"] = tables[0].std(), fit.gain_noise * factor * factor
    base = fit.level[-1] / max(fit.gain, 0.1) / factor
    season["base"] = max(base, -tables[0].min(), 1e-3)
    column["noise"]["resolution"] = _RESOLUTION * season["swing"] * factor * abs(fit.gain)
    column["review"]["fitted"] = column.index
    return tables


def remove(column: Column) -> Floats:
    """Likewise."""
    season = column["season"]
    season["period"] = season["value"] = season["previous"] = season["swing"] = 0.0
    season["spread"] = season["previous_spread"] = column["segment"]["gain"] = 1.0
    column["noise"]["resolution"] = season["gain_noise"] = 0.0
    return NO_TABLES
