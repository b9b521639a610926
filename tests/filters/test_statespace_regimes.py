"""What an `HLDS` alarm describes, and how an `HMM` numbers its states."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import streamfilt as sf
from tests.engine.driving import events_of
from tests.filters.outcomes import alarms


@pytest.mark.parametrize("calm", [60, 100])
def test_an_hlds_event_describes_one_change(calm):
    deviations = np.repeat([1, 0.65, 4], [300, calm, 60])
    for rng in map(np.random.default_rng, range(15)):
        records = [sf.Record(y) for y in rng.normal(0, deviations).cumsum().tolist()]
        events = events_of(records, [sf.HLDS()], emit=["change"], refit_every=0)
        assert events[-1]["at"] == pytest.approx(300 + calm, abs=8)
        for event in (event for event in events if event["at"] > 100):
            assert (event["after"] > event["before"]) == (event["at"] > 280 + calm)


@pytest.mark.parametrize("spike", [[-0.7], [4.6, -4.6]], ids=["split", "wrong price"])
def test_a_lone_break_among_returns_raises_at_most_one_alarm(spike):
    returns = np.random.default_rng(0).normal(0, 0.015, 700)
    returns[600 : 600 + len(spike)] += spike
    got = sf.HLDS().update_many(returns)
    assert len(alarms(got)) <= 1
    assert got["volatility"][603:].max() < 0.025


def test_a_walk_that_breaks_into_a_storm_raises_one_alarm():
    rng = np.random.default_rng(0)
    ys = np.r_[rng.normal(0, 0.0004, 600), -0.15, rng.normal(0, 0.01, 100)].cumsum()
    change = sf.HLDS().update_many(ys)["change"]
    assert change[change >= 0].tolist() == [600]
    assert 600 in change[:605]


def test_a_fit_keeps_the_hazard_where_volatility_only_drifts():
    prices = sf.BesselVolatility(drift=1e-6, reversion=0.003, vol_of_vol=1e-3).simulate(2500)["y"]
    fitted = sf.HLDS().fit(np.log(prices), iterations=15)
    assert fitted.hazard == sf.HLDS().hazard


def test_a_fit_does_not_multiply_the_alarms_on_spy(shared_data):
    path = shared_data / "as_saved" / "yahoo_SPY.csv"
    ys = np.log(np.loadtxt(path, delimiter=",", skiprows=1, usecols=5))
    before, after = (len(alarms(f.update_many(ys))) for f in (sf.HLDS(), sf.HLDS().fit(ys)))
    assert after <= 1.25 * before


@pytest.mark.parametrize("order", list(itertools.permutations(range(3)))[1::2])
def test_learnt_states_run_from_calm_to_wild_and_then_by_mean(order):
    means, deviations = np.array([-3, 4, 0]), np.array([1.05, 1, 6])
    states = np.tile(order, 4).repeat(150)
    ys = np.random.default_rng(0).normal(means[states], deviations[states])
    fitted = sf.HMM().fit(ys, iterations=10)
    assert_allclose([fitted.means, np.sqrt(fitted.variances)], [means, deviations], atol=0.6)
    assert np.mean(fitted.most_likely_path(ys) == states) > 0.98
    assert np.argmax(fitted.initial) == order[0]


@pytest.mark.parametrize("deviation", [0.1, 1.7, 10, 100])
def test_states_keep_their_order_through_refits(deviation):
    model, rng = sf.HMM(means=[0, 0.1, 0], variances=[1, 4, 16]), np.random.default_rng(0)
    for size in (deviation, 1, deviation, 4, deviation):
        model = model._refit(rng.normal(0, size, 300))
        assert model.variances == sorted(model.variances)
