"""Learns the hedge ratio, the intercept and the size of the noise from the legs.

A regression of levels is spurious while the pair is loose, and wrong once it settles elsewhere.
So there are two others. That of moves is precise and indifferent to both, but gives only the
short-run slope, which falls short when one leg lags. That of high-passed levels gives the
long-run slope, mostly from calm, tied stretches. The hedge averages the two, and leaves the first
as far as they differ by more than chance. Neither reads the filter's beliefs, so a bad hedge,
under which all looks loose, cannot keep itself in place.

A third regression, of recent moves alone, shows when the slope has changed. The others then forget,
unless the equilibrium is fixed.
"""

import math

from ..compile import inner, routine
from ..memory import Address, Struct, address
from ..statespace.layout import scale_of
from ..statespace.learning import observe_move

SCALE_MOVES = 8
"""The first moves teach only how large a move is, so that a spike among them can be clipped."""
SLOPE_MOVES = 15
"""The further moves, beyond one for each leg, that a learnt slope needs before it is used."""
SETTLING_MOVES = 150
"""Those that it needs before a first verdict of loose."""

# In moves: how long the regressions, the high-pass filter and the local variances remember.
MEMORY, PASS_MEMORY, LOCAL_MEMORY = 1000.0, 25.0, 30.0
CLIP = 5.0
DOUBT = 20.0
"""The chi-square, for each slope, at which the hedge is half way to the long-run estimate."""

RECENT_MEMORY, CHANGED = 80.0, 10.0
"""The memory of the third regression, and the chi-square, beyond 2 for each slope, at which it
shows a change."""

_DAMPING = 1e-6
_ROUNDING, _TRACE = 1e-14, 1e-6


@inner
def dot(head: Struct, weights: int, values: int) -> float:
    """The product of two of the state's vectors, given their places."""
    total = 0.0
    for leg in range(head.legs):
        total += address(head, weights)[leg] * address(head, values)[leg]
    return total


@inner
def spread_move(head: Struct, weights: int) -> float:
    """The move of a weighted sum of the legs.

    It is 0 if within their rounding, or the trace that a learnt slope leaves of an exact relation.
    """
    least = 1e-100
    for leg in range(head.legs):
        level, move = abs(address(head, head.last)[leg]), abs(address(head, head.move)[leg])
        least += abs(address(head, weights)[leg]) * (
            _ROUNDING * level + _TRACE * move * head.learn_slope
        )
    move = dot(head, weights, head.move)
    return move if abs(move) > least else 0.0


@inner
def move_variance(scale: Struct) -> float:
    return float(2.0 * scale.variance)


@inner
def is_ready(head: Struct) -> bool:
    """Whether all that is learnt has had enough moves."""
    if head.learn_slope:
        return bool(head.taught >= SLOPE_MOVES + head.legs)
    return bool(head.moves > SCALE_MOVES or not (head.learn_noise or head.learn_intercept))


@routine
def _regress(
    head: Struct, moments: Address, memory: float, values: int, weight: float, estimate: Address
) -> None:
    """Add an observation to a regression of the first leg on the rest, and solve it.

    The solution is a damped step from the last one. So a constant or duplicated leg leaves it
    where it was, and an exact relation is still reached exactly.
    """
    legs, work, row = head.legs, address(head, head.work), address(head, values)
    for i in range(1, legs):
        gradient = 0.0
        for j in range(legs):
            at = i * legs + j
            work[at] = moments[at] = moments[at] * (1.0 - 1.0 / memory) + weight * row[i] * row[j]
            gradient += work[at] * estimate[j]
        work[i * legs] = gradient
        work[i * legs + i] = work[i * legs + i] * (1.0 + _DAMPING) + 1e-250
    for pivot in range(1, legs):
        for i in range(1, legs):
            factor = work[i * legs + pivot] / work[pivot * legs + pivot] if i != pivot else 0.0
            for j in range(legs):
                work[i * legs + j] -= factor * work[pivot * legs + j]
    for i in range(1, legs):
        updated = estimate[i] - work[i * legs] / work[i * legs + i]
        if abs(updated) < 1e50:
            estimate[i] = updated


@routine
def _distance(head: Struct, one: int, other: int, moments: int) -> float:
    """How far apart two estimates are, as a chi-square under some moments."""
    a, b, distance = address(head, one), address(head, other), 0.0
    for i in range(1, head.legs):
        for j in range(1, head.legs):
            distance += (a[i] - b[i]) * (a[j] - b[j]) * address(head, moments)[i * head.legs + j]
    return distance


@inner
def _forget_if_changed(head: Struct) -> None:
    legs = head.legs
    # Fading weights sum to twice what their squares do.
    distance = 2.0 * _distance(head, head.recent_estimate, head.short_estimate, head.recent_moments)
    if head.moving and distance > CHANGED + 2.0 * (legs - 1):
        for at in range(legs * legs):
            address(head, head.recent_moments)[at] *= 0.5
            address(head, head.short_moments)[at] = address(head, head.recent_moments)[at]
            address(head, head.long_moments)[at] = 0.0
        for leg in range(legs):
            recent, address(head, head.passed)[leg] = address(head, head.recent_estimate)[leg], 0.0
            address(head, head.short_estimate)[leg] = recent
            address(head, head.long_estimate)[leg] = recent


