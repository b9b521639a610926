"""One step of the adaptive cointegration filter, and the entry point that runs it."""

import math

from ...addresses import StateAddresses, state_for
from ...compile import cold_path, entry, inner, routine
from ...components import EXPONENT, FACTOR, START, WEIGHT, block_at, blocks_in_use
from ...lanes import full, total, where
from ...memory import Address, Floats, Struct, address, load, store, view
from ...statespace.layout import components_of
from ...statespace.regimes import weigh
from .. import hedge, layout, moves, report
from ..layout import HEAD, LOOSE, TIED
from ..moves import JUMP, MISSING, REST, RIGID, SCORED
from . import inheritance, noise, regressions
from .regimes import REGIMES, TIES, first_favour, set_favour, type_of
from .regressions import DECAY

FAR_ZSCORE = 6.0
"""A far move that lasts is a jump if it leaves the spread this far from its equilibrium."""
YOUNGEST_TIE = 20
"""In steps. A burst of noise looks like a brief tie, so a younger one earns no verdict."""
_RULED_OUT = 1e-12
_CENTRE_MEMORY = 25.0


@routine
def _deviation(head: Struct, ahead: float) -> tuple[float, float]:
    """The spread's distance from its equilibrium, supposing a tie, and its z-score."""
    mass, aways, scores = full(0.0), full(0.0), full(0.0)
    for regime in range(TIES):
        components, kind = components_of(head, regime), type_of(head, regime)
        for number in range(blocks_in_use(components)):
            block = block_at(components, number)
            away, score = regressions.deviations(head, block, kind, ahead)
            weight = load(block, WEIGHT)
            mass, aways, scores = mass + weight, aways + weight * away, scores + weight * score
    p_tied, variance = max(total(mass), 1e-300), noise.noise_of(head).slow
    zscore = total(scores) / p_tied / math.sqrt(variance) if variance > 0.0 else 0.0
    return total(aways) / p_tied, min(max(zscore, -1e30), 1e30)


@inner
def _screen(head: Struct, innovation: float) -> int:
    """What becomes of a move that could be scored."""
    noise.bound(head)
    if not noise.is_far(head, innovation):
        return SCORED
    if noise.hold(head, innovation):
        return MISSING
    calm = min(math.sqrt(noise.noise_of(head).slow) / noise.deviation(head), 1.0)
    jumped = noise.is_far(head, innovation) and calm * abs(_deviation(head, 1.0)[1]) > FAR_ZSCORE
    return JUMP if jumped else SCORED


@inner
def _admit(head: Struct, kind: int) -> None:
    """No segment opens while a move is held, as it would compete with the one at that move."""
    held = noise.noise_of(head)
    paused = kind == REST or (held.held > 0 and held.held_at < head.index)
    standing = head.index - report.alarm_of(head).since
    set_favour(head, standing, report.mass_after(head, 0, TIES, -1), paused)
    inheritance.prepare(head, kind == SCORED)
    moves.admit(head)
    if kind == SCORED and not head.begun:
        inheritance.begin_waiting(head)
    head.begun = kind == SCORED


@inner
def _predict(head: Struct, kind: int, innovation: float) -> None:
    held, deviation = noise.noise_of(head), noise.deviation(head)
    for regime in range(REGIMES):
        components, tied = components_of(head, regime), regime < TIES
        for number in range(blocks_in_use(components)):
            block = block_at(components, number)
            if kind == SCORED:
                count = regressions.size(head.legs, tied)
                regressions.predict(head, block, count, innovation, deviation)
            else:
                after = where(load(block, START) >= held.held_at, 1.0, _RULED_OUT)
                jump = full(_RULED_OUT) if tied else after
                store(block, FACTOR, jump if kind == JUMP else full(2.0 if tied else 1.0))
                store(block, EXPONENT, 0.0)


