"""The Markov chain of the filters that have regimes."""

from typing import Any

import numpy as np

from ...kernels.memory import Floats
from ..arguments import chances

MOST_REGIMES = 64
_USUAL_SWITCH = 0.005


def check_chain(count: int, initial: Any, switch: Any) -> tuple[Floats, Floats]:
    """By default every regime is as likely at first, and lasts about 200 steps."""
    if not 1 <= count <= MOST_REGIMES:
        raise ValueError(f"there must be from 1 to {MOST_REGIMES} regimes, not {count}")
    if initial is None:
        initial = np.full(count, 1 / count)
    if switch is None:
        switch = with_staying(np.full((count, count), _USUAL_SWITCH / max(count - 1, 1)))
    return chances("initial", initial, (count,)), chances("switch", switch, (count, count))


def leaving(switch: Floats, hazard: float) -> Floats:
    """The chance of each reset: every switch is one, and so is `hazard` of what would stay."""
    return np.where(np.eye(len(switch), dtype=bool), switch * hazard, switch)


def with_staying(leave: Floats) -> Floats:
    """The switching matrix with these entries off its diagonal."""
    moves = leave - np.diag(leave.diagonal())
    switch: Floats = moves + np.diag((1 - moves.sum(axis=1)).clip(0.0))
    return switch
