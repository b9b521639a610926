"""The state of a `Changepoint`: a `STREAM` record, its alarm, then a scale and a prior for each
dimension, then its components.
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from .. import components
from ..alarm import ALARM
from ..compile import inner
from ..components import COMPONENTS
from ..memory import (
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
from ..scale import SCALE

STREAM = struct(
    floats="value hazard hazard_after_reset outlier_rate",
    integers="index seen gap recent dims adaptive priors_at prior_length components_at choice",
)
"""`index` is that of the coming observation, `seen` counts those that were not missing, and
`gap` those missing since. `adaptive` is 1 when the prior is learnt from the stream. `value`
gives a lone number the address that a step expects. `choice` is 1 more than the next
`bounding` choice, or 0 if that is yet to be made, as after a restore."""

VALUE_AT = 0
ALARM_AT = length(STREAM)
SCALES_AT = ALARM_AT + length(ALARM)
SCALE_LENGTH = length(SCALE)


class Parts(NamedTuple):
    """Python's views of a state."""

    stream: Struct
    alarm: Struct
    scales: Struct
    priors: Struct
    components: Floats


def parts(family: ModuleType, state: Floats) -> Parts:
    stream = records(state, 0, STREAM)
    dims = stream["dims"][0]
    return Parts(
        stream,
        records(state, ALARM_AT, ALARM),
        records(state, SCALES_AT, SCALE, dims),
        records(state, stream["priors_at"][0], family.PRIOR, dims),
        state[stream["components_at"][0] :],
    )


def create(
    family: ModuleType, priors: Struct, fresh: Floats, scratch: int, capacity: int, merge: bool
) -> Floats:
    """A state that has seen nothing, with a dimension for each prior. Its settings are zeros."""
    priors_at = SCALES_AT + len(priors) * SCALE_LENGTH
    components_at = whole_lanes(priors_at + len(priors) * length(family.PRIOR))
    state = allocate(components_at + components.size(capacity, len(fresh), scratch))
    stream = records(state, 0, STREAM)
    stream["dims"], stream["priors_at"], stream["components_at"] = (
        len(priors),
        priors_at,
        components_at,
    )
    stream["prior_length"] = length(family.PRIOR)
    views = parts(family, state)
    views.priors[:] = priors
    views.scales["last"] = np.nan
    components.prepare(views.components, capacity, fresh, scratch, merge)
    return state


def open_starts(state: Floats) -> set[int]:
    """The starts that an alarm could yet name."""
    starts = components.starts(state[peek(state, 0, STREAM, "components_at") :])
    return {*starts, peek(state, ALARM_AT, ALARM, "candidate")}


@inner
def alarm_of(stream: Struct) -> Struct:
    return view(address(stream, ALARM_AT), ALARM)


@inner
def components_of(stream: Struct) -> Struct:
    return view(address(stream, stream.components_at), COMPONENTS)


@inner
def scale_of(stream: Struct, dim: int) -> Struct:
    return view(address(stream, SCALES_AT + dim * SCALE_LENGTH), SCALE)


@inner
def prior_of(family: ModuleType, stream: Struct, dim: int) -> Struct:
    return view(address(stream, stream.priors_at + dim * stream.prior_length), family.PRIOR)


@inner
def lacks_scale(stream: Struct, dim: int) -> bool:
    """Whether a dimension has yet to show any variation from which to learn a prior."""
    return bool(stream.adaptive != 0 and scale_of(stream, dim).moves == 0)
