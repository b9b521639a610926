"""What is done between a column's steps, now and then: finding its grid, its season and its peaks.

A review falls due at an index that the last one set, so it does not depend on how the stream is cut
into batches. It also decides how much history is kept. A long one is needed only to find a long
season, so it is kept only while the stream does something that the model does not explain.
"""

import math
from typing import NamedTuple

import numpy as np

from ....fitting import seasons
from ....kernels.adaptive import periods
from ....kernels.adaptive.contrasts import BLOCKS
from ....kernels.adaptive.state import FIRSTS
from ....kernels.memory import Floats
from . import season as profiles
from . import slots
from .column import Column
from .peaks import WINDOW, review_peaks
from .restart import FOR_NOISE, restart_counts, restart_lines

SHORT_HISTORY, LONG_HISTORY = 512, 6400

LONGEST_GIVEN = 10_080
"""The most slots in a period that is given: a week of minutes."""

_TO_LEARN = 1.5  # cycles of a period that is given
_MOST_RESTS = 4
_SHORTEST_EXACT = 7
_GONE = 0.1  # a gain
_LONGEST_CALM = 4096
_LIKELY = 0.3
_SPARING = 8  # times as long between fits, at most
_PATIENCE = 8  # cycles


class Period(NamedTuple):
    """The `period` argument. With neither field it is to be found; 0 rows means none."""

    rows: float | None = None
    seconds: float | None = None


def review(column: Column, given: Period, sparing: bool) -> None:
    """`sparing` reviews and fits less often, and favours a whole period, which needs fewer fits."""
    record, index = column["review"], column.index
    if index < record["calm_until"] and record["stirred"] <= record["last"]:
        record["due"] = index + min(SHORT_HISTORY, record["calm_until"] - index)
        return
    explores = _is_unexplained(column) and index >= record["rest_until"]
    history, tables, had = column.history(), column.tables, float(column["season"]["period"])
    if given.rows != 0 and (slotted := _review_grid(column, given, history)) is not None:
        history, tables = slotted, profiles.remove(column)
    wanted = _given_slots(column, given)
    if wanted is None and (slots_since := _gone_for(column)) > 3 * had > 0:
        history, tables = history[-slots_since:], profiles.remove(column)
    period, fit = float(column["season"]["period"]), None
    if not (period and _must_stand(column, history, is_given=wanted is not None)):
        period = _search(column, history, explores) if wanted is None else wanted
        if sparing and wanted is None:
            period = _rounded(history, period, had)
        awaits_grid = given.seconds and not column["season"]["spacing"]
        fit = _fit(
            column,
            history,
            period,
            is_given=wanted is not None and not awaits_grid,
            sparing=sparing,
        )
    if fit is not None:
        tables = profiles.install(column, period, fit)
    elif had and not period:
        tables = profiles.remove(column)
    period = float(column["season"]["period"])
    column.resize(tables, history, _schedule(column, len(history), wanted, period != had, sparing))
    restarts = bool(period or had) and not profiles.is_same(period, had)
    _review_segments(column, history, fit if restarts else None, restarts)


def _review_grid(column: Column, given: Period, history: Floats) -> Floats | None:
    """The history in new slots, if the stream has shown a new grid."""
    season, times = column["season"], column["times"]
    if math.isnan(times[0] + times[-1]) and np.isnan(times).sum() > FIRSTS // 2:
        return None
    times = slots.latest_times(column)
    if season["regular"] and times[-1] - times[0] == (FIRSTS - 1) * season["spacing"]:
        return None
    grid = slots.find_grid(times)
    if grid is None and given.seconds and not season["spacing"]:  # many records share each time
        grid = slots.Grid(spacing := given.seconds / 288, spacing, 0.0)
    if grid is None or (given.rows and not grid.regular):
        return None
    if season["spacing"] and not slots.has_changed(column, grid):
        return None
    if given.seconds and given.seconds > LONGEST_GIVEN * grid.spacing:
        grid = grid._replace(spacing=given.seconds / LONGEST_GIVEN)
    return slots.adopt(column, grid, times, history, LONG_HISTORY)


