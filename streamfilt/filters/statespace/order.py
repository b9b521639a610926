"""The order of an HMM's states, and whether they are still themselves after a refit."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ...fitting.system import System
from ...kernels.memory import Floats

_ALIKE = math.log(1.5)  # variances


def _log_variances(states: Sequence[System]) -> Floats:
    return np.array([np.log(state.emission_cov.diagonal()).mean() for state in states])


def calm_to_wild(states: Sequence[System]) -> list[int]:
    """The states by variance, and by mean within each group whose variances are alike."""
    sizes, groups, least = _log_variances(states), {}, -math.inf
    for state in np.argsort(sizes).tolist():
        least = groups[state] = sizes[state] if sizes[state] > least + _ALIKE else least
    return sorted(groups, key=lambda s: (groups[s], states[s].emission_offset.tolist()))


def _distance(one: System, other: System) -> float:
    """Bhattacharyya's, with the dimensions taken to be independent."""
    first, second = one.emission_cov.diagonal(), other.emission_cov.diagonal()
    pooled, gap = (first + second) / 2, one.emission_offset - other.emission_offset
    logs = np.log(pooled) / 2 - (np.log(first) + np.log(second)) / 4
    return float(np.sum(gap * gap / (8 * pooled) + logs))


def keep_identity(old: Sequence[System], new: Sequence[System]) -> bool:
    """Whether no state has become more like another than like itself, and none has overtaken
    another in whichever of variance and mean tells the two apart."""
    distances = np.array([[_distance(now, was) for was in old] for now in new])
    if (distances.diagonal() > distances.min(axis=1)).any():
        return False
    before, after = _log_variances(old), _log_variances(new)
    for i, j in itertools.combinations(range(len(old)), 2):
        moved = old[i]._replace(emission_offset=old[j].emission_offset)
        if _distance(moved, old[j]) > _distance(old[i], old[j]) / 2:
            kept = (before[i] - before[j]) * (after[i] - after[j]) >= 0
        else:
            gaps = [each[i].emission_offset - each[j].emission_offset for each in (old, new)]
            kept = gaps[0] @ gaps[1] >= 0
        if not kept:
            return False
    return True
