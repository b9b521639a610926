"""Turns the components' weights into one alarm for each change.

An alarm needs two things. A change is certain: the starts after the last alarm hold `threshold`
of the weight. And its place is known: the starts near the likeliest hold most of it. A large
step meets both at once. For a small one the place settles later than the fact, so the alarm
waits for it, within a limit.
"""

from types import ModuleType

from .compile import cold_path, inner
from .memory import Struct, struct

ALARM = struct(floats="threshold probability", integers="since earliest certain_at candidate")
"""Only starts after `since` count, and `probability` is their weight. A change placed before
`earliest` passes in silence. While an alarm waits, `certain_at` is the index at which the change
became certain and `candidate` its likeliest start; otherwise `certain_at` is 0."""

NEAR = 3
SHARP = 5
LOCATED = 0.8
PATIENCE = 30


@inner
def watch(
    alarm: Struct, weights: ModuleType, components: Struct, index: int, observed: bool, urgent: bool
) -> int:
    """The start of the change to report at this step, or -1. An `urgent` alarm does not wait.

    `weights` is the module whose `mass_after` and `likeliest_start` read `components`.
    """
    alarm.probability = weights.mass_after(components, alarm.since)
    return decide(alarm, weights, components, index, observed, urgent)


@inner
def decide(
    alarm: Struct, weights: ModuleType, components: Struct, index: int, observed: bool, urgent: bool
) -> int:
    """`watch`, for a caller that has already set `alarm.probability`."""
    if alarm.probability < 0.5:
        alarm.certain_at = 0
    if not observed or alarm.probability < alarm.threshold:
        return -1
    return _place(alarm, weights, components, index, urgent)


@inner
def _place(alarm: Struct, weights: ModuleType, components: Struct, index: int, urgent: bool) -> int:
    """Report a change that is certain, once its place is known too."""
    cold_path()
    if alarm.certain_at == 0:
        alarm.certain_at = index
    start = weights.likeliest_start(components, alarm.since)
    # A start after `certain_at` is a second change, which must not displace the waiting one.
    if start <= alarm.certain_at:
        alarm.candidate = start
        # A change that is certain so soon is sharp, and a step or two more gives its very index.
        reach = 0 if index - start < SHARP else NEAR
        near = weights.mass_after(components, start - reach - 1) - weights.mass_after(
            components, start + reach
        )
        if (
            not urgent
            and near < LOCATED * alarm.probability
            and index < alarm.certain_at + PATIENCE
        ):
            return -1
    alarm.since, alarm.certain_at = alarm.certain_at, 0
    return int(alarm.candidate) if alarm.candidate >= alarm.earliest else -1
