"""Named access to a filter's state, which is one flat array of floats.

One array makes a call from Python cheap. Inside a kernel, plain addresses into it cost no
reference counting, but nothing checks their bounds: an entry point's caller vouches for sizes.
"""

from typing import Any, TypeAlias

import numpy as np
from numba.core import cgutils, types
from numpy.typing import NDArray

from .compile import builtin
from .lanes import FLOATS, LANES, WIDTH, widen

Floats: TypeAlias = NDArray[np.float64]

# For annotations: these exist only in compiled code.
Address: TypeAlias = Any
Struct: TypeAlias = Any

_ADDRESS = types.CPointer(types.float64)
_CACHE_LINE = 8  # floats


def struct(*, floats: str = "", integers: str = "") -> np.dtype[np.void]:
    """A record type from space-separated field names. Every field is as wide as a float."""
    fields = [(name, "<f8") for name in floats.split()]
    return np.dtype(fields + [(name, "<i8") for name in integers.split()], align=True)


def length(record: np.dtype[np.void]) -> int:
    """How many floats a record covers."""
    return record.itemsize // 8


def whole_lanes(count: int) -> int:
    """`count`, rounded up to a multiple of the vector width."""
    return -(-count // WIDTH) * WIDTH


def allocate(count: int) -> Floats:
    """Zeros that begin on a cache line, so that no vector load straddles two."""
    spare = np.zeros(count + _CACHE_LINE)
    first = -(spare.ctypes.data // 8) % _CACHE_LINE
    return spare[first : first + count]


def duplicate(state: Floats) -> Floats:
    twin = allocate(len(state))
    twin[:] = state
    return twin


def records(state: Floats, offset: int, record: np.dtype[np.void], count: int = 1) -> Any:
    """Python's view of the records that `view` shows a kernel."""
    return state[offset : offset + count * length(record)].view(record)


def peek(state: Floats, offset: int, record: np.dtype[np.void], name: str) -> int:
    """One integer field of a record, many times faster than through `records`."""
    fields: Any = record.fields
    return int(state.data.cast("B").cast("q")[offset + fields[name][1] // 8])


def _keep_loops_rolled(builder: Any) -> None:
    """A loop over blocks turns only a few times: unrolling it slows both it and the compiler."""
    if not hasattr(builder.function, "unrolls"):
        builder.function.attributes.add("optsize")


@builtin
def unroll_loops(_: Any) -> Any:
    """Called first in an entry point whose loops over blocks have a constant length."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        builder.function.unrolls = True
        return context.get_dummy_value()

    return types.none(), emit


@builtin
def address(_: Any, base: Any, offset: Any) -> Any:
    """The place `offset` floats into a contiguous array, a record or another address."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        _keep_loops_rolled(builder)
        start = args[0]
        if isinstance(base, types.Array):
            start = context.make_array(base)(context, builder, start).data
        return builder.gep(builder.bitcast(start, context.get_value_type(_ADDRESS)), [args[1]])

    return _ADDRESS(base, types.intp), emit


@builtin
def at(_: Any, number: Any) -> Any:
    """The place that an array's `ctypes.data` names."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(_ADDRESS))

    return _ADDRESS(types.int64), emit


@builtin
def view(_: Any, place: Any, record: Any) -> Any:
    """The record at an address. Its fields are read and written in place."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(record.dtype))

    return record.dtype(place, record), emit


def _row(builder: Any, block: Any, row: Any) -> Any:
    _keep_loops_rolled(builder)
    start = builder.gep(block, [builder.mul(row, cgutils.intp_t(WIDTH))])
    return builder.bitcast(start, FLOATS.as_pointer())


@builtin
def load(_: Any, block: Any, row: Any) -> Any:
    """Row `row` of a block, which is rows of lanes one after another."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.load(_row(builder, *args), align=8)

    return LANES(block, types.intp), emit


@builtin
def store(_: Any, block: Any, row: Any, value: Any) -> Any:
    """Write lanes, or one number to every lane, into a row of a block."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        lanes = widen(context, builder, args[2], value)
        builder.store(lanes, _row(builder, args[0], args[1]), align=8)
        return context.get_dummy_value()

    return types.none(block, types.intp, value), emit
