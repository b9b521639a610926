"""The state of a `BesselVolatility`: its records, its generator, then rows of particles."""

from typing import NamedTuple

import numpy as np

from ..compile import inner
from ..lanes import WIDTH
from ..memory import (
    Address,
    Floats,
    Struct,
    address,
    allocate,
    length,
    peek,
    records,
    struct,
    view,
    whole_lanes,
)
from . import calendar, generator, jumps, learner, moments, moves, risk
from .calendar import CALENDAR
from .jumps import JUMPS
from .learner import LEARNER
from .regime import REGIME
from .risk import LAW
from .tape import LEG, LEG_LENGTH, TAPE, TAPE_LENGTH

MODEL = "reversion dof vol_of_vol tail_dof leverage mean mean_var mean_persistence start prelude"
"""The parameters, with the variance as a multiple of the tape's level. It is `start` at a time
`prelude` before the move to the first observation. A `tail_dof` of 0 means Gaussian noise."""

CLOUD = struct(
    floats=f"{MODEL} risk_level",
    integers="index shocked count stride scheme latent_rows adaptive belief_at rows_at",
)
"""`index` is that of the coming observation. `shocked` is 1 if the last one left a return for the
next move to lean on. A row has `count` particles and is `stride` long."""
PROGRESS = ("index", "shocked")

GENERATOR_AT = whole_lanes(length(CLOUD))
REGIME_AT = GENERATOR_AT + generator.LENGTH
TAPE_AT = REGIME_AT + length(REGIME)

# After the legs, from `belief_at`: the rows of `moments`, and a law. Then, only if the filter is
# adaptive, its learner, its jumps and its calendar.
_LAW = moments.ROWS * WIDTH
_LEARNER = _LAW + risk.LENGTH
_JUMPS = _LEARNER + learner.LENGTH
_CALENDAR = _JUMPS + jumps.LENGTH
_END = whole_lanes(_CALENDAR + calendar.LENGTH)

# The rows. Those from VARIANCES on pass from a particle to its children.
SCRATCH = 0
WEIGHTS, LOG_WEIGHTS, VARIANCES, SHOCKS, LATENT = range(moves.SCRATCH_ROWS, moves.SCRATCH_ROWS + 5)


class Parts(NamedTuple):
    """Python's views of a state. `rows` and `latent` leave out the padding."""

    cloud: Struct
    generator: Floats
    regime: Struct
    tape: Struct
    legs: Struct
    rows: Floats
    latent: Floats  # (dims or 0, offset and its variance, particles)


def parts(state: Floats) -> Parts:
    cloud, tape = records(state, 0, CLOUD), records(state, TAPE_AT, TAPE)
    count = cloud["count"][0]
    rows = state[cloud["rows_at"][0] :].reshape(-1, cloud["stride"][0])
    return Parts(
        cloud,
        state[GENERATOR_AT:REGIME_AT],
        records(state, REGIME_AT, REGIME),
        tape,
        records(state, TAPE_AT + TAPE_LENGTH, LEG, tape["dims"][0]),
        rows[:LATENT, :count],
        rows[LATENT:].reshape(-1, 2, rows.shape[1])[..., :count],
    )


def belief(state: Floats) -> Floats:
    """The rows of `moments`."""
    return state[peek(state, 0, CLOUD, "belief_at") :][:_LAW].reshape(-1, WIDTH)


class AdaptiveParts(NamedTuple):
    """Python's views of what an adaptive filter adds. A part's first row holds its record."""

    learner: Struct
    learner_rows: Floats
    jumps: Struct
    jump_rows: Floats
    calendar: Struct
    calendar_memory: Floats


def adaptive_parts(state: Floats) -> AdaptiveParts:
    own = state[peek(state, 0, CLOUD, "belief_at") :]
    return AdaptiveParts(
        records(own, _LEARNER, LEARNER),
        own[_LEARNER:_JUMPS].reshape(-1, WIDTH),
        records(own, _JUMPS, JUMPS),
        own[_JUMPS:_CALENDAR].reshape(-1, WIDTH),
        records(own, _CALENDAR, CALENDAR),
        own[_CALENDAR:_END],
    )


def create(count: int, dims: int, latent: bool, adaptive: bool, seed: int) -> Floats:
    """A state that has seen nothing. Its settings and its particles' values are zeros."""
    stride, belief_at = whole_lanes(count), whole_lanes(TAPE_AT + TAPE_LENGTH + dims * LEG_LENGTH)
    rows_at = belief_at + (_END if adaptive else _LEARNER)
    latent_rows = 2 * dims * latent
    state = allocate(rows_at + (LATENT + latent_rows) * stride)
    cloud = records(state, 0, CLOUD)
    cloud["count"], cloud["stride"] = count, stride
    cloud["latent_rows"], cloud["rows_at"] = latent_rows, rows_at
    cloud["adaptive"], cloud["belief_at"] = adaptive, belief_at
    records(state, TAPE_AT, TAPE)["dims"] = dims
    state[rows_at:].reshape(-1, stride)[LOG_WEIGHTS, count:] = -np.inf  # padding weighs nothing
    views = parts(state)
    views.generator[:] = generator.seeded(seed)
    views.rows[LOG_WEIGHTS] = -np.log(count)
    views.tape["gap"] = views.tape["pace"] = views.tape["activity"] = 1.0
    views.legs["last"] = np.nan
    return state


@inner
def row_of(cloud: Struct, row: int) -> Address:
    return address(cloud, cloud.rows_at + row * cloud.stride)


@inner
def tape_of(cloud: Struct) -> Struct:
    return view(address(cloud, TAPE_AT), TAPE)


@inner
def regime_of(cloud: Struct) -> Struct:
    return view(address(cloud, REGIME_AT), REGIME)


@inner
def belief_of(cloud: Struct) -> Address:
    return address(cloud, cloud.belief_at)


@inner
def law_of(cloud: Struct) -> Struct:
    return view(address(cloud, cloud.belief_at + _LAW), LAW)


@inner
def learner_of(cloud: Struct) -> Struct:
    return view(address(cloud, cloud.belief_at + _LEARNER), LEARNER)


@inner
def jumps_of(cloud: Struct) -> Struct:
    return view(address(cloud, cloud.belief_at + _JUMPS), JUMPS)


@inner
def calendar_of(cloud: Struct) -> Struct:
    return view(address(cloud, cloud.belief_at + _CALENDAR), CALENDAR)
