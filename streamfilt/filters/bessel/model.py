"""Checks the arguments of a `BesselVolatility`, and says which model they describe."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...kernels.memory import Floats
from ...kernels.particles.resampling import SCHEMES
from ...kernels.particles.tape import INPUTS
from ..arguments import names_among, one_of, whole, within
from ..observations import LARGEST, LONGEST_STEP, unmasked

REVERSION = 0.04
DOF = 8.0
TAIL_DOF = 8.0
ADAPTATION = 0.01
LEARNT = {
    "reversion": REVERSION,
    "vol_of_vol": None,
    "adaptation": ADAPTATION,
    "tail_dof": TAIL_DOF,
    "leverage": 0.0,
    "mean": 0.0,
}
"""The arguments that the adaptive model can learn, with their defaults."""

LEAST_DOF, MOST_DOF = 1e-3, 1e12
_RANGES = {
    "drift": (1e-200, 1e200),
    "vol_of_vol": (1e-100, 1e100),
    "initial_var": (1e-200, 1e200),
    "tail_dof": (2.01, 1e6),
    "adaptation": (0.0, 0.5),
    "time_unit": (1e-9, LONGEST_STEP),
}


def _up_to(name: str, value: Any, least: float, most: float) -> float:
    """`within`, for a range that includes its end."""
    number = within(name, value, -math.inf, math.inf)
    if not least <= number <= most:
        raise ValueError(f"{name} must be from {least:g} to {most:g}, not {value}")
    return number


def check(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments as plain data, in the same order."""
    checked = dict(given) | {
        "input": one_of("input", given["input"], INPUTS),
        "reversion": within("reversion", given["reversion"], 0.0, LONGEST_STEP),
        "leverage": _up_to("leverage", given["leverage"], -1.0, 1.0),
        "mean": within("mean", given["mean"], -LARGEST, LARGEST),
        "mean_var": within("mean_var", given["mean_var"], 0.0, LARGEST),
        "mean_persistence": _up_to("mean_persistence", given["mean_persistence"], 0.0, 1.0),
        "time_share": _up_to("time_share", given["time_share"], 0.0, 1.0),
        "particles": whole("particles", given["particles"], 2, 10**6),
        "resampling": one_of(
            "resampling scheme", given["resampling"], SCHEMES, setting="resampling"
        ),
        "smoothing_lag": whole("smoothing_lag", given["smoothing_lag"], 0, 1000),
        "high_multiple": within("high_multiple", given["high_multiple"], 1.0, 1e6),
        "threshold": within("threshold", given["threshold"], 0.51, 1.0),
        "seed": whole("seed", given["seed"], 0, 2**63 - 1),
        "risk_level": _up_to("risk_level", given["risk_level"], 1e-6, 0.25),
    }
    if not isinstance(given["adaptive"], bool):
        raise TypeError(f"adaptive must be True or False, not {given['adaptive']!r}")
    if given["fixed"] is not None:
        checked["fixed"] = sorted(names_among("parameter", given["fixed"], LEARNT, setting="fixed"))
    for name, limits in _RANGES.items():
        if given[name] is not None:
            checked[name] = within(name, given[name], *limits)
    if checked["adaptation"] is None:
        checked["adaptation"] = ADAPTATION if checked["drift"] is None else 0.0
    model = parameters(checked)
    if not LEAST_DOF <= model["dof"] <= MOST_DOF:
        raise ValueError(
            f"4 drift / vol_of_vol^2 must be from {LEAST_DOF:g} to {MOST_DOF:g}, not "
            f"{model['dof']:g}; give both in the units of the returns, or leave one out"
        )
    if not 1e-200 <= (level_of(checked) or 1.0) <= 1e200 or model["start"] > 1e100:
        raise ValueError("drift, reversion, vol_of_vol and initial_var are too far apart in size")
    return checked


def pace_of(given: Mapping[str, Any]) -> float:
    """The drift as a share of the level, unless both are given."""
    return float(given["reversion"] or REVERSION)


