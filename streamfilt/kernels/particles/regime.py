"""One alarm on entering high volatility, and one on leaving it.

The particles say whether the variance is above the bar, which is a multiple of its long-run mean.
They learn of a change some steps late, so a cumulative sum of the squared returns dates it.
That sum must also show that the change has lasted.
"""

from ..compile import inner
from ..memory import Struct, struct

REGIME = struct(
    floats="high_multiple threshold baseline evidence",
    integers="learning steps high candidate",
)
"""`baseline` is the long-run mean variance, learnt over `steps` if `learning`. `evidence` for the
other regime has been positive since the index `candidate`."""
LEARNT = ("baseline", "evidence", "steps", "high", "candidate")

_WARM_UP = 30  # moves
_MEMORY = 2000.0
_TURNING_POINT = 0.8  # of the bar: a square above it speaks for the high regime
_CAP = 4.0  # of the bar: the most that one square counts for
_LASTING = 2.0 * _CAP  # evidence that no lone spike, or brief pause, can give


@inner
def bar_of(regime: Struct, tape: Struct) -> float:
    """The variance above which volatility is high."""
    learnt = regime.learning and regime.steps
    return float(regime.high_multiple * (regime.baseline if learnt else tape.unit * tape.activity))


@inner
def end_warm_up(tape: Struct) -> None:
    """For a pegged price, whose steps have shown its calm though its moves were few."""
    tape.moves = max(tape.moves, 3 * _WARM_UP)


@inner
def _learn(regime: Struct, tape: Struct, variance: float, bar: float) -> None:
    regime.steps += 1
    if tape.learning:  # which is true to the mean square, however heavy the tails
        variance = tape.level * tape.activity
    # Neither a wild start nor a change of units may blind the alarm for ever.
    most = 30.0 * max(tape.unit, variance)
    if regime.baseline > most:
        early = tape.moves < 3 * _WARM_UP
        regime.baseline *= (variance / regime.baseline) ** (1.0 if early else 0.005)
    elif tape.moves < _WARM_UP:
        regime.baseline += (variance - regime.baseline) * min(3.0 / regime.steps, 1.0)
    else:
        # A storm must not soon become the norm, or its alarm would be called off while it lasts.
        memory = min(regime.steps * (4.0 if regime.high else 1.0), _MEMORY)
        regime.baseline += (min(variance, 2.0 * bar) - regime.baseline) / memory


@inner
def watch(regime: Struct, tape: Struct, index: int, variance: float, p_high: float) -> int:
    """The index at which the regime to report at this step began, or -1."""
    if regime.evidence == 0.0:
        regime.candidate = index
    if not (tape.seen or tape.stale):
        return -1
    bar = bar_of(regime, tape)
    if regime.learning:
        _learn(regime, tape, variance, bar)
        if tape.moves < _WARM_UP:
            return -1
    if tape.seen or tape.zeros > 4.0 * tape.gap:  # a long stillness is a small return
        size = tape.square * tape.activity / bar
        if not regime.high and size > 2.0 * _CAP and regime.evidence < _CAP - _TURNING_POINT:
            regime.candidate = index  # a leap dates the change better than a slight swell before it
        excess = min(size, _CAP) - _TURNING_POINT
        regime.evidence = max(regime.evidence + (-excess if regime.high else excess), 0.0)
    certain = (1.0 - p_high if regime.high else p_high) >= regime.threshold
    if not certain or regime.evidence < _LASTING:
        return -1
    regime.high, regime.evidence = 1 - regime.high, 0.0
    return int(regime.candidate)


@inner
def announce_jump(regime: Struct, tape: Struct, start: int, p_high: float) -> int:
    """`watch`, at a step that made sure of a jump in the variance, which needs no more evidence."""
    if regime.high or p_high < regime.threshold or tape.moves < _WARM_UP:
        return -1
    regime.high, regime.evidence = 1, 0.0
    return start
