"""One step of the cointegration filter, and the entry point that runs it.

Components see only moves of the spread, each under the hedge of its own step. So a new hedge, be
it learnt or refitted, changes the moves to come and makes none itself.
"""

import math

from .. import brackets
from ..addresses import StateAddresses, state_for
from ..alarm import ALARM
from ..compile import entry, inner
from ..components import (
    EXPONENT,
    FACTOR,
    OWN,
    WEIGHT,
    block_at,
    blocks_in_use,
    mass_after,
)
from ..lanes import WIDTH, full, total
from ..memory import Address, Floats, Struct, address, load, store, view
from ..statespace import regimes
from ..statespace.layout import components_of, scale_of
from . import hedge, layout, segments
from .layout import HEAD, LEVEL, LOOSE, PULL, REGIMES, ROWS, TIED

LONGEST_HALF_LIFE = 1e6

# A tape's rows for one regime at one step. The model's own rows follow.
TAPE_WEIGHT, TAPE_FACTOR, TAPE_EXPONENT, TAPE_START, TAPE_OWN = range(5)
TAPE_ROWS = TAPE_OWN + ROWS

# What components make of a step. At REST not even time passes for them. A RIGID spread stands
# still though its legs move: that has no density, but counts 2 to 1 for a tie.
REST, MISSING, RIGID, SCORED = range(4)
STILL_MOVES = 20
STRAY = 10.0
"""A fixed equilibrium has no heavy tails. Under learnt noise it skips moves of so many sigmas."""


@inner
def _read(head: Struct, legs: Address) -> tuple[bool, bool, bool]:
    """Set `move`. Returns whether all legs are seen, have been before, and any has moved."""
    seen, moved = True, False
    last, move = address(head, head.last), address(head, head.move)
    for leg in range(head.legs):
        seen &= not math.isnan(legs[leg])
        move[leg] = legs[leg] - last[leg]
        moved |= abs(move[leg]) > 1e-100
    return seen, seen and not math.isnan(last[0]), seen and moved


@inner
def _spread(head: Struct) -> float:
    if math.isnan(address(head, head.last)[0]):
        return 0.0
    if head.learn_intercept:
        return hedge.dot(head, head.hedge, head.offset)
    return float(hedge.dot(head, head.hedge, head.last) - head.intercept)


@inner
def _kind_of_step(head: Struct, known: bool, moved: bool, innovation: float) -> int:
    if not hedge.is_ready(head):
        return REST
    if not known:
        return MISSING
    if not head.learn_noise:
        return SCORED
    if not moved:
        return REST
    noise = scale_of(head, head.legs)
    if noise.moves == 0 or (innovation == 0.0 and head.still >= STILL_MOVES):
        return RIGID
    usual = hedge.move_variance(noise) * (head.gap + 1)
    return MISSING if not head.moving and abs(innovation) > STRAY * math.sqrt(usual) else SCORED


@inner
def _score(head: Struct, kind: int, move: float) -> float:
    """Weigh both regimes by a move, and let them learn from it. Returns its log density."""
    level = _spread(head)
    if head.learn_noise:
        head.rate = head.shape * hedge.move_variance(scale_of(head, head.legs))
    first_ratio = math.exp(math.lgamma(head.shape + 0.5) - math.lgamma(head.shape))
    for regime in range(REGIMES):
        components = components_of(head, regime)
        for number in range(blocks_in_use(components)):
            block = block_at(components, number)
            if kind == SCORED:
                segments.predict(head, block, regime == TIED, level, move, first_ratio)
            else:
                store(block, FACTOR, 2.0 if regime == TIED else 1.0)
                store(block, EXPONENT, 0.0)
    log_pred = regimes.weigh(head, head.outlier_rate)
    for regime in range(REGIMES if kind == SCORED else 0):
        components = components_of(head, regime)
        for number in range(blocks_in_use(components)):
            segments.learn(block_at(components, number))
    return log_pred if kind == SCORED else 0.0


@inner
def _broad_log_pred(head: Struct, move: float) -> float:
    """A move that the components do not score is Cauchy, as wide as the moves so far."""
    width = math.sqrt(hedge.move_variance(scale_of(head, head.legs)))
    if width == 0.0:
        return 0.0
    return -math.log(math.pi * width) - math.log1p(min(abs(move) / width, 1e150) ** 2)


