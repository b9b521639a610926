"""What the default `BesselVolatility` learns: parameters, the calendar and jumps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import streamfilt as sf
from benchmarks.bessel_markets import DAILY, INTRADAY, markets, pegs_followed, score, trading_days
from streamfilt.filters.bessel.adaptive import learnt
from tests.filters.outcomes import alarms

TRUTH = {"drift": 0.05, "reversion": 0.05, "vol_of_vol": 0.15, "leverage": 0.6, "tail_dof": 4.0}


def walk(seed, size=700):
    return 100 * np.exp(np.random.default_rng(seed).normal(0, 0.015, size).cumsum())


def test_the_tails_and_the_leverage_are_learnt_unless_they_are_given():
    ys = sf.BesselVolatility(input="returns", **TRUTH).simulate(8000)["y"]
    settings = {}, {"tail_dof": 9.0}, {"tail_dof": 9.0, "fixed": ["leverage"]}
    models = [sf.BesselVolatility(input="returns", particles=2, **each) for each in settings]
    for model in models:
        model.update_many(ys)
    free, given, fixed = (learnt(model._state) for model in models)
    assert_allclose([free["tail_dof"], free["leverage"]], [4.0, 0.6], rtol=0.35)
    assert given["tail_dof"] == pytest.approx(9.0)
    assert given["leverage"] > 0.3
    assert fixed["leverage"] == 0.0
    assert fixed["tail_dof"] < 6.0


def test_a_fit_starts_where_learning_ended_and_goes_on_learning():
    ys = sf.BesselVolatility(input="returns", **TRUTH).simulate(3000)["y"]
    fitted = sf.BesselVolatility(input="returns", particles=2).fit(ys, fixed=["reversion"])
    assert_allclose([fitted.tail_dof, fitted.leverage], [4.0, 0.6], rtol=0.35)
    assert (fitted.fixed, fitted.reversion) == (["reversion"], 0.04)


def test_the_day_and_the_night_are_learnt_through_a_change_of_clocks():
    prices = trading_days(60)  # summer time begins after 45 of them
    got = sf.BesselVolatility().update_many(prices)
    days = {name: column.reshape(60, 26) for name, column in got.items()}
    for week in (slice(40, 45), slice(46, 51)):
        volatility = days["volatility"][week].mean(axis=0)
        assert_allclose(volatility[[2, 4, 6, 20]], [3e-3, 3e-3, 1e-3, 1e-3], rtol=0.3)
    at_risk = days["value_at_risk"][20:45].mean(axis=0)
    assert_allclose(at_risk[[25, 1, 15]], 2.33e-3 * np.array([8, 3, 1]), rtol=0.5)
    assert 0.2 < days["pit"][10:, 0].std() < 0.36  # that of a uniform is 0.29
    assert not len(alarms({"change": got["change"][5 * 26 :]}))


def test_a_forecast_looks_across_the_close():
    model = sf.BesselVolatility()
    model.update_many(trading_days(42)[:-1])
    assert_allclose(model.forecast(8)["volatility"] * 1e3, [1, 8, 3, 3, 3, 3, 1, 1], rtol=0.4)


def test_times_may_come_in_any_form_and_are_stored():
    prices = trading_days(12)
    want, model = sf.BesselVolatility().update_many(prices), sf.BesselVolatility()
    steps = [model.update(y, time=time.isoformat()) for time, y in prices[:200].items()]
    rest = sf.restore(model.snapshot()).update_many(prices.values[200:], times=prices.index[200:])
    for name in ("log_pred", "value_at_risk"):
        assert_array_equal([*(getattr(step, name) for step in steps), *rest[name]], want[name])


def test_a_day_of_each_quarter_is_learnt():
    dates, rng = pd.bdate_range("2010-01-04", periods=2600), np.random.default_rng(0)
    results = np.arange(2600) % 65 == 17
    returns = pd.Series(rng.normal(size=2600) * np.where(results, 5, 1), dates)
    at_risk = sf.BesselVolatility(input="returns").update_many(returns)["value_at_risk"]
    assert at_risk[1300:-1][results[1301:]].mean() > 1.8 * np.median(at_risk)


def test_a_broken_peg_is_followed_within_four_steps():
    assert pegs_followed(40) >= 0.9


def test_a_peg_that_floats_with_no_leap_keeps_its_alarm_and_its_value_at_risk():
    followed = []
    for seed in range(40):
        returns = np.random.default_rng(seed).normal(0, np.repeat([1e-4, 0.01], [500, 30]))
        got = sf.BesselVolatility(particles=200).update_many(np.exp(returns.cumsum()))
        assert got["value_at_risk"][500:].min() > 1e-4
        followed.append(got["volatility"][504] > 0.002 and (got["change"][500:505] >= 0).any())
    assert np.mean(followed) >= 0.9


@pytest.mark.parametrize(("length", "factor"), [(100, 0.5), (1, 100), (3, 0.01)])
def test_hlds_takes_no_split_among_returns_for_a_storm(length, factor):
    for seed in range(5):
        prices = walk(seed)
        prices[600 : 600 + length] *= factor
        assert not (sf.HLDS().update_many(np.diff(np.log(prices)))["change"][595:620] >= 0).any()


@pytest.mark.parametrize("moving", [0.0, 0.02, 0.3])
def test_a_peg_that_hardly_moved_breaks_with_an_alarm(moving):
    rng = np.random.default_rng(0)
    held = 1.2 + 1e-4 * (rng.random(600) < moving)
    prices = np.r_[held, np.exp(0.01 * np.tile([1, -1, 0.5, -0.5], 10).cumsum())]
    got = sf.BesselVolatility().update_many(prices)
    assert alarms({"change": got["change"][:605]})[-1] == 600
    assert_allclose(np.log2(got["volatility"][[604, 630]] / 0.008), 0, atol=1)
    assert sf.BesselVolatility().smooth(prices)["volatility"][601] > 0.004


@pytest.mark.parametrize("make", [sf.BesselVolatility, sf.HLDS])
@pytest.mark.parametrize(("length", "factor"), [(100, 0.5), (100, 10), (1, 100), (3, 0.01)])
def test_a_split_or_a_price_in_other_units_is_no_storm(make, length, factor):
    for seed in range(5):
        prices = walk(seed)
        prices[600 : 600 + length] *= factor
        got = make().update_many(np.log(prices) if make is sf.HLDS else prices)
        assert (got["change"][600:] < 0).all()
        assert got["volatility"][606:650].max() < 0.025


def test_far_returns_that_keep_coming_count_as_risk():
    rng = np.random.default_rng(0)
    ys = rng.normal(size=4000) * np.where(rng.random(4000) < 0.1, 100, 1)
    got = sf.BesselVolatility(input="returns").update_many(ys)
    assert np.median(got["value_at_risk"][1000:]) > 10  # the other returns alone would give 2.3
    assert len(alarms(got)) <= 8


def test_log_prices_are_prices():
    prices = walk(0, 200)
    prices[50] = np.nan
    want = sf.BesselVolatility().update_many(prices)
    got = sf.BesselVolatility(input="log_prices").update_many(np.log(prices / 100))
    assert_allclose(got["volatility"], want["volatility"], rtol=1e-5)


def test_markets_are_predicted_better_than_by_gjr_garch(shared_data):
    for name, assets, schedule in markets(shared_data / "markets"):
        lead, breached, _ = np.mean([score(prices, schedule) for prices in assets], axis=0)
        assert lead > {DAILY: 0.008, INTRADAY: 0.0}[schedule], name
        assert 0.006 < breached < 0.015, name
