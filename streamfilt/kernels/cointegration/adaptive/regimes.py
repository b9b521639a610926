"""The kinds of tie and of walk, and the chances of passing from one to another.

One rate of switching cannot serve all pairs: a slow tie shows only over years, and a pair that
switches often does not wait for that. So fast ties alternate with a BRIEF walk, and slow ones with
a LASTING walk. A WANDERING tie reverts within days, to an equilibrium that itself moves slowly, as
the spreads of share classes do.
"""

import math

import numpy as np

from ...compile import inner
from ...memory import Floats, Struct, address, length, view
from ...statespace.layout import scale_of
from .. import hedge, moves
from ..layout import TIED, TYPE

INSTANT, FAST, MEDIUM, SLOW, WANDERING, BRIEF, LASTING, REGIMES = range(8)
TIES = BRIEF

_TYPE_LENGTH = length(TYPE)
_PULLS = np.array([0.75, 0.25, 0.08, 0.03, 0.3, 0.0, 0.0])
_PULL_WIDTHS = np.array([0.35, 0.4, 0.3, 0.4, 0.3, 0.0, 0.0])  # as shares of the pull
_EQUILIBRIUM_VAR = 0.4
"""That of a new tie's equilibrium about the spread, as a share of the stationary variance."""
_WANDER = 0.05
"""That of the equilibrium's step in a WANDERING tie, as a share of the noise."""
_DRIFT_VAR = 0.015

_TWINS, _MOST_TWIN_FAVOUR, _UNDONE = 6.0, 30.0, 0.12
_RELATED, _LEAST_FAVOUR = 3.0, 0.05
_FIRST_FAVOUR = 3.0
"""A pair that someone chose to watch is more likely tied than the rates alone would have it."""
_DOUBTED, _DOUBT_FAVOUR = 0.35, 10.0
"""Slow ties end that much more readily while a verdict of tied is this improbable. They are so like
a walk that they would otherwise keep a mistaken verdict standing for years."""
_PACE_STEPS, _SLOWEST_PACE = 1000.0, 0.25
"""The rates are halved once a verdict has stood so long, and fall no further than this share."""


def types() -> Struct:
    """Each regime's prior, with variances in units of the noise."""
    table = np.zeros(REGIMES, TYPE)
    table["pull"], table["pull_var"] = _PULLS, (_PULLS * _PULL_WIDTHS) ** 2
    table["offset_var"] = _EQUILIBRIUM_VAR * _PULLS / (2.0 - _PULLS)
    table["offset_var"][LASTING] = _DRIFT_VAR
    table["wander"][WANDERING] = _WANDER * _PULLS[WANDERING] ** 2
    return table


def switching(p_break: float, p_restore: float, p_renew: float) -> tuple[Floats, Floats]:
    """`leave` and `initial`. Each chance is a multiple of one of the three rates."""
    leave = np.diag(p_renew * np.array([0.15, 0.15, 0.15, 0.05, 0.0, 0.05, 0.05]))
    leave[:TIES, BRIEF] = p_break * np.array([1.0, 1.0, 0.35, 0.0, 0.0])
    leave[:TIES, LASTING] = p_break * np.array([0.0, 0.0, 0.0, 0.1, 0.025])
    leave[BRIEF, :TIES] = p_restore * np.array([0.2, 2.0, 0.25, 0.0, 0.03])
    leave[LASTING, :TIES] = p_restore * np.array([0.04, 0.1, 0.2, 0.08, 0.5])
    leave[BRIEF, LASTING] = 0.03 * p_break
    most = np.ones(REGIMES)
    most[WANDERING], most[LASTING] = _MOST_TWIN_FAVOUR, _DOUBT_FAVOUR
    leave /= np.maximum(leave @ most, 1.0)[:, None]
    initial = np.array([0.15, 0.3, 0.3, 0.1, 0.15, 0.6, 0.4])
    initial *= np.where(np.arange(REGIMES) < TIES, p_restore, p_break)
    return leave, initial / initial.sum()


@inner
def type_of(head: Struct, regime: int) -> Struct:
    return view(address(head, head.types + regime * _TYPE_LENGTH), TYPE)


@inner
def _comovement(head: Struct) -> tuple[float, float]:
    """How far the legs are related, up to 1, and how far they are twins.

    Both go by the variance of y's moves that x explains, over the rest. Legs that move as one are
    often linked by arbitrage, and unrelated ones seldom are. Arbitrage also undoes part of each
    move of the spread, so legs whose spread shows none of that are no twins.
    """
    noise = max(moves.usual_variance(head), 1e-250)
    explained = min(hedge.move_variance(scale_of(head, 0)) / noise - 1.0, 1e6)
    scale, closeness = scale_of(head, head.legs), max(explained / _TWINS, 0.03)
    undone = -scale.lag_product / max(scale.move_power, 1e-9)
    undone -= 0.5 / math.sqrt(scale.lag_weight + 1.0)  # half of its standard error
    undone = min(max(undone / _UNDONE, 0.1), 1.0)
    twins = min(closeness * closeness, _MOST_TWIN_FAVOUR) * undone * undone
    return min(max(explained / _RELATED, _LEAST_FAVOUR), 1.0), twins


@inner
def set_favour(head: Struct, standing: int, p_tied: float, paused: bool) -> None:
    """Weigh the ways into each regime, for a verdict that has stood so many steps."""
    favour, (related, twins) = address(head, head.favour), _comovement(head)
    for regime in range(REGIMES):
        favour[regime] = 0.0 if paused else max(1.0 / (1.0 + standing / _PACE_STEPS), _SLOWEST_PACE)
    for regime in range(SLOW):
        favour[regime] *= min(2.0 * related, 1.0)
    favour[SLOW] *= related
    favour[WANDERING] *= twins
    if head.announced == TIED and p_tied < _DOUBTED:
        favour[LASTING] *= _DOUBT_FAVOUR


@inner
def first_favour(head: Struct, regime: int) -> float:
    """What multiplies a regime's initial chance, once something is known of the legs."""
    related, twins = _comovement(head)
    return _FIRST_FAVOUR * (twins if regime == WANDERING else related) if regime < TIES else 1.0
