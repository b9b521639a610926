"""Learns the adaptive model's parameters as the returns come, and makes its forecasts.

Lane 0 runs a filter with the present parameters, in which a few quadrature nodes stand in for the
particles. Each other lane runs it with one parameter nudged, which gives the score of a return by
finite differences. A Kalman filter of the parameters takes a Gauss-Newton step on that score.

The variance is v times a unit, whose log blends `SLOW`, a running mean square, with `LONG_RUN`,
the mean of that. To those it adds an aftershock of the latest returns, and the day of the quarter.
"""

import math

import numpy as np

from ..compile import inner, routine
from ..elementary import exp, log
from ..lanes import WIDTH, Lanes, full, maximum, minimum, ramp, sqrt, total, where
from ..memory import Address, Struct, address, load, store, struct
from . import moments, noise
from .tape import SMALLEST, leg_of

COORDINATES = (
    *("reversion", "vol_of_vol", "tail_dof", "leverage", "mean", "skew", "adaptation"),
    *("slow_share", "aftershock", "quarterly_size", "quarterly_tails"),
)
"""Each has the lane after its place here. The rates are logs, as are the degrees of freedom that
stand for `vol_of_vol`, and `tail_dof` less 2. The mean is a share of the volatility."""
_END = len(COORDINATES) + 1
(
    REVERSION, DOF, TAIL_DOF, LEVERAGE, MEAN, SKEW, ADAPTATION,
    SLOW_SHARE, AFTERSHOCK, QUARTERLY_SIZE, QUARTERLY_TAILS,
) = range(1, _END)  # fmt: skip

LEARNER = struct(floats="aftershock doubt score information square", integers="per_step")
"""If `per_step`, the reversion is a rate for the mean dt. `doubt` is what a stray return has
added to the log variance. `weigh` leaves the other numbers for `calendar`."""
LEARNT = ("aftershock", "doubt")

_COUNT = 5
_SCORES, _MASSES = np.polynomial.hermite_e.hermegauss(_COUNT)
_LOG_MASSES = np.log(_MASSES / _MASSES.sum())

# The rows that follow the record. Settings come first, then what is learnt, then scratch.
PRIOR_VAR, LEAST, MOST, POINT, SLOW, LONG_RUN, COVARIANCE = range(1, 8)
(
    RATE, DEGREES, PRIOR_MEAN, PRIOR_SPREAD, UNIT, WIDER, TAILS, MODE, SQUARES, DENSITY, _VALUES,
) = range(COVARIANCE + _END, COVARIANCE + _END + 11)  # fmt: skip
"""`predict` writes from `RATE` to `MODE`. Where the tails are widened to `TAILS` degrees of
freedom, the variance is `WIDER` times as large."""
_WEIGHTS, _SHOCKS = _VALUES + _COUNT, _VALUES + 2 * _COUNT
LENGTH = (_SHOCKS + _COUNT) * WIDTH

_NUDGE = 1e-4
_MEMORY = 10_000.0  # returns, in which a parameter may drift by its prior's deviation
_YOUTH = 20.0  # returns, before which the level is too rough to learn anything else by
_LONG_RUN_RATE = 0.001
_LONG_RUN_REACH = math.log(8.0)
_LARGEST_SQUARE = 30.0
_LEAST_LEVEL = 2.0 * math.log(SMALLEST)
_FEWEST_DOF = 2.5
_MEAN_SIZE = 0.75  # of noise with a variance of 1


@inner
def now(learner: Struct, row: int, lane: int = 0) -> float:
    """A row's number for the present parameters, or from `POINT` a parameter."""
    return float(address(learner, row * WIDTH)[lane])


@inner
def _nudged(learner: Struct, coordinate: int) -> Lanes:
    return now(learner, POINT, coordinate) + where(ramp() == coordinate, _NUDGE, 0.0)


@inner
def set_level(learner: Struct, level: float) -> None:
    store(address(learner, 0), SLOW, log(level))
    store(address(learner, 0), LONG_RUN, log(level))
    learner.aftershock = learner.doubt = 0.0


