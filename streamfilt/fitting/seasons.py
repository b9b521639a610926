"""Fits a season's profile to the history of a series, which has NaN where a value is missing.

    value = level(t) + gain(t) * profile(phase) + spread(phase) * noise

The level and the gain change slowly, or once in a while. Medians across cycles keep an incident out
of the profile.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.memory import Floats

CYCLES = 12
"""The most cycles that are used, unless they are short."""

_BLOCKS = 8  # in a cycle, for the level
_LEAST_SPREAD = 0.1
_LEAST_GROWTH = 0.007  # in a cycle; a smaller one would not show in the history, yet adds up


class Fit(NamedTuple):
    """Phase 0 is the slot after the history's last.

    Attributes:
        profile: A value for each whole phase, and one more for the period's end. Its mean is 0.
        spreads: The same for the size of the noise, relative to its mean.
        gain: The profile's factor at the end of the history.
        gain_noise: The variance of the gain's move in one step.
        adjusted: The history less its season, with errors as large as they will be on new values.
        level: Its running median.
    """

    profile: Floats
    spreads: Floats
    gain: float
    gain_noise: float
    adjusted: Floats
    level: Floats


def slots_needed(period: float) -> int:
    return math.ceil(max(CYCLES, 384 // period) * period)


def medians(table: Floats) -> Floats:
    """Along the last axis, leaving NaN out. `np.nanmedian` is many times slower."""
    ordered = np.sort(table.reshape(-1, table.shape[-1]))
    counts, rows = (ordered == ordered).sum(axis=1), np.arange(len(ordered))
    middle: Floats = 0.5 * (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2])
    return middle.reshape(table.shape[:-1])


def _ends_with(values: Floats, length: int) -> Floats:
    """The values, with NaN in front up to that length."""
    return np.concatenate([np.full(length - len(values), np.nan), values])


def _by_cycle(values: Floats, period: float) -> Floats:
    """A row for each cycle, oldest first, and a column for each whole phase."""
    cycles = math.ceil(len(values) / period)
    if period % 1 == 0:
        return _ends_with(values, cycles * int(period)).reshape(cycles, -1)
    places = len(values) - period * np.arange(cycles, 0, -1)[:, None] + np.arange(math.ceil(period))
    return np.interp(places, np.arange(len(values)), values, np.nan, np.nan)


def _filled(values: Floats, period: float) -> Floats:
    """A table of whole phases, with its gaps bridged and a last entry for the period's end."""
    if not (known := values == values).all():
        phases = np.arange(len(values))
        values = np.interp(phases, phases[known], values[known], period=period)
    return np.append(values, values[0])


def at_phases(table: Floats, period: float, slots: Floats) -> Floats:
    """A table's value at each slot, counted from phase 0."""
    if period % 1 == 0:
        return table[slots.astype(np.int64) % int(period)]
    return np.interp(slots % period, np.append(np.arange(len(table) - 1), period), table)


