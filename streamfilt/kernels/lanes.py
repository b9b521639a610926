"""Sixteen floats that move together.

Kernels write ordinary arithmetic on `Lanes`, one lane for each component, and a number mixed in
applies to every lane. LLVM maps the type to the machine: two AVX-512 registers, four AVX2 or eight
NEON. Unlike a loop left to the auto-vectoriser it cannot fall back to scalar code, and its sums
have the same order everywhere.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from .compile import builtin, inner

WIDTH_BITS = 4
WIDTH = 1 << WIDTH_BITS

# For annotations: these exist only in compiled code.
Lanes: TypeAlias = Any
Mask: TypeAlias = Any

FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
WORDS = ir.VectorType(ir.IntType(64), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)
_TAG_MASK = (1 << 20) - 1

TAG_ZERO = 2.0**52
"""A tag is this plus a whole number below 2^20, which then shows in the last bits of the sum."""


class VectorType(types.Type):  # type: ignore[misc]
    pass


LANES = VectorType("lanes")
MASK = VectorType("mask")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, FLOATS if kind == LANES else _FLAGS)


def _shuffle(builder: Any, low: Any, high: Any, order: Sequence[int]) -> Any:
    indices = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), list(order))
    return builder.shuffle_vector(low, high, indices)


def widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Emit `value` as a vector, repeating it if it is a number."""
    if isinstance(kind, VectorType):
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(FLOATS(ir.Undefined), number, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * WIDTH)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        pairs = zip(args, sig.args, strict=True)
        return emit(builder, *(widen(context, builder, value, kind) for value, kind in pairs))

    return lower


def primitive(result: Any, emit: Callable[..., Any], *kinds: Any) -> tuple[Any, Any]:
    """The body of an intrinsic whose arguments are all widened and handed to `emit`."""
    return result(*kinds), _lowering(emit)


def _define(symbols: Sequence[Any], operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, args: Any, keywords: Any) -> Any:
            fits = all(kind == operand or isinstance(kind, types.Number) for kind in args)
            return signature(result, *args) if operand in args and fits else None

    for symbol in symbols:
        infer_global(symbol)(type("Typing", (Typing,), {}))
        for kinds in ((operand, operand), (operand, types.Number), (types.Number, operand)):
            lower_builtin(symbol, *kinds)(_lowering(emit))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


_define([operator.add, operator.iadd], LANES, LANES, ir.IRBuilder.fadd)
_define([operator.sub, operator.isub], LANES, LANES, ir.IRBuilder.fsub)
_define([operator.mul, operator.imul], LANES, LANES, ir.IRBuilder.fmul)
_define([operator.truediv], LANES, LANES, ir.IRBuilder.fdiv)
_define([operator.lt], LANES, MASK, _comparison("<"))
_define([operator.gt], LANES, MASK, _comparison(">"))
_define([operator.ge], LANES, MASK, _comparison(">="))
_define([operator.eq], LANES, MASK, _comparison("=="))
_define([operator.and_], MASK, MASK, ir.IRBuilder.and_)


def call(builder: Any, name: str, *args: Any) -> Any:
    """Emit a call of the LLVM intrinsic `name` on vectors."""
    vector = args[0].type
    kind, name = ir.FunctionType(vector, [vector] * len(args)), f"llvm.{name}.v{vector.count}f64"
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, args)


