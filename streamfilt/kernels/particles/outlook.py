"""What a filter expects of a return: the chance of one so low, value at risk, and its variance."""

import math

from ..compile import entry, inner, routine
from ..lanes import full, greatest
from ..memory import Address, Floats, Struct, address, view
from . import adaptive, calendar, moments, risk
from . import learner as learning
from .layout import CLOUD, belief_of, calendar_of, law_of, learner_of, tape_of
from .learner import now
from .tape import LEAST_SPAN, leg_of

NO_RETURN = 0.5
"""The `pit` of an observation that has no return, or whose scale was unknown."""


@routine
def _predict_plain(cloud: Struct, leg: Struct, unit: float, dt: float, span: float) -> float:
    """Lay the law of a leg's return over the root of its span, and return its latent mean."""
    law, motion = law_of(cloud), (full(cloud.dof), full(cloud.vol_of_vol), full(cloud.leverage))
    elapsed = dt + cloud.prelude if cloud.index == 0 else dt
    mean, var = moments.predict(belief_of(cloud), full(cloud.reversion), *motion, elapsed)
    law.tail_dof, law.skew = cloud.tail_dof or risk.GAUSSIAN_DOF, 0.0
    kept = cloud.mean_persistence**dt if cloud.latent_rows else 0.0
    doubt = cloud.mean_var + kept * kept * (leg.offset_var - cloud.mean_var)
    extra = span * doubt * law.tail_dof / (law.tail_dof - 2.0)
    risk.lay(law, greatest(mean), greatest(var), unit, extra)
    return float(kept * leg.offset)


@inner
def write_pits(cloud: Struct, mode: float, moving: float, out: Address) -> None:
    """For the tape's returns, which had the chance `moving` of not being stale.

    An adaptive filter has laid their law, which has this `mode`.
    """
    tape, laid, offset = tape_of(cloud), bool(cloud.adaptive), 0.0
    for dim in range(tape.dims):
        leg, out[dim] = leg_of(tape, dim), NO_RETURN
        if leg.loading > 0.0 and (tape.seen or tape.stale):
            if not laid:
                offset = _predict_plain(cloud, leg, tape.unit, tape.elapsed, leg.loading**2)
                laid = not cloud.latent_rows
            error = leg.value - leg.loading * (cloud.mean + offset) - mode
            chance = moving * risk.below(law_of(cloud), error) + (1.0 - moving) * (leg.value >= 0.0)
            out[dim] = min(chance, 1.0)


@routine
def write_losses(cloud: Struct, dt: float, chance: float, out: Address) -> None:
    """Each dimension's value at risk for the next return, and then each one's shortfall."""
    tape, stretch, mode, offset = tape_of(cloud), 1.0, 0.0, 0.0
    if cloud.adaptive and tape.level:
        stretch = calendar.plan(calendar_of(cloud), calendar.expected_gap(calendar_of(cloud)))
        mode = adaptive.predict(cloud, adaptive.elapsed(cloud, dt))
    at_risk, shortfall, solved = 0.0, 0.0, -1.0
    for dim in range(tape.dims):
        leg = leg_of(tape, dim)
        span = max(leg.span + stretch * dt, LEAST_SPAN)
        if tape.level and (span != solved or cloud.latent_rows):
            if not cloud.adaptive:
                offset = _predict_plain(cloud, leg, tape.level, dt, span)
            root, solved = math.sqrt(span), span
            centre = mode + root * (cloud.mean + offset)
            at_risk, shortfall = risk.losses(law_of(cloud), centre, tape.activity, chance)
            at_risk, shortfall = root * at_risk, root * shortfall
        out[dim], out[tape.dims + dim] = at_risk, shortfall


@entry("the forecasts of the Bessel volatility filter")
def look_ahead(state: Floats, dt: float, chance: float, losses: Floats, variances: Floats) -> None:
    """For an adaptive filter's state, which is spoilt: the losses of the next return at this
    chance, and the variance of each of the coming returns."""
    cloud = view(address(state, 0), CLOUD)
    tape, clock, learner = tape_of(cloud), calendar_of(cloud), learner_of(cloud)
    write_losses(cloud, dt, chance, address(losses, 0))
    for step in range(len(variances)):
        gap = calendar.expected_gap(clock)
        span = dt * calendar.plan(clock, gap)
        adaptive.predict(cloud, adaptive.elapsed(cloud, dt))
        unit = now(learner, learning.UNIT) * now(learner, learning.WIDER) * tape.activity
        variances[step] = span * unit * now(learner, learning.PRIOR_MEAN)
        adaptive.pass_time(cloud)
        learner.aftershock, learner.doubt = 0.5 * learner.aftershock, 0.5 * learner.doubt
        clock.last += gap