def _given_slots(column: Column, given: Period) -> float | None:
    if given.seconds is None:
        return given.rows
    spacing = column["season"]["spacing"]
    count = round(given.seconds / spacing, 6) if spacing else 0.0
    return float(count) if count >= 2 else 0.0


def _must_stand(column: Column, history: Floats, is_given: bool) -> bool:
    """Whether the season is to be left as it is for now."""
    period, age = column["season"]["period"], column.index - column["review"]["fitted"]
    # A new model would give up the change that is being weighed.
    if column["alarm"]["probability"] > _LIKELY and age < _PATIENCE * max(period, 256):
        return True
    return bool(not is_given and _gone_for(column)) or _is_too_sparse(history, period)


def _gone_for(column: Column) -> int:
    """For how many slots the current segment has done without the season."""
    segment, season = column["segment"], column["season"]
    if not (column.model.HAS_GAIN and season["bins"] and abs(segment["gain"]) < _GONE):
        return 0
    return max(int((column.index - segment["start"]) / season["per_slot"]), 1)


def _is_too_sparse(history: Floats, period: float) -> bool:
    """Whether so much is missing, as after an outage, that the season cannot be tested."""
    history, lag = history[-max(BLOCKS, math.ceil(7 * period)) :], round(period)
    seen = history == history
    repeated = np.count_nonzero(seen[lag:] & seen[:-lag])
    cycles = min(max(len(history) / period - 3, 1), 4)
    return bool(repeated < cycles * min(int(np.count_nonzero(seen) - repeated), period) + 4)


def _is_unexplained(column: Column) -> bool:
    """Whether the stream has lately done what a season, or a longer one, might explain."""
    noise, stirred = column["noise"], column["review"]["stirred"]
    lately = stirred and column.index - stirred < min(column["season"]["held"], periods.LONGEST)
    return bool(lately or noise["correlation"] > 0.3 or noise["wander"] > 0.5 * noise["noise"])


def _search(column: Column, history: Floats, explores: bool) -> float:
    season = column["season"]
    day = slots.DAY / season["spacing"] if season["spacing"] else 0.0
    day = day if periods.SHORTEST <= day <= periods.LONGEST else 0.0
    period = periods.find_period(history, season["period"], day, explores or not season["period"])
    # Sharp edges can pull the estimate a little off a whole period that repeats exactly.
    lag = round(period)
    is_exact = period % 1 and (history[lag:] == history[:-lag]).mean() > 0.99
    return float(lag) if is_exact else period


def _rounded(history: Floats, period: float, had: float) -> float:
    """The nearest whole period, if it fits as well. A slight fraction smears a peak of one slot."""
    whole = float(round(period))
    if not 0 < abs(period - whole) < 0.002 * period or had not in (0.0, whole):
        return period
    with np.errstate(all="ignore"):
        fits = [seasons.fit_season(history, each) for each in (whole, period)]
    errors = [np.nanmean(np.abs(fit.adjusted - fit.level)) for fit in fits if fit is not None]
    return whole if len(errors) == 2 and errors[0] <= errors[1] else period


def _fit(
    column: Column, history: Floats, period: float, is_given: bool, sparing: bool
) -> seasons.Fit | None:
    """The period's profile, if it is new or has stood long enough. An old one stands for longer."""
    if is_given and np.logical_or.accumulate(history == history).sum() >= _TO_LEARN * period:
        column["alarm"]["earliest"] = min(column["alarm"]["earliest"], column.index)
    if not period or len(history) < _TO_LEARN * period:
        return None
    record, index = column["review"], column.index
    if period == column["season"]["period"]:
        cycle = period * column["season"]["per_slot"]
        stale = record["stirred"] > record["fitted"] or period % 1
        longest = max(cycle, SHORT_HISTORY) if stale else 4 * max(cycle, _LONGEST_CALM)
        wait = min(longest, max(cycle / 2, index / 3))
        if sparing:
            wait = min(_SPARING * longest, max(cycle / 2, index / 2))
        if index - record["fitted"] < wait:
            return None
    with np.errstate(all="ignore"):
        fit = seasons.fit_season(history, period)
    if fit is None or is_given or period >= _SHORTEST_EXACT:
        return fit
    # A few values that come in turn raise no alarm as noise. As an exact season they would leave
    # no noise at all, and the least difference would be a change.
    noise = seasons.medians(np.abs(fit.adjusted - fit.level))
    return fit if noise > 1e-3 * fit.profile.std() else None


