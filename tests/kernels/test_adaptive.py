"""The adaptive filter's kernels against slow, obvious twins."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import streamfilt as sf
from benchmarks.series import autoregressive
from benchmarks.shapes import cycle, overdispersed
from streamfilt.fitting.seasons import at_phases, fit_season, medians
from streamfilt.kernels import components
from streamfilt.kernels.adaptive import counts
from streamfilt.kernels.adaptive import line_components as lines
from streamfilt.kernels.adaptive.peaks import DEVIATION, MEAN, SHARE, find_peaks
from streamfilt.kernels.adaptive.periods import find_period
from streamfilt.kernels.densities import COUNT, LEARNT_SHAPE


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def column_of(model):
    return model._core.columns(model._state)[0]


def column_after(ys, **settings):
    model = sf.Changepoint(**settings)
    model.update_many(ys)
    return column_of(model)


def heaviest(column):
    table = components.read(column.components)
    return table[2:, table[0].argmax()].copy()


def line_of(rows):
    """The mean and covariance of level, slope and gain."""
    cov = [
        [lines.LEVEL_VAR, lines.CROSS_VAR, lines.GAIN_LEVEL],
        [lines.CROSS_VAR, lines.SLOPE_VAR, lines.GAIN_SLOPE],
        [lines.GAIN_LEVEL, lines.GAIN_SLOPE, lines.GAIN_VAR],
    ]
    return rows[[lines.LEVEL, lines.SLOPE, lines.GAIN]], rows[np.array(cov)]


def test_a_line_with_a_season_equals_a_dense_kalman_filter(rng):
    level = cycle(rng, 540, 12)
    ys = level * (1 + 0.02 * autoregressive(rng, 0.6, 540)) + 0.002 * np.arange(540)
    model = sf.Changepoint(hazard=0.0, outlier_rate=0.0, period=12)
    model.update_many(ys[:513])
    for y in ys[513:]:
        column = column_of(model)
        noise, before, rows = column["noise"].copy(), column["season"].copy(), heaviest(column)
        gain_noise = before["gain_noise"] / column["segment"]["variance"]
        phase = np.array([before["slot"] + 1 - before["origin"]])
        value, spread = (at_phases(table, 12, phase)[0] for table in column.tables)
        phi = noise["correlation"] * min(spread / before["spread"], 1)
        assert phi > 0

        (mean, cov), tilt = line_of(rows), rows[lines.TILT]
        design = np.array([1 - phi, 1, value - phi * before["value"]])
        pinned = (1 - tilt) * cov[:, 1] / cov[1, 1]  # towards a slope of 0
        centre = design @ (mean - pinned * mean[1]) + phi * rows[lines.LAST]
        variance = design @ (cov - np.outer(pinned, cov[1])) @ design + spread**2
        shape = lines.SHAPE + rows[COUNT] / 2
        rate = rows[lines.SCATTER] / 2 + LEARNT_SHAPE * noise["variance"] * (
            1 + noise["correlation"]
        )
        scale = math.sqrt(variance * max(rate / shape, noise["floor"]))
        assert model.update(y).log_pred == pytest.approx(
            stats.t.logpdf(y, 2 * shape, centre, scale)
        )

        gain = cov @ design / (design @ cov @ design + spread**2)
        mean = mean + gain * (y - design @ mean - phi * rows[lines.LAST])
        move = np.array([[1, 1, 0], [0, 1, 0], [0, 0, 1]])
        cov = move @ (cov - np.outer(gain, cov @ design)) @ move.T + np.diag([0, 0, gain_noise])
        for got, want in zip(line_of(heaviest(column_of(model))), (move @ mean, cov), strict=True):
            assert_allclose(got, want, rtol=1e-6, atol=1e-12)


def test_a_count_is_negative_binomial_about_its_segments_rate(rng):
    ys = overdispersed(rng, np.full(300, 25))
    model = sf.Changepoint(family="poisson", hazard=0.0, outlier_rate=0.0, period=0)
    model.update_many(ys[:280])
    for n in range(280, 300):
        dispersion, total = column_of(model)["segment"]["dispersion"], counts.SHAPE + ys[:n].sum()
        size = 1 / (1 / total + dispersion * (1 + 1 / n))
        want = stats.nbinom.logpmf(ys[n], size, size / (size + total / n))
        assert model.update(ys[n]).log_pred == pytest.approx(want)


def test_counts_with_no_dispersion_have_the_poisson_gamma_evidence():
    ys = np.tile([3.0, 4, 4, 3, 5], 3)
    got = sf.Changepoint(family="poisson", hazard=0.0, outlier_rate=0.0).update_many(ys)
    a, b = counts.SHAPE + ys[0], counts.SHAPE + ys.sum()
    want = (
        special.gammaln([b, a]) @ [1, -1] - b * np.log(len(ys)) - special.gammaln(ys[1:] + 1).sum()
    )
    assert got["log_pred"][1:].sum() == pytest.approx(want)


@pytest.mark.parametrize("size", [2, 10, 1e9])
def test_the_dispersion_is_recovered(rng, size):
    column = column_after(overdispersed(rng, np.full(2000, 60), size), family="poisson")
    assert column["segment"]["dispersion"] == pytest.approx(1 / size, rel=0.45, abs=0.003)


def test_a_short_tame_series_gives_its_plain_statistics(rng):
    ys = rng.uniform(size=30)
    noise, moves, steps = column_after(ys, period=0)["noise"], np.diff(ys), np.arange(len(ys))
    assert noise["noise"] == pytest.approx(np.mean(moves**2) / 2, rel=0.1)
    assert noise["size"] == pytest.approx(np.mean(np.abs(moves)), rel=0.1)
    assert noise["age_spread"] == pytest.approx(steps.var())


@pytest.mark.parametrize("phi", [0.0, 0.4, 0.7, 0.95, 1.0])
def test_the_autocorrelation_is_recovered(rng, phi):
    noise = column_after(autoregressive(rng, phi, 5000))["noise"]
    assert noise["correlation"] == pytest.approx(phi, abs=0.15 if phi < 0.9 else 0.05)


@pytest.mark.parametrize("slope", [0.5, -300])
def test_a_drift_is_neither_noise_nor_wander(rng, slope):
    noise = column_after(slope * np.arange(1500) + rng.normal(size=1500))["noise"]
    assert noise["drift"] == pytest.approx(slope, abs=0.01)
    assert noise["noise"] == pytest.approx(1, rel=0.25)
    assert noise["floor"] < 2


def best_lag(ys, most):
    """The shortest lag at which a series differs from itself about as little as at any."""
    misfits = np.array([np.nanvar(ys[lag:] - ys[:-lag]) for lag in range(3, most)])
    near = 3 + np.argmax(misfits < 1.5 * misfits.min())
    return near + misfits[near - 3 : near + 5].argmin()


@pytest.mark.parametrize("missing", [0, 0.2])
def test_the_period_equals_a_search_of_every_lag(rng, missing):
    for period in rng.integers(10, 200, 10):
        ys = cycle(rng, 6 * period, period) + rng.normal(size=6 * period)
        want = best_lag(ys, 2 * period)
        ys[rng.random(len(ys)) < missing] = np.nan
        assert find_period(ys, 0.0, 0.0, True) == pytest.approx(
            want, abs=0.2 + missing * period / 10
        )


@pytest.mark.parametrize("sums", [0, 1, 2])
def test_noise_and_its_sums_have_no_period(rng, sums):
    for length in (20, 100, 1000, 6000):
        ys = rng.normal(size=length)
        for _ in range(sums):
            ys = ys.cumsum()
        assert find_period(ys, 0.0, 0.0, True) == 0


@pytest.mark.parametrize("ys", [[], [1.0], [np.nan] * 50, [3.0] * 50, np.arange(99.0) * 1e98])
def test_a_series_with_nothing_in_it_has_no_period(ys):
    assert find_period(np.array(ys, float), 0.0, 0.0, True) == 0


@pytest.mark.parametrize("centres", [[0, 8], [0, 9, 30], [0, 25, 33]])
def test_peaks_equal_the_groups_that_made_them(rng, centres):
    which = rng.integers(len(centres), size=256)
    ys, groups = rng.normal(np.array(centres)[which]), np.zeros((3, 3))
    assert find_peaks(ys, 0.0, 2.0, groups) == len(centres)
    want = [
        [ys[k].mean(), ys[k].std(), k.mean()] for k in which == np.arange(len(centres))[:, None]
    ]
    assert_allclose(groups[: len(centres), [MEAN, DEVIATION, SHARE]], want, atol=0.06)


def test_levels_tails_and_ticks_are_not_peaks(rng):
    step, groups = rng.normal(np.repeat([0, 10], 128)), np.zeros((3, 3))
    for ys in (step, rng.lognormal(size=256), rng.uniform(size=256), rng.normal(size=256)):
        assert find_peaks(ys, 0.0, 2.0, groups) == 0
    assert find_peaks(1.0 * rng.integers(2, size=256), 1.0, 2.0, groups) == 0


@pytest.mark.filterwarnings("ignore:All-NaN")
def test_medians_equal_numpys(rng):
    table = np.where(rng.random((40, 5)) < 0.5, np.nan, rng.normal(size=(40, 5)))
    assert_allclose(medians(table), np.nanmedian(table, axis=1))


@pytest.mark.parametrize("period", [24, 50.4])
def test_a_profile_is_recovered_through_a_trend_a_step_and_an_incident(rng, period):
    count, steps = math.ceil(period), np.arange(600)
    shape = cycle(rng, 600 + count, period)
    ys = shape[:600] * (1 + 0.01 * rng.normal(size=600)) + 0.2 * steps + 40 * (steps > 410)
    ys[500:510] += 300
    fit = fit_season(ys, period)
    assert np.std(fit.gain * fit.profile[:count] - shape[600:]) < 0.04 * np.std(shape)
    assert np.corrcoef(fit.spreads[:count], shape[600:])[0, 1] > 0.7
