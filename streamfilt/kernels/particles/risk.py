"""The law of a return, as a mixture of Student-t laws: its distribution function and its tail.

A law is a `LAW` record, then two blocks of scales and two of their weights. The first block is a
quadrature of the variance. The second counts only while a jump in the variance is in doubt.
"""

import math

import numpy as np

from ..compile import inner, routine
from ..elementary import exp, log, log1p, log_rising
from ..lanes import WIDTH, Lanes, full, greatest, minimum, sqrt, total
from ..memory import Address, Struct, address, load, store, struct
from .moments import gamma_quantile

LAW = struct(floats="tail_dof skew", integers="blocks")
"""Its mode is 0. The side above that is 1 + `skew` times as wide as a scale, and the side below
1 - `skew` times."""

SCALES, WEIGHTS, LENGTH = 1, 3, 5 * WIDTH

GAUSSIAN_DOF = 1e9

_SCORES, _MASSES = np.polynomial.hermite_e.hermegauss(WIDTH)
_MASSES /= _MASSES.sum()
_CLOSE = 3e-3  # in log chance. The last step of Newton's method squares it
_MOST_STEPS = 60


def _mills(shrunk: np.ndarray) -> np.ndarray:
    """The normal tail beyond z, over u exp(-z^2 / 2), which is smooth in u = 1 / (1 + z / 4)."""
    scores = 4.0 / shrunk - 4.0
    return np.array([math.erfc(z / 2**0.5) * math.exp(z * z / 2) * (z + 4) / 8 for z in scores])


_MILLS = np.polynomial.Chebyshev.interpolate(_mills, 9, domain=[0.1, 1.0])
_POWERS = tuple(_MILLS.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist())


@inner
def lay(law: Struct, mean: float, var: float, unit: float, extra: float) -> None:
    """Lay the first block for noise whose variance is `extra` + `unit` v, with v a Gamma."""
    for node in range(WIDTH):
        address(law, SCALES * WIDTH)[node] = _SCORES[node]
        address(law, WEIGHTS * WIDTH)[node] = _MASSES[node]
    rows = address(law, 0)
    variances = extra + unit * gamma_quantile(full(mean), full(var), load(rows, SCALES))
    store(rows, SCALES, sqrt(variances * (1.0 - 2.0 / law.tail_dof)))
    law.blocks = 1


@inner
def mix_in(law: Struct, variances: Lanes, weights: Lanes) -> None:
    rows = address(law, 0)
    store(rows, WEIGHTS, load(rows, WEIGHTS) * max(1.0 - total(weights), 0.0))
    store(rows, SCALES + 1, sqrt(variances * (1.0 - 2.0 / law.tail_dof)))
    store(rows, WEIGHTS + 1, weights)
    law.blocks = 2


@inner
def _student_tail(dof: float, logs: Lanes) -> Lanes:
    """P(T > t), given log(1 + t^2 / dof), by Hill's expansion of the normal score."""
    y, b = (dof - 0.5) * logs, 48.0 * (dof - 0.5) ** 2
    inner_term = (((-0.4 * y - 3.3) * y - 24.0) * y - 85.5) / (0.8 * y * y + 100.0 + b)
    score = minimum(((inner_term + y + 3.0) * (1.0 / b) + 1.0) * sqrt(y), 36.0)
    shrunk, series = 1.0 / (1.0 + 0.25 * score), full(0.0)
    for power in _POWERS:
        series = series * shrunk + power
    return series * shrunk * exp(-0.5 * score * score)


@routine
def _beyond(law: Struct, x: float, in_full: bool) -> tuple[float, float, float]:
    """For the unskewed law and x >= 0, P(X > x). If `in_full`, also the density at x and
    E[X; X > x], both without the density's constant."""
    rows: Address = address(law, 0)
    dof, chance, density, moment = law.tail_dof, full(0.0), full(0.0), full(0.0)
    for block in range(law.blocks):
        scale, weight = load(rows, SCALES + block), load(rows, WEIGHTS + block)
        inverse = 1.0 / scale
        t = minimum(x * inverse, 1e50)
        logs = log1p(t * t * (1.0 / dof))
        chance += weight * _student_tail(dof, logs)
        if in_full:
            height = weight * exp(-0.5 * (dof + 1.0) * logs)
            density += height * inverse
            moment += height * scale * (dof + t * t)
    return total(chance), total(density), total(moment) / (dof - 1.0)


@inner
def below(law: Struct, x: float) -> float:
    """P(X <= x)."""
    width = 1.0 + law.skew if x > 0.0 else 1.0 - law.skew
    tail = width * _beyond(law, abs(x) / width, False)[0]
    return float(1.0 - tail if x > 0.0 else tail)


@routine
def _solve(law: Struct, chance: float) -> tuple[float, float]:
    """The x >= 0 beyond which the unskewed law has this chance, and E[X; X > x].

    Newton's method in log x and log P, where a tail is nearly a line, kept within a bracket.
    """
    dof, rows = law.tail_dof, address(law, 0)
    constant = greatest(exp(log_rising(full(0.5 * dof), 0.5))) / math.sqrt(math.pi * dof)
    if chance >= 0.5:
        return 0.0, constant * _beyond(law, 0.0, True)[2]
    square = -1.6 * log(4.0 * chance * (1.0 - chance))  # about that of the normal score
    x = 0.0
    for block in range(law.blocks):
        x += total(load(rows, SCALES + block) * load(rows, WEIGHTS + block))
    x = max(x, 1e-150) * math.sqrt(dof * math.expm1(square / (dof - 0.75)) + 1e-6) * 1.05
    low, high, moment = 0.0, math.inf, 0.0
    for _ in range(_MOST_STEPS):
        reached, density, moment = _beyond(law, x, True)
        moment = constant * moment + x * (chance - reached)
        error = log(max(reached, 1e-300) / chance)
        step = error * reached / max(constant * density * x, 1e-300)
        low, high = (x, high) if error > 0.0 else (low, x)
        x *= math.exp(min(max(step, -4.0), 4.0))
        if abs(error) < _CLOSE:
            break
        if not low < x < high:
            x = math.sqrt(low) * math.sqrt(high) if low > 0.0 and high < math.inf else 0.1 * x
    return x, moment


@inner
def losses(law: Struct, centre: float, moving: float, chance: float) -> tuple[float, float]:
    """Value at risk and expected shortfall, for a return that is `centre` + X with the chance
    `moving`, and otherwise 0. The shortfall holds for a chance below the mode's."""
    lower = 1.0 - law.skew
    if chance > 0.5 * lower * moving + 1.0 - moving:
        x = _solve(law, (1.0 - chance) / (moving * (2.0 - lower)))[0]
        return -centre - x * (2.0 - lower), 0.0
    share = min(chance / (moving * lower), 0.5)
    x, moment = _solve(law, share)
    at_risk = lower * x - centre if share < 0.5 or moving == 1.0 else 0.0
    return at_risk, max(moving * lower * (lower * moment - share * centre) / chance, at_risk)
