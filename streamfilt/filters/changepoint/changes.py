"""What a `change` event says of the segments on either side."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

_CLEAR = 3.0
"""By how many standard errors a column must move to be named, where the model does not say."""


def describe(before: Sequence[Any] | None, step: Any, vector: bool) -> dict[str, Any]:
    mean, precision = before or (None, None)
    fields = {
        "probability": step.p_since_alarm,
        "before": mean,
        "after": step.mean,
        "noise_before": None if precision is None else _deviation(precision),
        "noise_after": _deviation(step.precision),
    }
    if vector:
        moved = getattr(step, "moved", None) or _clear_moves(fields, step.index - step.change + 1)
        fields["columns"] = np.flatnonzero(moved).tolist()
    return fields


def _deviation(precision: Any) -> Any:
    if isinstance(precision, tuple | list):
        return tuple(map(_deviation, precision))
    return 1.0 / math.sqrt(precision) if precision > 0.0 else 0.0


def _clear_moves(fields: dict[str, Any], steps: int) -> Any:
    """Which columns moved clearly in level or in noise, over a segment of so many steps."""
    if fields["before"] is None:
        return []
    names = ("before", "after", "noise_before", "noise_after")
    before, after, old, new = (np.array(fields[name], float) for name in names)
    with np.errstate(all="ignore"):
        errors = np.fmax(np.abs(after - before) / old, math.sqrt(2.0) * np.abs(np.log(new / old)))
    return errors * math.sqrt(steps) > _CLEAR + 0.2 * math.log(len(errors))
