"""Recursive least squares on lanes, by Givens rotations with no square roots.

Unlike an update of the covariance, it stays accurate when the lags of a smooth signal are nearly
collinear. Eliminating the first k terms from a row leaves the error of the regression on those.
"""

from ..compile import inner, routine
from ..lanes import Lanes, fma, full, maximum, minimum
from ..memory import Address, Struct, load, store
from .state import ERROR, FACTORS, INFLATION, REST

_LARGEST = 1e120
_MOST_INFLATION = 1e60


@inner
def _bounded(x: Lanes) -> Lanes:
    """Keeps squares finite when the scale leaps by hundreds of digits. It removes NaN too."""
    return maximum(minimum(x, _LARGEST), -_LARGEST)


@inner
def _spread_row(column: Struct, scratch: Address) -> None:
    for term in range(column.terms + 1):
        store(scratch, REST + term, column.row[term])


@routine
def predict(column: Struct, rows: Address, scratch: Address) -> None:
    """Write each order's ERROR and INFLATION for the column's `row`."""
    _spread_row(column, scratch)
    terms, at, candidate, inflation = column.terms, FACTORS, 0, full(1.0)
    for term in range(terms):
        x = _bounded(load(scratch, REST + term))
        inflation += minimum(x * x / load(rows, at), _MOST_INFLATION)
        less = 0.0 - x
        for later in range(1, terms + 1 - term):
            rest = REST + term + later
            store(scratch, rest, fma(less, load(rows, at + later), load(scratch, rest)))
        at += terms + 1 - term
        if term + 1 == column.ends[candidate]:
            store(scratch, ERROR + candidate, _bounded(load(scratch, REST + terms)))
            store(scratch, INFLATION + candidate, inflation)
            candidate += 1


@routine
def learn(column: Struct, rows: Address, scratch: Address, weight: Lanes) -> None:
    """Add the column's `row` to the factors, with a weight."""
    _spread_row(column, scratch)
    terms, at = column.terms, FACTORS
    for term in range(terms):
        x, before = _bounded(load(scratch, REST + term)), load(rows, at)
        after = fma(weight * x, x, before)
        store(rows, at, after)
        share = weight / after
        gain, weight, less = share * x, share * before, 0.0 - x
        for later in range(1, terms + 1 - term):
            factor = load(rows, at + later)
            rest = fma(less, factor, load(scratch, REST + term + later))
            store(scratch, REST + term + later, rest)
            store(rows, at + later, fma(gain, rest, factor))
        at += terms + 1 - term


@inner
def average(column: Struct, rows: Address) -> Lanes:
    """That of the values taken, which is their regression on the constant alone."""
    return load(rows, FACTORS + column.terms)