def _without_spikes(values: Floats, most: int) -> Floats:
    """Up to so many far values at either end are drawn in. Any more are the season's own."""
    ordered = np.sort(values[values == values])
    most = min(most, len(ordered) // 4)
    low, high = ordered[most], ordered[-1 - most]
    clipped: Floats = values.clip(low - (high - low), high + (high - low))
    return clipped


def _running_median(values: Floats, period: float) -> Floats:
    """Over about one cycle, and of the medians of blocks. It follows a ramp and keeps a step."""
    size = math.ceil(max(period, 32) / _BLOCKS)
    count = math.ceil(len(values) / size)
    blocks = medians(_ends_with(values, count * size).reshape(count, size))
    edge = np.full(_BLOCKS // 2, np.nan)
    windows = np.arange(count)[:, None] + np.arange(_BLOCKS + 1)
    smooth = medians(np.concatenate([edge, blocks, edge])[windows])
    centres, known = len(values) - size * np.arange(count, 0, -1) + (size - 1) / 2, smooth == smooth
    level: Floats = np.interp(np.arange(len(values)), centres[known], smooth[known])
    return level


def _gains(table: Floats, profile: Floats, period: float, slots: Floats) -> tuple[Floats, float]:
    """The gain at each slot, and the variance of its move in a step."""
    seen = table == table
    shape = np.where(seen, profile[:-1], 0.0)
    shape -= (
        seen * shape.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    )
    power, table = (shape * shape).sum(axis=1), np.where(seen, table, 0.0)
    usable = power > 0.6 * power.max()
    if usable.sum() < 2:
        return np.ones(len(slots)), 0.0
    shape, power, table, seen = shape[usable], power[usable], table[usable], seen[usable]
    gains = (shape * table).sum(axis=1) / power
    reach = 6.0 * medians(
        np.abs(table - gains[:, None] * shape)[seen]
    )  # an incident must not pass for a gain
    for _ in range(3):
        gains += (shape * (table - gains[:, None] * shape).clip(-reach, reach)).sum(axis=1) / power
    rest = np.abs(table - gains[:, None] * shape)[seen]
    error = (1.5 * medians(rest)) ** 2 / power.mean()
    if np.abs(gains - medians(gains)).max() <= 4.0 * math.sqrt(error) + 1e-3:
        return np.ones(len(slots)), 0.0
    moves = np.diff(gains)
    noise = max(float(medians(moves * moves)) - 2.0 * error, 0.0) if len(moves) > 1 else 0.0
    # A steady growth goes on past the middles of the first and last cycles.
    growth, centres = float(medians(moves)), period * (np.flatnonzero(usable) - len(usable) + 0.5)
    steady = growth * slots / period
    return steady + np.interp(slots, centres, gains - growth * centres / period), noise / period


def _spreads(sizes: Floats, profile: Floats) -> Floats:
    """The usual size of the noise at each phase, from its sizes by cycle.

    It is a line in the profile, but for any phases that are much noisier, such as a sharp edge.
    """
    seen = sizes == sizes
    counts, sizes = seen.sum(axis=0), np.where(seen, sizes, 0.0)
    if not sizes.any():
        return np.ones(len(profile))
    spreads = np.full(len(profile), sizes.sum() / counts.sum())
    for _ in range(3):
        means = np.minimum(sizes, 4.0 * spreads).sum(axis=0) / np.maximum(counts, 1)
        weights = counts * (spreads.mean() / spreads) ** 2
        mean = (weights * means).sum() / weights.sum()
        centred = profile - (weights * profile).sum() / weights.sum()
        power = (weights * centred * centred).sum() + 1e-300
        slope = (weights * centred * means).sum() / power
        clear = abs(slope) * math.sqrt(power) > 3.0 * spreads.mean()
        spreads = mean + clear * slope * centred
        spreads = np.maximum(spreads, _LEAST_SPREAD * np.abs(spreads).mean())
    ratios = sizes / spreads
    # The largest of each phase is left out, since it may be an incident.
    sums, counts = ratios.sum(axis=0) - ratios.max(axis=0), np.maximum(counts - 1, 0)
    reach = np.arange(-(half := min(6 // len(sizes), len(profile) // 4)), half + 1)
    windows = (np.arange(len(profile))[:, None] + reach) % len(profile)
    sums, counts = sums[windows].sum(axis=1), np.maximum(counts[windows].sum(axis=1), 1)
    spreads *= np.where(sums > counts + 2.5 * np.sqrt(counts), 1.2 * sums / counts, 1.0)
    relative: Floats = spreads / spreads.mean()
    return relative


def _denoised(profile: Floats, errors: Floats) -> tuple[Floats, float]:
    """The profile less the detail that its errors could explain, and the share of detail kept.

    This is thresholding on an undecimated wavelet transform, so sharp edges stay sharp. Noise left
    in a flat part of the profile would reward a segment for dropping the season there.
    """
    kept, shares, phases = np.zeros(len(profile)), [], np.arange(len(profile))
    variances, step = errors * errors, 1
    while 8 * step <= len(profile):
        before, after = phases - step, phases + (step - len(profile))
        detail = 0.25 * (2.0 * profile - profile[before] - profile[after])
        variances = 0.25 * (2.0 * variances + variances[before] + variances[after])
        # The variance of white noise's detail, which halves from one scale to the next.
        excess = detail * detail / (variances * (0.375 if step == 1 else 0.11 / step) + 1e-300)
        clear = np.clip((excess - 6.0) / 6.0, 0.0, 1.0)
        kept, profile, step = kept + clear * detail, profile - detail, 2 * step
        shares.append(clear.mean())
    return profile + kept, max(shares[:1], default=1.0)


def _without_incidents(errors: Floats) -> Floats:
    """The errors by cycle, less the cycles that are far worse than most."""
    seen = errors == errors
    counts = seen.sum(axis=1)
    sizes = np.where(seen, np.abs(errors), 0.0).sum(axis=1) / np.where(counts, counts, np.nan)
    if np.count_nonzero(sizes == sizes) > 4:
        errors[sizes > 3.0 * medians(sizes) + 1e-9 * np.nanmax(sizes)] = np.nan
    return errors


def fit_season(history: Floats, period: float) -> Fit | None:
    """None if too few values have another a period away."""
    values, lag = history[-slots_needed(period) :], round(period)
    growths = values[lag:] - values[:-lag]
    if (growths == growths).sum() < min(max(0.05 * period, 3), 30):
        return None
    slots = np.arange(-len(values), 0, dtype=float)
    trend = float(medians(values)) + float(medians(growths)) / lag * (slots + len(values) / 2)
    values = _without_spikes(values - trend, round(len(values) / period) // 2)
    # Each cycle is first set level with the one that has most values, the latest of them.
    table = _by_cycle(values, period)
    if not (table == table).any():  # between whole phases, a value needs its neighbour
        return None
    fullest = len(table) - 1 - (table == table).sum(axis=1)[::-1].argmax()
    level, gains, gain_noise = np.zeros(len(values)), np.ones(len(values)), 0.0
    profile = _filled(medians((table - medians(table - table[fullest])[:, None]).T), period)
    for last in (False, True):
        profile -= profile[:-1].mean()
        level = _running_median(values - gains * at_phases(profile, period, slots), period)
        if not last:
            gains, gain_noise = _gains(_by_cycle(values - level, period), profile, period, slots)
        usable = gains > 0.3 * gains.max()
        table = _by_cycle((values - level) / np.where(usable, gains, np.nan), period)
        if not (table == table).any():
            return None
        profile = _filled(medians(table.T), period)
    errors = _without_incidents(table - profile[:-1])
    counts = (errors == errors).sum(axis=0)
    sizes = (
        np.abs(errors)
        * np.where(counts > 1, (counts + 1) / np.maximum(counts - 1, 1), np.nan) ** 0.75
    )
    if not (sizes == sizes).any():
        return None
    ordered = np.sort(sizes[sizes == sizes])
    sizes = np.minimum(sizes, 3.0 * ordered[int(0.98 * (len(ordered) - 1))])
    spreads = _filled(_spreads(sizes, profile[:-1]), period)
    # A mean is less noisy than a median, once the far values are left out.
    relative = (sizes / spreads[:-1])[sizes == sizes]
    deviations = spreads[:-1] * max(1.48 * float(medians(relative)), 0.8 * float(relative.mean()))
    near = np.abs(errors) < 4.0 * deviations
    taken = np.maximum(near.sum(axis=0), 1)
    means = profile[:-1] + np.where(near, errors, 0.0).sum(axis=0) / taken
    profile, freedom = _denoised(means, deviations / np.sqrt(taken))
    profile = _filled(profile, period)
    level += gains * (mean := profile[:-1].mean())
    profile -= mean
    errors = values - level - gains * at_phases(profile, period, slots)
    counts = at_phases(_filled(counts.astype(float), period), period, slots)
    errors *= np.where(
        counts > 1.5, np.sqrt((counts + freedom) / np.maximum(counts - freedom, 0.5)), np.nan
    )
    errors /= at_phases(spreads, period, slots)
    gain_noise = max(gain_noise, (_LEAST_GROWTH * gains[-1]) ** 2 / period)
    if not np.isfinite([gain_noise, gains[-1], profile.sum(), spreads.sum()]).all():
        return None
    return Fit(
        profile, spreads, float(gains[-1]), gain_noise, trend + level + errors, trend + level
    )
