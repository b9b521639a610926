"""The volatility filters in the engine: times, transforms, and the count of breaches."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import streamfilt as sf
from benchmarks.bessel_markets import trading_days
from streamfilt.engine.core import Engine
from streamfilt.filters import snapshots
from tests.engine.driving import events_of

PRICES = 50 * np.exp(np.random.default_rng(0).standard_t(5, 600).cumsum() / 100)
RECORDS = [sf.Record(price) for price in PRICES.tolist()]


def run(engine, records, size=1000):
    batches = (records[at : at + size] for at in range(0, len(records), size))
    return [event for batch in batches for part in engine.process(batch) for event in part.dicts()]


def volatility(events, name):
    return np.array([event["volatility"] for event in events if event["filter"] == name])


@pytest.mark.parametrize("transform", ["log", "log_return", "diff"])
def test_both_filters_report_the_same_returns_under_any_transform(transform):
    filters = [sf.HLDS(), sf.BesselVolatility()]
    events = events_of(RECORDS, filters, transform=transform, emit=["step", "rejected"])
    assert {event["type"] for event in events} == {"step"}
    moves = np.diff(PRICES if transform == "diff" else np.log(PRICES))
    want = sf.BesselVolatility(input="returns").update_many([None, *moves])["volatility"]
    assert_allclose(volatility(events, "bessel"), want, rtol=1e-5)
    assert_allclose(np.median(volatility(events, "hlds")), np.median(want), rtol=0.2)


def test_state_that_took_the_logarithm_twice_carries_on_with_the_right_returns():
    first, second = (Engine([sf.BesselVolatility()], transform="log", emit=["step"]) for _ in "12")
    run(first, RECORDS[:300])
    common, keys = first.save()
    twice, state = sf.BesselVolatility(adaptive=False), snapshots.unpack(keys[None])
    twice.update_many(np.log(PRICES[:300]))
    state["tracks"][0]["filter"] = twice.snapshot()
    second.load(common, [snapshots.pack(state)])
    events = run(second, RECORDS[300:])
    assert [event["index"] for event in events] == list(range(300, 600))
    assert_allclose(np.median(volatility(events, "bessel")), 0.013, rtol=0.2)


@pytest.mark.parametrize("size", [1, 1000])
def test_the_records_times_reach_the_filter(size):
    prices = trading_days(10)
    records = [sf.Record(price, time=time.isoformat()) for time, price in prices.items()]
    events = run(Engine([sf.BesselVolatility()], emit=["step"]), records, size)
    want = sf.BesselVolatility().update_many(prices)["value_at_risk"]
    assert [event["value_at_risk"] for event in events] == want.tolist()


@pytest.mark.parametrize(("size", "workers"), [(1, 1), (77, 1), (1000, 2)])
def test_the_summary_counts_breaches_across_a_restart_though_no_step_is_emitted(size, workers):
    model, records = sf.BesselVolatility(risk_level=0.05), [*RECORDS, sf.Record(None)]
    first, second = Engine([model], emit=[]), Engine([model], emit=[], workers=workers)
    assert run(first, records[:300], size) == []
    common, keys = first.save()
    second.load(common, keys.values())
    try:
        assert run(second, records[300:], size) == []
    finally:
        second.close()
    assert second.summary.breaches == (model.update_many(PRICES)["pit"] < 0.05).sum() > 15
    assert second.summary.expected_breaches == pytest.approx(0.05 * 598)
