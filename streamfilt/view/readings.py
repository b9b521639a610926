"""Picks what is worth drawing from the fields of any filter's steps.

A filter is known by its fields alone, so events read back from a file can be drawn too.
"""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .. import clock
from ..kernels.memory import Floats

MOST_ENTRIES = 3
"""Of a vector, only this many entries are drawn."""

MOST_REGIMES = 8

_STEP = (
    "p_recent", "run_length", "p_regime", "p_cointegrated", "spread",
    "p_high", "volatility", "low", "high",
)  # fmt: skip
_SMOOTHED = ("p_change", "p_regime", "p_cointegrated", "p_high", "volatility")
_ANOMALY = {
    "p_anomaly": "p_anomaly", "period": "period",
    "forecast": "expected", "lowest": "low", "highest": "high",
}  # fmt: skip


def sources(fields: Collection[str], *, smoothed: bool = False) -> dict[str, str]:
    """For each name that charts know, the field of a step or a smoothed step that holds it."""
    if "p_anomaly" in fields and smoothed:
        return {"smoothed p_anomaly": "p_anomaly"}
    found = {name: name for name in (_SMOOTHED if smoothed else _STEP) if name in fields}
    if "p_anomaly" in fields:
        found = _ANOMALY
    elif "level" in fields:
        found["level"] = "level"
    elif "mean" in fields and "p_high" not in fields:  # there it is the mean of a return
        found["level"] = "mean"
    if smoothed:
        return {f"smoothed {name}": field for name, field in found.items()}
    if "precision" in fields and "volatility" not in fields:
        found["precision"] = "precision"
    if "expected" in fields and "p_anomaly" not in fields:
        found |= {name: name for name in ("expected", "period") if name in fields}
    return found | {"value": "transformed" if "transformed" in fields else "value"}


def floats(values: Any) -> Floats:
    """A row for each step. A bare None may stand for a whole vector."""
    try:
        return np.asarray(values, np.float64)
    except ValueError:
        size = next(len(value) for value in values if isinstance(value, list | tuple))
        rows = [value if isinstance(value, list | tuple) else [None] * size for value in values]
        return np.asarray(rows, np.float64)


def flatten(arrays: Mapping[str, Floats]) -> dict[str, Floats]:
    """Flat columns, in which entry 0 of a vector has the vector's name and the rest are "name 1"
    and so on. Precisions become deviations, and a `period` of 0 hides `expected`."""
    columns = {}
    for name, array in arrays.items():
        if name in ("expected", "period") and "period" in arrays:
            if not (seasonal := arrays["period"] > 0).any():
                continue
            array = np.where(seasonal, array, np.nan)
        if name in ("forecast", "lowest", "highest"):  # an empty band is not yet known
            array = np.where(arrays["lowest"] < arrays["highest"], array, np.nan)
        elif name == "precision":
            name, array = "noise", np.where(array > 0, array, np.nan) ** -0.5
        elif name in ("volatility", "low", "high"):  # 0 means not yet known
            array = np.where(array > 0, array, np.nan)
        most = MOST_REGIMES if name.endswith("p_regime") else MOST_ENTRIES
        for place, column in enumerate(array.reshape(len(array), -1).T[:most]):
            columns[entry(name, place)] = column
    return columns


def entry(name: str, place: int) -> str:
    return f"{name} {place}" if place else name


def milliseconds(time: str | None) -> float:
    """Since 1970; NaN for a time that is missing or unreadable."""
    try:
        return np.nan if time is None else clock.instant(time) / 1000
    except ValueError:
        return np.nan


def instants(times: Sequence[str | None]) -> Floats:
    return np.fromiter(map(milliseconds, times), np.float64, len(times))


def has_zone(time: str | None) -> bool:
    with suppress(ValueError):
        return time is not None and clock.has_zone(time)
    return False
