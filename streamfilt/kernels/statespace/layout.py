"""The state of a state-space filter: a `HEAD` record, which says where each array lies."""

import functools
import math
import operator
from typing import Any, NamedTuple

import numpy as np

from .. import components
from ..alarm import ALARM
from ..compile import inner
from ..kalman.steps import work_size
from ..memory import (
    Address,
    Floats,
    Struct,
    address,
    allocate,
    length,
    records,
    struct,
    view,
    whole_lanes,
)
from ..scale import SCALE

ARRAYS = (
    "alarm scales leave initial transitions emissions bases ratios history tallies kalman "
    "y zeros masses levels work component_sets"
)
"""
scales                 one for each dimension, then one for the size of innovations
leave, initial         [i, j] is the chance that a segment of regime i gives way to one of regime j
transitions, emissions each regime's maps as they are at this step
bases                  each regime's emission matrix, before anything is written over it
ratios                 for anchored models, each regime's `NOISE`, `WANDER` and `RESET` rows
history                the last `lags` values of each dimension, newest first
tallies                a learnt HMM's count, mean and scatter, by regime and dimension
kalman                 the shared filter's belief, then room for the next
y ... work             scratch
"""

HEAD = struct(
    floats="outlier_rate shape rate floor unit strayed first_break",
    integers="index seen gap announced doubt recent dims states regimes lags set_size "
    f"anchored learn_states gamma learn_gamma shared by_regime {ARRAYS}",
)
"""A precision with a Gamma(`shape`, `rate`) prior divides the noise if `gamma` is set. Learnt
variances are then divided by `unit`. An `anchored` model centres each new level on its first value.
With `by_regime`, alarms mark a new regime, and `announced` is the last of those or -1. For
`doubt` more values, an HLDS recalls a `first_break`, and how far it has `strayed` with that."""

# A component's own rows. A belief follows them, unless the Kalman filter is shared.
COUNT, SCATTER, PRECISION, BELIEF = range(4)
# In `ratios`, by state: an observation's noise variance, then multiples of it. NaN is learnt.
NOISE, WANDER, RESET, RATIO_ROWS = range(4)
# In `tallies`.
TALLY, TALLY_MEAN, TALLY_SCATTER, TALLY_LENGTH = range(4)
# A step's columns. Then come the probability of each regime, the level of each dimension, and
# the mean and the variance of each state.
COLUMNS = (
    "log_pred", "change", "p_change", "p_recent", "run_length", "p_since_alarm", "discarded",
    "index", "precision", "volatility",
)  # fmt: skip
(
    LOG_PRED, CHANGE, P_CHANGE, P_RECENT, RUN_LENGTH, P_SINCE_ALARM, DISCARDED, INDEX,
    MEAN_PRECISION, VOLATILITY, P_REGIME,
) = range(len(COLUMNS) + 1)  # fmt: skip
SCALE_LENGTH = length(SCALE)


class Sizes(NamedTuple):
    """The fields of a head that fix where everything lies."""

    dims: int
    states: int
    regimes: int
    lags: int
    set_size: int
    shared: int

    @property
    def row_width(self) -> int:
        """How many numbers a step writes."""
        return P_REGIME + self.regimes + self.dims + 2 * self.states

    @property
    def belief(self) -> int:
        """The length of a packed belief."""
        return self.states * (self.states + 2)


_HEAD_LENGTH = length(HEAD)
_read_sizes = operator.itemgetter(*map((HEAD.names or ()).index, Sizes._fields))
_RECORDS = {"head": HEAD, "alarm": ALARM, "scales": SCALE}


def sizes_of(state: Floats) -> Sizes:
    return Sizes._make(_read_sizes(state[:_HEAD_LENGTH].view(np.int64).tolist()))


def _shapes(sizes: Sizes) -> dict[str, tuple[int, ...]]:
    s, n, d = sizes.regimes, sizes.states, sizes.dims
    return {
        "head": (_HEAD_LENGTH,),
        "alarm": (length(ALARM),),
        "scales": ((d + 1) * SCALE_LENGTH,),
        "leave": (s, s),
        "initial": (s,),
        "transitions": (s, n * (2 * n + 2)),
        "emissions": (s, d * (n + d + 2)),
        "bases": (s, d, n),
        "ratios": (s, RATIO_ROWS, n),
        "history": (d, sizes.lags),
        "tallies": (s, d, TALLY_LENGTH),
        "kalman": (sizes.shared * (2 * sizes.belief + d),),
        "y": (2, d),
        "zeros": (n + d,),
        "masses": (s,),
        "levels": (s,),
        "work": (work_size(n, d, not sizes.shared),),
        "component_sets": (s, sizes.set_size),
    }


@functools.lru_cache(maxsize=64)
def _places(sizes: Sizes) -> dict[str, tuple[slice, tuple[int, ...]]]:
    """Where each array lies, and its shape."""
    places, end = {}, 0
    for name, shape in _shapes(sizes).items():
        first = whole_lanes(end) if name in ("work", "component_sets") else end
        end = first + math.prod(shape)
        places[name] = slice(first, end), shape
    return places


class Views(dict[str, Struct]):
    """Python's views of a state's head and `ARRAYS`, by name. Each is made when first asked for."""

    def __init__(self, state: Floats) -> None:
        self._state, self.sizes = state, sizes_of(state)

    def __missing__(self, name: str) -> Struct:
        place, shape = _places(self.sizes)[name]
        floats = self._state[place]
        self[name] = floats.view(_RECORDS[name]) if name in _RECORDS else floats.reshape(shape)
        return self[name]


def arrays(state: Floats) -> Views:
    return Views(state)


def create(settings: dict[str, Any], beliefs: Floats, capacity: int, merge: bool) -> Floats:
    """A state with these fields in its head, whose regimes reset to these packed beliefs."""
    fresh = np.zeros((len(beliefs), BELIEF))
    if not settings["shared"]:
        fresh = np.hstack([fresh, beliefs])
    # Scratch: the belief after the observation, its errors, and their distance.
    scratch = fresh.shape[1] - BELIEF + settings["dims"] + 1
    set_size = whole_lanes(components.size(capacity, fresh.shape[1], scratch))
    fields = settings | {"announced": -1, "unit": 1.0, "set_size": set_size}
    places = _places(Sizes(*(int(fields[name]) for name in Sizes._fields)))
    fields |= {name: places[name][0].start for name in ARRAYS.split()}
    state = allocate(places["component_sets"][0].stop)
    head = records(state, 0, HEAD)
    for name, value in fields.items():
        head[name] = value
    views = arrays(state)
    for memory, column in zip(views["component_sets"], fresh, strict=True):
        components.prepare(memory, capacity, column, scratch, merge)
    views["scales"]["last"] = np.nan
    if settings["shared"]:
        views["kalman"][: beliefs.shape[1]] = beliefs[0]
    return state


@inner
def components_of(head: Struct, regime: int) -> Struct:
    return view(address(head, head.component_sets + regime * head.set_size), components.COMPONENTS)


@inner
def scale_of(head: Struct, dim: int) -> Struct:
    return view(address(head, head.scales + dim * SCALE_LENGTH), SCALE)


@inner
def transition_of(head: Struct, regime: int) -> Address:
    return address(head, head.transitions + regime * head.states * (2 * head.states + 2))


@inner
def emission_of(head: Struct, regime: int) -> Address:
    return address(head, head.emissions + regime * head.dims * (head.states + head.dims + 2))
