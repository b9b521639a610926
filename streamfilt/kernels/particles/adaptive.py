"""The adaptive model's part in a step: joins `calendar`, `learner` and `jumps` to the particles."""

import math

from ..compile import inner, routine
from ..lanes import WIDTH, full
from ..memory import Struct, address, load
from . import calendar as calendars
from . import jumps as jumping
from . import learner as learning
from . import moments, risk
from .layout import belief_of, calendar_of, jumps_of, law_of, learner_of, regime_of, tape_of
from .learner import now
from .regime import end_warm_up
from .tape import SMALLEST, learn_level, leg_of

USUAL, SET_ASIDE, JUMPED = range(3)
"""What became of an observation. Only usual returns weigh the particles."""

_FALL = 8.0  # a lesser fall of the level is the end of a storm, which the long run outlasts
_SETTLED = 300.0  # returns since a jump, before which there is no long run to keep
_DOUBT = 1.0  # what a stray adds to the log variance, which each step then halves
_YOUTH = 20  # steps, in which no return is a stray
_PEGGED = 50  # steps, after which a price that has hardly moved is pegged
_PEG_VARIANCE = 1e-6  # of a price that has never moved, as a share of its first square


@inner
def elapsed(cloud: Struct, dt: float) -> float:
    """dt, in the units of the learner's reversion."""
    return float(dt / tape_of(cloud).pace if learner_of(cloud).per_step else dt)


@routine
def predict(cloud: Struct, dt: float) -> float:
    """Lay the law of the return that the calendar has planned, and return its mode."""
    learner, calendar, jumps = learner_of(cloud), calendar_of(cloud), jumps_of(cloud)
    learning.predict(learner, belief_of(cloud), dt, calendar.widening, calendar.quarterly)
    law, wider = law_of(cloud), now(learner, learning.WIDER)
    law.tail_dof = now(learner, learning.TAILS)
    law.skew = now(learner, learning.POINT, learning.SKEW)
    mean, var = now(learner, learning.PRIOR_MEAN), now(learner, learning.PRIOR_SPREAD)
    risk.lay(law, mean, var, now(learner, learning.UNIT) * wider, 0.0)
    if jumps.chance:
        rows = address(jumps, 0)
        risk.mix_in(law, wider * load(rows, jumping.VARIANCES), load(rows, jumping.WEIGHTS))
    return now(learner, learning.MODE)


@inner
def begin(cloud: Struct, tape: Struct) -> None:
    """Take an observation that came while the level was unknown."""
    jumps = jumps_of(cloud)
    if not tape.level:
        jumps.still += leg_of(tape, 0).loading > 0.0
        return
    if jumps.still >= _PEGGED:
        tape.level = tape.unit = max(_PEG_VARIANCE * tape.level, SMALLEST**2)
        jumping.suspect(jumps, tape, cloud.index, tape.level)
        regime_of(cloud).baseline, regime_of(cloud).steps = tape.level, jumps.still
    learning.set_level(learner_of(cloud), tape.level)


@inner
def steer(cloud: Struct) -> None:
    """Give the particles the law of motion that `predict` used."""
    learner = learner_of(cloud)
    cloud.reversion, cloud.dof = now(learner, learning.RATE), now(learner, learning.DEGREES)
    cloud.vol_of_vol = math.sqrt(4.0 * cloud.reversion / cloud.dof)
    cloud.leverage = now(learner, learning.POINT, learning.LEVERAGE)
    cloud.tail_dof = now(learner, learning.TAILS)


@inner
def pass_time(cloud: Struct) -> None:
    """Keep what `predict` found, as no return will correct it."""
    rows = address(learner_of(cloud), 0)
    mean, var = load(rows, learning.PRIOR_MEAN), load(rows, learning.PRIOR_SPREAD)
    moments.write_unshocked(belief_of(cloud), mean, var)


@inner
def unit_of(cloud: Struct) -> float:
    """What a step multiplies v by to report it, once the level is known."""
    jumped = jumping.likely_variance(jumps_of(cloud)) / belief_of(cloud)[moments.MEAN * WIDTH]
    return max(learning.present_level(learner_of(cloud)), jumped)


@inner
def _restart(cloud: Struct, tape: Struct, variance: float) -> None:
    """Learn the level afresh after a jump."""
    learner, jumps = learner_of(cloud), jumps_of(cloud)
    tape.level, tape.weight = variance, jumps.steps + 1.0
    tape.lull = tape.lull_squares = tape.lull_length = jumps.chance = 0.0
    jumps.strays = max(jumps.strays - jumps.votes - 1.0, 0.0)
    if not jumps.stalls and tape.steps > _PEGGED:
        tape.gap = tape.activity = 1.0
        end_warm_up(tape)
    learning.set_level(learner, variance)
    moments.write_unshocked(belief_of(cloud), full(1.0), full(2.0 / cloud.dof))


@inner
def _learn(cloud: Struct, tape: Struct, spans_a_gap: bool) -> None:
    learner, calendar = learner_of(cloud), calendar_of(cloud)
    fell = learn_level(tape)
    for dim in range(tape.dims):  # the particles know nothing of the skew or the learnt mean
        leg = leg_of(tape, dim)
        if leg.loading > 0.0:
            leg.value = leg.loading * tape.mean + learning.present_error(learner, leg, tape.mean)
    if not spans_a_gap:
        quarterly = now(learner, learning.POINT, learning.QUARTERLY_SIZE) * calendar.quarterly
        square = learner.square * math.exp(quarterly)
        calendars.learn(calendar, learner.score, learner.information, square)
    learning.learn(learner, belief_of(cloud), tape)
    if fell and tape.level * (_FALL if tape.weight > _SETTLED else 1.0) < now(
        learner, learning.UNIT
    ):
        learning.set_level(learner, tape.level)
    elif fell:
        learning.cap_slow(learner, tape.level)


@routine
def observe(cloud: Struct, tape: Struct, spans_a_gap: bool) -> tuple[int, float]:
    """Take the returns that `predict` foresaw. Says what became of them, and their log density."""
    learner, jumps = learner_of(cloud), jumps_of(cloud)
    learning.weigh(learner, tape)
    wider, density = now(learner, learning.WIDER), now(learner, learning.DENSITY)
    usual = now(learner, learning.UNIT) * now(learner, learning.PRIOR_MEAN)
    grown = tape.steps > _YOUTH
    stray = grown and jumping.is_stray(jumps, tape.square / (usual * wider))
    if jumps.chance:
        squares = now(learner, learning.SQUARES) / wider
        extra = 0.5 * tape.seen * math.log(wider)
        density = (
            jumping.weigh(jumps, tape, usual, density + extra, squares, cloud.tail_dof) - extra
        )
        if jumping.is_sure(jumps):
            _restart(cloud, tape, jumping.likely_variance(jumps))
            return JUMPED, density
    elif grown:
        jumping.suspect(jumps, tape, cloud.index, usual * wider)
    if stray:
        pass_time(cloud)
        learner.doubt = _DOUBT if jumps.chance else 0.0
        return SET_ASIDE, density
    _learn(cloud, tape, spans_a_gap)
    return USUAL, density
