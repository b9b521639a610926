"""What both models do with an observation, before and after their components score it."""

import math

from .. import components, reset
from ..compile import inner
from ..memory import Address, Struct, address
from ..statespace.layout import components_of, scale_of
from . import hedge

# What components make of a step. At REST not even time passes for them. A RIGID spread stands
# still though its legs move: that has no density, but counts 2 to 1 for a tie. A JUMP has none
# either, and ends any tie.
REST, MISSING, RIGID, JUMP, SCORED = range(5)
STILL_MOVES = 20
STRAY = 10.0
"""A fixed equilibrium has no heavy tails. Under learnt noise it skips moves of so many sigmas."""


@inner
def read(head: Struct, legs: Address) -> tuple[bool, bool, bool]:
    """Set `move`. Returns whether all legs are seen, have been before, and any has moved."""
    seen, moved = True, False
    last, move = address(head, head.last), address(head, head.move)
    for leg in range(head.legs):
        seen &= not math.isnan(legs[leg])
        move[leg] = legs[leg] - last[leg]
        moved |= abs(move[leg]) > 1e-100
    return seen, seen and not math.isnan(last[0]), seen and moved


@inner
def spread(head: Struct, weights: int) -> float:
    """At `last`, under the hedge at a place."""
    if math.isnan(address(head, head.last)[0]):
        return 0.0
    if head.learn_intercept:
        return hedge.dot(head, weights, head.offset)
    return float(hedge.dot(head, weights, head.last) - head.intercept)


@inner
def usual_variance(head: Struct) -> float:
    """Of the spread's innovations, over some hundreds of moves."""
    return hedge.move_variance(scale_of(head, head.legs))


@inner
def kind_of_step(head: Struct, known: bool, moved: bool, innovation: float) -> int:
    if not hedge.is_ready(head):
        return REST
    if not known:
        return MISSING
    if not head.learn_noise:
        return SCORED
    if not moved:
        return REST
    if scale_of(head, head.legs).moves == 0 or (innovation == 0.0 and head.still >= STILL_MOVES):
        return RIGID
    usual = usual_variance(head) * (head.gap + 1)
    return MISSING if not head.moving and abs(innovation) > STRAY * math.sqrt(usual) else SCORED


@inner
def admit(head: Struct) -> None:
    """Open a segment in every regime, by `leave` and `favour`."""
    count, masses, favour = head.regimes, address(head, head.masses), address(head, head.favour)
    leave, stay = address(head, head.leave), address(head, head.stay)
    for i in range(count):
        masses[i] = components.mass_after(components_of(head, i), -1)
    for j in range(count):
        stay[j], enter = 1.0, address(head, head.initial)[j] if head.index == 0 else 0.0
        for i in range(count):
            stay[j] -= favour[i] * leave[j * count + i]
            enter += favour[j] * masses[i] * leave[i * count + j]
        stay[j] = max(stay[j], 0.0)
        reset.admit(components_of(head, j), head.index, stay[j], enter)


@inner
def shrinkage(head: Struct) -> float:
    """A move over a gap, times this, is as large as one step of a random walk."""
    return 1.0 / math.sqrt(head.gap + 1.0)


@inner
def broad_log_pred(head: Struct, innovation: float) -> float:
    """A move that the components do not score is Cauchy, as wide as the moves so far."""
    width = math.sqrt(usual_variance(head)) / shrinkage(head)
    if width == 0.0:
        return 0.0
    return -math.log(math.pi * width) - math.log1p(min(abs(innovation) / width, 1e150) ** 2)


@inner
def finish(head: Struct, legs: Address, seen: bool, moved: bool, innovation: float) -> None:
    """Learn from the move, and measure the next one from these legs if they are `seen`."""
    if moved:
        hedge.learn(head, innovation, shrinkage(head))
        head.still = head.still + 1 if innovation == 0.0 else 0
    for leg in range(head.legs if seen else 0):
        address(head, head.last)[leg] = legs[leg]
    head.gap = 0 if seen else head.gap + 1
