"""Johansen's procedure against statsmodels, and the fixed-sample test against its definition."""

import functools
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, signal, stats
from statsmodels.tsa.vector_ar.vecm import VECM, coint_johansen, select_coint_rank

from benchmarks import cointegration_pairs as pairs
from streamfilt import fitting
from streamfilt.fitting import cointegration_test, error_correction, johansen_test


def basket(count, rank, seed=0, steps=300):
    rng = np.random.default_rng(seed)
    trends = rng.normal(0.1, 1, (steps, count - rank)).cumsum(axis=0)
    noise = signal.lfilter([1], [1, -0.5], rng.normal(size=(steps, count)), axis=0)
    return trends @ rng.normal(size=(count - rank, count)) + noise


def pair(phi, steps=200, seed=0):
    rng = np.random.default_rng(seed)
    x = 50 + rng.normal(size=steps).cumsum()
    return 3 + 2 * x + signal.lfilter([0.5], [1, -phi], rng.normal(size=steps)), x


@pytest.mark.parametrize(("count", "rank", "lags"), [(2, 1, 1), (3, 0, 2), (4, 2, 3), (12, 5, 1)])
@pytest.mark.parametrize("constant", [True, False])
def test_johansen_agrees_with_statsmodels(count, rank, lags, constant):
    series, order = basket(count, rank), 0 if constant else -1
    want = coint_johansen(series, order, lags)
    for column, significance in enumerate((0.1, 0.05, 0.01)):
        got = johansen_test(series, lags=lags, constant=constant, significance=significance)
        assert_allclose(got.trace_critical, want.cvt[:, column])
        assert_allclose(got.max_eigenvalue_critical, want.cvm[:, column])
        for method, found in (("trace", got.rank), ("maxeig", got.max_eigenvalue_rank)):
            assert found == select_coint_rank(series, order, lags, method, significance).rank
    assert_allclose(got.eigenvalues, want.eig, atol=1e-9)
    assert_allclose(got.trace, want.lr1, atol=1e-6)
    assert_allclose(got.max_eigenvalue, want.lr2, atol=1e-6)
    assert_allclose(got.vectors, want.evec * np.sign(want.evec[0]), atol=1e-6)


@pytest.mark.parametrize("lags", [0, 2])
def test_vectors_and_loadings_are_the_error_correction_models(lags):
    series = basket(4, 2)
    got = johansen_test(series, lags=lags)
    want = VECM(series, k_ar_diff=lags, coint_rank=2, deterministic="co").fit()
    assert got.rank == 2
    assert_allclose(got.loadings[:, :2] @ got.vectors[:, :2].T, want.alpha @ want.beta.T, atol=1e-8)


def test_johansen_is_free_of_units_and_offsets():
    series = basket(3, 1)
    moved = series * [1e-9, 1, 1e9] + [0, 1e9, 0]
    assert_allclose(johansen_test(moved).trace, johansen_test(series).trace, rtol=1e-4)


def test_the_published_fit_is_the_maximum_and_the_factor_its_definition():
    y, x = pair(0.6, 30)

    def tied(spread, noise_var):
        def density(phi):
            errors = np.append(spread[0] * np.sqrt(1 - phi**2), spread[1:] - phi * spread[:-1])
            scale = (2 * np.pi * noise_var) ** (-len(spread) / 2) * np.sqrt(1 - phi**2) / 2
            return scale * np.exp(-errors @ errors / (2 * noise_var))

        return np.log(integrate.quad(density, -1, 1, epsabs=0)[0])

    got = cointegration_test(y, x, method="published")
    spread = y - got.intercept - got.slope * x
    best = optimize.minimize(
        lambda p: -tied(spread - p[0] - p[1] * (x - 50), got.noise_var * np.exp(p[2])), [0, 0, 0]
    )
    assert_allclose(best.x, 0, atol=1e-3)
    moves = np.diff(spread, prepend=spread[0])
    walk = stats.norm.logpdf(moves, scale=np.sqrt(np.mean(moves**2))).sum()
    want = tied(spread, got.noise_var) - walk
    assert got.log_bayes_factor == pytest.approx(want, abs=1e-3)


@pytest.mark.parametrize("method", ["error-correction", "published"])
def test_the_fixed_sample_test_tells_tied_from_loose_in_any_units(method):
    cointegration_test = functools.partial(fitting.cointegration_test, method=method)
    y, x = pair(0.7)
    got = cointegration_test(y, x)
    assert got.p_cointegrated > 0.99
    assert (got.slope, got.phi, got.noise_var) == pytest.approx((2, 0.7, 0.25), abs=0.1)
    moved = cointegration_test(1e-6 * y, 1e6 * x + 1e9)
    assert moved.log_bayes_factor == pytest.approx(got.log_bayes_factor)
    assert moved.slope == pytest.approx(1e-12 * got.slope, abs=0, rel=1e-6)
    loose = [cointegration_test(*pair(1, seed=s)).p_cointegrated > 0.5 for s in range(200)]
    assert np.mean(loose) <= 0.1
    other = pair(1, seed=1)[1]
    wider = cointegration_test(y - other, np.column_stack([x, other]))
    assert wider.slope == pytest.approx((2, -1), abs=0.1)


