"""`IntermittentCointegration`'s arguments, and the kernel's state that they stand for."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...kernels.alarm import ALARM
from ...kernels.cointegration import layout
from ...kernels.cointegration.adaptive import inheritance, regimes, regressions
from ...kernels.cointegration.segments import mean_pull
from ...kernels.memory import Floats, records
from ..arguments import one_of, table, within

MOST_LEGS = 32
OUTLIER_RATE = 0.01
RATES = {"p_break": 0.006, "p_restore": 0.002, "p_renew": 0.003}
LEARNT_PRIOR = {"shape": 6.0, "tied_strength": 4.0, "loose_strength": 25.0, "phi": 0.7}
"""But for the rate, the conjugate prior that a fit starts from and a simulation draws from."""

_OPTIONAL = {"tied_strength": 1.0, "loose_strength": 10.0}
_LIMITS = {"shape": (0.5, 1e9), "rate": (1e-200, 1e200), "phi": (0.0, 1.0)}
_LIMITS |= dict.fromkeys(_OPTIONAL, (1e-3, 1e9))
HEDGES = ("hedge", "short_hedge")


def check_relation(slope: Any, short_slope: Any, intercept: Any) -> dict[str, Any]:
    if slope is None:
        if intercept is not None or short_slope is not None:
            raise ValueError("intercept and short_slope mean nothing without slope; give it too")
        return {"intercept": None, "slope": None, "short_slope": None}
    slope = _slopes("slope", slope)
    if short_slope is not None:
        short_slope = _slopes("short_slope", short_slope)
        if np.size(short_slope) != np.size(slope):
            raise ValueError("short_slope must have as many entries as slope")
    if intercept is not None:
        intercept = within("intercept", intercept, -1e150, 1e150)
    return {"intercept": intercept, "slope": slope, "short_slope": short_slope}


def _slopes(name: str, value: Any) -> Any:
    slopes = table(name, value)
    if slopes.ndim > 1 or not 0 < slopes.size < MOST_LEGS or (np.abs(slopes) > 1e50).any():
        raise ValueError(
            f"{name} must be a number within ±1e50, or a list of up to {MOST_LEGS - 1} of them"
        )
    return slopes.tolist()


def check_noise(moving: bool, noise_var: Any, prior: Any, outlier_rate: Any) -> dict[str, Any]:
    if moving and noise_var is not None:
        raise ValueError('noise_var is for equilibrium="fixed"; a moving one takes prior')
    if not moving and (prior is not None or outlier_rate):
        raise ValueError('prior and outlier_rate are for equilibrium="moving"; give noise_var')
    if noise_var is not None:
        noise_var = within("noise_var", noise_var, 1e-200, 1e200)
    if prior is not None:
        if not isinstance(prior, Mapping):
            raise TypeError("prior must be a mapping with shape and rate")
        prior = {
            key: within(f"the prior's {one_of('prior entry', key, _LIMITS)}", value, *_LIMITS[key])
            for key, value in prior.items()
        }
        if not prior.keys() >= {"shape", "rate"}:
            raise ValueError("the prior needs both shape and rate")
    if outlier_rate is None:
        outlier_rate = OUTLIER_RATE if moving and prior is None else 0.0
    outlier_rate = within("outlier_rate", outlier_rate, 0.0, 0.5)
    return {"noise_var": noise_var, "prior": prior, "outlier_rate": outlier_rate}


def check_rates(moving: bool, p_break: Any, p_restore: Any, p_renew: Any) -> dict[str, float]:
    if p_renew is None:
        p_renew = RATES["p_renew"] if moving else 0.0
    given = {"p_break": p_break, "p_restore": p_restore, "p_renew": p_renew}
    rates = {name: within(name, rate, 0.0, 1.0) for name, rate in given.items()}
    if p_renew and not moving:
        raise ValueError('p_renew is for equilibrium="moving"')
    if not p_break and not p_restore:
        raise ValueError("p_break and p_restore cannot both be 0")
    if max(p_break, p_restore) + p_renew >= 1.0:
        raise ValueError("p_renew plus p_break, and p_renew plus p_restore, must be below 1")
    return rates


def prior_of(given: Mapping[str, Any]) -> dict[str, float]:
    """The prior as the kernel takes it. Noise that is to be learnt has a variance of 1."""
    prior = _OPTIONAL | (given["prior"] or LEARNT_PRIOR)
    prior.setdefault("rate", prior["shape"] * (given["noise_var"] or 1.0))
    phi = prior.pop("phi", 1.0)
    # The density of pull = 1 - phi peaks at lean / 2.
    return prior | {"lean": 2.0 * (1.0 - phi) if given["equilibrium"] == "moving" else 0.0}


def is_adaptive(given: Mapping[str, Any]) -> bool:
    return given["equilibrium"] == "moving" and given["prior"] is None


def _adaptive_layout(legs: int, capacity: int) -> Floats:
    counts = [regressions.row_counts(legs, i < regimes.TIES) for i in range(regimes.REGIMES)]
    fresh = [np.zeros(count.rows) for count in counts]
    state = layout.create(legs, capacity, fresh, regimes.TIES, counts[0].scratch)
    records(state, 0, layout.HEAD)["adaptive"] = True
    layout.array(state, "types").view(layout.TYPE)[:] = regimes.types()
    layout.array(state, "lag_var")[:] = inheritance.LAG_VARS
    layout.array(state, "gap_var")[:] = 1e100  # nothing is known
    return state


def create(given: Mapping[str, Any], legs: int) -> Floats:
    """A state that has seen nothing, and has no rates yet."""
    if not 2 <= legs <= MOST_LEGS:
        raise ValueError(
            f"cointegration takes from 2 to {MOST_LEGS} legs at each step, not {legs}; "
            "give a row (y, x) for each observation"
        )
    prior = prior_of(given)
    if is_adaptive(given):
        state = _adaptive_layout(legs, given["components"])
    else:
        fresh = np.zeros((2, layout.ROWS))
        fresh[layout.TIED, layout.PULL] = mean_pull(prior["lean"])
        state = layout.create(legs, given["components"], list(fresh), 1, layout.ROWS)
    head = records(state, 0, layout.HEAD)
    for name, value in prior.items():
        head[name] = value
    head["moving"] = given["equilibrium"] == "moving"
    head["recent"], head["outlier_rate"] = given["recent"], given["outlier_rate"]
    head["learn_slope"] = given["slope"] is None
    head["learn_intercept"] = given["intercept"] is None
    head["learn_noise"] = given["prior"] is None and given["noise_var"] is None
    head["intercept"] = given["intercept"] or 0.0
    if given["slope"] is not None:
        short_slope = given["slope"] if given["short_slope"] is None else given["short_slope"]
        for name, slope in zip(HEDGES, (given["slope"], short_slope), strict=True):
            layout.array(state, name)[1:] = np.negative(slope)
    layout.array(state, "alarm").view(ALARM)["threshold"] = given["threshold"]
    return state


def set_rates(state: Floats, given: Mapping[str, Any]) -> None:
    p_break, p_restore, p_renew = given["p_break"], given["p_restore"], given["p_renew"]
    if is_adaptive(given):
        leave, initial = regimes.switching(p_break, p_restore, p_renew)
    else:
        leave = np.array([p_renew, p_break, p_restore, p_renew])
        initial = np.array([p_restore, p_break]) / (p_break + p_restore)
    layout.array(state, "leave")[:], layout.array(state, "initial")[:] = leave.ravel(), initial


def prime(state: Floats, learnt: Floats) -> None:
    """Give a fresh state the slopes that another has learnt, and part of its confidence in them."""
    for name in (*HEDGES, "short_estimate", "recent_estimate", "long_estimate"):
        layout.array(state, name)[:] = layout.array(learnt, name)
    for name in ("short_moments", "long_moments"):
        layout.array(state, name)[:] = 0.5 * layout.array(learnt, name)
