"""The kinds of tie and of walk, and the chances of passing from one to another.

One rate of switching cannot serve all pairs: a slow tie shows only over years, and a pair that
switches often does not wait for that. So fast ties alternate with a BRIEF walk, and slow ones with
a LASTING walk. A WANDERING tie reverts within days, to an equilibrium that itself moves slowly, as
the spreads of share classes do.
"""

import numpy as np

from ...compile import inner
from ...memory import Address, Floats, Struct, address, length, view
from ...statespace.layout import scale_of
from .. import hedge, moves
from ..layout import TYPE

INSTANT, FAST, MEDIUM, SLOW, WANDERING, BRIEF, LASTING, REGIMES = range(8)
TIES = BRIEF

_TYPE_LENGTH = length(TYPE)
_PULLS = np.array([0.75, 0.25, 0.08, 0.027, 0.3, 0.0, 0.0])
_PULL_WIDTHS = np.array([0.3, 0.3, 0.3, 0.4, 0.3, 0.0, 0.0])  # as shares of the pull
_EQUILIBRIUM_VAR = 0.6
"""That of a new tie's equilibrium about the spread, as a share of the stationary variance."""
_WANDER = 0.1
"""That of the equilibrium's step in a WANDERING tie, as a share of the noise."""
_DRIFT_VAR = 0.005

_TWINS, _MOST_TWIN_FAVOUR = 8.0, 8.0
_RELATED, _LEAST_FAVOUR = 3.0, 0.1


def types() -> Struct:
    """Each regime's prior, with variances in units of the noise."""
    table = np.zeros(REGIMES, TYPE)
    table["pull"], table["pull_var"] = _PULLS, (_PULLS * _PULL_WIDTHS) ** 2
    table["offset_var"] = _EQUILIBRIUM_VAR * _PULLS / (2.0 - _PULLS)
    table["offset_var"][LASTING] = _DRIFT_VAR
    table["wander"][WANDERING] = _WANDER * _PULLS[WANDERING] ** 2
    return table


def switching(p_break: float, p_restore: float, p_renew: float) -> tuple[Floats, Floats]:
    """`leave` and `initial`. The rates are those of fast ties, and the others are in proportion."""
    leave = np.diag(p_renew * np.array([0.3, 0.3, 0.3, 0.1, 0.0, 0.1, 0.1]))
    leave[:TIES, BRIEF] = p_break * np.array([0.7, 0.7, 0.3, 0.0, 0.0])
    leave[:TIES, LASTING] = p_break * np.array([0.0, 0.0, 0.0, 0.18, 0.03])
    leave[BRIEF, :TIES] = p_restore * np.array([0.2, 1.3, 0.6, 0.0, 0.02])
    leave[LASTING, :TIES] = p_restore * np.array([0.02, 0.05, 0.1, 0.1, 0.07])
    leave[BRIEF, LASTING] = 0.15 * p_break
    leave /= np.maximum(leave.sum(axis=1, keepdims=True), 1.0)
    initial = np.array([0.6, 1.5, 1.5, 0.9, 0.6, 0.7, 1.0])
    initial *= np.where(np.arange(REGIMES) < TIES, p_restore, p_break)
    return leave, initial / initial.sum()


@inner
def type_of(head: Struct, regime: int) -> Struct:
    return view(address(head, head.types + regime * _TYPE_LENGTH), TYPE)


@inner
def set_favour(head: Struct, favour: Address, first: bool) -> None:
    """Weigh the ties that take long to show by how closely the legs move together.

    That is the variance of y's moves that x explains, over the rest. Legs that move as one are
    often linked by arbitrage, and unrelated ones seldom are. The `first` step weighs every tie.
    """
    noise = moves.usual_variance(head)
    explained = min(hedge.move_variance(scale_of(head, 0)) / max(noise, 1e-250) - 1.0, 1e6)
    related = min(max(explained / _RELATED, _LEAST_FAVOUR), 1.0)
    for regime in range(REGIMES):
        favour[regime] = related if regime == SLOW or (first and regime < TIES) else 1.0
    twins = max(explained / _TWINS, 0.03)
    favour[WANDERING] = min(twins * twins, _MOST_TWIN_FAVOUR)