@inner
def _blend(head: Struct) -> None:
    """Set the hedges from the two regressions."""
    legs = head.legs
    long, short = address(head, head.long_estimate), address(head, head.short_estimate)
    distance = _distance(head, head.long_estimate, head.short_estimate, head.long_moments)
    rival_distance = _distance(head, head.long_estimate, head.short_estimate, head.short_moments)
    odds = min(abs(distance) / (DOUBT * (legs - 1)), 1e3) ** 4
    odds += min(abs(distance) / max(rival_distance, 1e-200), 1e12)  # if they agree, by precision
    for i in range(1, legs):
        address(head, head.short_hedge)[i] = short[i]
        address(head, head.hedge)[i] = short[i] + (long[i] - short[i]) * (odds / (1.0 + odds))


@inner
def _follow_scales(head: Struct, innovation: float, shrink: float) -> float:
    """Note the sizes of a move. Returns the factor that brings them within CLIP of the usual."""
    share = 1.0
    for leg in range(head.legs + 1):
        scale = scale_of(head, leg)
        move = shrink * (address(head, head.move)[leg] if leg < head.legs else innovation)
        limit = CLIP * math.sqrt(move_variance(scale))
        if abs(move) * share > limit > 0.0:
            share = limit / abs(move)
        observe_move(scale, min(max(move, -1e101), 1e101))
    return share


@inner
def _follow_centre(head: Struct, calm_var: float, noise_var: float) -> float:
    """Move the centre towards the legs, by a weight that is more for a calm and near spread."""
    away = dot(head, head.hedge, head.offset) / CLIP
    variance = calm_var + min(away * away, 1e250)
    weight = max(noise_var / variance / variance, 1e-280)
    head.centre_weight = head.centre_weight * (1.0 - 1.0 / MEMORY) + weight
    for leg in range(head.legs):
        address(head, head.offset)[leg] *= 1.0 - weight / head.centre_weight
    return weight


@inner
def learn(head: Struct, innovation: float, shrink: float) -> None:
    """Take in `move`, which is not all 0. `shrink` brings a move over a gap down to one step's."""
    legs, move, passed = head.legs, address(head, head.move), address(head, head.passed)
    noise = scale_of(head, legs)
    if head.learn_slope and head.taught == legs + 4:
        # The innovations so far say more about an unknown slope than about the noise.
        noise.moves = 0
        noise.weight = noise.noise = noise.variance = noise.moving = 0.0
    share = _follow_scales(head, innovation, shrink)
    head.moves += 1
    varied = 0
    for leg in range(1, legs):
        varied += scale_of(head, leg).moves
    if head.moves <= SCALE_MOVES or (head.learn_slope and not (varied and scale_of(head, 0).moves)):
        return

    for leg in range(legs):
        address(head, head.offset)[leg] += move[leg]
        passed[leg] = (1.0 - 1.0 / PASS_MEMORY) * (passed[leg] + share * move[leg])
        move[leg] *= share * shrink
    head.taught += 1
    if head.taught == 1:
        head.move_var = head.passed_var = move_variance(noise)
    rate, most = 1.0 / min(head.taught + 1, LOCAL_MEMORY), CLIP * CLIP * move_variance(noise)
    error = dot(head, head.long_estimate if head.learn_slope else head.hedge, head.passed)
    square = min((shrink * innovation) ** 2, most)
    head.move_var = min(head.move_var + rate * (square - head.move_var), most)
    head.passed_var += rate * (min(error * error, 1e250) - head.passed_var)
    # An exact relation must not get an infinite weight.
    noise_var = head.move_var + 1e-12 * move_variance(scale_of(head, 0)) + 1e-200
    calm_var = max(head.passed_var, noise_var)
    weight = _follow_centre(head, calm_var, noise_var) if share == 1.0 else 0.0
    if head.learn_slope:
        short, long = address(head, head.short_estimate), address(head, head.long_estimate)
        recent, precision = address(head, head.recent_estimate), share / noise_var
        _regress(head, address(head, head.short_moments), MEMORY, head.move, precision, short)
        moments = address(head, head.recent_moments)
        _regress(head, moments, RECENT_MEMORY, head.move, precision, recent)
        _forget_if_changed(head)
        # Least squares would weigh a level by (1 - phi)^2 / noise_var, and an autoregression of
        # variance calm_var has 1 - phi near noise_var / (2 calm_var).
        weight = noise_var / calm_var / calm_var if head.moving else weight
        weight *= 0.25 * min(head.taught / PASS_MEMORY, 1.0) ** 2
        # A fixed equilibrium never settles elsewhere, so it needs only the centre taken out.
        levels = head.passed if head.moving else head.offset
        _regress(head, address(head, head.long_moments), MEMORY, levels, weight, long)
        _blend(head)