def _schedule(column: Column, held: int, wanted: float | None, changed: bool, sparing: bool) -> int:
    """Set the next review, and return the capacity that the history needs until then."""
    record, season, index = column["review"], column["season"], column.index
    if changed:
        record["rests"] = record["rest_until"] = 0
    elif wanted is None and held >= LONG_HISTORY and index >= record["rest_until"]:
        record["rests"] = min(record["rests"] + 1, _MOST_RESTS)
        record["rest_until"] = index + (LONG_HISTORY << record["rests"])
    unexplained = _is_unexplained(column)
    searching = wanted is None and unexplained and index >= record["rest_until"]

    # Each is within an eighth of the history, so that a season is found soon after it could be.
    gap = 1 << max(min(index, held).bit_length() - 4, 0) if searching else index // 2
    gap = min(max(gap, index // 16, 32 if index > FIRSTS else FIRSTS), SHORT_HISTORY)
    if index < record["rest_until"] and not season["bins"]:
        gap *= 4
    if sparing:
        gap = max(gap, min(index // 2, _SPARING // 2 * SHORT_HISTORY))
    period = wanted or season["period"]
    if wanted and not season["bins"] and held < _TO_LEARN * wanted:
        gap = min(gap, max(math.ceil((_TO_LEARN * wanted - held) * season["per_slot"]), 4))
    pace = max((season["slot"] - record["last_slot"]) / max(index - record["last"], 1), 1.0)
    record["due"], record["last"], record["last_slot"] = index + gap, index, season["slot"]

    most = LONG_HISTORY if searching else SHORT_HISTORY
    if period:
        needed = min(seasons.slots_needed(period), max(LONG_HISTORY, math.ceil(3.2 * period)))
        # With reviews far apart, history that was given up would take long to gather again.
        most = max(most, needed, held if sparing else 0)
    # With nothing new to find and no more history to gather, reviews are passed over for a time.
    is_calm = (
        held == most
        and not _gone_for(column)
        and not (searching or period % 1 or (wanted and not season["bins"]))
    )
    record["calm_until"] = index + min(index // 2, _LONGEST_CALM) if is_calm else 0
    room = gap * pace * (4 if season["spacing"] and (pace > 1 or searching) else 1)
    return min(most, held + math.ceil(room))


def _review_segments(
    column: Column, history: Floats, fit: seasons.Fit | None, restarts: bool
) -> None:
    """Look for peaks, and restart if they or the season have changed. `fit` is of a new season."""
    record, index = column["review"], column.index
    due = column.model.HAS_GAIN and 4 * (index - record["peaks_at"]) >= min(
        index, 8 * SHORT_HISTORY
    )
    if not (due or restarts):
        return
    record["peaks_at"] = index
    values = history[-FOR_NOISE:]
    profile = profiles.past_values(column, len(values)) if column["season"]["bins"] else None
    if not column.model.HAS_GAIN:
        restart_counts(column, values, profile)
        return
    if fit is not None:
        values = fit.adjusted
    elif profile is not None:
        values = values - column["segment"]["gain"] * profile
    unmixed = review_peaks(column, values[-WINDOW:], restarts)
    if restarts or unmixed is not None:
        restart_lines(column, values if unmixed is None else unmixed)