def test_a_regression_s_evidence_is_the_marginal_density():
    rng = np.random.default_rng(0)
    table, pulls, widths = rng.normal(size=(12, 5)), np.array([0.1, 0.7]), rng.random((2, 3))
    scores, means, _ = error_correction._regress(table.T @ table, 12, pulls, widths)
    design, want = table[:, :3], []
    for pull, width, mean in zip(pulls, widths, means, strict=True):
        target, shape = table[:, 3:] @ [1, pull], np.eye(12) + design * width**2 @ design.T
        assert_allclose(mean, width**2 * (design.T @ np.linalg.solve(shape, target)))
        densities = [stats.multivariate_normal.pdf(target, None, shape * v) for v in NOISES]
        want.append(np.log(np.sum(densities)))
    assert scores[1] - scores[0] == pytest.approx(want[1] - want[0])


NOISES = np.geomspace(0.01, 100, 80)


def share_found(steps, **options):
    samples = (pairs.log_prices(seed, steps, **options).T for seed in range(40))
    return np.mean([cointegration_test(*sample).p_cointegrated > 0.95 for sample in samples])


@pytest.mark.parametrize(("half_life", "steps", "least"), [(7, 250, 0.7), (20, 1000, 0.9)])
def test_it_finds_slow_ties(half_life, steps, least):
    assert share_found(steps, half_life=half_life) >= least


@pytest.mark.parametrize("walk", pairs.WALKS)
def test_it_seldom_finds_a_walk_tied(walk):
    assert share_found(500, **pairs.WALKS[walk]) <= 0.075


def test_a_leg_that_only_catches_up_has_its_long_run_slope():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500).cumsum()
    y = signal.lfilter([0.2], [1, -0.8], 5 + 2 * np.append(0, x[:-1]) + rng.normal(size=500))
    got = cointegration_test(y[50:], x[50:])
    assert got.p_cointegrated > 0.99
    assert (got.slope, got.phi) == pytest.approx((2, 0.8), abs=0.1)
    assert got.intercept + got.slope * x.mean() == pytest.approx(5 + 2 * x.mean(), abs=0.3)


@pytest.mark.parametrize("steps", [5, 6, 12])
def test_the_shortest_samples_have_finite_results(steps):
    got = cointegration_test(*pair(0.5, steps))
    assert np.isfinite(list(vars(got).values())).all()


@pytest.mark.parametrize("steps", [16, 20])
def test_a_short_basket_of_walks_is_seldom_found_tied(steps):
    baskets = np.random.default_rng(0).normal(size=(60, steps, 8)).cumsum(axis=1)
    found = [cointegration_test(legs[:, 0], legs[:, 1:]).p_cointegrated > 0.95 for legs in baskets]
    assert np.mean(found) <= 0.05


def test_an_unknown_method_is_named():
    with pytest.raises(ValueError, match="not 'exact'"):
        cointegration_test(*pair(0.5), method="exact")


Y, X = pair(0.5)
BOTH = [lambda y, x: johansen_test(np.column_stack([y, x])), cointegration_test]


@pytest.mark.parametrize("test", BOTH, ids=["johansen", "bayes"])
@pytest.mark.parametrize(
    ("y", "x", "cause"),
    [
        (X, X, "copy"),
        (1 + 2 * X, X, "spread of 0"),
        (Y, np.column_stack([X, X + 1e-11 * Y]), "copy"),
        (Y, np.full(200, 0.1), "constant"),
        (Y, np.where(np.arange(200) == 7, np.nan, X), "missing in row 7"),
        (Y, X * np.inf, "finite"),
        (Y[:4], X[:4], "at least"),
        (Y, X.astype(str), "numbers"),
    ],
)
def test_a_degenerate_sample_is_named(test, y, x, cause):
    with pytest.raises(ValueError, match=cause):
        test(y, x)


def test_a_nearly_duplicated_leg_is_still_tested():
    legs = np.column_stack([X, X + 1e-4 * np.random.default_rng(1).normal(size=200)])
    assert cointegration_test(Y, legs).p_cointegrated > 0.99
    assert johansen_test(np.column_stack([Y, legs])).rank >= 2


@pytest.mark.parametrize(
    ("series", "options", "cause"),
    [
        (X, {}, "from 2 to 12 columns"),
        (np.column_stack([X, np.arange(200)]), {}, "column 1 has no noise"),
        (basket(2, 1), {"lags": -1}, "lags"),
        (basket(2, 1), {"significance": 0.2}, "significance"),
    ],
)
def test_johansen_refuses(series, options, cause):
    with pytest.raises(ValueError, match=cause):
        johansen_test(series, **options)


def test_the_package_loads_scipy_only_on_use():
    code = "import sys, streamfilt.fitting.em; assert 'scipy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
