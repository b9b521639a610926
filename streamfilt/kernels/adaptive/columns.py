"""Joins the alarms of a vector's columns, each of which has a filter of its own.

A filter that restarted all columns at once would pay for a new level in each, and a change in one
of 200 could never make that up.

A vector's state is a `STREAM` record for its index, a `GROUP`, each column's offset, and then the
columns' states.
"""

from ..alarm import NEAR
from ..changepoint.state import ALARM_AT, STREAM, components_of
from ..compile import cold_path, inner
from ..components import mass_after
from ..memory import Address, Struct, address, length, struct, view
from .state import record_of

GROUP = struct(integers="last_alarm")
OFFSETS_AT = ALARM_AT + length(GROUP)

WIDE, FARTHEST = 8, 320
"""The engine recalls a row for every start that an alarm could name. So a vector of more than WIDE
columns dates no change more than FARTHEST steps back."""

_EVIDENCE = 10.0


@inner
def column_of(group: Struct, dim: int) -> Struct:
    return view(address(group, int(address(group, OFFSETS_AT)[dim])), STREAM)


@inner
def join(group: Struct, changes: Address, moved: Address) -> int:
    """The start to report, or -1, given each column's. `moved` marks those that share it."""
    cold_path()
    record, index, start = view(address(group, ALARM_AT), GROUP), group.index - 1, -1
    for dim in range(group.dims):
        change = int(changes[dim])
        # A column that is slow to be sure of a change that was reported says nothing new.
        doubt = max(index - change, 0) // 4
        known = record.last_alarm and change - doubt <= record.last_alarm <= change + doubt
        if change >= 0 and not known:
            start, moved[dim] = max(start, change), 1.0
    if start < 0:
        return -1
    reach = min((index - start) // 2, NEAR)
    for dim in range(group.dims):
        column = column_of(group, dim)
        components = components_of(column)
        mass = mass_after(components, start - reach - 1) - mass_after(components, start + reach)
        # Given a change here, a column shares it if its own evidence is more than chance gives.
        chance = min((2 * reach + 1) * column.hazard * _EVIDENCE * group.dims, 1.0)
        if mass > chance * (1.0 - mass):
            moved[dim], own = 1.0, record_of(column)
            own.last_alarm = max(own.last_alarm, start + reach)
    start = max(start, index - FARTHEST if group.dims > WIDE else 0)
    record.last_alarm = start
    return start
