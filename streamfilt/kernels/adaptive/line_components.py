"""The components of `lines`.

    y = level + slope * (steps since the start) + gain * season + peak + spread * noise

The noise is AR(1) with the stream's coefficient, and its innovations have the segment's own
precision. Each component is a Kalman filter on level, slope and gain, with variances in units of
that noise. The gain lets the season's swing change with the segment.

The prior on the slope is wide, and would make every segment slow to settle. So a prediction blends
the line with the level that it gives if its slope is 0, by the weight TILT, which stays near 0
until the slope is significant.
"""

import math

from ..compile import inner
from ..densities import COUNT, IMPOSSIBLE, LEARNT_SHAPE, cauchy, gamma_ratio
from ..elementary import log
from ..lanes import Lanes, Mask, anywhere, fence, fma, full, maximum, minimum, sqrt, where
from ..memory import Address, Struct, load, store
from . import noise as noises
from .state import noise_of, peaks_of, season_of, segment_of

# LEVEL is the line at the latest step. LAST is the latest value less its peak, or its prediction
# if it was missing or an outlier, and then LAST_VAR is its variance.
LEVEL, SLOPE, LEVEL_VAR, CROSS_VAR, SLOPE_VAR, SCATTER, RATIO, LAST, LAST_VAR = range(1, 10)
TILT, TILT_ODDS, PLAIN_ROWS = range(10, 13)
GAIN, GAIN_VAR, GAIN_LEVEL, GAIN_SLOPE, SHARE_1, SHARE_2, ROWS = range(PLAIN_ROWS, PLAIN_ROWS + 7)
PEAK = ROWS
SCRATCH = 1

SHAPE = LEARNT_SHAPE - 0.5  # the first value sets the level, and says nothing of the noise
LONGEST_COUNT = 500.0
SHARE_STRENGTH = 8.0
LEAST_TILT_ODDS = 0.003
_LOG_ROOT_PI = 0.5 * math.log(math.pi)


def fresh() -> list[float]:
    """The statistics of an empty segment, but for those that `prepare` sets."""
    return [gamma_ratio(SHAPE) if row == RATIO else 0.0 for row in range(ROWS)]


@inner
def is_idle(stream: Struct, y: float) -> bool:
    """Whether the stream has never varied, counting the value y that comes next."""
    noise, value = noise_of(stream), y - segment_of(stream).gain * season_of(stream).value
    return noise.variance == 0.0 and not noises.is_move(noise, value - noise.last, y)


@inner
def bare_rate(noise: Struct, scatter: Lanes) -> Lanes:
    """The rate of the precision's posterior, before any floor. It takes a number too."""
    return 0.5 * scatter + LEARNT_SHAPE * noise.variance * (1.0 + noise.correlation)


@inner
def _noise_posterior(noise: Struct, block: Address) -> tuple[Lanes, Lanes]:
    """The shape and rate of the precision's gamma posterior."""
    shape = fma(0.5, load(block, COUNT), SHAPE)
    return shape, maximum(bare_rate(noise, load(block, SCATTER)), shape * noise.floor)


@inner
def _forecast(stream: Struct, block: Address) -> tuple[Lanes, ...]:
    """y's mean, its variance given the line and in all, and its covariances with the line's last
    level, its slope and the gain."""
    season, segment = season_of(stream), segment_of(stream)
    phi, steps = segment.carry, season.elapsed
    level, cross = load(block, LEVEL), load(block, CROSS_VAR)
    mean = fma(phi, load(block, LAST) - level, fma(steps, load(block, SLOPE), level))
    with_level = fma(1.0 - phi, load(block, LEVEL_VAR), steps * cross)
    with_slope = fma(1.0 - phi, cross, steps * load(block, SLOPE_VAR))
    variance = noise = fma(phi * phi, load(block, LAST_VAR), segment.innovation)
    with_gain = full(0.0)
    if season.bins:
        swing = season.value - phi * season.previous
        by_level, by_slope = load(block, GAIN_LEVEL), load(block, GAIN_SLOPE)
        mean = fma(swing, load(block, GAIN), mean)
        with_level, with_slope = fma(swing, by_level, with_level), fma(swing, by_slope, with_slope)
        with_gain = fma(1.0 - phi, by_level, fma(steps, by_slope, swing * load(block, GAIN_VAR)))
        variance = fma(swing, with_gain, variance)
    variance = fma(1.0 - phi, with_level, fma(steps, with_slope, variance))
    return mean, noise, maximum(variance, noise), with_level, with_slope, with_gain


