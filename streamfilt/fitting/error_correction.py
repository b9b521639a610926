"""The evidence for an error-correction model of a sample, over a random walk.

With e the spread under the slope b of y's moves on x's, and pull = 1 - phi,

    e_t - e_{t-1} = -pull (e_{t-1} - m - d . x_{t-1}) + short-run terms + noise

so the long-run slope is b + d. A walk has a drift in place of the first term. The short-run terms
are alike in both: x's move, and some lagged moves of e and one of x. Given pull and the widths of
the priors, each is a conjugate regression, and those are summed over a grid.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import log_softmax, logsumexp, softmax

from .samples import Floats

# Each prior is a mixture: its standard deviations, and their weights.
_SLOPE_GAPS = {0.4: 0.9, 4.0: 0.08, 40.0: 0.02}  # d, in the noise over x's move
_LAG_SIZES = {0.01: 0.5, 0.4: 0.5}

_WHOLE_DRIFT = 3.5
"""The prior's width for a walk's drift over the sample, in the walk's own deviations."""
_LAGS, _LAG_DECAY = 4, 0.7
_FASTEST_PULL = 1.9
_DECAYS = 22.0
"""The test looks for a tie in which a deviation decays by a factor of e at least about this often
in the sample. A slower one cannot be told from a walk, and a much faster one needs no favour. The
estimates take every order of magnitude of the pull to be as likely."""
_VOLATILITY_MEMORY, _CLIP = 30.0, 2.5


class Relation(NamedTuple):
    """The `weights` of the columns make the spread."""

    weights: Floats
    noise_var: float
    phi: float
    log_bayes_factor: float


def weigh(basis: Floats) -> Relation:
    """`basis` has orthonormal columns: a constant, those of x, and y."""
    steps, xs, y = len(basis) - 1, basis[:, 1:-1], basis[:, -1]
    whiten = np.linalg.inv(np.linalg.qr(np.diff(xs, axis=0), "r")) * math.sqrt(steps)
    xs = xs @ whiten  # their moves are now uncorrelated, and of unit size
    pushes = np.diff(xs, axis=0)
    short = pushes.T @ np.diff(y) / steps
    unit = math.sqrt(np.mean(np.diff(y - xs @ short) ** 2))
    spread, origin = (y - xs @ short) / unit, xs[0]
    moves, count = np.diff(spread), xs.shape[1]
    lags = *(_lagged(moves, lag + 1) for lag in range(_LAGS)), _lagged(pushes, 1)
    design = np.column_stack([np.ones(steps), xs[:-1] - origin, pushes, *lags])
    table = np.column_stack([design, moves, spread[:-1] - spread[0]])
    others = np.delete(table, -2, axis=1)
    fitted, weights = np.zeros(others.shape[1]), np.ones(steps)
    if steps >= 4 * others.shape[1]:  # or too few errors are left to tell their size
        fitted = np.linalg.lstsq(others, moves, rcond=None)[0]
        weights = _precisions((moves - others @ fitted) ** 2 + 1e-12)
    moments = (table.T * weights) @ table

    nodes = 100 + 4 * math.isqrt(steps)  # the posterior of log pull is about 1 / sqrt(steps) wide
    pulls = np.geomspace(0.5 / steps, _FASTEST_PULL, nodes)
    lagged = slice(1 + 2 * count, 1 + 2 * count + _LAGS)
    rates = pulls / _persistence(fitted[lagged])
    log_prior = log_softmax(-np.log(rates) - (_DECAYS / (steps * rates)) ** 2)

    def widths(offset: Floats, slopes: Floats, lag: float) -> Floats:
        lags = lag * _LAG_DECAY ** np.arange(_LAGS)
        rest = np.concatenate([np.full(count, 1e3), lags, np.full(count, lag / 3.0)])
        return np.column_stack([offset, *[slopes] * count, np.tile(rest, (len(offset), 1))])

    # The slopes of the moves are fitted freely, so each takes a degree of freedom.
    tied, loose, none = [], [], np.zeros(1)
    for (gap, p_gap), (lag, p_lag) in product(_SLOPE_GAPS.items(), _LAG_SIZES.items()):
        # The first spread is a stationary deviation away from the equilibrium m.
        offset = np.sqrt(pulls / (2.0 - pulls) * (1.0 + gap * gap))
        prior = widths(offset, pulls * gap / math.sqrt(count), lag)
        score, *posterior = _regress(moments, steps - count, pulls, prior)
        tied.append((score + math.log(p_gap * p_lag), *posterior))
    for lag, p_lag in _LAG_SIZES.items():
        prior = widths(none + _WHOLE_DRIFT / math.sqrt(steps), none, lag)
        loose.append(_regress(moments, steps - count, none, prior)[0] + math.log(p_lag))

    scores, means, noises = map(np.concatenate, zip(*tied, strict=True))
    shares, pulls = softmax(scores), np.tile(pulls, len(tied))
    level, *gap = shares @ (means[:, : 1 + count] / pulls[:, None])
    intercept = unit * (spread[0] + level - origin @ gap)
    slopes = whiten @ (short + unit * np.array(gap))
    return Relation(
        np.concatenate([[-intercept / basis[0, 0]], -slopes, [1.0]]),
        float(shares @ noises * unit**2 * np.mean(1.0 / weights)),
        float(1.0 - shares @ np.minimum(pulls / _persistence(means[:, lagged]), 2.0)),
        float(logsumexp(scores + np.tile(log_prior, len(tied))) - logsumexp(loose)),
    )


def _lagged(values: Floats, lag: int) -> Floats:
    return np.concatenate([np.zeros_like(values[:lag]), values[:-lag]])


def _persistence(lags: Floats) -> Floats:
    """What a pull is divided by, with these lagged terms, to give the rate of decay."""
    return np.asarray(np.maximum(1.0 - lags.sum(axis=-1), 0.2))


def _precisions(squares: Floats) -> Floats:
    """Each step's weight, from the squared errors around it. A stray move counts for less."""
    usual = squares.mean()

    def around(values: Floats) -> Floats:
        """Sums that fade with distance on both sides, and leave each step itself out."""
        decay = [0.0, 1.0], [1.0, 1.0 / _VOLATILITY_MEMORY - 1.0]
        both: Floats = lfilter(*decay, values) + lfilter(*decay, values[::-1])[::-1]
        return both

    variances = (around(squares) + 2.0 * usual) / (around(np.ones(len(squares))) + 2.0)
    weights: Floats = usual / np.maximum(variances, squares / _CLIP**2)
    return weights


def _regress(
    moments: Floats, steps: int, pulls: Floats, widths: Floats
) -> tuple[Floats, Floats, Floats]:
    """For each pull, the log evidence, the mean coefficients and the noise of the regression of
    move + pull * level on the other columns, whose priors have these widths."""
    mix = np.column_stack([np.ones(len(pulls)), pulls])
    precision = widths[:, :, None] * moments[:-2, :-2] * widths[:, None] + np.eye(widths.shape[1])
    products = widths * (mix @ moments[-2:, :-2])
    means = np.linalg.solve(precision, products[:, :, None])[:, :, 0]
    total = (mix @ moments[-2:, -2:] * mix).sum(axis=1)
    errors = np.maximum(total - (products * means).sum(axis=1), 1e-14 * total)
    score = -0.5 * (np.linalg.slogdet(precision)[1] + steps * np.log(errors))
    return score, means * widths, errors / steps
