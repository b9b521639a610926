"""Each step's part in the season: its slot, the profile's value there, and the history."""

import math

from ..compile import cold_path, inner
from ..memory import Address, Struct, address
from .state import FIRSTS, TIMES_AT, history_of, profile_of, season_of, spreads_of


@inner
def _leave_out(stream: Struct, slots: int) -> None:
    cold_path()
    season, history = season_of(stream), history_of(stream)
    for _ in range(min(slots, season.capacity)):
        season.cursor = season.cursor + 1 if season.cursor + 1 < season.capacity else 0
        history[season.cursor] = math.nan
    season.held = min(season.held + slots, season.capacity)


@inner
def enter(stream: Struct, y: float, time: float) -> None:
    """Find the slot of an observation, add it to the history, and look its season up."""
    season, slots = season_of(stream), 1
    address(stream, TIMES_AT)[stream.index & (FIRSTS - 1)] = time
    if season.spacing > 0.0 and not math.isnan(time):
        slot = min(max((time - season.epoch) / season.spacing + 0.5, -1e15), 1e15)
        slots = math.floor(slot) - season.slot
    season.slot += slots
    # No drift is trusted across a gap longer than the history, which may be a wrong time.
    season.elapsed = slots if season.regular and 0 < slots <= season.capacity else 1.0
    history = history_of(stream)
    if slots == 1:
        season.cursor = season.cursor + 1 if season.cursor + 1 < season.capacity else 0
        season.held = min(season.held + 1, season.capacity)
        history[season.cursor] = y
    else:
        if slots > 0:
            _leave_out(stream, slots)
        elif slots < 0:  # time went back, as it does when a record is out of order
            season.cursor = (season.cursor + slots) % season.capacity
            season.held = max(season.held + slots, 1)
        if slots or not math.isnan(y):
            history[season.cursor] = y
    if season.bins:
        season.previous, season.previous_spread = season.value, season.spread
        season.value = look_up(season, profile_of(stream), season.slot)
        season.spread = look_up(season, spreads_of(stream), season.slot)


@inner
def look_up(season: Struct, table: Address, slot: int) -> float:
    """A table has a value for each whole phase, and one more for the period's end."""
    phase = slot - season.origin
    phase = max(phase - season.period * math.floor(phase / season.period), 0.0)
    low = min(int(phase), season.bins - 2)
    share = (phase - low) / min(season.period - low, 1.0)
    return float(table[low] + share * (table[low + 1] - table[low]))
