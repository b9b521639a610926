"""The state is that of `changepoint.state`, with a `PRIOR` record of this module for each column.

A component holds a regression for each column, as the factors U' D U of its cross products, with U
unit upper triangular. The first k terms' factors are those of the regression on k terms, so one
table serves every order.
"""

import numpy as np

from ..compile import inner
from ..lanes import WIDTH
from ..memory import Address, Struct, address, struct, view

MOST_LAGS = 64
CANDIDATES = 5
"""The most orders to choose among."""

PROGRESS = struct(
    floats="error peak power noise_score dispersion withheld refill_share",
    integers="""filled refill gap strays leap recent_leap taken chosen restart_at
                overstated overstated_from overstated_to surprised_at""",
)
"""
error, peak               the likeliest segment's last error, and a fading record of its size
power                     the usual variance of the lags
noise_score, dispersion   see `noise.follow`
withheld, strays          the last stray value, and how many have come in a row
leap                      for how many more steps the lags hold a leap, which is two of those
recent_leap               for how many more steps another would be routine, and not count
filled                    how many of the lags have been seen
refill, refill_share      how many values are still to be passed over after a gap, and their share
gap                       how many values are missing since the last
taken                     how many values the regressions have taken since they began
chosen                    which of `orders` is in use
restart_at                the index at which the regressions are to begin again, or 0
overstated                1 in a stretch whose errors are far below the likeliest segment's noise
overstated_from, _to      the first and last index of the latest such stretch
surprised_at              the last index at which they were far above it
"""

_SETTINGS = struct(
    floats="mean strength lag_strength shape rate",
    integers="window terms candidates nonlinear rows",
)
"""The given prior, how many lags are kept, and the size of a regression."""

_PASSING = struct(floats="floor spread expected", integers="ready takes order")
"""These last for one step: the least noise variance, the variance of the lags, the prediction,
whether there is one, whether the regressions take this value, and the prediction's order."""

PRIOR = np.dtype(
    [
        *(field for part in (_SETTINGS, PROGRESS, _PASSING) for field in part.descr),
        ("orders", "<i8", CANDIDATES),
        ("ends", "<i8", CANDIDATES),  # how many terms each of those orders has
        ("lags", "<f8", MOST_LAGS),  # the latest first
        ("row", "<f8", MOST_LAGS + 2),  # the terms, and then the value that they predict
    ],
    align=True,
)

# A column's rows. NOISE has one for each order: a scatter under a given prior, or else a variance.
# FACTORS has, term by term, D and then the row of U.
COUNT, RATIO, NOISE = range(3)
FACTORS = NOISE + CANDIDATES

# A column's scratch rows: for each order the error, and its variance over that of the noise; then
# what is left of the row that is being eliminated.
ERROR, INFLATION, REST = range(0, 3 * CANDIDATES, CANDIDATES)


def rows_for(terms: int) -> int:
    return FACTORS + terms * (terms + 3) // 2


def scratch_for(terms: int) -> int:
    return REST + terms + 1


@inner
def column_of(stream: Struct, dim: int) -> Struct:
    return view(address(stream, stream.priors_at + dim * stream.prior_length), PRIOR)


@inner
def rows_of(column: Struct, own: Address, dim: int) -> Address:
    return address(own, dim * column.rows * WIDTH)


@inner
def scratch_of(stream: Struct, column: Struct, own: Address, dim: int) -> Address:
    return address(own, (stream.dims * column.rows + dim * (REST + column.terms + 1)) * WIDTH)