def level_of(given: Mapping[str, Any]) -> float | None:
    """The long-run variance, or what stands for it if there is no reversion. None if unknown."""
    drift, vol_of_vol = given["drift"], given["vol_of_vol"]
    if drift is None and given["initial_var"] is not None:
        return float(given["initial_var"])
    if drift is None and vol_of_vol is not None:
        drift = 0.25 * DOF * vol_of_vol**2
    return None if drift is None else drift / pace_of(given)


def learns_level(given: Mapping[str, Any]) -> bool:
    return bool(given["drift"] is None or given["adaptation"] > 0.0)


def parameters(given: Mapping[str, Any], unit: float | None = None) -> dict[str, float]:
    """`layout.MODEL`, for variances as multiples of `unit`, which by default is the level."""
    level = level_of(given) or 1.0
    unit = unit or level
    drift, start = level * pace_of(given), given["initial_var"]
    dof = DOF if given["vol_of_vol"] is None else 4.0 * drift / given["vol_of_vol"] ** 2
    names = ("reversion", "leverage", "mean", "mean_var", "mean_persistence")
    return {name: given[name] for name in names} | {
        "dof": dof,
        "vol_of_vol": math.sqrt(4.0 * drift / unit / max(dof, LEAST_DOF)),
        "tail_dof": given["tail_dof"] or 0.0,
        "start": (start or level) / unit,
        # A long first move forgets the start, and draws from the stationary law.
        "prelude": 50.0 / pace_of(given) if start is None and given["reversion"] else 0.0,
    }


def is_adaptive(given: Mapping[str, Any]) -> bool:
    """The adaptive model needs a level to learn, reversion, heavy tails and no latent mean."""
    needed = given["adaptive"], given["adaptation"], given["reversion"], given["tail_dof"]
    return all(needed) and not given["mean_var"]


def chosen(given: Mapping[str, Any]) -> set[str]:
    """Those of `LEARNT` that are not at their defaults. Alone, a `vol_of_vol` is only a scale."""
    names = {name for name, default in LEARNT.items() if given[name] != default}
    return names - {"vol_of_vol"} if given["drift"] is None else names


def held(given: Mapping[str, Any]) -> set[str]:
    """Those of `LEARNT` that the adaptive model does not learn."""
    return chosen(given) if given["fixed"] is None else set(given["fixed"])


def check_prices(series: Floats) -> None:
    if (refused := series <= 0.0).any():
        raise ValueError(
            f"a price must be above zero to have a log return, not {series[refused][0]:g}; "
            'if these are returns or differences, set input="returns"'
        )


def as_dts(dt: Any, steps: int) -> Floats:
    """The time before each of so many observations. None or NaN is one unit."""
    if dt is None:
        return np.ones(steps)
    given = np.asarray(unmasked(dt))
    if given.dtype.kind == "O":
        given = np.asarray([np.nan if time is None else time for time in given.flat])
    if given.dtype.kind not in "fiu":
        raise TypeError("dt must hold numbers: the time since the observation before, in units")
    if given.shape not in ((), (steps,)):
        raise ValueError(
            f"dt must be a number, or one for each of {steps:,} observations; "
            f"not of shape {given.shape}"
        )
    times = np.where(np.isnan(given), 1.0, given) * np.ones(steps)
    if (refused := (times < 0.0) | (times > LONGEST_STEP)).any():
        raise ValueError(
            f"dt must be from 0 to {LONGEST_STEP:g}, not {times[refused][0]:g}; "
            "give observations in the order of their times"
        )
    return times.astype(np.float64, copy=False)


def as_timing(steps: int, dt: Any, times: Floats | None) -> Floats:
    """A row for each observation, with its dt and its time, as the kernel takes them."""
    timing = np.empty((steps, 2))
    timing[:, 0], timing[:, 1] = as_dts(dt, steps), np.nan if times is None else times
    return timing
