"""Tells a jump in the variance from a lone jump in the price, such as a split or a wrong quote.

A far return puts a jump in doubt: a ladder of larger variances, one in each lane, competes with the
usual law over the returns that follow. The far return itself is evidence for neither, and says only
how high the ladder must reach.
"""

import math

from ..compile import inner, routine
from ..elementary import exp, log
from ..lanes import WIDTH, full, greatest, minimum, ramp, total
from ..memory import Struct, address, load, store, struct
from . import noise
from .tape import leg_of

JUMPS = struct(floats="chance strays", integers="start steps votes wild stalls still")
"""`chance` is that of a jump at the index `start`, or 0 if none is in doubt. Of the `steps` returns
since then, `votes` spoke for it, `wild` were stray, and there were `stalls` when the price stood
still. `strays` is a fading count of stray returns. `still` counts the zeros before a stream's first
move."""

VARIANCES, WEIGHTS, LENGTH = 1, 2, 3 * WIDTH

STRAY = 12.0**2
"""A return whose square is so many times the variance says nothing of the usual law."""
_FAR = 5.0**2
_LEAST_JUMP, _LEAST_REACH = 3.0**2, 50.0**2
_STRAY_CHANCE, _FAR_CHANCE = 0.5, 0.1
_LIKELY, _SURE = 0.9, 0.99
_VOTES, _FEWEST = 2, 3  # returns
_PATIENCE = 20
_MOST_STRAYS, _STRAYS_KEPT = 6.0, 0.998


@inner
def is_stray(jumps: Struct, size: float) -> bool:
    """Whether to set aside a square of so many variances. Those that keep coming are the norm."""
    stray = size > STRAY and jumps.strays < _MOST_STRAYS
    jumps.strays = _STRAYS_KEPT * jumps.strays + (size > STRAY)
    return bool(stray)


@inner
def _lay(jumps: Struct, least: float, most: float) -> None:
    rows, low = address(jumps, 0), log(least)
    store(rows, VARIANCES, exp(low + (log(most) - low) * ramp() * (1.0 / (WIDTH - 1))))
    store(rows, WEIGHTS, jumps.chance / WIDTH)


@inner
def suspect(jumps: Struct, tape: Struct, index: int, usual: float) -> None:
    """Put a jump in doubt if the tape's returns are far out, for the `usual` variance."""
    if tape.square > _FAR * usual and jumps.strays < _MOST_STRAYS:
        jumps.chance = _STRAY_CHANCE if tape.square > STRAY * usual else _FAR_CHANCE
        jumps.start, jumps.steps, jumps.votes, jumps.wild, jumps.stalls = index, 0, 0, 0, 0
        _lay(jumps, _LEAST_JUMP * usual, max(4.0 * tape.square, _LEAST_REACH * usual))
        for dim in range(tape.dims):
            leg = leg_of(tape, dim)
            leg.strayed = leg.value * leg.loading


@inner
def _has_come_back(jumps: Struct, tape: Struct, usual: float) -> bool:
    """Whether the next stray return has put the price where the usual law could have taken it.

    After more strays, a return to the old price is only where a wilder walk happened to go.
    """
    left, span = 0.0, 0.0
    for dim in range(tape.dims):
        leg = leg_of(tape, dim)
        leg.strayed += leg.value * leg.loading
        left += leg.strayed**2 / tape.seen
        span = max(span, leg.loading**2)
    near = min(_FAR * usual * (jumps.steps + 1), 0.1 * tape.square)
    stray = tape.square > STRAY * usual
    jumps.wild += stray
    return bool(stray and jumps.wild == 1 and left < near * span)


@routine
def weigh(
    jumps: Struct, tape: Struct, usual: float, log_usual: float, squares: float, dof: float
) -> float:
    """Weigh a jump that is in doubt, and return the log density of the tape's returns.

    The usual law gave them `log_usual`. `squares` are theirs, and `dof` is of the noise.
    """
    rows, seen, tails = address(jumps, 0), tape.seen, full(dof)
    variances = load(rows, VARIANCES)
    distance = minimum(squares / variances, noise.FARTHEST)
    logs = noise.log_kernel(True, tails, seen, distance, seen * log(variances))
    logs += noise.log_constant(True, tails, seen)
    top = max(greatest(logs), log_usual)
    weights = load(rows, WEIGHTS) * exp(logs - top)
    mass = max(total(weights) + max(1.0 - jumps.chance, 1e-12) * math.exp(log_usual - top), 1e-300)
    store(rows, WEIGHTS, weights * (1.0 / mass))
    chance = total(weights) / mass
    jumps.votes += chance > min(jumps.chance, _SURE)
    jumps.chance, jumps.steps = chance, jumps.steps + 1
    if _has_come_back(jumps, tape, usual):
        jumps.chance, jumps.strays = 0.0, max(jumps.strays - 2.0, 0.0)
    elif tape.square > _LEAST_JUMP * greatest(variances):
        _lay(jumps, 0.1 * tape.square, 4.0 * tape.square)
    elif chance < 1.0 - _SURE or jumps.steps > _PATIENCE:
        jumps.chance = 0.0
    return float(top + log(mass))


@inner
def likely_variance(jumps: Struct) -> float:
    """The expected variance after a jump that the returns since have made likely. Otherwise 0."""
    if jumps.chance < _LIKELY or jumps.steps < _VOTES:
        return 0.0
    rows = address(jumps, 0)
    return float(total(load(rows, WEIGHTS) * load(rows, VARIANCES)) / jumps.chance)


@inner
def is_sure(jumps: Struct) -> bool:
    return bool(jumps.chance >= _SURE and jumps.votes >= _VOTES and jumps.steps >= _FEWEST)
