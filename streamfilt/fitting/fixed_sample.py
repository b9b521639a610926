"""The Bayesian test of cointegration on a fixed sample.

`error_correction` has the default method, and this file the published one, which is as follows.
The spread e = y - intercept - slope . x follows e_t = phi e_{t-1} + N(0, s2), with phi uniform on
(-1, 1) and e_1 from the stationary law. EM fits intercept, slope and s2 with phi integrated out.
The rival is a random walk on the same spread, with its own variance and its own starting level,
from which e_1 is one step. Each is then a density of as many numbers, so their ratio has no units.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from . import error_correction
from .error_correction import Relation
from .samples import Floats, as_table, check_sample

MOST_LEGS = 32
_ITERATIONS = 1000
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class CointegrationTest:
    """
    Attributes:
        log_bayes_factor: The evidence for a tied spread over a random walk.
        p_cointegrated: The probability of a tied spread, from even odds.
        intercept, slope: The fitted relation. `slope` is a tuple if x has columns.
        phi: The posterior mean of the spread's autoregression, if it is tied.
        noise_var: The variance of its innovations, if it is tied.
    """

    log_bayes_factor: float
    p_cointegrated: float
    intercept: float
    slope: Any
    phi: float
    noise_var: float


def cointegration_test(y: Any, x: Any, *, method: str = "error-correction") -> CointegrationTest:
    """Whether y is tied to x throughout a sample. x is a series, or has a column for each leg.

    The default `method` allows for slow ties, short-run dynamics and moving volatility.
    "published" is Bracegirdle's test, whose spread is a plain autoregression with a uniform phi.
    """
    if method not in ("error-correction", "published"):
        raise ValueError(f'method must be "error-correction" or "published", not {method!r}')
    target, legs = as_table("y", y), as_table("x", x)
    count = legs.shape[1]
    if target.shape[1] != 1:
        raise ValueError(f"y must be one series, not {target.shape[1]}")
    if len(target) != len(legs):
        raise ValueError(f"y and x must have one length, not {len(target)} and {len(legs)}")
    if not 1 <= count < MOST_LEGS:
        raise ValueError(f"x must have from 1 to {MOST_LEGS - 1} columns, not {count}")
    names = [f"column {i} of x" for i in range(count)] if count > 1 else ["x"]
    table = np.hstack([legs, target])
    check_sample(table, [*names, "y"], count + 4)

    centre, steps = table.mean(axis=0), len(table)
    basis, triangle = np.linalg.qr(np.column_stack([np.ones(steps), table - centre]))
    weigh = _published if method == "published" else error_correction.weigh
    weights, noise_var, phi, log_factor = weigh(basis)

    unit = triangle[-1, -1]
    relation = -np.linalg.solve(triangle, weights) * unit
    slope = relation[1:-1]
    return CointegrationTest(
        log_bayes_factor=log_factor,
        p_cointegrated=float(expit(log_factor)),
        intercept=float(relation[0] + centre[-1] - slope @ centre[:-1]),
        slope=tuple(slope.tolist()) if np.ndim(x) > 1 else float(slope[0]),
        phi=phi,
        noise_var=float(noise_var * unit**2),
    )


def _published(basis: Floats) -> Relation:
    """The last column of the orthonormal basis is the least-squares spread, where EM starts."""
    steps = len(basis)
    # With phi = cos(angle), the posterior is about 1 / sqrt(steps) wide in angle wherever it lies.
    nodes = 200 + 8 * math.isqrt(steps)
    angles = (np.arange(nodes) + 0.5) * math.pi / nodes
    phis, sines = np.cos(angles), np.sin(angles)
    log_prior = np.log(sines / sines.sum())
    # (1 - phi^2) e_1^2 + sum (e_t - phi e_{t-1})^2 is a quadratic in phi, with these forms.
    lagged = basis[1:].T @ basis[:-1]
    forms = np.array([basis.T @ basis, -lagged - lagged.T, basis[1:-1].T @ basis[1:-1]])
    powers = np.array([np.ones(nodes), phis, phis**2])

    weights, noise_var, last = np.eye(basis.shape[1])[-1], 1.0 / steps, -math.inf
    for _ in range(_ITERATIONS):
        squares = forms @ weights @ weights @ powers
        joint = log_prior + np.log(sines) - 0.5 * (squares / noise_var + steps * np.log(noise_var))
        peak = joint.max()
        posterior = np.exp(joint - peak)
        score, moments = peak + math.log(posterior.sum()), powers @ posterior / posterior.sum()
        if score - last < _TOLERANCE:
            break
        form, last = np.tensordot(moments, forms, 1), score
        weights[:-1] = -np.linalg.solve(form[:-1, :-1], form[:-1, -1])
        noise_var = weights @ form @ weights / steps
    walk_var = np.sum(np.diff(basis @ weights) ** 2) / steps
    log_factor = score + 0.5 * steps * (math.log(walk_var) + 1.0)
    return Relation(weights, noise_var, float(moments[1]), float(log_factor))
