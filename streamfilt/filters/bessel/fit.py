"""Fits a `BesselVolatility`, by maximising a smooth estimate of its likelihood.

Weak priors about the defaults keep a short or quiet window from driving a parameter to a limit.
An adaptive filter instead learns as it does on a stream, and the result starts where it ended.
"""

import functools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ...fitting.scoring import Coordinate, maximise
from ...kernels.addresses import OWN_STATE
from ...kernels.lanes import WIDTH
from ...kernels.memory import Floats, duplicate
from ...kernels.particles import bessel, quadrature
from ..arguments import names_among
from . import adaptive, model
from . import state as states

FITTED = (
    *("drift", "reversion", "vol_of_vol", "adaptation", "tail_dof", "leverage"),
    *("mean", "mean_var", "mean_persistence", "time_share"),
)

_FEWEST_RETURNS = 10
_REFIT_ITERATIONS = 10
_PASSES = 2  # of an adaptive filter
_TIME_SHARES = (0.0, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 1.0)
_MEAN_UNIT = 0.05  # of the volatility

Arguments = dict[str, Any]


def _blank_state(given: Mapping[str, Any], series: Floats) -> Floats:
    return states.create({**given, "particles": 2, "adaptive": False}, series.shape[1])


def _likelihoods(
    state: Floats, models: list[dict[str, float]], series: Floats, times: Floats
) -> tuple[Floats, Floats]:
    table = np.array([[each[name] for each in models] for name in quadrature.PARAMETERS])
    out, space = np.zeros((WIDTH + 1, WIDTH)), quadrature.workspace(series.shape[1])
    quadrature.likelihoods(duplicate(state), table, series, times, space, out)
    return out[WIDTH], out[:WIDTH]


def _rescaled(given: Arguments, series: Floats, times: Floats, held: set[str]) -> Arguments:
    """The arguments with the mean and the level of these returns, and the same shape otherwise."""
    values, loadings = np.zeros((2, *series.shape))
    quadrature.returns(_blank_state(given, series), series, times, values, loadings)
    values, loadings = values[loadings > 0.0], loadings[loadings > 0.0]
    moves = np.abs(values[np.abs(values) > 1e-100])
    if len(moves) < _FEWEST_RETURNS:
        raise ValueError(
            f"cannot fit: it takes at least {_FEWEST_RETURNS} returns that are not missing or zero"
        )
    reach = 5.0 * np.quantile(moves, 0.9)
    values, start = values.clip(-reach, reach), dict(given)
    if "mean" not in held:
        mean, error = (
            values @ loadings / (loadings @ loadings),
            values.std() / math.hypot(*loadings),
        )
        # Trades run one way for a while, which is not a mean that will last.
        least = max(4.0 * error, values.std() / loadings.mean() * (given["input"] != "returns"))
        start["mean"] = float(mean) if abs(mean) > least else 0.0
    level = float(np.mean((values - start["mean"] * loadings) ** 2))
    if level < max(1e-20 * reach**2, 1e-190):
        raise ValueError("cannot fit a volatility to constant returns")
    if "drift" not in held:
        start["drift"] = min(level, 1e190) * model.pace_of(given)
    if "vol_of_vol" not in held:
        start["vol_of_vol"] = _vol_of_vol(start, model.parameters(given)["dof"])
    return start


def _vol_of_vol(given: Arguments, dof: float) -> float | None:
    level = model.level_of(given)
    return level and math.sqrt(4.0 * level * model.pace_of(given) / dof)


def _coordinates(start: Arguments, level: float, pace: float) -> dict[str, Coordinate]:
    """Those that apply, on scales without limits. `pace` is the mean time between observations."""
    log, law = math.log, model.parameters(start)
    learning = model.learns_level(start | {"drift": level})
    # About a level that follows the stream, wilder moves would only chase single ticks.
    fewest = 3.0 if learning else 0.2
    found = {
        "vol_of_vol": Coordinate(log(law["dof"]), log(fewest), log(1e4), log(model.DOF), 1.0),
        "leverage": Coordinate(math.atanh(0.999 * start["leverage"]), -2.0, 2.0, 0.0, 0.5),
    }
    mean = start["mean"] / (_MEAN_UNIT * math.sqrt(level / pace))
    found["mean"] = Coordinate(mean, -math.inf, math.inf, mean, 1.0)
    if not learning:
        found["drift"] = Coordinate(0.0, -10.0, 10.0, 0.0, 2.0)
    if start["reversion"]:
        rates = (start["reversion"], 1e-5 / pace, 0.25 / pace, model.REVERSION / pace)
        found["reversion"] = Coordinate(*map(log, rates), 1.0)  # type: ignore[call-arg]
    if start["tail_dof"]:
        excess = (start["tail_dof"] - 2.0, 0.1, 500.0, model.TAIL_DOF - 2.0)
        found["tail_dof"] = Coordinate(*map(log, excess), 1.0)  # type: ignore[call-arg]
    if start["mean_var"]:
        share, rate = log(start["mean_var"] / level), log(1.0 + 1e-9 - start["mean_persistence"])
        found["mean_var"] = Coordinate(share, -30.0, 30.0, share, 3.0)
        found["mean_persistence"] = Coordinate(rate, -20.0, -1e-3, rate, 3.0)
    return found


