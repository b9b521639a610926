"""What users ask of the state-space filters: alarms, forecasts, simulations and clear errors."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import streamfilt as sf
from benchmarks.statespace_accuracy import peg, portfolio_precisions
from streamfilt.filters.statespace import simulate
from tests.filters.outcomes import alarms
from tests.lds_twins import random_model
from tests.twins import PRIORS

WALK = {"transition": 1, "transition_cov": 0.1, "emission": 1, "emission_cov": 1}
WALK |= {"reset_mean": 0, "reset_cov": 25}
WIDE = random_model(np.random.default_rng(0), 3, 2)


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def places(model, ys):
    return alarms(model.update_many(ys))


@pytest.mark.parametrize("make", [sf.ResetLDS, sf.SwitchResetLDS, sf.HMM])
def test_with_no_arguments_steps_are_found_and_spikes_are_not(rng, make):
    ys = rng.normal(np.repeat([0, 8, 0, 1e6], 200))
    ys[100] = 1e12
    assert places(make(), ys) == [200, 400, 600]


@pytest.mark.parametrize("make", [sf.ResetLDS, sf.SwitchResetLDS, sf.HLDS, sf.HMM])
def test_with_no_arguments_white_noise_is_quiet(rng, make):
    assert len(places(make(), rng.normal(size=10_000))) <= 1


@pytest.mark.parametrize(
    "spec",
    [
        *({"kind": kind} for kind in ("reset_lds", "switch_reset_lds", "hlds", "hmm")),
        {"kind": "hlds", "model": "drifting_ar"},
        {"kind": "hlds", "model": WALK, "reset_state": True},
    ],
    ids=lambda spec: spec["kind"],
)
def test_silence_is_no_change_to_a_filter_that_learns(spec):
    ys = np.random.default_rng(0).normal(size=5600)
    ys[300:5300] = np.nan
    assert places(sf.build(spec), ys) == []


def test_the_default_regimes_are_flat_and_sloping(rng):
    ys = rng.normal(size=900) + 0.1 * np.arange(-300, 600).clip(0, 300)
    sloping = sf.SwitchResetLDS().smooth(ys)["p_regime"][:, 1]
    assert sloping[[150, 450, 750]].round().tolist() == [0, 1, 0]


@pytest.mark.parametrize("as_prices", [False, True])
@pytest.mark.parametrize("reset_state", [False, True])
def test_hlds_takes_prices_and_returns_alike(rng, as_prices, reset_state):
    returns = 0.01 * rng.normal(size=1500) * np.repeat([1, 4, 1], 500)
    ys, model = 100 + returns.cumsum() if as_prices else returns, sf.HLDS(reset_state=reset_state)
    assert_allclose(model.smooth(ys)["volatility"][[250, 750, 1250]], [0.01, 0.04, 0.01], rtol=0.2)
    found = places(model, ys)
    assert found[0] == pytest.approx(500, abs=10)
    if not reset_state:
        assert found[1:] == [pytest.approx(1000, abs=10)]


@pytest.mark.parametrize("band", [0.0, 1e-4, 1e-3])
@pytest.mark.parametrize("jump", [0.03, 0.15])
def test_a_peg_that_breaks_is_flagged_within_a_day(rng, band, jump):
    change = sf.HLDS().update_many(peg(rng, band, jump))["change"]
    assert 1000 in change[1000:1002]
    assert (change >= 0).sum() <= 4


def test_the_portfolios_are_volatile_in_the_four_crises(shared_data):
    years, precisions = portfolio_precisions(shared_data / "series" / "industry30_daily.csv")
    usual = np.median(precisions)
    for year in (1974, 1987, 1998, 2008):
        assert np.quantile(precisions[years == year], 0.15) < usual / 2, year
    for year in (1964, 1977, 1995, 2005):
        assert np.quantile(precisions[years == year], 0.15) > usual / 2, year


def test_a_seasonal_model_sees_a_step_under_a_strong_cycle(rng):
    cycle = 10 * np.sin(np.arange(1000) * 2 * np.pi / 12)
    ys = cycle + rng.normal(size=1000)
    model = sf.ResetLDS(model=sf.models.seasonal(12)).fit(ys[:400], iterations=1)
    assert places(model, ys + 12 * (np.arange(1000) >= 700)) == [700]
    assert_allclose(model.forecast(8)["mean"], 12 + cycle[4:12], atol=1.5)


def test_a_regression_finds_its_slope_changing(rng):
    x = rng.normal(size=600)
    pairs = np.column_stack([1 + np.repeat([2, -1], 300) * x + rng.normal(size=600), x])
    pairs[50, 1] = np.nan
    model = sf.ResetLDS(model=sf.models.drifting_regression())
    assert_allclose(model.smooth(pairs)["mean"][[100, 500]], [[1, 2], [1, -1]], atol=0.2)
    assert places(model, pairs) == [pytest.approx(300, abs=4)]
    assert_allclose(model.forecast(2, [0.0, 3.0])["mean"], [1, -2], atol=1.0)


FORECASTERS = {
    "resets": sf.ResetLDS(model=WALK, hazard=0.05),
    "switches": sf.SwitchResetLDS(
        models=[WALK, {**WALK, "transition": -0.5}], switch=[[0.9, 0.1]] * 2
    ),
    "hlds": sf.HLDS(model=WALK, prior={"shape": 2, "rate": 2}, hazard=0.05),
    "hlds resetting": sf.HLDS(
        model=WALK, prior={"shape": 2, "rate": 2}, hazard=0.05, reset_state=True
    ),
    "hmm": sf.HMM(means=[0, 5], variances=[1, 4], switch=[[0.9, 0.1], [0.2, 0.8]]),
    "lags": sf.ResetLDS(model=sf.models.drifting_ar(1), hazard=0.1),
    "learnt level": sf.ResetLDS(),
    "learnt hlds": sf.HLDS(),
    "learnt hmm": sf.HMM(),
}


@pytest.mark.parametrize("name", FORECASTERS)
def test_forecast_intervals_cover_as_they_say(name, monkeypatch):
    monkeypatch.setattr(simulate, "_PAIRS", 500)
    model, hits = sf.build(FORECASTERS[name].spec), []
    ys = model.simulate(2200, seed=5)["y"]
    model.update_many(ys[:200])
    for first in range(200, 2200, 10):
        band, future = model.forecast(3, coverage=0.8), ys[first : first + 10]
        hits.append((band["low"] < future[:3]) & (future[:3] < band["high"]))
        model.update_many(future)
    assert np.mean(hits) == pytest.approx(0.8, abs=0.07)


@pytest.mark.parametrize("order", [1, 4])
def test_no_reset_makes_an_autoregression_explode(order):
    model = sf.ResetLDS(model=sf.models.drifting_ar(order, drift_var=0.0), hazard=0.02)
    assert np.abs(model.simulate(3000)["y"]).max() < 1e3
    model.update_many(np.random.default_rng(0).normal(size=200))
    assert np.abs(model.forecast(60)["mean"]).max() < 0.5


def test_an_autoregression_that_grows_is_forecast_to_grow():
    model = sf.ResetLDS(model=sf.models.drifting_ar(drift_var=0.0), hazard=0.0)
    model.update_many(10 * 1.05 ** np.arange(100))
    assert_allclose(model.forecast(10)["mean"], 10 * 1.05 ** np.arange(100, 110), rtol=0.01)


def test_a_sampled_forecast_agrees_with_the_exact_one(rng):
    m = random_model(rng, 3, 2)
    exact, sampled = sf.ResetLDS(model=m, hazard=0.0), sf.ResetLDS(model=m, hazard=1e-12)
    for model in (exact, sampled):
        model.update_many(exact.simulate(30)["y"])
    before, want, got = sampled.snapshot(), exact.forecast(5), sampled.forecast(5)
    assert_allclose(got["mean"], want["mean"], atol=1e-6)
    assert_allclose(got["high"] - got["low"], want["high"] - want["low"], rtol=0.04)
    assert sampled.snapshot() == before


@pytest.mark.parametrize("family", PRIORS)
def test_a_changepoint_simulation_is_what_its_filter_expects(family):
    model = sf.Changepoint(family=family, prior=PRIORS[family], hazard=0.05, outlier_rate=0.0)
    drawn = model.simulate(20_000)
    assert drawn["reset"].mean() == pytest.approx(0.05, rel=0.1)
    assert model.fit(drawn["y"], iterations=3).prior == pytest.approx(PRIORS[family], rel=0.3)


def test_a_normal_wishart_simulation_has_its_priors_covariance():
    rate = np.array([[4.0, 3.0], [3.0, 9.0]])
    prior = {"mean": [0, 0], "strength": 1, "shape": 5, "rate": rate}
    drawn = sf.Changepoint(family="normal", prior=prior, hazard=0.2).simulate(10_000)
    assert_allclose(np.cov((drawn["y"] - drawn["mean"]).T), rate / 4, rtol=0.15)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: sf.ResetLDS(model="local_levl"), "did you mean 'local_level'"),
        (lambda: sf.ResetLDS(model={"transition": 1}), "also needs transition_cov"),
        (lambda: sf.ResetLDS(model={**WALK, "emision": 1}), "did you mean 'emission'"),
        (
            lambda: sf.ResetLDS(model={**WALK, "emission": [1, 0]}),
            "emission must have the shape (1, 1)",
        ),
        (
            lambda: sf.ResetLDS(model={**WALK, "reset_cov": -1}),
            "reset_cov must be symmetric and positive",
        ),
        (lambda: sf.ResetLDS(model={**WALK, "transition": np.nan}), "transition must be finite"),
        (lambda: sf.ResetLDS(model="seasonal"), '{ kind = "seasonal", period = 7 }'),
        (lambda: sf.ResetLDS(model=sf.models.local_level), "the result of a call"),
        (lambda: sf.ResetLDS(model=WIDE).update([1, 2], np.ones((3, 2))), "the shape (2, 3)"),
        (lambda: sf.ResetLDS().simulate(3, seed=-1), "seed must be from 0"),
        (
            lambda: sf.ResetLDS(model="drifting_regression").fit([[y, None] for y in range(9)]),
            "not missing",
        ),
        (lambda: sf.HMM().update(1.0, [1]), "no emission matrix"),
        (lambda: sf.HMM(means=np.zeros(10**6), variances=np.ones(10**6)), "from 1 to 64"),
        (lambda: sf.ResetLDS(model=WALK).update([1, 2]), "takes a number, but got a vector of 2"),
        (
            lambda: sf.ResetLDS(model=WALK).update(1.0, [1, 2]),
            "emission must have the shape (1, 1)",
        ),
        (lambda: sf.ResetLDS().update(1.0, [1]), "sets its own emission"),
        (lambda: sf.ResetLDS().update(np.zeros(500)), "a series goes to update_many"),
        (lambda: sf.ResetLDS().forecast(3), "scale is unknown"),
        (lambda: sf.ResetLDS(model="drifting_regression").forecast(3), "future regressors"),
        (lambda: sf.ResetLDS(model=sf.models.seasonal(128), components=10**5), "over 2 GB"),
        (lambda: sf.ResetLDS(model={**WALK, "transition": 9}, hazard=0).simulate(999), "explosive"),
        (lambda: sf.models.arma([1.2]), "not stationary"),
        (lambda: sf.SwitchResetLDS(models=[WALK, "arma"]), "must be of one sort"),
        (lambda: sf.SwitchResetLDS(switch=[[0.5, 0.4], [0, 1]]), "each row must sum to 1"),
        (lambda: sf.HLDS(prior={"shape": 1}), "also needs rate"),
        (lambda: sf.HMM(means=[0, 1]), "both means and variances"),
        (lambda: sf.HMM(means=[0, 1], variances=[1, 0]), "must be positive"),
        (lambda: sf.HMM().most_likely_path([1.0]), "or fit"),
        (lambda: sf.HMM().fit([1, 2, 3], fixed=["swich"]), "did you mean 'switch'"),
    ],
)
def test_a_mistake_is_named(act, message):
    with pytest.raises((ValueError, TypeError), match=re.escape(message)):
        act()
