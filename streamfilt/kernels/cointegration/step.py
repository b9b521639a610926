"""One step of the conjugate cointegration filter, and the entry point that runs it.

Components see only moves of the spread, each under the hedge of its own step. So a new hedge, be
it learnt or refitted, changes the moves to come and makes none itself.
"""

import math

from ..addresses import StateAddresses, state_for
from ..compile import entry, inner
from ..components import EXPONENT, FACTOR, OWN, WEIGHT, block_at, blocks_in_use
from ..lanes import WIDTH, full, total
from ..memory import Address, Floats, Struct, address, load, store, view
from ..statespace import regimes
from ..statespace.layout import components_of
from . import hedge, layout, moves, report, segments
from .layout import HEAD, LEVEL, PULL, TIED
from .moves import REST, RIGID, SCORED


@inner
def _score(head: Struct, kind: int, innovation: float) -> float:
    """Weigh both regimes by a move, and let them learn from it. Returns its log density."""
    level, shrink = moves.spread(head, head.hedge), moves.shrinkage(head)
    if head.learn_noise:
        head.rate = head.shape * moves.usual_variance(head)
    first_ratio = math.exp(math.lgamma(head.shape + 0.5) - math.lgamma(head.shape))
    for regime in range(head.regimes):
        components, tied = components_of(head, regime), regime == TIED
        for number in range(blocks_in_use(components)):
            block = block_at(components, number)
            if kind == SCORED:
                segments.predict(head, block, tied, level, innovation * shrink, first_ratio)
            else:
                store(block, FACTOR, 2.0 if tied else 1.0)
                store(block, EXPONENT, 0.0)
    log_pred = regimes.weigh(head, head.outlier_rate)
    for regime in range(head.regimes if kind == SCORED else 0):
        components = components_of(head, regime)
        for number in range(blocks_in_use(components)):
            segments.learn(block_at(components, number))
    return log_pred + math.log(shrink) if kind == SCORED else 0.0


@inner
def _take(head: Struct, legs: Address) -> tuple[int, float]:
    """Move the state on by one observation. Returns the kind of step and the log density."""
    seen, known, moved = moves.read(head, legs)
    innovation = hedge.spread_move(head, head.short_hedge) if known else 0.0
    kind, log_pred = moves.kind_of_step(head, known, moved, innovation), 0.0
    for regime in range(head.regimes):
        address(head, head.favour)[regime] = kind != REST
    moves.admit(head)
    if kind >= RIGID:
        log_pred = _score(head, kind, innovation)
    elif moved:
        log_pred = moves.broad_log_pred(head, innovation)
    if moved and kind == SCORED:
        components, change = components_of(head, TIED), hedge.spread_move(head, head.hedge)
        for number in range(blocks_in_use(components)):
            block = block_at(components, number)
            store(block, OWN + LEVEL, load(block, OWN + LEVEL) + change)
    moves.finish(head, legs, seen, moved, innovation)
    return kind, log_pred


@inner
def _report(head: Struct, kind: int, log_pred: float, out: Address) -> None:
    tied, spread, scores = components_of(head, TIED), moves.spread(head, head.hedge), full(0.0)
    for number in range(blocks_in_use(tied)):
        block = block_at(tied, number)
        scores += load(block, WEIGHT) * segments.zscores(head, address(block, OWN * WIDTH), spread)
    p_tied = report.mass_after(head, 0, head.tied, -1)
    out[layout.LOG_PRED], out[layout.P_COINTEGRATED] = log_pred, p_tied
    out[layout.CHANGE] = report.announce(head, p_tied, True) if kind >= RIGID else -1
    out[layout.ZSCORE] = total(scores) / max(p_tied, 1e-300)
    report.write(head, PULL, head.hedge, spread, out)


@entry("the conjugate cointegration filter")
def run(
    state: Floats,
    state_addresses: StateAddresses,
    ys: Floats,
    out: Floats,
    marks: Struct,
    tape: Floats,
    notes: Floats,
) -> None:
    """ys is (steps, legs), and out (steps, columns). `report.record` explains the rest."""
    for t in range(len(ys)):
        head = view(state_for(state_addresses, t, state), HEAD)
        kind, log_pred = _take(head, address(ys, t * ys.shape[1]))
        _report(head, kind, log_pred, address(out, t * out.shape[1]))
        report.record(head, kind, PULL, t, marks, tape, notes)
        head.index += 1