@inner
def cap_slow(learner: Struct, level: float) -> None:
    store(address(learner, 0), SLOW, minimum(load(address(learner, 0), SLOW), log(level)))


@inner
def _log_level(learner: Struct) -> Lanes:
    long_run = load(address(learner, 0), LONG_RUN)
    slow = _nudged(learner, SLOW_SHARE) * (load(address(learner, 0), SLOW) - long_run)
    return long_run + slow + _nudged(learner, AFTERSHOCK) * learner.aftershock + learner.doubt


@inner
def _present(lanes: Lanes) -> float:
    return float(total(where(ramp() == 0, lanes, 0.0)))


@inner
def present_level(learner: Struct) -> float:
    """The unit of v, on a usual day of the quarter."""
    return math.exp(_present(_log_level(learner)))


@routine
def predict(learner: Struct, belief: Address, dt: float, widening: float, quarterly: float) -> None:
    """Write the law of a return that comes after dt, given the `moments` in `belief`."""
    rows = address(learner, 0)
    rate, dof = exp(_nudged(learner, REVERSION)), exp(_nudged(learner, DOF))
    leverage = _nudged(learner, LEVERAGE)
    mean, var = moments.predict(belief, rate, dof, sqrt(4.0 * rate / dof), leverage, dt)
    unit = exp(_log_level(learner) + _nudged(learner, QUARTERLY_SIZE) * quarterly)
    usual = 1.0 / (2.0 + exp(_nudged(learner, TAIL_DOF)))
    widened = usual + widening + _nudged(learner, QUARTERLY_TAILS) * max(quarterly, 0.0)
    widened = minimum(widened, maximum(usual, 1.0 / _FEWEST_DOF))
    # A skew moves the mean away from the mode.
    mode = _nudged(learner, MEAN) - 2.0 * _MEAN_SIZE * _nudged(learner, SKEW) * sqrt(mean)
    store(rows, RATE, rate)
    store(rows, DEGREES, dof)
    store(rows, PRIOR_MEAN, mean)
    store(rows, PRIOR_SPREAD, var)
    store(rows, UNIT, unit)
    store(rows, WIDER, (1.0 - 2.0 * usual) / (1.0 - 2.0 * widened))
    store(rows, TAILS, 1.0 / widened)
    store(rows, MODE, mode * sqrt(unit))


@inner
def _error_of(learner: Struct, leg: Struct, mean: float) -> Lanes:
    """A return's distance from the mode, with the skew taken out."""
    error = leg.value - leg.loading * mean - load(address(learner, 0), MODE)
    skew = _nudged(learner, SKEW)
    return error / where(error > 0.0, 1.0 + skew, 1.0 - skew)


@inner
def present_error(learner: Struct, leg: Struct, mean: float) -> float:
    return _present(_error_of(learner, leg, mean))


@routine
def weigh(learner: Struct, tape: Struct) -> None:
    """Weigh the nodes by the tape's returns. Their log density is left in `DENSITY`."""
    rows, seen, squares, errors = address(learner, 0), tape.seen, full(0.0), full(0.0)
    for dim in range(tape.dims):
        if leg_of(tape, dim).loading > 0.0:
            error = _error_of(learner, leg_of(tape, dim), tape.mean)
            squares += error * error
            errors += error
    unit, dof = load(rows, UNIT) * load(rows, WIDER), load(rows, TAILS)
    mean, var, top = load(rows, PRIOR_MEAN), load(rows, PRIOR_SPREAD), full(-math.inf)
    lean = where(errors < 0.0, -1.0, 1.0) * errors * errors * (1.0 / seen)
    for node in range(_COUNT):
        value = moments.gamma_quantile(mean, var, full(_SCORES[node]))
        precision = 1.0 / (unit * value)
        distance = minimum(squares * precision, noise.FARTHEST)
        weight = noise.log_kernel(True, dof, seen, distance, -seen * log(precision))
        top = maximum(top, weight)
        store(rows, _VALUES + node, value)
        store(rows, _WEIGHTS + node, weight + _LOG_MASSES[node])
        store(rows, _SHOCKS + node, noise.normal_score(True, dof, lean * precision))
    mass = full(0.0)
    for node in range(_COUNT):
        store(rows, _WEIGHTS + node, exp(load(rows, _WEIGHTS + node) - top))
        mass += load(rows, _WEIGHTS + node)
    store(rows, DENSITY, top + log(mass) + noise.log_constant(True, dof, seen))
    store(rows, SQUARES, squares)
    tails, score, share = now(learner, TAILS), 0.0, 1.0 / mass
    size = min(now(learner, SQUARES) / (now(learner, UNIT) * now(learner, WIDER)), noise.FARTHEST)
    for node in range(_COUNT):
        store(rows, _WEIGHTS + node, load(rows, _WEIGHTS + node) * share)
        explained = size / ((tails - 2.0) * now(learner, _VALUES + node) + size)
        score += now(learner, _WEIGHTS + node) * 0.5 * ((tails + seen) * explained - seen)
    learner.score, learner.information = score, 0.5 * seen * tails / (tails + seen + 2.0)
    size *= now(learner, WIDER) / (seen * now(learner, PRIOR_MEAN))
    learner.square = min(size, noise.FARTHEST)


