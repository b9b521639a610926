"""Changepoint against its slow twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import streamfilt as sf
from streamfilt.kernels import chunked_replay
from tests.twins import PRIORS, bounded, draw, enumerate_paths, segment

RATE = [[1.5, 0.6, -0.2], [0.6, 1.0, 0.1], [-0.2, 0.1, 2.0]]
WISHART = {"mean": [0.5, -1.0, 0.0], "strength": 0.3, "shape": 2.0, "rate": RATE}


def exact(family, prior, **settings):
    return sf.Changepoint(family=family, prior=prior, outlier_rate=0.0, **settings)


def assert_equals_enumeration(family, prior, ys, after_reset=None):
    model = exact(family, prior, hazard=0.15, hazard_after_reset=after_reset)
    smoothed, filtered = model.smooth(ys), model.update_many(ys)
    for t in range(len(ys)):
        likelihood, want = enumerate_paths(family, prior, ys[: t + 1], 0.15, after_reset)
        assert filtered["log_pred"][: t + 1].sum() == pytest.approx(likelihood, abs=1e-9)
        for name, column in want.items():
            assert_allclose(filtered[name][t], column[-1], atol=1e-9, err_msg=name)
    for name, column in want.items():
        assert_allclose(smoothed[name], column, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("family", PRIORS)
@pytest.mark.parametrize(("seed", "after_reset"), [(0, None), (1, 0.5), (2, 0.01)])
def test_numbers_equal_enumeration(family, seed, after_reset):
    ys = draw(family, np.random.default_rng(seed), 8, missing=0.2)
    assert_equals_enumeration(family, PRIORS[family], ys, after_reset)


@pytest.mark.parametrize("family", ["trend", "poisson"])
def test_independent_vectors_equal_enumeration(family):
    rng = np.random.default_rng(0)
    ys = np.column_stack([draw(family, rng, 7, missing=0.25) for _ in range(3)])
    assert_equals_enumeration(family, PRIORS[family], ys)


def test_normal_wishart_equals_enumeration():
    rng = np.random.default_rng(0)
    ys = np.column_stack([draw("normal", rng, 8) for _ in range(3)])
    ys[2] = np.nan
    assert_equals_enumeration("normal", WISHART, ys)


@pytest.mark.parametrize("seen", [[0], [1], [0, 2], [1, 2]])
def test_normal_wishart_scores_the_seen_part_by_its_marginal(seen):
    ys = np.random.default_rng(0).normal(size=(6, 3))
    model = exact("normal", WISHART, hazard=0.0)
    model.update_many(ys[:5])
    step = model.update([ys[5, i] if i in seen else None for i in range(3)])
    mean, rate = np.array(WISHART["mean"])[seen], np.array(RATE)[np.ix_(seen, seen)]
    marginal = {**WISHART, "mean": mean, "rate": rate}
    before, after = (segment("normal", marginal, ys[:n, seen]) for n in (5, 6))
    assert step.log_pred == pytest.approx(after[0] - before[0])
    assert_allclose(np.array(step.mean)[seen], after[1][-1])


def test_normal_wishart_learns_a_covariance_through_missing_parts():
    rng = np.random.default_rng(0)
    cov = 4 * np.array(RATE)
    ys = rng.multivariate_normal([5, -3, 0], cov, 20_000)
    model = exact("normal", WISHART, hazard=0.0)
    columns = model.update_many(np.where(rng.random(ys.shape) < 0.3, np.nan, ys))
    assert_allclose(columns["mean"][-1], [5, -3, 0], atol=0.1)
    assert_allclose(1 / columns["precision"][-1], np.diag(cov), rtol=0.05)
    truth = stats.multivariate_normal.logpdf([7, -1, 0], [5, -3, 0], cov)
    assert model.update([7, -1, 0]).log_pred == pytest.approx(truth, abs=0.05)


@pytest.mark.parametrize("family", ["normal", "trend", "poisson"])
@pytest.mark.parametrize("reduce", ["merge", "top"])
@pytest.mark.parametrize("components", [2, 5, 16, 19])
def test_bounding_and_outliers_equal_the_twin(family, reduce, components, monkeypatch):
    monkeypatch.setattr(chunked_replay, "_TAPE_FLOATS", 1)  # so that the smoother takes many chunks
    ys = draw(family, np.random.default_rng(components), 40, missing=0.05)
    ys[9] = 40
    settings = {"hazard": 0.05, "outlier_rate": 0.03, "components": components, "recent": 4}
    model = sf.Changepoint(family=family, prior=PRIORS[family], reduce=reduce, **settings)
    wanted = bounded(family, PRIORS[family], ys, reduce=reduce, **settings)
    smoothed = model.smooth(ys)
    for got, want in zip((model.update_many(ys), smoothed), wanted, strict=True):
        for name, column in want.items():
            assert_allclose(got[name], column, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("ys", [[0, 1, 900, 901, 0], [1e4, 1e4 + 1, 1e4, 2e4, 2e4]])
def test_densities_far_apart_neither_overflow_nor_underflow(ys):
    likelihood, want = enumerate_paths("mean", PRIORS["mean"], np.array(ys, float), 0.1)
    model = exact("mean", PRIORS["mean"], hazard=0.1)
    assert_allclose(model.smooth(ys)["mean"], want["mean"], rtol=1e-7)
    assert model.update_many(ys)["log_pred"].sum() == pytest.approx(likelihood, rel=1e-10)


def test_with_no_hazard_a_spike_stays_in_the_one_segment():
    ys = [0.0, 1.0, 1e6, 0.5]
    columns = exact("mean", PRIORS["mean"], hazard=0.0).update_many(ys)
    assert columns["p_change"].tolist() == [1, 0, 0, 0]
    assert columns["log_pred"].sum() == pytest.approx(segment("mean", PRIORS["mean"], ys)[0])


def test_smoothing_goes_on_from_a_filtered_state():
    ys = draw("trend", np.random.default_rng(0), 300)
    model = sf.Changepoint()
    whole = model.smooth(ys)
    model.update_many(ys[:140])
    rest = model._smooth_next(ys[140:])
    assert_allclose(rest["p_change"], whole["p_change"][140:], atol=1e-12)
    assert_allclose(rest["mean"], whole["mean"][140:], atol=1e-12)
