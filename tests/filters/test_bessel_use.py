"""`BesselVolatility` on the streams that it will meet, and its fit."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import streamfilt as sf
from benchmarks.bessel_accuracy import bessel, garch
from tests.engine.driving import events_of
from tests.filters.outcomes import alarms


def of_returns(**arguments):
    return sf.BesselVolatility(input="returns", **arguments)


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


SETTINGS = [{}, {"tail_dof": None}, {"tail_dof": None, "drift": 0.04, "vol_of_vol": 0.5}]


@pytest.mark.parametrize("settings", SETTINGS, ids=["default", "gaussian", "below one dof"])
@pytest.mark.parametrize("case", ["30 sigma", "500 zeros", "missing first"])
def test_the_particles_neither_collapse_nor_stall(settings, case):
    ys = noise(1000)
    if case == "30 sigma":
        ys[700] = 30
    elif case == "500 zeros":
        ys[201:701] = 0
    else:
        ys[0] = np.nan
    got = of_returns(**settings).update_many(ys)
    assert all(np.isfinite(column).all() for column in got.values())
    assert got["ess"][705:].min() > 10
    assert np.median(got["ess"]) > 500
    assert (got["high"] > 1.05 * got["low"])[701:].all()
    assert 0.7 < np.median(got["volatility"][730:800]) < 1.4
    if case == "30 sigma":
        assert got["volatility"][701] > 1.2 * got["volatility"][699]
    if case == "500 zeros":
        assert 0 < got["volatility"][700] < 0.3


def test_interleaved_filters_with_one_seed_agree():
    first, second, other = of_returns(seed=5), of_returns(seed=5), of_returns(seed=6)
    for y in noise(100):
        steps = [model.update(y) for model in (first, other, second)]
        assert steps[0] == steps[2] != steps[1]


@pytest.mark.parametrize("price", [0, 0.0, -37.63])
def test_a_price_at_or_below_zero_is_refused_by_name(price):
    model = sf.BesselVolatility()
    for y in (20.0, 21.0):
        model.update(y)
    before = model.snapshot()
    for call in (model.update, lambda y: model.update_many([19, y]), lambda y: model.fit([19, y])):
        with pytest.raises(ValueError, match=r'price must be above zero.*input="returns"'):
            call(price)
    assert model.snapshot() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"input": "price"}, "did you mean 'prices'"),
        ({"tail_dof": 2}, "tail_dof must be at least"),
        ({"leverage": -1.5}, "leverage must be from -1 to 1"),
        ({"drift": 1e-9, "vol_of_vol": 1}, "4 drift / vol_of_vol"),
        ({"particles": 10**9}, "particles must be from"),
        ({"time_unit": 0}, "time_unit must be"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        sf.BesselVolatility(**arguments)


@pytest.mark.parametrize("dt", [-1.0, np.inf, "1", [1.0, 2.0, 3.0], np.timedelta64(1, "s")])
def test_a_bad_dt_is_refused(dt):
    model = of_returns()
    model.update(1.0)
    before = model.snapshot()
    for call in (lambda: model.update(1.0, dt), lambda: model.update_many([1.0, 2.0], dt)):
        with pytest.raises((ValueError, TypeError), match="dt must"):
            call()
    assert model.snapshot() == before


@pytest.mark.parametrize("shape", [(), (2,)])
def test_times_give_the_same_steps_however_they_come(shape):
    ys = [None, None, *noise((60, *shape)).tolist()]
    dts = np.random.default_rng(0).choice([0, 0.3, 4, np.nan], len(ys))
    looped, whole = (of_returns(leverage=-0.5, mean_var=0.1, time_unit=60) for _ in range(2))
    steps = [looped.update(y, dt) for y, dt in zip(ys, dts.tolist(), strict=True)]
    got = whole.update_many(ys, np.nan_to_num(dts, nan=1))
    assert_array_equal(got["log_pred"], [step.log_pred for step in steps])
    assert looped.snapshot() == whole.snapshot()
    assert whole._time_unit == 60


@pytest.mark.parametrize("factor", [3, 100])
@pytest.mark.parametrize("seed", range(3))
def test_a_storm_raises_one_alarm_as_it_starts_and_one_as_it_ends(factor, seed):
    returns = noise(1100, seed) * np.repeat([1, factor, 1], [500, 300, 300]) * 1e-4
    records = [sf.Record(y, time=str(i)) for i, y in enumerate(50 * np.exp(returns.cumsum()))]
    start, end = events_of(records, [sf.BesselVolatility()], emit=["change"], refit_every=0)
    assert_allclose([start["at"], end["at"]], [500, 800], atol=10)
    assert_allclose([start["index"], end["index"]], [515, 815], atol=15)
    assert (start["regime"], end["regime"]) == ("high", "normal")
    assert (start["at_time"], end["at_time"]) == (str(start["at"]), str(end["at"]))
    assert_allclose([start["before"], end["before"]], [1e-4, factor * 1e-4], rtol=0.4)
    assert min(start["probability"], end["probability"]) >= 0.95


def test_steady_noise_raises_no_alarm():
    assert not len(alarms(of_returns().update_many(noise(10_000))))


def test_a_wild_first_value_does_not_blind_the_alarm():
    ys = noise(600) * np.repeat([1, 4], 300)
    ys[0] = 1e12
    assert_allclose(alarms(of_returns().update_many(ys)), [300], atol=10)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_returns_may_have_any_units(factor):
    ys = noise(400) * np.repeat([1, 5], 200)
    want, got = of_returns().update_many(ys), of_returns().update_many(ys * factor)
    assert_array_equal(got["change"], want["change"])
    assert_allclose(got["volatility"], want["volatility"] * factor)
    assert_allclose(got["log_pred"][1:] + np.log(factor), want["log_pred"][1:], atol=1e-6)


def test_adding_1e9_to_prices_moves_no_change():
    prices = 1e4 + (noise(900) * np.repeat([0.1, 0.6, 0.1], 300)).cumsum()
    want, got = (alarms(sf.BesselVolatility().update_many(ys)) for ys in (prices, prices + 1e9))
    assert len(want) == 2
    assert_array_equal(got, want)


def test_moves_of_one_tick_among_moves_of_hundreds():
    rng = np.random.default_rng(0)
    ys = rng.choice([0, 1, 300], 10_000, p=[0.4, 0.35, 0.25]) * noise(10_000, 1) * 1e-7
    for model in (of_returns(), of_returns()._refit(ys[:1000])):
        got = model.update_many(ys)
        assert_allclose(np.median(got["volatility"]), ys.std(), rtol=0.3)
        assert sum(at > 1500 for at in alarms(got)) <= 2


@pytest.mark.parametrize("ticks", [0.05, 0.3, 3])
def test_prices_on_a_grid_of_ticks(ticks):
    """From nine returns in ten being zero, to about one."""
    walk = (noise(12_000) * np.repeat([ticks, 30 * ticks], [10_000, 2000])).cumsum()
    prices = 60_000 + np.round(walk) / 100
    model = sf.BesselVolatility()
    calm = model.update_many(prices[:10_000])
    want = np.diff(np.log(prices[:10_000])).std()
    assert_allclose(np.mean(calm["variance"][1000:]) ** 0.5, want, rtol=0.25)
    assert model.value_at_risk(0.001) > want
    fitted = model._refit(prices[9000:10_000])
    assert alarms(model._adopt(fitted).update_many(prices[10_000:]))[0] in range(9950, 10_050)


TRUTH = {"drift": 0.05, "reversion": 0.05, "vol_of_vol": 0.2, "leverage": -0.6, "tail_dof": 6.0}


def test_a_fit_recovers_the_parameters_and_the_band_covers():
    drawn = of_returns(**TRUTH).simulate(8000)
    fitted = of_returns(adaptation=0).fit(drawn["y"])
    for name, value in TRUTH.items():
        assert_allclose(getattr(fitted, name), value, rtol=0.25, err_msg=name)
    errors = []
    for got in (fitted.smooth(drawn["y"]), fitted.update_many(drawn["y"])):
        inside = (got["low"] < drawn["volatility"]) & (drawn["volatility"] < got["high"])
        assert 0.85 < inside.mean() < 0.95
        errors.append(np.std(got["volatility"] - drawn["volatility"]))
    assert errors[0] < 0.95 * errors[1]


def test_a_fit_recovers_a_latent_mean():
    ys = of_returns(**TRUTH, mean=2, mean_var=0.3, mean_persistence=0.9).simulate(4000)["y"]
    fitted = of_returns(adaptation=0, mean_var=0.05).fit(ys)
    assert_allclose([fitted.mean, fitted.mean_var], [2, 0.3], rtol=0.25)
    assert_allclose(fitted.mean_persistence, 0.9, atol=0.04)


@pytest.mark.parametrize("share", [0.0, 0.9])
def test_a_fit_finds_whether_variance_comes_with_time_or_with_trades(share):
    dts = np.random.default_rng(0).choice([0, 0.01, 0.05, 0.5], 2000)
    ys = of_returns(drift=0.04, time_share=share).simulate(2000, dt=dts)["y"]
    fitted = of_returns().fit(ys, dts)
    assert_allclose(fitted.time_share, share, atol=0.1)
    assert_allclose(fitted.update_many(ys, dts)["variance"].mean(), 1, rtol=0.35)


@pytest.mark.parametrize("name", [*TRUTH, "mean"])
@pytest.mark.parametrize("start", [{}, {"drift": 0.1, "vol_of_vol": 0.1, "reversion": 0}])
def test_a_fit_holds_what_is_fixed(name, start):
    model = of_returns(**start, particles=200)
    fitted = model.fit(of_returns(**TRUTH).simulate(1000)["y"], fixed=[name])
    assert getattr(fitted, name) == getattr(model, name)
    assert fitted.spec != model.spec


@pytest.mark.parametrize("prices", [[], [None] * 50, [7.0] * 50, [1, 2, 3], 1.01 ** np.arange(50)])
def test_there_may_be_nothing_to_fit(prices):
    with pytest.raises(ValueError, match="cannot fit"):
        sf.BesselVolatility()._refit(prices)


@pytest.mark.parametrize("start", [{}, {"drift": 0.5}, {"adaptation": 0}])
def test_adopting_a_refit_keeps_the_variance_and_the_regime(start):
    ys, model = noise(700) * np.repeat([1, 8], [600, 100]), of_returns(**start)
    model.update_many(ys)
    successor = model._adopt(model._refit(ys))
    was, now = (copy.copy(each).update(None, 0.0) for each in (model, successor))
    assert_allclose([now.index, now.variance, now.ess], [700, was.variance, was.ess])
    assert successor._save()["regime"] == model._save()["regime"]
    assert successor._save()["generator"] == model._save()["generator"]


def test_there_is_no_forecast_before_the_stream_varies():
    with pytest.raises(ValueError, match="nothing to forecast from"):
        sf.BesselVolatility().forecast()


def test_the_sp500_is_predicted_better_than_by_garch(shared_data):
    path = shared_data / "series" / "sp500_rv_vix_daily.csv"
    returns = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
    assert bessel(returns)[0].mean() > garch(returns)[0].mean()
