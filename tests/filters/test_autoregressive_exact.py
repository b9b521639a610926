"""The autoregressive family beside enumeration and least squares."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import streamfilt as sf
from benchmarks.waveforms import process
from tests.twins import _regression

PRIOR = {"mean": 0.5, "strength": 0.3, "lag_strength": 2.0, "shape": 2.0, "rate": 1.5}


def exact(order, prior=PRIOR, **settings):
    return sf.Changepoint(
        family="autoregressive", order=order, prior=prior, outlier_rate=0, **settings
    )


def segment(ys, first, end, order):
    """Log evidence, mean and precision. A value counts only if it and all its lags were seen."""
    padded = np.append([np.nan] * order, ys - PRIOR["mean"])
    rows = np.array([padded[t : t + order + 1] for t in range(first, end)])
    rows = rows[~np.isnan(rows).any(axis=1)]
    values, design = rows[:, -1], np.column_stack([np.ones(len(rows)), rows[:, :-1]])
    strengths = np.array([PRIOR["strength"], *[PRIOR["lag_strength"]] * order])
    evidence, _, precision = _regression(values, design, 0 * strengths, strengths, PRIOR)
    return evidence, PRIOR["mean"] + values.sum() / (PRIOR["strength"] + len(values)), precision


def enumerated(columns, order, hazard, after_reset):
    """The log likelihood and the smoothed columns, summed over every segmentation."""
    steps = len(columns)
    pieces = {
        cut: np.array([segment(ys, *cut, order) for ys in columns.T])
        for cut in itertools.combinations(range(steps + 1), 2)
    }
    logs, paths = [], {"p_change": [], "mean": [], "precision": []}
    for later in itertools.product([False, True], repeat=steps - 1):
        resets = np.array([True, *later])
        cuts = [*np.flatnonzero(resets), steps]
        parts = np.array([pieces[cut] for cut in itertools.pairwise(cuts)])
        chances = np.where(resets[:-1], after_reset, hazard)
        logs.append(parts[..., 0].sum() + np.log(np.where(later, chances, 1 - chances)).sum())
        paths["p_change"].append(resets)
        paths["mean"].append(np.repeat(parts[..., 1], np.diff(cuts), axis=0))
        paths["precision"].append(np.repeat(parts[..., 2], np.diff(cuts), axis=0))
    weights = special.softmax(logs)
    return special.logsumexp(logs), {k: np.tensordot(weights, v, 1) for k, v in paths.items()}


@pytest.mark.parametrize(
    ("order", "dims", "after_reset", "missing"),
    [(1, 1, 0.2, []), (2, 1, 0.05, []), (3, 2, 0.2, []), (1, 2, 0.2, [4]), (2, 1, 0.2, [0, 4, 5])],
)
def test_it_matches_enumeration(order, dims, after_reset, missing):
    ys = np.random.default_rng(order).normal(size=(10, dims)) * np.repeat([[1], [4]], 5, axis=0)
    ys[missing, 0] = np.nan
    model = exact(order, hazard=0.2, hazard_after_reset=after_reset)
    smoothed, filtered = model.smooth(ys), model.update_many(ys)
    for end in range(1, 11):
        likelihood, want = enumerated(ys[:end], order, 0.2, after_reset)
        assert_allclose(filtered["log_pred"][:end].sum(), likelihood, atol=1e-9)
        for name, column in want.items():
            assert_allclose(filtered[name][end - 1], column[-1], atol=1e-9, err_msg=name)
    for name, column in want.items():
        assert_allclose(smoothed[name], column, atol=1e-9, err_msg=name)


def test_one_segment_is_ridge_regression_even_on_nearly_collinear_lags():
    rng, order = np.random.default_rng(0), 20
    ys = 1000 * np.sin(np.arange(400) / 30) + rng.normal(0, 1e-3, 400)
    prior = PRIOR | {"mean": 0.0, "strength": 1e-6, "lag_strength": 1e-6}
    rows = np.lib.stride_tricks.sliding_window_view(ys, order + 1)
    design = np.column_stack([np.ones(len(rows)), rows[:, :-1]])
    stacked = np.vstack([design[:-1], 1e-3 * np.eye(order + 1)])
    fitted = np.linalg.lstsq(stacked, np.append(rows[:-1, -1], [0] * (order + 1)), rcond=None)[0]
    expected = exact(order, prior, hazard=0).update_many(ys)["expected"][-1]
    assert expected == pytest.approx(design[-1] @ fitted, abs=1e-7)


def test_a_fit_finds_the_prior_from_the_wrong_units():
    truth = exact(1, PRIOR | {"mean": 300.0, "rate": 200.0, "lag_strength": 400.0}, hazard=0.02)
    ys = truth.simulate(1500, seed=1)["y"]
    fitted = exact(1).fit(ys, iterations=6)
    assert fitted._log_likelihood(ys) > truth._log_likelihood(ys) - 3
    assert 0.01 < fitted.hazard < 0.04
    assert fitted.prior["mean"] == pytest.approx(300, abs=10)
    assert exact(1).fit(ys, fixed="prior", iterations=1).prior == PRIOR


def test_a_refit_on_one_segment_leaves_the_filter_able_to_see_a_change():
    rng, model = np.random.default_rng(0), exact(2)
    for _ in range(3):
        model.update_many(ys := process(0.8)(rng, 400))
        model = model._adopt(model._refit(ys))
    change = model.update_many(process(-0.6)(rng, 200))["change"]
    assert change[change >= 0].tolist() == [pytest.approx(1200, abs=10)]


@pytest.mark.parametrize("order", [3, None])
def test_a_segment_under_a_new_prior_is_as_though_it_had_always_had_it(order):
    ys = np.random.default_rng(0).normal(4, 2, (90, 2))
    other = {"mean": [3.0, -2.0], "strength": 2.0, "lag_strength": 0.1, "shape": 5.0, "rate": 9.0}
    old, new = exact(order, hazard=0), exact(order, other, hazard=0)
    for model in (old, new):
        model.update_many(ys[:60])
    got, want = old._adopt(new._with()).update_many(ys[60:]), new.update_many(ys[60:])
    for name in want:
        assert_allclose(got[name], want[name], rtol=1e-8, err_msg=name)


def test_a_simulation_has_the_level_and_the_noise_that_it_states():
    drawn = exact(3, PRIOR | {"lag_strength": 8.0}, hazard=0).simulate(20_000, seed=2)
    rows = np.lib.stride_tricks.sliding_window_view(drawn["y"] - drawn["mean"], 4)
    squares = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[1][0]
    assert len(rows) / squares == pytest.approx(drawn["precision"][0], rel=0.05)
    assert abs(rows.mean()) < 0.1 * rows.std()
