"""The components of one regime, oldest first, one for each possible start.

In memory they are a `COMPONENTS` record, then a block for every WIDTH of them, then the column
of statistics that a new component starts with. A block holds the rows named below, then the
model's own rows, then any scratch rows the model asks for. Lanes past the last component have
weight 0 and finite statistics, so loops run over whole blocks.
"""

import numpy as np

from .compile import inner
from .lanes import (
    TAG_ZERO,
    WIDTH,
    WIDTH_BITS,
    Lanes,
    full,
    maximum,
    ramp,
    tag_of_greatest,
    tagged,
    total,
    where,
)
from .memory import (
    Address,
    Floats,
    Struct,
    address,
    length,
    load,
    peek,
    records,
    struct,
    whole_lanes,
)

COMPONENTS = struct(
    floats="discarded inherited",
    integers="capacity count rows stride merge removed heir",
)
"""`rows` counts the model's own rows and `stride` the floats in a block. The last bounding
took out the component in slot `removed` (-1 for none), of weight `discarded`. If it merged with
the one that was in slot `heir`, `inherited` is the weight of the two; otherwise that is 0."""

# A component's predictive density is FACTOR * exp(EXPONENT). FITS is 1 where it takes the
# observation as its own, and 0 where that is an outlier. These and JOINT last for one step.
FACTOR, EXPONENT, FITS, JOINT, WEIGHT, START, OWN = range(7)

_HEADER = whole_lanes(length(COMPONENTS))


def size(capacity: int, rows: int, scratch: int) -> int:
    """How many floats a set of components covers."""
    return _HEADER + whole_lanes(capacity) * (OWN + rows + scratch) + rows


def prepare(memory: Floats, capacity: int, fresh: Floats, scratch: int, merge: bool) -> None:
    """Lay an empty set of components out in zeroed memory of at least its size."""
    components = records(memory, 0, COMPONENTS)
    components["capacity"], components["rows"], components["merge"] = capacity, len(fresh), merge
    components["stride"] = WIDTH * (OWN + len(fresh) + scratch)
    memory[: size(capacity, len(fresh), scratch)][-len(fresh) :] = fresh


def _blocks(memory: Floats) -> Floats:
    """A view of the rows that last, as (blocks, rows, lanes)."""
    rows, stride = peek(memory, 0, COMPONENTS, "rows"), peek(memory, 0, COMPONENTS, "stride")
    end = _HEADER + whole_lanes(peek(memory, 0, COMPONENTS, "capacity")) // WIDTH * stride
    return memory[_HEADER:end].reshape(-1, stride // WIDTH, WIDTH)[:, WEIGHT : OWN + rows]


def starts(memory: Floats) -> list[int]:
    slots = _blocks(memory)[:, START - WEIGHT].astype(np.int64).ravel()
    found: list[int] = slots[: peek(memory, 0, COMPONENTS, "count")].tolist()
    return found


def read(memory: Floats) -> Floats:
    """A table with a column for each component: its weight, its start, the model's rows."""
    table: Floats = np.concatenate(list(_blocks(memory)), axis=1)
    return table[:, : peek(memory, 0, COMPONENTS, "count")]


def write(memory: Floats, table: Floats) -> None:
    """Fill an empty set of components from a table that `read` gave."""
    blocks, count = _blocks(memory), table.shape[1]
    if count > peek(memory, 0, COMPONENTS, "capacity") or len(table) != blocks.shape[1]:
        raise ValueError("the components do not fit this filter")
    slots = np.arange(count)
    blocks[slots // WIDTH, :, slots % WIDTH] = table.T
    records(memory, 0, COMPONENTS)["count"] = count


def clear(memory: Floats) -> None:
    """Leave no components."""
    _blocks(memory)[:, 0] = records(memory, 0, COMPONENTS)["count"] = 0


@inner
def blocks_for(count: int) -> int:
    return (count + WIDTH - 1) >> WIDTH_BITS


@inner
def blocks_in_use(components: Struct) -> int:
    return blocks_for(components.count)


@inner
def block_at(components: Struct, number: int) -> Address:
    return address(components, _HEADER + number * components.stride)


@inner
def block_of(slot: int) -> int:
    return slot >> WIDTH_BITS


@inner
def slots_of(number: int) -> Lanes:
    """The slot of each lane of a block."""
    return ramp() + number * WIDTH


@inner
def cell(components: Struct, row: int, slot: int) -> Address:
    """The place of one component's entry in a row."""
    return address(block_at(components, block_of(slot)), row * WIDTH + (slot & (WIDTH - 1)))


@inner
def fresh_column(components: Struct) -> Address:
    return block_at(components, blocks_for(components.capacity))


@inner
def add_after(mass: Lanes, block: Address, index: int) -> Lanes:
    """`mass`, plus the weights of a block's components that began after `index`."""
    return where(load(block, START) > index, mass + load(block, WEIGHT), mass)


@inner
def mass_after(components: Struct, index: int) -> float:
    """The probability that the current segment began after `index`."""
    mass = full(0.0)
    for number in range(blocks_in_use(components)):
        mass = add_after(mass, block_at(components, number), index)
    return min(float(total(mass)), 1.0)


@inner
def heavier(heaviest: Lanes, weight: Lanes, number: int) -> Lanes:
    """Carry a search for the heaviest component over a block. It begins with zeros."""
    return maximum(tagged(weight + 1.0, ramp() + (TAG_ZERO + number * WIDTH)), heaviest)


@inner
def start_of(components: Struct, heaviest: Lanes) -> int:
    """The start of the component that such a search found."""
    return int(cell(components, START, tag_of_greatest(heaviest))[0])


@inner
def likeliest_start(components: Struct, after: int) -> int:
    """The start of the heaviest component that began after `after`."""
    heaviest = full(0.0)
    for number in range(blocks_in_use(components)):
        block = block_at(components, number)
        weight = where(load(block, START) > after, load(block, WEIGHT), 0.0)
        heaviest = heavier(heaviest, weight, number)
    return start_of(components, heaviest)
