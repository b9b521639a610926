"""The state of a cointegration filter: a `HEAD` record, which says where each array lies."""

import numpy as np

from .. import components
from ..alarm import ALARM
from ..memory import Floats, allocate, length, peek, records, struct, whole_lanes
from ..scale import SCALE

TIED, LOOSE, REGIMES = range(3)

VECTORS = "last move passed offset hedge short_hedge long_estimate short_estimate"
MATRICES = "short_moments long_moments work"
ARRAYS = f"alarm scales leave initial masses levels {VECTORS} {MATRICES} component_sets"
"""
scales                  one for each leg's moves, then one for the spread's innovations
leave, initial          [i, j] is the chance that a segment of regime i gives way to one of regime j
last, move              the legs when last all were seen, and their change at this step
passed                  the legs through a high-pass filter
offset                  `last` less the centre of the legs, which gives a learnt intercept
hedge, short_hedge      (1, -slope) and (1, -short_slope), as they are in use
*_estimate, *_moments   the regressions on `passed` (long) and on `move` (short)
masses, levels, work    scratch
"""

HEAD = struct(
    floats="intercept shape rate tied_strength loose_strength lean outlier_rate "
    "move_var passed_var centre_weight",
    integers="index gap moves taught still announced recent legs regimes set_size "
    f"moving learn_slope learn_intercept learn_noise {ARRAYS}",
)
"""The precision of the noise has a Gamma(`shape`, `rate`) prior if `moving`, and is otherwise
shape / rate. `segments` explains the strengths and `lean`.

`gap` counts the steps since `last`, `moves` those at which a leg moved, `taught` those that the
regressions took in, and `still` the latest run of them that left the spread as it was.
`announced` is the standing verdict, or -1.

`statespace.regimes` runs on this head too, so the fields that it reads keep the names they have
there."""

LEARNT_FIELDS = (
    "index", "gap", "moves", "taught", "still", "announced", "move_var", "passed_var",
    "centre_weight",
)  # fmt: skip
LEARNT_ARRAYS = (
    "last", "passed", "offset", "long_estimate", "short_estimate", "short_moments", "long_moments",
)  # fmt: skip

# A component's own rows, which `segments` explains. As many scratch rows follow them.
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


def create(legs: int, capacity: int, mean_pull: float) -> Floats:
    """A state that has seen nothing. Its settings are zeros. `mean_pull` is the tied prior's."""
    set_size = whole_lanes(components.size(capacity, ROWS, ROWS))
    sizes = dict.fromkeys(VECTORS.split(), legs) | dict.fromkeys(MATRICES.split(), legs * legs)
    sizes |= dict.fromkeys(("initial", "masses", "levels"), REGIMES)
    sizes |= {"alarm": length(ALARM), "scales": (legs + 1) * length(SCALE), "leave": REGIMES**2}
    places = np.cumsum([length(HEAD), *(sizes[name] for name in _NAMES[:-1])]).tolist()
    places[-1] = whole_lanes(places[-1])
    state = allocate(places[-1] + REGIMES * set_size)
    head = records(state, 0, HEAD)
    for name, place in zip(_NAMES, places, strict=True):
        head[name] = place
    head["legs"], head["regimes"], head["set_size"] = legs, REGIMES, set_size
    head["announced"] = -1
    array(state, "last")[:] = np.nan
    for name in ("hedge", "short_hedge", "long_estimate", "short_estimate"):
        array(state, name)[0] = 1.0
    fresh = np.zeros((REGIMES, ROWS))
    fresh[TIED, PULL] = mean_pull
    for memory, column in zip(component_sets(state), fresh, strict=True):
        components.prepare(memory, capacity, column, ROWS, merge=True)
    return state


def row_width(legs: int) -> int:
    """How many numbers a step writes."""
    return SLOPES + legs - 1


def array(state: Floats, name: str) -> Floats:
    following = _NAMES[_NAMES.index(name) + 1]
    return state[peek(state, 0, HEAD, name) : peek(state, 0, HEAD, following)]


def component_sets(state: Floats) -> Floats:
    """A row of memory for each regime."""
    return state[peek(state, 0, HEAD, "component_sets") :].reshape(REGIMES, -1)