def emit_minimum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def emit_maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _reduction(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        while (half := x.type.count // 2) > 0:
            low, high = range(half), range(half, 2 * half)
            x = combine(builder, _shuffle(builder, x, x, low), _shuffle(builder, x, x, high))
        return builder.extract_element(x, ir.IntType(32)(0))

    return emit


@builtin
def full(_: Any, x: Any) -> Any:
    """The number x in every lane."""
    return primitive(LANES, lambda builder, x: x, x)


@builtin
def ramp(_: Any) -> Any:
    """0, 1, ... WIDTH - 1."""
    return primitive(LANES, lambda builder: FLOATS([float(i) for i in range(WIDTH)]))


@builtin
def _mask_of(_: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.bitcast(builder.trunc(args[0], ir.IntType(WIDTH)), _FLAGS)

    return MASK(types.int64), emit


@inner
def between(first: int, stop: int) -> Mask:
    """The lanes from `first` up to but not including `stop`. Either may lie outside the lanes."""
    return _mask_of((-1 << min(max(first, 0), WIDTH)) & ~(-1 << min(max(stop, 0), WIDTH)))


@inner
def nowhere() -> Mask:
    """The mask that holds in no lane."""
    return _mask_of(0)


@builtin
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    return primitive(LANES, ir.IRBuilder.select, mask, a, b)


@builtin
def minimum(_: Any, a: Any, b: Any) -> Any:
    return primitive(LANES, emit_minimum, a, b)


@builtin
def maximum(_: Any, a: Any, b: Any) -> Any:
    return primitive(LANES, emit_maximum, a, b)


@builtin
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one operation where the machine has it."""
    return primitive(LANES, lambda builder, *args: call(builder, "fmuladd", *args), a, b, c)


@builtin
def fence(_: Any, x: Any) -> Any:
    """x, but LLVM may not merge the operation that makes it with one that uses it.

    Beside a `where`, that merger makes a division wait for the mask, or leaves a masked store,
    which the next load is slow to read.
    """
    return primitive(LANES, lambda builder, x: call(builder, "arithmetic.fence", x), x)


@builtin
def sqrt(_: Any, x: Any) -> Any:
    return primitive(LANES, lambda builder, x: call(builder, "sqrt", x), x)


@builtin
def slide_down(_: Any, x: Any, after: Any) -> Any:
    """Each lane takes its successor's value; the last takes the first of `after`."""
    order = range(1, WIDTH + 1)
    return primitive(LANES, lambda builder, a, b: _shuffle(builder, a, b, order), x, after)


@builtin
def slide_up(_: Any, before: Any, x: Any) -> Any:
    """Each lane takes its predecessor's value; the first takes the last of `before`."""
    order = range(WIDTH - 1, 2 * WIDTH - 1)
    return primitive(LANES, lambda builder, a, b: _shuffle(builder, a, b, order), before, x)


@builtin
def total(_: Any, x: Any) -> Any:
    """The sum over lanes."""
    return primitive(types.float64, _reduction(ir.IRBuilder.fadd), x)


@builtin
def greatest(_: Any, x: Any) -> Any:
    """The maximum over lanes."""
    return primitive(types.float64, _reduction(emit_maximum), x)


@builtin
def anywhere(_: Any, mask: Any) -> Any:
    """Whether the mask holds in some lane."""

    def emit(builder: Any, mask: Any) -> Any:
        bits = ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))

    return primitive(types.boolean, emit, mask)


@builtin
def tagged(_: Any, x: Any, tag: Any) -> Any:
    """x, which is positive, with its last bits replaced by those of a tag.

    The least or greatest of tagged values then says where it came from, at no further cost.
    """

    def emit(builder: Any, x: Any, tag: Any) -> Any:
        low = WORDS([_TAG_MASK] * WIDTH)
        bits = builder.bitcast(tag, WORDS)
        high = builder.and_(builder.bitcast(x, WORDS), builder.not_(low))
        return builder.bitcast(builder.or_(high, builder.and_(bits, low)), FLOATS)

    return primitive(LANES, emit, x, tag)


def _tag_of(pick: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        word = builder.bitcast(_reduction(pick)(builder, x), WORDS.element)
        return builder.and_(word, WORDS.element(_TAG_MASK))

    return emit


@builtin
def tag_of_least(_: Any, x: Any) -> Any:
    return primitive(types.int64, _tag_of(emit_minimum), x)


@builtin
def tag_of_greatest(_: Any, x: Any) -> Any:
    return primitive(types.int64, _tag_of(emit_maximum), x)
