"""The reset recursion over the components of every regime, and what a step reports of it."""

import math

import numpy as np

from .. import components, reset
from ..compile import inner
from ..memory import Address, Struct, address
from .layout import components_of


@inner
def admit(head: Struct, factor: float) -> None:
    """Open a segment in every regime, with the chances of a reset multiplied by `factor`."""
    count, masses = head.regimes, address(head, head.masses)
    leave, initial = address(head, head.leave), address(head, head.initial)
    for i in range(count):
        masses[i] = components.mass_after(components_of(head, i), -1)
    for j in range(count):
        stay, enter = 1.0, initial[j] if head.index == 0 else 0.0
        for i in range(count):
            stay -= factor * leave[j * count + i]
            enter += factor * masses[i] * leave[i * count + j]
        reset.admit(components_of(head, j), head.index, max(stay, 0.0), enter)


@inner
def weigh(head: Struct, outlier_rate: float) -> float:
    """Weigh all components by their densities, and return the log predictive density."""
    masses, levels = address(head, head.masses), address(head, head.levels)
    peak, mass = -np.inf, 0.0
    for i in range(head.regimes):
        masses[i], levels[i] = reset.weigh(components_of(head, i), outlier_rate)
        peak = max(peak, levels[i])
    for i in range(head.regimes):
        levels[i] = math.exp(levels[i] - peak)
        mass += masses[i] * levels[i]
    for i in range(head.regimes):
        reset.normalise(components_of(head, i), mass / levels[i])
    return float(peak + math.log(mass))


@inner
def mass_after(head: Struct, index: int) -> float:
    mass = 0.0
    for i in range(head.regimes):
        mass += components.mass_after(components_of(head, i), index)
    return min(mass, 1.0)


@inner
def likeliest_start(head: Struct, after: int) -> int:
    best, heaviest = head.index, -1.0
    for i in range(head.regimes):
        start = components.likeliest_start(components_of(head, i), after)
        weight = mass_after(head, start - 1) - mass_after(head, start) if head.regimes > 1 else 1.0
        if start > after and weight > heaviest:
            best, heaviest = start, weight
    return int(best)


@inner
def announce(head: Struct, alarm: Struct, p_regime: Address, observed: bool) -> int:
    """The alarm for pure switching: the start of a regime that is new and now probable, or -1."""
    last = head.announced
    alarm.probability = 1.0 - p_regime[last] if last >= 0 else 0.0
    for regime in range(head.regimes):
        if observed and regime != last and p_regime[regime] >= alarm.threshold:
            start = components.likeliest_start(components_of(head, regime), alarm.since)
            head.announced = regime
            if last >= 0 and start > alarm.since:
                alarm.since = start
                return start if start >= alarm.earliest else -1
    return -1
