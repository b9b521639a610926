"""Learns a stream's noise afresh from some values, with medians.

Running averages cannot tell a spike among the first few values from noise.
"""

import math

from ..compile import cold_path, inner
from ..memory import Address, Struct
from .noise import NOISELESS, forget_wander, is_move, observe


@inner
def _median(values: Address, count: int) -> float:
    """Sorts the values in place, by insertion, since they are few or the call is rare."""
    for i in range(1, count):
        value, j = values[i], i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return float(0.5 * (values[(count - 1) // 2] + values[count // 2]))


@inner
def relearn(noise: Struct, values: Address, count: int, scratch: Address) -> None:
    """Forget all and learn from these values. Their median move sets the drift and the clipping."""
    cold_path()
    moves, y = count - 1, values[count - 1]
    for i in range(moves):
        scratch[i] = values[i + 1] - values[i]
    middle = _median(scratch, moves)
    for i in range(moves):
        scratch[i] = abs(scratch[i] - middle)
    deviation = _median(scratch, moves)
    drifts = moves >= 3 and abs(middle) * math.sqrt(moves) > 3.0 * deviation
    noise.drift = middle if drifts else 0.0
    for i in range(moves):
        scratch[i] = abs(values[i + 1] - values[i] - noise.drift)
    deviation = _median(scratch, moves)
    if moves > 3:  # so few give a rough median, under which a step could pass for noise
        deviation = min(deviation, 0.3 * scratch[moves - 2])
    usual = max(deviation * deviation, NOISELESS * noise.drift * noise.drift)
    noise.variance = noise.floor = noise.bare_floor = noise.correlation = noise.wander = 0.0
    noise.weight = noise.noise = noise.size = noise.moving = noise.isolated = noise.usual = 0.0
    noise.last_move = noise.lag_product = noise.move_power = noise.lag_weight = 0.0
    noise.jumps = noise.skew = 0.0
    noise.moves = noise.busy_run = noise.streak = 0
    forget_wander(noise)
    for i in range(moves):
        if i < 16 and is_move(noise, math.sqrt(usual), y):
            noise.usual = usual
        observe(noise, values[i + 1] - values[i], 1.0, values[i + 1])
