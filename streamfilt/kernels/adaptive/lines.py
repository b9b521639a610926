"""The adaptive filter's model for numbers: what the stream as a whole gives to its segments, and
learns from them. `line_components` has the segments themselves."""

import math

from ..changepoint.state import components_of
from ..compile import inner
from ..components import OWN, cell, fresh_column
from ..densities import COUNT
from ..elementary import exp, log
from ..lanes import WIDTH, full, greatest
from ..memory import Struct, address
from . import line_components
from . import noise as noises
from .line_components import (
    CROSS_VAR,
    GAIN,
    GAIN_SLOPE,
    GAIN_VAR,
    LAST,
    LEAST_TILT_ODDS,
    LEVEL,
    SCATTER,
    SHAPE,
    SHARE_1,
    SHARE_2,
    SLOPE,
    SLOPE_VAR,
    TILT,
    TILT_ODDS,
    bare_rate,
)
from .relearn import relearn
from .state import FIRSTS, FIRSTS_AT, noise_of, peaks_of, season_of, segment_of

ROWS, PLAIN_ROWS, SCRATCH = (
    line_components.ROWS,
    line_components.PLAIN_ROWS,
    line_components.SCRATCH,
)
HAS_GAIN = True

fresh, is_idle = line_components.fresh, line_components.is_idle
predict, learn, moments = line_components.predict, line_components.learn, line_components.moments

_SLOPE_VAR = 0.15  # of a new segment's slope about the drift, in units of the noise
_SLOPES_GO_ON = 1.7  # the prior odds of a slope, after a segment that had one
_GAIN_VAR = 0.16  # of a new segment's gain
_SETTLED_GAIN_VAR = 0.01


@inner
def prepare(stream: Struct) -> None:
    """Set the prior of the segment that may begin now."""
    noise, segment = noise_of(stream), segment_of(stream)
    fresh = fresh_column(components_of(stream))
    season, phi = season_of(stream), noise.correlation
    segment.carry, segment.innovation = phi, 1.0
    if season.elapsed > 1.0:
        segment.carry = greatest(exp(full(season.elapsed * log(abs(phi)))))
        segment.innovation = (1.0 - segment.carry * segment.carry) / (1.0 - phi * phi)
    if season.bins:
        segment.carry *= min(season.spread / season.previous_spread, 1.0)
        segment.innovation *= season.spread * season.spread
    unit = max(noise.variance, noise.resolution * noise.resolution)
    inverse = 1.0 / unit if unit > 0.0 else 0.0
    fresh[SLOPE] = noise.drift
    fresh[SLOPE_VAR] = min(_SLOPE_VAR + 0.5 * noise.drift * noise.drift * inverse, 1e8)
    if stream.seen < 3:
        fresh[SLOPE_VAR] = 100.0  # the drift is not known yet
    fresh[TILT_ODDS] = LEAST_TILT_ODDS + _SLOPES_GO_ON * segment.tilt
    if season.bins:
        fresh[GAIN] = segment.gain
        # As with the slope, a wider prior would leave only rounding after the first update.
        most = 1e8 / max(season.swing * season.swing, 1e-290)
        fresh[GAIN_VAR] = min(_GAIN_VAR * max(segment.gain * segment.gain, 1.0) * inverse, most)


@inner
def expected(stream: Struct) -> float:
    """What the likeliest segment predicts for this step."""
    season, segment = season_of(stream), segment_of(stream)
    line = segment.level + season.elapsed * segment.slope + segment.gain * season.value
    return float(line + segment.carry * segment.residual + segment.centre)


@inner
def observe(stream: Struct, y: float) -> None:
    """Learn the stream's noise from a value that is not missing."""
    noise, season, peaks = noise_of(stream), season_of(stream), peaks_of(stream)
    segment = segment_of(stream)
    value, spread = y - segment.gain * season.value, 1.0
    move = value - noise.last - noise.drift * (season.elapsed * (stream.gap + 1.0) - 1.0)
    if season.bins or peaks.count or season.elapsed > 1.0:
        offset, variance = 0.0, 1.0
        if peaks.count:
            error = y - expected(stream) + segment.centre
            unit = segment.variance * season.spread * season.spread
            cost = error * error / unit
            first = (error - peaks.offset_1) ** 2 / (unit * peaks.variance_1) + peaks.cost_1
            second = (error - peaks.offset_2) ** 2 / (unit * peaks.variance_2) + peaks.cost_2
            if first < min(cost, second):
                offset, variance = peaks.offset_1, peaks.variance_1
            elif second < cost:
                offset, variance = peaks.offset_2, peaks.variance_2
        variance *= season.spread * season.spread
        move -= offset - peaks.last_offset
        gap = segment.innovation / (season.spread * season.spread)
        spread = math.sqrt(0.5 * gap * (variance + peaks.last_variance))
        peaks.last_offset, peaks.last_variance = offset, variance
    noise.last, noise.earlier = value, noise.last if noise.seen else value
    noise.seen += 1
    if noise.seen <= FIRSTS:
        firsts = address(stream, FIRSTS_AT)
        firsts[noise.seen - 1] = value
        if noise.seen > 1:
            relearn(noise, firsts, noise.seen, address(firsts, FIRSTS))
    else:
        noises.observe(noise, move, spread, y)


@inner
def describe(stream: Struct, slot: int, segment: Struct) -> None:
    """Fill a SEGMENT record from a component."""
    own = cell(components_of(stream), OWN, slot)
    noise, season, peaks = noise_of(stream), season_of(stream), peaks_of(stream)
    count, slope, tilt = own[COUNT * WIDTH], own[SLOPE * WIDTH], own[TILT * WIDTH]
    if count == 0.0:
        return
    flat = (1.0 - tilt) * slope / own[SLOPE_VAR * WIDTH]
    segment.level = own[LEVEL * WIDTH] - flat * own[CROSS_VAR * WIDTH]
    segment.slope, segment.tilt = tilt * slope, tilt
    if season.bins:
        earlier = segment.gain
        gain = own[GAIN * WIDTH] - flat * own[GAIN_SLOPE * WIDTH]
        if own[GAIN_VAR * WIDTH] * segment.variance < _SETTLED_GAIN_VAR * max(gain * gain, 1.0):
            segment.gain = gain
        segment.level += (gain - segment.gain) * season.value
        noise.last -= (segment.gain - earlier) * season.value
        noise.earlier -= (segment.gain - earlier) * season.previous
    segment.residual = own[LAST * WIDTH] - segment.level - segment.gain * season.value
    rate = bare_rate(noise, own[SCATTER * WIDTH])
    bare = max(rate / (0.5 * count + SHAPE), noise.bare_floor, 1e-200)
    segment.variance = max(bare, noise.floor)
    if peaks.count:
        first, second = own[SHARE_1 * WIDTH], own[SHARE_2 * WIDTH]
        segment.centre = peaks.offset_1 * first + peaks.offset_2 * second
    square = noise.correlation * noise.correlation
    segment.pull = (square * square) * (square * square)
    segment.mean = segment.level + segment.centre + segment.pull * segment.residual
    inverse = 1.0 / max(1.0 - square, 0.54)
    segment.deviation, segment.bare_deviation = (
        math.sqrt(segment.variance * inverse),
        math.sqrt(bare * inverse),
    )
    if noise.seen > FIRSTS and count >= 3.0:
        noise.drift = slope if tilt > 0.9 else 0.0