@inner
def _learn_parameters(learner: Struct) -> None:
    rows, change = address(learner, 0), full(0.0)
    slopes = (load(rows, DENSITY) - now(learner, DENSITY)) * (1.0 / _NUDGE)
    store(rows, _VALUES, minimum(maximum(slopes, -1e3), 1e3))
    for lane in range(1, _END):
        change += load(rows, COVARIANCE + lane) * now(learner, _VALUES, lane)
    share = 1.0 / (1.0 + max(total(change * load(rows, _VALUES)), 0.0))
    point = load(rows, POINT) + change * share
    store(rows, POINT, minimum(maximum(point, load(rows, LEAST)), load(rows, MOST)))
    store(rows, _VALUES, change)
    for lane in range(1, _END):
        row = load(rows, COVARIANCE + lane) - change * now(learner, _VALUES, lane) * share
        store(rows, COVARIANCE + lane, row)
        own, prior = address(rows, (COVARIANCE + lane) * WIDTH), now(learner, PRIOR_VAR, lane)
        own[lane] += prior / _MEMORY if own[lane] < prior else 0.0


@routine
def learn(learner: Struct, belief: Address, tape: Struct) -> None:
    """Take in the returns that `weigh` has seen."""
    rows = address(learner, 0)
    first = second = pull = square = cross = full(0.0)
    for node in range(_COUNT):
        weight, value = load(rows, _WEIGHTS + node), load(rows, _VALUES + node)
        shock = load(rows, _SHOCKS + node)
        first += weight * value
        second += weight * value * value
        square += weight * shock * shock
        pull += weight * shock * sqrt(value)
        cross += weight * shock * sqrt(value) * value
    moments.write(belief, first, second, pull, square, cross)

    slow, long_run = load(rows, SLOW), load(rows, LONG_RUN)
    size = minimum(load(rows, SQUARES) * exp(0.0 - slow) * (1.0 / tape.seen), _LARGEST_SQUARE)
    rate = maximum(exp(_nudged(learner, ADAPTATION)), 1.0 / tape.weight)
    # Far returns that keep coming must count, and the tape's level makes room for them.
    least = max(log(tape.level) - _LONG_RUN_REACH, _LEAST_LEVEL)
    slow = maximum(slow + log(1.0 + minimum(rate, 0.5) * (size - 1.0)), least)
    long_run += (slow - long_run) * min(max(2.0 / tape.weight, _LONG_RUN_RATE), 1.0)
    store(rows, SLOW, slow)
    store(
        rows, LONG_RUN, minimum(maximum(long_run, slow - _LONG_RUN_REACH), slow + _LONG_RUN_REACH)
    )
    # About 0 for usual returns, and halved at each step.
    learner.aftershock = 0.5 * learner.aftershock + log(1.0 + min(learner.square, 150.0) / 6) - 0.13
    learner.doubt = 0.5 * learner.doubt if learner.doubt > 1e-3 else 0.0
    if tape.weight > _YOUTH:
        _learn_parameters(learner)
