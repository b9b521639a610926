"""What `Changepoint.update` returns."""

from typing import Any

import msgspec


class ChangepointStep(msgspec.Struct, frozen=True, gc=False):
    """What `Changepoint` believes after one observation.

    Attributes:
        index: This observation's place in the stream, from 0.
        log_pred: The log density that the past gave this observation; 0 if it is missing.
        change: The alarm: None, or the index at which the new segment began.
        p_change: The probability that a segment began with this observation.
        p_recent: The probability that one began within the last `recent` observations.
        run_length: How many observations before this one the segment most likely began.
        mean: The segment's level now; a tuple for vectors. NaN until there is any to give.
        precision: One over its noise variance; a tuple for vectors. 0 until the stream varies.
        p_since_alarm: The probability of a change that no earlier step has reported.
        discarded: The weight that the bound on components dropped or moved at this step.
    """

    index: int
    log_pred: float
    change: int | None
    p_change: float
    p_recent: float
    run_length: int
    mean: Any
    precision: Any
    p_since_alarm: float
    discarded: float


class SeasonalStep(ChangepointStep, frozen=True, gc=False):
    """A step of the `trend` or the `poisson` family with a learnt prior.

    Attributes:
        expected: The value that was predicted before this one was seen, season included.
        period: The length of the season in use, in observations; 0 if there is none.
    """

    expected: Any
    period: Any


class SeasonalVectorStep(SeasonalStep, frozen=True, gc=False):
    """The same for a vector, with a tuple in `expected` and in `period`.

    Attributes:
        moved: At an alarm, which columns changed. All false at other steps.
    """

    moved: tuple[bool, ...]


class AutoregressiveStep(ChangepointStep, frozen=True, gc=False):
    """A step of the `autoregressive` family. Its own fields are tuples for vectors.

    Attributes:
        expected: The value that the likeliest segment predicted before this one was seen.
        order: How many earlier values that prediction drew on; 0 until there are enough.
    """

    expected: Any
    order: Any
