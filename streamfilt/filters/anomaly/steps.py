"""What `Anomaly.update` returns."""

from typing import Any

import msgspec


class AnomalyStep(msgspec.Struct, frozen=True, gc=False):
    """What `Anomaly` makes of one observation. For vectors, `expected` and the rest are tuples.

    Attributes:
        index: This observation's place in the stream, from 0.
        log_pred: The log density that the past gave this observation; 0 if it is missing.
        change: The alarm: None, or the index at which the episode began.
        p_anomaly: From 0 to 1, and above 0.5 where the stream is unusual; 0 for a missing value.
        expected: The value that was predicted before this one was seen; 0 until there has been one.
        low: A value below this is unusual by itself.
        high: And so is one above this.
        residual: The value less `expected`; 0 if it is missing.
        period: The length of the season in use, in observations; 0 if there is none.
        pattern: What is unusual: 0 for nothing, 1 for high values, 2 for low ones, 3 for noise,
            and 4 for a flat line.
    """

    index: int
    log_pred: float
    change: int | None
    p_anomaly: float
    expected: Any
    low: Any
    high: Any
    residual: Any
    period: Any
    pattern: Any