@inner
def _favour_at_first(head: Struct) -> None:
    """The initial chances were set before anything was known of the legs."""
    cold_path()
    mass = 0.0
    for regime in range(REGIMES):
        mass += first_favour(head, regime) * report.mass_after(head, regime, regime + 1, -1)
    for regime in range(REGIMES):
        components = components_of(head, regime)
        for number in range(blocks_in_use(components)):
            block = block_at(components, number)
            store(block, FACTOR, load(block, FACTOR) * (first_favour(head, regime) / mass))


@inner
def _score(head: Struct, kind: int, innovation: float) -> float:
    """Weigh the components by a move, and let them learn from it. Returns its log density."""
    _predict(head, kind, innovation)
    if kind == SCORED and not noise.noise_of(head).scored:
        _favour_at_first(head)
    log_pred, ratio = weigh(head, head.outlier_rate if kind == SCORED else 0.0), full(0.0)
    for regime in range(REGIMES if kind != RIGID else 0):
        components, count = components_of(head, regime), regressions.size(head.legs, regime < TIES)
        for number in range(blocks_in_use(components)):
            block = block_at(components, number)
            if kind == SCORED:
                own = regressions.learn(head, block, count, type_of(head, regime))
                ratio += load(block, WEIGHT) * own
            if regime < TIES:
                regressions.advance(head, block)
    if kind != SCORED:
        return moves.broad_log_pred(head, innovation) if kind == JUMP else 0.0
    log_pred -= math.log(noise.deviation(head))
    noise.learn(head, total(ratio))
    return log_pred


@inner
def _take(head: Struct, legs: Address) -> tuple[int, float, bool]:
    """Move the state on by one observation. Returns the kind of step, the log density, and whether
    the observation is held."""
    seen, known, moved = moves.read(head, legs)
    innovation = hedge.spread_move(head, head.short_hedge) if known else 0.0
    kind, log_pred, held = moves.kind_of_step(head, known, moved, innovation), 0.0, False
    if kind == SCORED:
        kind = _screen(head, innovation)
        held = kind == MISSING
    _admit(head, kind)
    if kind >= RIGID:
        log_pred = _score(head, kind, innovation)
    elif moved:
        log_pred = moves.broad_log_pred(head, innovation)
    if kind != REST:
        noise.shift_lags(head, innovation, kind == SCORED and head.gap == 0)
    if seen and not held:
        noise.noise_of(head).held = 0
    moves.finish(head, legs, seen and not held, moved and not held, innovation)
    if kind == SCORED:
        inheritance.pool(head)
    for leg in range(1, head.legs):
        gap = address(head, head.gap_mean)[leg] if head.learn_slope else 0.0
        address(head, head.relation)[leg] = address(head, head.hedge)[leg] - gap
    return kind, log_pred, held


@inner
def _report(head: Struct, kind: int, log_pred: float, held: bool, out: Address) -> None:
    p_tied, change, was_tied = report.mass_after(head, 0, TIES, -1), -1, head.announced == TIED
    if kind >= RIGID:
        young = report.mass_after(head, 0, TIES, head.index - YOUNGEST_TIE)
        change = report.announce(head, p_tied, young < 0.5)
    if kind == JUMP and was_tied and head.announced == LOOSE:
        change = report.alarm_of(head).since = noise.noise_of(head).held_at
    away, out[layout.ZSCORE] = _deviation(head, 1.0 if held else 0.0)
    if kind == SCORED and head.announced == TIED and p_tied > 0.9:  # a tie knows its centre
        missed = away - hedge.dot(head, head.relation, head.offset)
        address(head, head.offset)[0] += missed / _CENTRE_MEMORY
    out[layout.LOG_PRED], out[layout.P_COINTEGRATED], out[layout.CHANGE] = log_pred, p_tied, change
    report.write(head, DECAY, head.relation, moves.spread(head, head.relation), out)
    if held:
        out[layout.SPREAD] += hedge.dot(head, head.relation, head.move)


@entry("the cointegration filter")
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
        kind, log_pred, held = _take(head, address(ys, t * ys.shape[1]))
        _report(head, kind, log_pred, held, address(out, t * out.shape[1]))
        report.record(head, kind, DECAY, t, marks, tape, notes)
        head.index += 1
