"""log, exp, sin, cos and a ratio of gamma functions on lanes. libm takes one number at a time."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types

from .compile import builtin, has_avx512, inner
from .lanes import (
    LANES,
    Lanes,
    call,
    emit_maximum,
    emit_minimum,
    primitive,
    where,
)

_MANTISSA_BITS = 52
_BIAS = 1023
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
# ln 2 in two parts, the first short enough that its product with an exponent is exact.
_LN2_HIGH = float.fromhex("0x1.62e42feep-1")
_LN2_LOW = 1.9082149292705877e-10
# A float plus this holds the nearest integer in its low bits, as an exponent is stored.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS + _BIAS
# Taylor series: of 2 atanh(s) / s in s^2, and of (exp(r) - 1) / r in r.
_ATANH = tuple(2 / (2 * n + 1) for n in range(14))
_EXPM1 = tuple(1 / math.factorial(n) for n in range(1, 18))


def _constants(x: Any) -> tuple[Callable[[float], Any], Callable[[int], Any], Any]:
    """Makers of float and integer constants as wide as x, and the type of those integers."""
    count = x.type.count
    words = ir.VectorType(ir.IntType(64), count)
    return lambda c: x.type([c] * count), lambda c: words([c] * count), words


@functools.cache
def _economised(taylor: tuple[float, ...], low: float, high: float, terms: int) -> list[float]:
    """A shorter series that is as good from low to high, by dropping its last Chebyshev terms."""
    series = np.polynomial.Polynomial(taylor)
    short = series.convert([low, high], np.polynomial.Chebyshev).truncate(terms)
    return [float(term) for term in short.convert(kind=type(series))]


def _from_table(builder: Any, kind: Any, numbers: Sequence[float]) -> list[Any]:
    """The numbers as vectors of that kind.

    Spreading a constant over the lanes takes an arithmetic unit's turn, and loading a whole row
    does not. The table is not marked constant, or LLVM would turn the one into the other.
    With narrower registers than AVX-512's, the many loads of a row cost more than they save.
    """
    rows = [kind([number] * kind.count) for number in numbers]
    if kind.count == 1 or not has_avx512():
        return rows
    name = f"streamfilt.table{hash(tuple(numbers)):x}"
    if (table := builder.module.globals.get(name)) is None:
        table = ir.GlobalVariable(builder.module, ir.ArrayType(kind, len(rows)), name)
        table.initializer, table.linkage = table.value_type(rows), "linkonce"
    index = ir.IntType(32)
    return [builder.load(builder.gep(table, [index(0), index(i)])) for i in range(len(rows))]


def _polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """Horner's rule on the even and the odd terms apart, which halves the chain."""
    square, terms = builder.fmul(x, x), _from_table(builder, x.type, coefficients)
    even, odd = (
        functools.reduce(
            lambda rest, term: call(builder, "fmuladd", rest, square, term), half[::-1]
        )
        for half in (terms[::2], terms[1::2])
    )
    return call(builder, "fmuladd", odd, x, even)


def _emit_log(builder: Any, x: Any) -> Any:
    # x = 2^k m with m near 1, and log m = 2 atanh(s) for s = (m - 1) / (m + 1).
    real, whole, words = _constants(x)
    bits = builder.bitcast(x, words)
    k = builder.ashr(builder.sub(bits, whole(_SQRT_HALF_BITS)), whole(_MANTISSA_BITS))
    m = builder.bitcast(builder.sub(bits, builder.shl(k, whole(_MANTISSA_BITS))), x.type)
    s = builder.fdiv(builder.fsub(m, real(1.0)), builder.fadd(m, real(1.0)))
    series = _polynomial(builder, builder.fmul(s, s), _economised(_ATANH, 0.0, 0.02944, 7))
    # Before AVX-512, x86 converts only 32-bit integers as a vector.
    power = builder.sitofp(builder.trunc(k, ir.VectorType(ir.IntType(32), words.count)), x.type)
    return call(builder, "fmuladd", s, series, builder.fmul(power, real(math.log(2))))


def _emit_exp(builder: Any, x: Any) -> Any:
    # exp x = 2^k exp r, with r = x - k ln 2 small enough for a short series.
    real, whole, words = _constants(x)
    x = emit_minimum(builder, emit_maximum(builder, x, real(-709.0)), real(710.0))
    rounded = call(builder, "fmuladd", x, real(1 / math.log(2)), real(_ROUNDER))
    k = builder.fsub(rounded, real(_ROUNDER))
    r = call(builder, "fmuladd", k, real(-_LN2_HIGH), x)
    r = call(builder, "fmuladd", k, real(-_LN2_LOW), r)
    power = builder.shl(builder.bitcast(rounded, words), whole(_MANTISSA_BITS))
    series = _polynomial(builder, r, [1.0, *_economised(_EXPM1, -0.3466, 0.3466, 11)])
    return builder.fmul(series, builder.bitcast(power, x.type))


@builtin
def log(_: Any, x: Any) -> Any:
    """The logarithm of a positive float. It is finite at 0 and infinity: about -709 and 710."""
    if x == LANES:
        return primitive(LANES, _emit_log, x)

    # A call into libm would push every vector register out to memory.
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        lane = builder.bitcast(args[0], ir.VectorType(ir.DoubleType(), 1))
        return builder.bitcast(_emit_log(builder, lane), ir.DoubleType())

    return types.float64(types.float64), emit


@builtin
def exp(_: Any, x: Any) -> Any:
    """The exponential. It is 0 below about -708.7, and infinite above about 709.4."""
    return primitive(LANES, _emit_exp, x)


def _emit_wave(builder: Any, x: Any, odd: int) -> Any:
    terms = [(-1) ** n / math.factorial(2 * n + odd) for n in range(10)]
    series = _polynomial(builder, builder.fmul(x, x), terms)
    return builder.fmul(x, series) if odd else series


@builtin
def sin(_: Any, x: Any) -> Any:
    """The sine of an angle within a quarter turn of 0."""
    return primitive(LANES, lambda builder, x: _emit_wave(builder, x, 1), x)


@builtin
def cos(_: Any, x: Any) -> Any:
    """The cosine of an angle within a quarter turn of 0."""
    return primitive(LANES, lambda builder, x: _emit_wave(builder, x, 0), x)


@inner
def log1p(x: Lanes) -> Lanes:
    """log(1 + x), with the part of x that the sum rounds away put back."""
    u = 1.0 + x
    return log(u) + where(u < 2.0, x - (u - 1.0), 0.0) / u


@inner
def _stirling_tail(x: Lanes) -> Lanes:
    r = 1.0 / x
    s = r * r
    return r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s * (1 / 1188)))))


@inner
def log_rising(a: Lanes, y: float) -> Lanes:
    """log(Gamma(a + y) / Gamma(a)), without the cancellation of two large lgammas."""
    # Stirling's series is good to 1e-13 from 8 up, and Gamma(a + 1) = a Gamma(a) gets there.
    above, below = a, a + y
    for k in range(1, 8):
        above *= a + k
        below *= a + y + k
    x = a + 8.0
    leading = (x - 0.5) * log1p(y / x) + y * log(x + y) - y
    return leading + _stirling_tail(x + y) - _stirling_tail(x) + log(above / below)