def _at(
    point: Mapping[str, float], start: Arguments, level: float, pace: float, held: set[str]
) -> Arguments:
    """The arguments at a point in `_coordinates`."""
    found, exp = dict(start), math.exp
    for name, undo in (
        ("reversion", exp),
        ("leverage", math.tanh),
        ("tail_dof", lambda x: 2.0 + exp(x)),
        ("mean", lambda x: x * _MEAN_UNIT * math.sqrt(level / pace)),
        ("mean_var", lambda x: min(level * exp(x), 1e99)),
        ("mean_persistence", lambda x: 1.0 - exp(x)),
    ):
        if name in point:
            found[name] = undo(point[name])
    if "drift" not in held:
        found["drift"] = level * exp(point.get("drift", 0.0)) * model.pace_of(found)
    if "vol_of_vol" in point:
        found["vol_of_vol"] = _vol_of_vol(found, exp(point["vol_of_vol"]))
    return found


def _start(given: Arguments, series: Floats, times: Floats, held: set[str]) -> Arguments:
    """`_rescaled`, with the best of some shares of time if the steps are uneven."""

    def height(start: Arguments) -> float:
        models = [model.parameters(start)] * WIDTH
        return float(_likelihoods(_blank_state(start, series), models, series, times)[0][0])

    start = _rescaled(given, series, times, held)
    if "time_share" in held or len(np.unique(times[1:])) < 2:
        return start
    others = (_rescaled(given | {"time_share": s}, series, times, held) for s in _TIME_SHARES)
    return max((start, *others), key=height)


def _maximised(
    start: Arguments, series: Floats, times: Floats, held: set[str], iterations: int
) -> Arguments:
    level = model.level_of(start) or model.level_of(_rescaled(start, series, times, {"mean"}))
    assert level is not None
    pace = float(np.clip(times.mean(), 1e-9, 1e9))
    free = {k: v for k, v in _coordinates(start, level, pace).items() if k not in held}
    state, unit = _blank_state(start, series), None if model.learns_level(start) else level

    def arguments(point: Sequence[float]) -> Arguments:
        return _at(dict(zip(free, point, strict=True)), start, level, pace, held)

    @functools.cache  # a block repeats a point in its spare lanes
    def parameters(*point: float) -> dict[str, float]:
        return model.parameters(arguments(point), unit)

    def likelihoods(points: Floats) -> tuple[Floats, Floats]:
        models = [parameters(*point) for point in points.tolist()]
        return _likelihoods(state, models, series, times)

    return arguments(maximise(likelihoods, list(free.values()), iterations).tolist())


def _learnt(start: Arguments, series: Floats, timing: Floats, held: set[str]) -> Arguments:
    """The arguments of an adaptive filter that starts where one from `start` ends."""
    learning = start | {"particles": 2, "fixed": sorted(held & model.LEARNT.keys())}
    state = states.create(learning, series.shape[1])
    bessel.run(state, OWN_STATE, series, timing, bessel.table_for(*series.shape), np.empty(0))
    learnt, level = adaptive.learnt(state), model.level_of(start)
    dof = learnt.pop("dof")
    found = start | {name: value for name, value in learnt.items() if name not in held}
    if level and "drift" not in held:
        found["drift"] = level * model.pace_of(found)
    if "vol_of_vol" not in held:
        found["vol_of_vol"] = _vol_of_vol(found, dof)
    return found


def estimate(
    given: Arguments, series: Floats, timing: Floats, fixed: Collection[str], iterations: int
) -> Arguments:
    """The arguments of the fitted filter. `timing` is as the kernel takes it."""
    held, times = names_among("parameter", fixed, FITTED, setting="fixed"), timing[:, 0].copy()
    kept = sorted((model.held(given) | held) & model.LEARNT.keys())
    if given["drift"] is None and "drift" in held and given["vol_of_vol"] is None:
        held.add("vol_of_vol")  # without a drift, a vol_of_vol would only say the scale
    found = _start(given, series, times, held)
    if not iterations:
        return given
    if not model.is_adaptive(given):
        return _maximised(found, series, times, held, iterations)
    for _ in range(min(iterations, _PASSES)):
        found = _learnt(found, series, timing, held)
    return found | {"fixed": kept}


def refit(given: Arguments, series: Floats, timing: Floats) -> Arguments:
    """The short fit of a live stream. An adaptive filter goes on learning all but `time_share`."""
    if not model.is_adaptive(given):
        return estimate(given, series, timing, (), _REFIT_ITERATIONS)
    return given | {"time_share": _start(given, series, timing[:, 0].copy(), set())["time_share"]}
