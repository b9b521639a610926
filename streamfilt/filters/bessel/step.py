"""What the Bessel volatility filter says of one observation."""

from typing import Any

import msgspec
import numpy as np

from ...kernels.memory import Floats
from ...kernels.particles import bessel
from ..base import Columns


class BesselStep(msgspec.Struct, frozen=True, gc=False):
    """What `BesselVolatility` believes after one observation.

    Attributes:
        index: This observation's place in the stream, from 0.
        log_pred: The log density that the past gave this return; 0 if there is none.
        change: The alarm: None, or the index at which volatility became high, or normal again.
        variance: The expected variance of a return over a unit of time. 0 until the stream varies.
        volatility: Its square root.
        low: The volatility is below this with a probability of 5%.
        high: The volatility is above this with a probability of 5%.
        p_high: The probability that the variance is above `high_multiple` times its long-run mean.
        ess: The effective number of particles, before any resampling.
        mean: The expected return over a unit of time; a tuple for vectors, as are the rest.
        pit: The chance that the past gave to a return this low; 0.5 if there is none.
        value_at_risk: The loss that the next return exceeds with the chance `risk_level`.
        expected_shortfall: The mean of the losses beyond that.
    """

    index: int
    log_pred: float
    change: int | None
    variance: float
    volatility: float
    low: float
    high: float
    p_high: float
    ess: float
    mean: Any
    pit: Any = 0.5
    value_at_risk: Any = 0.0
    expected_shortfall: Any = 0.0


def columns_of(table: Floats, *, vector: bool) -> Columns:
    """The fields of the steps that the kernel wrote."""
    columns: Columns = dict(zip(bessel.COLUMNS, table[:, : bessel.MEANS].T.copy(), strict=True))
    for name in ("index", "change"):
        columns[name] = columns[name].astype(np.int64)
    dims = (table.shape[1] - bessel.MEANS) // len(bessel.BY_DIMENSION)
    for place, name in enumerate(bessel.BY_DIMENSION):
        first = bessel.MEANS + place * dims
        columns[name] = table[:, slice(first, first + dims) if vector else first].copy()
    return {name: columns[name] for name in BesselStep.__struct_fields__}
