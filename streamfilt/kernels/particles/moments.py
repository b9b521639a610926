"""The moments of a variance v and of the shock z that it has just had, and how a move changes them.

They are all that a forecast needs of the particles, or of the nodes that stand in for those. Each
lane may hold another model's.
"""

from ..compile import inner
from ..elementary import exp
from ..lanes import Lanes, full, maximum, minimum, sqrt, total, where
from ..memory import Address, load, store
from .noise import LEAST_VARIANCE

MEAN, VAR, PULL, SHOCK_SQUARE, CROSS, ROWS = range(6)
"""E[v], Var[v], E[sqrt(v) z], E[z^2], and the covariance of v with sqrt(v) z."""


@inner
def write(
    rows: Address, first: Lanes, second: Lanes, pull: Lanes, square: Lanes, cross: Lanes
) -> None:
    """From the means of v, v^2, sqrt(v) z, z^2 and v sqrt(v) z."""
    store(rows, MEAN, first)
    store(rows, VAR, maximum(second - first * first, 0.0))
    store(rows, PULL, pull)
    store(rows, SHOCK_SQUARE, square)
    store(rows, CROSS, cross - first * pull)


@inner
def write_unshocked(rows: Address, mean: Lanes, var: Lanes) -> None:
    write(rows, mean, var + mean * mean, full(0.0), full(1.0), full(0.0))


@inner
def of_particles(
    rows: Address, variances: Address, shocks: Address, weights: Address, blocks: int, shocked: bool
) -> None:
    first = second = pull = square = cross = full(0.0)
    for block in range(blocks):
        weighted = load(weights, block) * load(variances, block)
        first += weighted
        second += weighted * load(variances, block)
    for block in range(blocks if shocked else 0):
        weighted = load(weights, block) * load(shocks, block)
        square += weighted * load(shocks, block)
        weighted *= sqrt(load(variances, block))
        pull += weighted
        cross += weighted * load(variances, block)
    square = full(total(square) if shocked else 1.0)
    write(
        rows, full(total(first)), full(total(second)), full(total(pull)), square, full(total(cross))
    )


@inner
def predict(
    rows: Address, reversion: Lanes, dof: Lanes, vol_of_vol: Lanes, leverage: Lanes, dt: float
) -> tuple[Lanes, Lanes]:
    """The mean and variance of v after a move. See `moves` for its law."""
    faded = reversion * dt
    decay = exp(0.0 - faded)
    lasting = where(faded < 1e-5, 1.0 - 0.5 * faded, (1.0 - decay) / faded)
    spread = 0.25 * dt * vol_of_vol * vol_of_vol * lasting
    push, rest = 2.0 * leverage * sqrt(spread * decay), 1.0 - leverage * leverage
    kept = decay * load(rows, MEAN) + push * load(rows, PULL)
    kept = maximum(kept + spread * leverage * leverage * load(rows, SHOCK_SQUARE), 0.0)
    between = decay * (decay * load(rows, VAR) + 2.0 * push * load(rows, CROSS))
    within = spread * (4.0 * kept * rest + 2.0 * spread * (rest * rest + dof - 1.0))
    mean = maximum(kept + spread * maximum(rest + dof - 1.0, 0.0), LEAST_VARIANCE)
    return mean, maximum(between + within, 0.0)


@inner
def gamma_quantile(mean: Lanes, var: Lanes, score: Lanes) -> Lanes:
    """At a normal score. Wilson and Hilferty: the cube root of a Gamma is close to normal."""
    ninth = minimum(var / (9.0 * mean * mean), 0.25)
    root = maximum(1.0 - ninth + sqrt(ninth) * score, 0.1)
    return mean * root * root * root
