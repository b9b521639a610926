"""Observations whose dimensions change together, but are independent within a segment.

A number is the case of one dimension. Each dimension has its own copy of the family's rows.
"""

import math
from types import ModuleType

import numpy as np

from ..compile import inner
from ..densities import COUNT, IMPOSSIBLE
from ..elementary import log
from ..lanes import WIDTH, Lanes, Mask, anywhere, full, nowhere, where
from ..memory import Address, Floats, Struct, address, load
from ..scale import breaks_constant_run
from .state import lacks_scale, prior_of, scale_of

ONE_COUNT = False


def fresh(family: ModuleType, priors: Struct, cross_rates: Floats) -> Floats:
    return np.concatenate([family.fresh(prior) for prior in priors])


def scratch_rows(dims: int) -> int:
    return 0


@inner
def _rows_of(family: ModuleType, own: Address, dim: int) -> Address:
    return address(own, dim * family.ROWS * WIDTH)


@inner
def predict(
    family: ModuleType, stream: Struct, own: Address, y: Address, dims: int
) -> tuple[Lanes, Lanes]:
    factor, exponent = full(1.0), full(0.0)
    for dim in range(dims):
        if math.isnan(y[dim]):
            continue
        rows, scale = _rows_of(family, own, dim), scale_of(stream, dim)
        if family.NEEDS_SCALE and lacks_scale(stream, dim):
            if breaks_constant_run(scale, y[dim]):
                exponent += where(load(rows, COUNT) == 0.0, 0.0, IMPOSSIBLE)
            continue
        part, power = family.predict(rows, prior_of(family, stream, dim), y[dim])
        empty = load(rows, COUNT) == 0.0
        if stream.adaptive and anywhere(empty):
            broad_part, broad_power = family.broad(scale, y[dim])
            part, power = where(empty, broad_part, part), where(empty, broad_power, power)
        if dim == 0:
            factor, exponent = part, power
        else:  # a product of many factors could overflow
            exponent += power + log(part)
    return factor, exponent


@inner
def learn(
    family: ModuleType, stream: Struct, own: Address, y: Address, dims: int, fits: Mask
) -> None:
    for dim in range(dims):
        takes = nowhere() if math.isnan(y[dim]) else fits
        family.learn(_rows_of(family, own, dim), prior_of(family, stream, dim), y[dim], takes)


@inner
def moments(
    family: ModuleType, stream: Struct, own: Address, dim: int
) -> tuple[Lanes, Lanes, Lanes]:
    rows = _rows_of(family, own, dim)
    mean, precision, slope = family.moments(rows, prior_of(family, stream, dim))
    if family.ANCHORED and stream.adaptive:
        mean = where(load(rows, COUNT) == 0.0, scale_of(stream, dim).last, mean)
    return mean, precision, slope