@inner
def _nearest_peak(
    stream: Struct, block: Address, error: Lanes, variance: Lanes, precision: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """The error from the likeliest peak, its variance, and that peak's share of the values."""
    peaks, spread = peaks_of(stream), season_of(stream).spread
    first, second = error - peaks.offset_1, error - peaks.offset_2
    first_var = variance + (peaks.variance_1 - 1.0) * spread * spread
    second_var = variance + (peaks.variance_2 - 1.0) * spread * spread
    cost = error * error * precision / variance
    first_cost = first * first * precision / first_var + peaks.cost_1
    second_cost = second * second * precision / second_var + peaks.cost_2
    peak = where(second_cost < minimum(cost, first_cost), 2.0, where(first_cost < cost, 1.0, 0.0))
    peak = where(load(block, COUNT) == 0.0, 0.0, peak)
    store(block, PEAK, peak)
    first_share, second_share = load(block, SHARE_1), load(block, SHARE_2)
    return (
        _by_peak(peak, error, first, second),
        _by_peak(peak, variance, first_var, second_var),
        maximum(_by_peak(peak, 1.0 - first_share - second_share, first_share, second_share), 1e-3),
    )


@inner
def _by_peak(peak: Lanes, main: Lanes, first: Lanes, second: Lanes) -> Lanes:
    return where(peak == 0.0, main, where(peak == 1.0, first, second))


@inner
def predict(
    _: object, stream: Struct, block: Address, ys: Address, dims: int
) -> tuple[Lanes, Lanes]:
    noise, season, y = noise_of(stream), season_of(stream), ys[0]
    empty = load(block, COUNT) == 0.0
    if noise.variance == 0.0:
        breaks = noise.seen >= 3 and not is_idle(stream, y)
        store(block, PEAK, 0.0)
        return full(1.0), where(empty, 0.0, IMPOSSIBLE if breaks else 0.0)
    mean, least, variance, _, with_slope, _ = _forecast(stream, block)
    flat = (1.0 - load(block, TILT)) * with_slope / load(block, SLOPE_VAR)
    error = fma(flat, load(block, SLOPE), y - mean)
    variance = maximum(variance - flat * with_slope, least)
    shape, rate = _noise_posterior(noise, block)
    factor = load(block, RATIO)
    if peaks_of(stream).count:
        error, variance, share = _nearest_peak(stream, block, error, variance, shape / rate)
        factor *= share
    inverse = 0.5 / (rate * variance)
    exponent = fma(-0.5 - shape, log(fma(error * error, inverse, 1.0)), -_LOG_ROOT_PI)
    factor *= sqrt(inverse)
    if anywhere(empty):
        value = y - segment_of(stream).gain * season.value - noise.drift * season.elapsed
        width = noise.width * season.spread
        part, power = cauchy(width, value - noise.last, value - noise.drift - noise.earlier)
        factor, exponent = where(empty, part, factor), where(empty, power, exponent)
    return factor, exponent


@inner
def _exp_roughly(x: Lanes) -> Lanes:
    """(1 + x / 16)^16, for x that is not negative."""
    x = fma(minimum(x, 100.0), 1.0 / 16.0, 1.0)
    x *= x
    x *= x
    x *= x
    return x * x


@inner
def _gain_noise(stream: Struct) -> float:
    """In units of the noise, of which an exact season has none."""
    least = noise_of(stream).resolution
    return float(season_of(stream).gain_noise / max(segment_of(stream).variance, least * least))


@inner
def learn(_: object, stream: Struct, block: Address, ys: Address, dims: int, fits: Mask) -> None:
    """Move on one step, taking y in where it `fits`."""
    noise, season, peaks = noise_of(stream), season_of(stream), peaks_of(stream)
    phi, steps, count = noise.correlation, season.elapsed, load(block, COUNT)
    mean, own_noise, variance, with_level, with_slope, with_gain = _forecast(stream, block)
    y, taken = full(ys[0]), where(fits, 1.0, 0.0)
    if stream.seen < 3 and not math.isnan(ys[0]) and noise.variance > 0.0:
        taken = full(1.0)
    if noise.drift * noise.drift > 100.0 * noise.variance:
        # On a steep ramp an outlier is the better guess at a second value, whose slope is unknown.
        near = (y - mean) * (y - mean) < 9.0 * noise.variance * variance
        taken = where(near & (count == 1.0), 1.0, taken)
    if peaks.count:
        peak = load(block, PEAK)
        y -= _by_peak(peak, full(0.0), full(peaks.offset_1), full(peaks.offset_2))
        extra = _by_peak(peak, full(1.0), full(peaks.variance_1), full(peaks.variance_2)) - 1.0
        variance = fma(extra, season.spread * season.spread, variance)
        rate = taken * minimum(count, 1.0) / (count + SHARE_STRENGTH)
        for row, which in ((SHARE_1, 1.0), (SHARE_2, 2.0)):
            share = load(block, row)
            store(block, row, fma(rate, where(peak == which, 1.0, 0.0) - share, share))
    fits = taken > 0.0
    sets_level, updates = fits & (count == 0.0), fits & (count > 0.0)
    error, precision = where(updates, y - mean, 0.0), where(updates, fence(1.0 / variance), 0.0)
    level_gain, slope_gain = with_level * precision, with_slope * precision

    slope = fma(slope_gain, error, load(block, SLOPE))
    slope_var = maximum(load(block, SLOPE_VAR) - slope_gain * with_slope, 1e-60)
    cross = load(block, CROSS_VAR) - level_gain * with_slope
    level_var = load(block, LEVEL_VAR) - level_gain * with_level
    level = fma(steps, slope, fma(level_gain, error, load(block, LEVEL)))
    level_var = fma(steps, fma(steps, slope_var, 2.0 * cross), level_var)
    cross = fma(steps, slope_var, cross)
    first_level, first_var = y, full(season.spread * season.spread / (1.0 - phi * phi))
    if season.bins:
        gain_gain = with_gain * precision
        gain = fma(gain_gain, error, load(block, GAIN))
        gain_var = maximum(load(block, GAIN_VAR) - gain_gain * with_gain, 0.0)
        by_slope = load(block, GAIN_SLOPE) - gain_gain * with_slope
        by_level = fma(steps, by_slope, load(block, GAIN_LEVEL) - gain_gain * with_level)
        first_level -= season.value * gain
        first_var = fma(season.value * season.value, gain_var, first_var)
        store(block, GAIN, gain)
        store(block, GAIN_VAR, gain_var + _gain_noise(stream))
        store(block, GAIN_SLOPE, where(sets_level, 0.0, by_slope))
        store(block, GAIN_LEVEL, where(sets_level, -season.value * gain_var, by_level))
    if steps > 1.0:  # a drift may go by the row and not by the clock
        missed = (steps - 1.0) * slope * load(block, TILT)
        level_var = fma(missed * missed, 0.01 / segment_of(stream).variance, level_var)
    store(block, LEVEL, where(sets_level, first_level, level))
    store(block, SLOPE, slope)
    store(block, LEVEL_VAR, where(sets_level, first_var, level_var))
    store(block, CROSS_VAR, where(sets_level, 0.0, cross))
    store(block, SLOPE_VAR, slope_var)
    store(block, LAST, where(fits, y, mean))
    store(block, LAST_VAR, where(fits, 0.0, own_noise))

    # An old segment forgets its oldest noise, and so follows a slow change in it.
    grows, full_up = fits & (count < LONGEST_COUNT), fits & (count >= LONGEST_COUNT)
    scatter = load(block, SCATTER) * where(full_up, 1.0 - 1.0 / LONGEST_COUNT, 1.0)
    store(block, SCATTER, fma(error * error, precision, scatter))
    ratio = load(block, RATIO)
    store(block, RATIO, where(grows, fence(fma(0.5, count, SHAPE) / ratio), ratio))
    store(block, COUNT, where(grows, count + 1.0, count))

    # A long segment's slope changes little in a step.
    if stream.index % 4 == 0 or anywhere(count < 12.0):
        _weigh_slope(noise, block)


@inner
def _weigh_slope(noise: Struct, block: Address) -> None:
    """The odds of a slope are its prior odds times about exp(t^2 / 2), for its t-statistic."""
    shape, rate = _noise_posterior(noise, block)
    bare = bare_rate(noise, load(block, SCATTER))
    rate, slope = fma(0.29, rate - bare, bare), load(block, SLOPE)
    square = slope * slope * shape / maximum(rate * load(block, SLOPE_VAR), 1e-300)
    prior_odds = fma(0.88, load(block, TILT_ODDS) - LEAST_TILT_ODDS, LEAST_TILT_ODDS)
    # A long segment would otherwise explain a small shift at its end by a slight slope.
    fade = minimum((LONGEST_COUNT + 60.0 - load(block, COUNT)) * (1.0 / 360.0), 1.0)
    odds = prior_odds * (fade * fade * fade) * _exp_roughly(0.5 * square)
    store(block, TILT_ODDS, prior_odds)
    store(block, TILT, odds / (1.0 + odds))


@inner
def moments(_: object, stream: Struct, block: Address, dim: int) -> tuple[Lanes, Lanes, Lanes]:
    """The posterior means of the level, the precision and the slope."""
    noise, season, peaks = noise_of(stream), season_of(stream), peaks_of(stream)
    slope, tilt = load(block, SLOPE), load(block, TILT)
    flat = (1.0 - tilt) * slope / load(block, SLOPE_VAR)
    level = load(block, LEVEL) - flat * load(block, CROSS_VAR)
    shape, rate = _noise_posterior(noise, block)
    precision = where(rate > 0.0, shape / rate, 0.0)
    if season.bins:
        # Level and gain are hard to tell apart at first, so the gain stays put until it is clear.
        by_slope = load(block, GAIN_SLOPE)
        pinned = (1.0 - tilt) * by_slope / load(block, SLOPE_VAR)
        moved = load(block, GAIN) - flat * by_slope - segment_of(stream).gain
        gain_var = load(block, GAIN_VAR) - pinned * by_slope
        by_level = load(block, GAIN_LEVEL) - pinned * load(block, CROSS_VAR)
        doubtful = moved * moved * precision < 25.0 * gain_var
        level -= where(doubtful, moved * by_level / gain_var, 0.0)
    if peaks.count:
        level += peaks.offset_1 * load(block, SHARE_1) + peaks.offset_2 * load(block, SHARE_2)
    return where(load(block, COUNT) == 0.0, noise.last, level), precision, tilt * slope
