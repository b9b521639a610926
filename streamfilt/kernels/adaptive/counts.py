"""The adaptive filter's segments for counts.

A count is negative binomial with mean m = rate * exposure and variance m + dispersion * m^2.
The segment has the rate, with Jeffreys' prior. The season gives the exposure, and the dispersion is
the stream's. With none, this is the Poisson-gamma model.
"""

import math

from ..changepoint.state import components_of
from ..compile import inner
from ..components import OWN, cell
from ..densities import COUNT, SPIKED, SUM
from ..elementary import log, log1p, log_rising
from ..lanes import WIDTH, Lanes, Mask, full, maximum, where
from ..memory import Address, Struct, load, store
from . import noise as noises
from .state import noise_of, season_of, segment_of

EXPOSURE, ROWS = 2, 3
PLAIN_ROWS, SCRATCH = ROWS, 0
HAS_GAIN = False

SHAPE = 0.5
LEAST_EXPOSURE = 0.02
_CLIP = 12.0


def fresh() -> list[float]:
    return [0.0] * ROWS


@inner
def _exposure(season: Struct, value: float) -> float:
    return float(max(1.0 + value / season.base, LEAST_EXPOSURE)) if season.bins else 1.0


@inner
def is_idle(stream: Struct, y: float) -> bool:
    return False


@inner
def prepare(stream: Struct) -> None:
    season = season_of(stream)
    segment_of(stream).innovation = _exposure(season, season.value)


@inner
def predict(
    _: object, stream: Struct, block: Address, ys: Address, dims: int
) -> tuple[Lanes, Lanes]:
    noise, segment, y = noise_of(stream), segment_of(stream), ys[0]
    count, total, exposure = load(block, COUNT), SHAPE + load(block, SUM), segment.innovation
    mean = exposure * total / maximum(load(block, EXPOSURE), LEAST_EXPOSURE)
    size = 1.0 / (1.0 / total + segment.dispersion * (1.0 + 1.0 / maximum(count, 1.0)))
    exponent = log_rising(size, y) - math.lgamma(y + 1.0)
    exponent -= size * log1p(mean / size) + y * log1p(size / mean)
    # A first value has P(Y >= y) = m / (y + m): as heavy as Cauchy's tail, about a recent count.
    mass = 0.0
    for share, recent in ((1.0 - SPIKED, noise.last), (SPIKED, noise.earlier)):
        m = 1.0 + (exposure * recent if noise.seen else 0.0)
        mass += share * m / ((y + m) * (y + m + 1.0))
    return full(1.0), where(count == 0.0, log(mass), exponent)


@inner
def learn(_: object, stream: Struct, block: Address, ys: Address, dims: int, fits: Mask) -> None:
    for row, value in ((COUNT, 1.0), (SUM, ys[0]), (EXPOSURE, segment_of(stream).innovation)):
        store(block, row, load(block, row) + where(fits, value, 0.0))


@inner
def moments(_: object, stream: Struct, block: Address, dim: int) -> tuple[Lanes, Lanes, Lanes]:
    rate = (SHAPE + load(block, SUM)) / maximum(load(block, EXPOSURE), LEAST_EXPOSURE)
    empty = load(block, COUNT) == 0.0
    precision = 1.0 / (rate + segment_of(stream).dispersion * rate * rate)
    return where(empty, noise_of(stream).last, rate), where(empty, 0.0, precision), full(0.0)


@inner
def expected(stream: Struct) -> float:
    return float(segment_of(stream).level * segment_of(stream).innovation)


@inner
def _learn_dispersion(stream: Struct, rate: float) -> None:
    """From the move between two rates, whose variance is 1 + dispersion * m times Poisson's."""
    noise, segment, season = noise_of(stream), segment_of(stream), season_of(stream)
    exposure = 2.0 / (1.0 / segment.innovation + 1.0 / _exposure(season, season.previous))
    mean, move = 0.5 * (rate + noise.last) * exposure, (rate - noise.last) * exposure
    if mean > 0.0:
        excess = min(0.5 * move * move / mean, _CLIP * (1.0 + segment.dispersion * mean))
        # The mean of two counts is a noisy m, and this is the one that goes with their move.
        mean = rate * noise.last * exposure * exposure / mean
        share = 1.0 / max(noise.weight * noise.moving, 1.0)
        segment.excess += share * (excess - segment.excess)
        segment.rate += share * (mean - segment.rate)
        error = 2.0 * math.sqrt(share)
        clear = (segment.excess - 1.0 - error) * (1.0 + error)
        segment.dispersion = max(clear, 0.0) / max(segment.rate, 0.1)


@inner
def observe(stream: Struct, y: float) -> None:
    noise, rate = noise_of(stream), y / segment_of(stream).innovation
    if noise.seen:
        noises.observe(noise, rate - noise.last, 1.0, rate)
        _learn_dispersion(stream, rate)
    noise.last, noise.earlier = rate, noise.last if noise.seen else rate
    noise.seen += 1
    noise.tails = 0.0  # the dispersion accounts for them


@inner
def describe(stream: Struct, slot: int, segment: Struct) -> None:
    own = cell(components_of(stream), OWN, slot)
    if own[COUNT * WIDTH] > 0.0:
        rate = segment.level = segment.mean = (SHAPE + own[SUM * WIDTH]) / own[EXPOSURE * WIDTH]
        segment.variance = rate + segment.dispersion * rate * rate
        segment.deviation = segment.bare_deviation = math.sqrt(segment.variance)
        season = season_of(stream)
        segment.gain = rate / season.base if season.bins else 1.0
