"""The state of a cointegration filter: a `HEAD` record, which says where each array lies."""

from collections.abc import Sequence

import numpy as np

from .. import components
from ..alarm import ALARM
from ..memory import Floats, allocate, length, peek, records, struct, whole_lanes
from ..scale import SCALE

TIED, LOOSE = range(2)
"""The verdicts, and the regimes of the conjugate model."""

VECTORS = (
    "last move passed offset hedge short_hedge relation long_estimate short_estimate "
    "recent_estimate gap_mean gap_var"
)
MATRICES = "short_moments recent_moments long_moments work"
BY_REGIME = "initial masses levels favour stay"
BY_LAG = "lags lag_mean lag_var"
ARRAYS = f"alarm scales noise leave types {BY_REGIME} {BY_LAG} {VECTORS} {MATRICES} component_sets"
"""
scales                  one for each leg's moves, then one for the spread's innovations
leave, initial          [i, j] is the chance that a segment of regime i gives way to one of regime j
favour, stay            what now multiplies column j of `leave`, and what row j then leaves over
last, move              the legs when last all were seen, and their change at this step
passed                  the legs through a high-pass filter
offset                  `last` less the centre of the legs, which gives a learnt intercept
hedge, short_hedge      (1, -slope) and (1, -short_slope), as `hedge` has them
relation                (1, -slope) as it is reported
*_estimate, *_moments   the regressions on `passed` (long) and on `move` (short and recent)
masses, levels, work    scratch

The rest serve `adaptive`, which explains them.
"""

LAGS = 3

NOISE = struct(floats="fast slow held_move held_squares", integers="scored held held_at")
TYPE = struct(floats="pull pull_var offset_var wander")

HEAD = struct(
    floats="intercept shape rate tied_strength loose_strength lean outlier_rate "
    "move_var passed_var centre_weight",
    integers="index gap moves taught still announced recent legs regimes tied set_size "
    f"begun adaptive moving learn_slope learn_intercept learn_noise {ARRAYS}",
)
"""The precision of the noise has a Gamma(`shape`, `rate`) prior if `moving`, and is otherwise
shape / rate. `segments` explains the strengths and `lean`.

`gap` counts the steps since `last`, `moves` those at which a leg moved, `taught` those that the
regressions took in, and `still` the latest run of them that left the spread as it was.
`announced` is the standing verdict, or -1. The first `tied` of the regimes are ties.

`statespace.regimes` runs on this head too, so the fields that it reads keep the names they have
there."""

LEARNT_FIELDS = (
    "index", "gap", "moves", "taught", "still", "announced", "move_var", "passed_var",
    "centre_weight",
)  # fmt: skip
LEARNT_ARRAYS = (
    "last", "passed", "offset", "long_estimate", "short_estimate", "short_moments", "long_moments",
)  # fmt: skip
RECENT_ARRAYS = ("recent_estimate", "recent_moments")
ADAPTIVE_ARRAYS = ("gap_mean", "gap_var", *BY_LAG.split())

# A conjugate component's own rows, which `segments` explains. As many scratch rows follow them.
(
    COUNT, UNIT, SHAPE, RATIO, MEAN_LEVEL, MEAN_MOVE, SQUARES, PRODUCTS, SCATTER, EVIDENCE,
    PULL, PULL_SQUARED, PRECISION, LEVEL, ROWS,
) = range(15)  # fmt: skip

COLUMNS = (
    "index", "log_pred", "change", "p_change", "p_recent", "run_length", "discarded", "decided",
    "tied", "p_cointegrated", "phi", "spread", "zscore", "half_life", "intercept",
)  # fmt: skip
"""What a step writes. The slopes follow."""
(
    INDEX, LOG_PRED, CHANGE, P_CHANGE, P_RECENT, RUN_LENGTH, DISCARDED, DECIDED, IS_TIED,
    P_COINTEGRATED, PHI, SPREAD, ZSCORE, HALF_LIFE, INTERCEPT, SLOPES,
) = range(len(COLUMNS) + 1)  # fmt: skip

_NAMES = ARRAYS.split()
_MOST_FLOATS = 1 << 27


def create(legs: int, capacity: int, fresh: Sequence[Floats], tied: int, scratch: int) -> Floats:
    """A state that has seen nothing, whose settings are zeros.

    `fresh` has, for each regime, the rows that a new component starts with.
    """
    regimes = len(fresh)
    set_size = whole_lanes(components.size(capacity, max(map(len, fresh)), scratch))
    if regimes * set_size > _MOST_FLOATS:
        raise ValueError(f"{capacity:,} components are too many for {legs} legs; give fewer")
    sizes = dict.fromkeys(VECTORS.split(), legs) | dict.fromkeys(MATRICES.split(), legs * legs)
    sizes |= dict.fromkeys(BY_REGIME.split(), regimes) | dict.fromkeys(BY_LAG.split(), LAGS)
    sizes |= {"alarm": length(ALARM), "scales": (legs + 1) * length(SCALE), "leave": regimes**2}
    sizes |= {"noise": length(NOISE), "types": regimes * length(TYPE)}
    places = np.cumsum([length(HEAD), *(sizes[name] for name in _NAMES[:-1])]).tolist()
    places[-1] = whole_lanes(places[-1])
    state = allocate(places[-1] + regimes * set_size)
    head = records(state, 0, HEAD)
    for name, place in zip(_NAMES, places, strict=True):
        head[name] = place
    head["legs"], head["regimes"], head["tied"], head["set_size"] = legs, regimes, tied, set_size
    head["announced"] = -1
    array(state, "last")[:] = np.nan
    for name in _NAMES:
        if name.endswith(("hedge", "relation", "estimate")):
            array(state, name)[0] = 1.0
    for memory, column in zip(component_sets(state), fresh, strict=True):
        components.prepare(memory, capacity, column, scratch, merge=True)
    return state


def row_width(legs: int) -> int:
    """How many numbers a step writes."""
    return SLOPES + legs - 1


def array(state: Floats, name: str) -> Floats:
    following = _NAMES[_NAMES.index(name) + 1]
    return state[peek(state, 0, HEAD, name) : peek(state, 0, HEAD, following)]


def component_sets(state: Floats) -> Floats:
    """A row of memory for each regime."""
    return state[peek(state, 0, HEAD, "component_sets") :].reshape(
        -1, peek(state, 0, HEAD, "set_size")
    )
