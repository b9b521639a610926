"""Replays a series for a backward pass, in bounded memory.

A tape holds some numbers for each component at each step, too much for a long series. So the
series is cut into chunks, and each is filtered again from a saved state just before its turn.
"""

import math
from collections.abc import Callable, Iterator
from typing import TypeVar

from .memory import Floats, duplicate

State = TypeVar("State")
Tape = TypeVar("Tape")

_TAPE_FLOATS = 1 << 20


def backwards(
    state: Floats, ys: Floats, floats_a_step: int, play: Callable[[Floats, Floats], Tape]
) -> Iterator[tuple[int, Tape]]:
    """Each chunk's first step and its tape, last first. `play` moves a state through some ys."""
    return replayed(duplicate(state), duplicate, len(state), ys, floats_a_step, play)


def replayed(
    state: State,
    copy: Callable[[State], State],
    state_floats: int,
    ys: Floats,
    floats_a_step: int,
    play: Callable[[State, Floats], Tape],
) -> Iterator[tuple[int, Tape]]:
    """`backwards`, for any kind of state. It uses that up."""
    # The square root keeps the saved states from outgrowing the tape.
    balanced = math.isqrt(len(ys) * state_floats // floats_a_step)
    chunk = max(_TAPE_FLOATS // floats_a_step, balanced, 1)
    firsts, states = range(0, len(ys), chunk), [state]
    for first in firsts[:-1]:
        states.append(copy(states[-1]))
        play(states[-1], ys[first : first + chunk])
    for first in reversed(firsts):
        yield first, play(states.pop(), ys[first : first + chunk])