@inner
def _take(head: Struct, legs: Address) -> tuple[int, float]:
    """Move the state on by one observation. Returns the kind of step and the log density."""
    seen, known, moved = _read(head, legs)
    innovation = hedge.spread_move(head, head.short_hedge) if known else 0.0
    kind = _kind_of_step(head, known, moved, innovation)
    regimes.admit(head, 0.0 if kind == REST else 1.0)
    # A move over a gap counts as one step's, made smaller as a random walk's would be.
    shrink, log_pred = 1.0 / math.sqrt(head.gap + 1.0), 0.0
    if kind >= RIGID:
        log_pred = _score(head, kind, innovation * shrink)
    elif moved:
        log_pred = _broad_log_pred(head, innovation * shrink)
    if log_pred != 0.0:
        log_pred += math.log(shrink)
    if moved:
        components, change = components_of(head, TIED), hedge.spread_move(head, head.hedge)
        for number in range(blocks_in_use(components) if kind == SCORED else 0):
            block = block_at(components, number)
            store(block, OWN + LEVEL, load(block, OWN + LEVEL) + change)
        hedge.learn(head, innovation, shrink)
        head.still = head.still + 1 if innovation == 0.0 else 0
    for leg in range(head.legs if seen else 0):
        address(head, head.last)[leg] = legs[leg]
    head.gap = 0 if seen else head.gap + 1
    return kind, log_pred


@inner
def _half_life(pull: float) -> float:
    fall = min(pull, 2.0 - pull)
    if fall >= 1.0:
        return 0.0
    return min(math.log(0.5) / math.log1p(-max(fall, 1e-100)), LONGEST_HALF_LIFE)


@inner
def _report(head: Struct, kind: int, log_pred: float, out: Address) -> None:
    """Write the step's `COLUMNS`."""
    tied, loose, index = components_of(head, TIED), components_of(head, LOOSE), head.index
    spread, pulls, scores = _spread(head), full(0.0), full(0.0)
    for number in range(blocks_in_use(tied)):
        block = block_at(tied, number)
        weight, rows = load(block, WEIGHT), address(block, OWN * WIDTH)
        pulls += weight * load(rows, PULL)
        scores += weight * segments.zscores(head, rows, spread)
    masses, pull = address(head, head.masses), total(pulls)
    masses[TIED], masses[LOOSE] = mass_after(tied, -1), mass_after(loose, -1)
    alarm = view(address(head, head.alarm), ALARM)
    out[layout.INDEX], out[layout.LOG_PRED] = index, log_pred
    # A tie looks loose under a rough slope, and would seem restored when the slope settles.
    rough = head.learn_slope and head.announced < 0 and head.taught < hedge.SETTLING_MOVES
    waits = rough and masses[TIED] < 0.5
    out[layout.CHANGE] = regimes.announce(head, alarm, masses, kind >= RIGID and not waits)
    out[layout.P_CHANGE] = regimes.mass_after(head, index - 1)
    out[layout.P_RECENT] = regimes.mass_after(head, max(index - head.recent, -1))
    out[layout.RUN_LENGTH] = index - regimes.likeliest_start(head, -1)
    out[layout.DISCARDED] = tied.discarded + loose.discarded
    out[layout.DECIDED], out[layout.IS_TIED] = head.announced >= 0, head.announced == TIED
    out[layout.P_COINTEGRATED] = masses[TIED]
    out[layout.PHI], out[layout.HALF_LIFE] = 1.0 - pull, _half_life(pull)
    out[layout.SPREAD], out[layout.ZSCORE] = spread, total(scores) / max(masses[TIED], 1e-300)
    out[layout.INTERCEPT] = head.intercept
    if head.learn_intercept and not math.isnan(address(head, head.last)[0]):
        out[layout.INTERCEPT] = hedge.dot(head, head.hedge, head.last) - spread
    for leg in range(1, head.legs):
        out[layout.SLOPES + leg - 1] = 0.0 - address(head, head.hedge)[leg]


@inner
def _record(components: Struct, mark: Struct, rows: Address, slots: int) -> None:
    brackets.record(components, mark, address(rows, TAPE_WEIGHT * slots))
    brackets.record_statistics(components, address(rows, TAPE_START * slots), slots)
    for number in range(blocks_in_use(components)):
        block = block_at(components, number)
        store(address(rows, TAPE_FACTOR * slots), number, load(block, FACTOR))
        store(address(rows, TAPE_EXPONENT * slots), number, load(block, EXPONENT))


@entry("the cointegration filter")
def run(
    state: Floats,
    state_addresses: StateAddresses,
    ys: Floats,
    out: Floats,
    marks: Struct,
    tape: Floats,
    kinds: Floats,
) -> None:
    """ys is (steps, legs), and out (steps, columns).

    marks is (steps, REGIMES), tape (steps, REGIMES, TAPE_ROWS, slots) and kinds (steps). With no
    steps, those three are left out.
    """
    slots = tape.shape[3]
    for t in range(len(ys)):
        head = view(state_for(state_addresses, t, state), HEAD)
        kind, log_pred = _take(head, address(ys, t * ys.shape[1]))
        _report(head, kind, log_pred, address(out, t * out.shape[1]))
        head.index += 1
        for regime in range(REGIMES if len(tape) else 0):
            rows = address(tape, (t * REGIMES + regime) * TAPE_ROWS * slots)
            _record(components_of(head, regime), marks[t, regime], rows, slots)
            kinds[t] = kind
