"""What an `IntermittentCointegration` has learnt, as plain data, and the migration of version 1."""

from typing import Any

import numpy as np

from ...kernels import components
from ...kernels.alarm import ALARM
from ...kernels.cointegration import layout
from ...kernels.cointegration.adaptive import inheritance, regimes, regressions
from ...kernels.memory import Floats, peek, records
from ...kernels.scale import SCALE
from ..snapshots import load_components, load_fields, save_components, save_fields
from .state import HEDGES, LEARNT_PRIOR


def _is(state: Floats, flag: str) -> bool:
    return bool(peek(state, 0, layout.HEAD, flag))


def _learnt_arrays(state: Floats) -> tuple[str, ...]:
    names = layout.LEARNT_ARRAYS + (HEDGES + layout.RECENT_ARRAYS) * _is(state, "learn_slope")
    return names + layout.ADAPTIVE_ARRAYS * _is(state, "adaptive")


def save(state: Floats) -> dict[str, Any]:
    """All that has been learnt, and none of the settings."""
    saved = {
        "head": save_fields(records(state, 0, layout.HEAD), layout.LEARNT_FIELDS),
        "alarm": save_fields(layout.array(state, "alarm").view(ALARM), ("since",)),
        "scales": save_fields(layout.array(state, "scales").view(SCALE)),
        "arrays": {name: layout.array(state, name).tolist() for name in _learnt_arrays(state)},
        "banks": [save_components(memory) for memory in layout.component_sets(state)],
    }
    if _is(state, "adaptive"):
        saved["noise"] = save_fields(layout.array(state, "noise").view(layout.NOISE))
    return saved


def load(state: Floats, saved: dict[str, Any]) -> None:
    load_fields(records(state, 0, layout.HEAD), saved["head"], layout.LEARNT_FIELDS)
    load_fields(layout.array(state, "alarm").view(ALARM), saved["alarm"], ("since",))
    load_fields(layout.array(state, "scales").view(SCALE), saved["scales"])
    arrays = {"recent_estimate": saved["arrays"]["short_estimate"], **saved["arrays"]}
    for name in _learnt_arrays(state):
        if name in arrays or name not in layout.RECENT_ARRAYS + layout.ADAPTIVE_ARRAYS:
            layout.array(state, name)[:] = arrays[name]
    if _is(state, "adaptive"):
        if "noise" not in saved:
            return _migrate(state, saved["banks"])
        load_fields(layout.array(state, "noise").view(layout.NOISE), saved["noise"])
    for memory, (count, content) in zip(layout.component_sets(state), saved["banks"], strict=True):
        load_components(memory, count, content)


def _migrate(state: Floats, banks: list[Any]) -> None:
    """Give the adaptive model the components of the conjugate one, which version 1 ran.

    Each keeps its start and its weight, shared among the regimes that fit it. A tie keeps its phi
    and its equilibrium, and a walk begins its regression again.
    """
    if not banks[0][0]:
        return
    ties, walks = (np.frombuffer(data, "<f8").reshape(-1, count) for count, data in banks)
    legs, types = peek(state, 0, layout.HEAD, "legs"), regimes.types()
    distances = np.abs(np.log(ties[2 + layout.PULL, :, None] / types["pull"][: regimes.WANDERING]))
    for regime, memory in enumerate(layout.component_sets(state)):
        tied, counts = regime < regimes.TIES, regressions.row_counts(legs, regime < regimes.TIES)
        old = ties if tied else walks
        table = np.zeros((2 + counts.rows, old.shape[1]))
        table[0], table[1] = old[0] * (distances.argmin(axis=1) == regime if tied else 0.5), old[1]
        if tied:
            _carry_ties(state, old[2:], table[2:], counts)
        components.write(memory, table)
    both, noise = np.hstack([ties, walks]), layout.array(state, "noise").view(layout.NOISE)
    weights, rows = both[0] * (both[2 + layout.COUNT] > 0), both[2:]
    if weights.any():
        precision = np.average(rows[layout.UNIT] ** 2 * rows[layout.PRECISION], weights=weights)
        noise["fast"] = noise["slow"] = 1.0 / max(precision, 1e-200)
        noise["scored"] = max(np.average(rows[layout.COUNT], weights=weights), 1)


def _carry_ties(state: Floats, old: Floats, new: Floats, counts: regressions.RowCounts) -> None:
    pull, root = old[layout.PULL], np.sqrt(old[layout.PRECISION])
    unit = old[layout.UNIT] * root * (old[layout.COUNT] > 0)
    centre = old[layout.MEAN_MOVE] / pull - old[layout.MEAN_LEVEL]
    new[regressions.DECAY], new[regressions.UNIT] = pull, unit
    new[regressions.LEVEL] = old[layout.LEVEL] - centre * root / np.where(unit > 0, unit, 1.0)
    slopes = -layout.array(state, "hedge")[1:, None]
    new[regressions.LEGS : counts.means][regressions.SLOPE :: regressions.LEG_ROWS] = slopes
    new[counts.means + regressions.PULL] = pull
    variances = [
        1.0 / (old[layout.COUNT] + LEARNT_PRIOR["tied_strength"]),
        *inheritance.LAG_VARS[:, None] / (1.0 + 0.2 * old[layout.COUNT]),
        np.maximum(old[layout.PULL_SQUARED] - pull * pull, 1e-6),
    ]
    for i, variance in enumerate(variances):
        new[counts.covariance + i * (i + 3) // 2] = variance
