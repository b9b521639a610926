"""A basket's prices, checked and laid out as the rows of an error-correction regression."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import BadValueError, Mention, Phrase
from ..checks import whole
from ..johansen import MOST_SERIES, JohansenTest, johansen_test
from ..samples import Floats, as_table, check_sample, first_dependent

MOST_LAGS = 24

_LEAST_SPAN = 1e-100  # its square must not underflow


@dataclass(frozen=True, eq=False)
class Basket:
    """`levels` are the rows in which no price is missing. `lagged`, `earlier` and `moves` have a
    row for each time at which all three are known, and `seen` marks those among all times."""

    names: tuple[str, ...]
    lags: int
    levels: Floats
    seen: NDArray[np.bool_]
    lagged: Floats
    earlier: Floats
    moves: Floats
    johansen: JohansenTest

    def residuals(self, table: Floats, spreads: Floats | None = None) -> Floats:
        """What the constant, the lagged moves and any spreads leave of a table."""
        known = self.lagged if spreads is None else np.hstack([self.lagged, spreads])
        basis = np.linalg.qr(known - known.mean(axis=0))[0]
        centred = table - table.mean(axis=0)
        return np.asarray(centred - basis @ (basis.T @ centred))

    @property
    def noise(self) -> Floats:
        """The residuals of least squares at full rank."""
        return self.residuals(self.moves, self.earlier)


def read(prices: Any, lags: int, names: tuple[str, ...] | None = None) -> Basket:
    lags = whole("lags", lags, 0, MOST_LAGS)
    if hasattr(prices, "iloc") and hasattr(prices, "columns"):
        names, prices = tuple(map(str, prices.columns)), _from_frame(prices)
    table = as_table("prices", prices)
    count = table.shape[1]
    if not 2 <= count <= MOST_SERIES:
        raise BadValueError(
            f"prices must have a row for each time and from 2 to {MOST_SERIES} columns, not "
            f"{count}",
            setting="prices",
        )
    names = names or tuple(f"column {i}" for i in range(count))
    for name, series in zip(names, table.T, strict=True):
        if len(series) and np.isnan(series).all():
            raise BadValueError(f"{name} has no values", "leave it out")
        if len(series) and 0.0 < np.nanmax(abs(series)) < _LEAST_SPAN:
            raise BadValueError(
                f"{name} is all within ±{_LEAST_SPAN:g}", "give it in smaller units"
            )
    complete = np.asarray(~np.isnan(table).any(axis=1))
    times = np.arange(lags + 1, len(table))
    seen = complete[times[:, None] - np.arange(lags + 2)].all(axis=1)
    times, least = times[seen], (count + 1) * (lags + 2) + 2
    if len(table) < least + lags + 1:
        model = Phrase(f"{count} series with ", Mention("lags", lags))
        raise BadValueError(
            Phrase("too few rows: ", model, f" need {least + lags + 1}, not {len(table)}")
        )
    if len(times) < least:
        raise BadValueError(
            f"too many values are missing: only {len(times)} rows end a run of {lags + 2} "
            f"complete ones, and {least} must",
            "fill the gaps, or leave out the series that has most",
        )
    check_sample(table[complete], names, least)
    moves = [table[times - lag] - table[times - lag - 1] for lag in range(lags + 1)]
    lagged, earlier = np.hstack([np.empty((len(times), 0)), *moves[1:]]), table[times - 1]
    columns = np.hstack([lagged, moves[0], earlier])
    if (column := first_dependent(columns - columns.mean(axis=0))) is not None:
        raise BadValueError(
            f"{names[column % count]} has no noise of its own: it follows exactly from time, the "
            "past or the other columns",
            "leave it out",
        )
    test = johansen_test(table[complete], lags=lags)
    return Basket(names, lags, table[complete], seen, lagged, earlier, moves[0], test)


def _from_frame(frame: Any) -> Floats:
    table = np.empty(frame.shape)
    for i, (name, column) in enumerate(frame.items()):
        try:
            if column.dtype.kind in "mMc":
                raise TypeError
            table[:, i] = column.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            raise BadValueError(
                f"{name} does not hold numbers", "leave it out, or make it the index"
            ) from None
    return table
