"""The bracket smoother, for any model of a segment.

A bracket is a segment with a known start and end. With w the filtered weights, g the smoothed
ones, and R the smoothed probability of a reset at t + 1:

    g_t(s) = g_{t+1}(s) + w_t(s) R

The backward pass carries a table with a column for each component's slot: row 0 is g, and the
other rows are g times each moment of the state. One step back is `take_newest`, `undo_bounding`,
the model's own linear move of the moments, and `close`. A filter with regimes keeps a table for
each, and shares R among the regimes by the chance that each would have switched.
"""

from .compile import inner
from .components import START, WEIGHT, block_at, block_of, blocks_in_use, slots_of
from .lanes import WIDTH, full, slide_up, where
from .memory import Address, Floats, Struct, address, load, store, struct

MARK = struct(floats="share", integers="count removed heir")
"""What the forward pass notes of a regime at each step. The removed component became `share` of
its heir; `COMPONENTS` explains the other fields."""


@inner
def record(components: Struct, mark: Struct, weights: Address) -> None:
    """Note the components after their step, for the way back."""
    mark.count, mark.removed, mark.heir = components.count, components.removed, components.heir
    mark.share = components.discarded / components.inherited if components.inherited else 0.0
    for number in range(blocks_in_use(components)):
        store(weights, number, load(block_at(components, number), WEIGHT))


@inner
def record_statistics(components: Struct, table: Address, columns: int) -> None:
    """Copy the starts and the model's rows into a table of that many columns."""
    for number in range(blocks_in_use(components)):
        for row in range(1 + components.rows):
            lanes = load(block_at(components, number), START + row)
            store(address(table, row * columns + number * WIDTH), 0, lanes)


@inner
def take_newest(carried: Floats, mark: Struct) -> float:
    """Remove the brackets that begin at the marked step, and return their weight."""
    weight = carried[0, mark.count - 1]
    for row in range(len(carried)):
        carried[row, mark.count - 1] = 0.0
    return float(weight)


@inner
def undo_bounding(carried: Floats, mark: Struct) -> None:
    """Give the component that the marked step removed its slot back, and its share."""
    if mark.removed < 0:
        return
    removed, heir, last = mark.removed, mark.heir, block_of(mark.count - 1)
    for row in range(len(carried)):
        lanes, before = address(carried, row * carried.shape[1]), full(0.0)
        part = mark.share * lanes[heir - (heir > removed)] if mark.share > 0.0 else 0.0
        for number in range(block_of(min(removed, heir)), last + 1):
            here, slots = load(lanes, number), slots_of(number)
            moved = where(slots > removed, slide_up(before, here), here)
            moved = where(slots == heir, moved - part, moved)
            store(lanes, number, where(slots == removed, part, moved))
            before = here


@inner
def close(carried: Floats, endings: Address, moments: Address) -> None:
    """Add the brackets that end at this step, with these weights and filtered moments."""
    blocks = carried.shape[1] // WIDTH
    table = address(carried, 0)
    for number in range(blocks):
        weight = load(endings, number)
        store(table, number, load(table, number) + weight)
        for row in range(1, len(carried)):
            at = row * blocks + number
            store(table, at, load(table, at) + weight * load(moments, at - blocks))
