"""What is kept of a run: its extremes, in bounded memory, whatever the order of arrival."""

import copy

import numpy as np
import pytest

import streamfilt as sf
from streamfilt.view import recorder as recording
from streamfilt.view.compose import Naming
from streamfilt.view.plots import choose
from streamfilt.view.recorder import Recorder
from streamfilt.view.table import Table
from tests.engine import driving


def shifted(size=300, seed=0):
    return np.random.default_rng(seed).normal(np.repeat([0, 6], size // 2))


def events_of(items, model=None, **options):
    records = (each if isinstance(each, sf.Record) else sf.Record(each) for each in items)
    return driving.events_of(records, model and [model], size=1, **options)


def charts_of(events, models=None):
    recorder = Recorder(models)
    recorder.take(events)
    return choose(recorder, Naming())


def curves_of(chart):
    return {curve.name: curve for panel in chart.panels for curve in panel.curves}


def step(key, index, value=0.0):
    fields = {"time": None, "value": value, "log_pred": 0.0, "p_recent": 0.0}
    return {"type": "step", "key": key, "filter": "f", "index": index, **fields}


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("slides", [False, True])
def test_a_table_agrees_with_the_whole_series(seed, slides):
    rng = np.random.default_rng(seed)
    ys = np.where(rng.random(3000) < 0.2, np.nan, rng.standard_cauchy(3000))
    table, positions = Table(7, slides=slides), 7 + np.arange(3000)
    for rows in np.split(np.arange(3000), np.unique(rng.integers(1, 3000, 30))):
        table.reach(positions[rows[-1]] + 1, 50)
        table.add(positions[rows], {"now": ys[rows]})
    table.add(positions, {"late": ys})
    assert 25 < len(table) <= 50
    for column in table.read().values():
        for row in range(len(table)):
            part = ys[table.origin - 7 + row * table.width :][: table.width]
            known = part[np.isfinite(part)]
            expected = (known.min(), known.max(), known.mean()) if len(known) else [np.nan] * 3
            np.testing.assert_allclose([each[row] for each in column[:3]], expected)


def test_smoothed_events_meet_their_steps():
    events = events_of(shifted(), lag=20, smooth_every=70)
    (chart,), _ = charts_of(events)
    for kind, name in (("step", "filtered level"), ("smoothed", "smoothed level")):
        assert curves_of(chart)[name].y.tolist() == [e["mean"] for e in events if e["type"] == kind]
    (change,) = [event for event in events if event["type"] == "change"]
    assert (chart.began, chart.raised) == ([150], [change["index"]])


def test_events_delivered_twice_count_once():
    events = events_of(shifted(), lag=20, smooth_every=70)
    (once,), (twice,) = charts_of(events)[0], charts_of(events[:400] + events[50:])[0]
    assert twice.summary == once.summary == "1 change in 300 observations"
    for name, curve in curves_of(once).items():
        np.testing.assert_array_equal(curves_of(twice)[name].y, curve.y)


def test_an_expired_key_carries_on_in_its_chart_after_a_blank():
    minutes = np.datetime64("2024-01-01T00:00") + np.r_[0:50, 500:550]
    records = [sf.Record(y, "a", time) for y, time in zip(shifted(100), minutes, strict=True)]
    (chart,), _ = charts_of(events_of(records, expire="1h"))
    np.testing.assert_array_equal(
        curves_of(chart)["observed"].y, np.insert(shifted(100), 50, np.nan)
    )
    assert chart.timed


def test_times_out_of_order_give_way_to_a_count():
    days = np.datetime64("2024-01-01") + np.random.default_rng(0).permutation(100)
    records = [sf.Record(y, time=day) for y, day in zip(shifted(100), days, strict=True)]
    (chart,), _ = charts_of(events_of(records))
    assert chart.x_label == "observation"
    assert "out of order" in chart.notes[0]


def test_a_crowd_of_keys_is_bounded_and_a_late_alarm_keeps_its_past(monkeypatch):
    monkeypatch.setattr(recording, "MOST_TRACES", 16)
    monkeypatch.setattr(recording, "_OVERFLOW", 5000)
    recorder = Recorder(live=True)
    for index in range(50):
        recorder.take(step(f"k{key}", index, index) for key in range(500))
    alarm = {"type": "change", "filter": "f", "index": 49, "at": 47}
    recorder.take(alarm | {"key": f"k{key}"} for key in range(300, 500))
    assert len(recorder.traces) <= 16 + recording._SPARE
    assert sum(map(len, [*recorder._older.values(), *recorder._newer.values()])) <= 10_000
    charts, notes = choose(recorder, Naming(), keys=500)
    assert notes == ["Of 500 keys, only the 8 charts with the most changes are drawn."]
    assert (charts[0].began, charts[0].raised) == ([47], [49])
    assert charts[0].notes == [
        f"The first {charts[0].x[0]:.0f} observations came before this chart."
    ]
    assert recorder.ask(("k100", "f")).count >= 10


def test_idle_keys_give_way_in_a_live_view(monkeypatch):
    monkeypatch.setattr(recording, "MOST_TRACES", 4)
    monkeypatch.setattr(recording, "_IDLE", 100)
    recorder = Recorder(live=True)
    recorder.take(step(f"old{key}", 0) for key in range(4))
    recorder.take(step("new", index) for index in range(200))
    recorder.settle()
    recorder.take([step("new", 200)])
    assert {name: trace.count for name, trace in recorder.traces.items()} == {("new", "f"): 201}


@pytest.mark.parametrize("kind", ["changepoint", "hlds", "cointegration"])
def test_the_posterior_is_the_one_behind_the_steps(kind):
    model = sf.build({"kind": kind})
    for index, y in enumerate(shifted(200)):
        found = model.update((y + index, index + np.sin(index)) if kind == "cointegration" else y)
        lengths, chances = model._run_lengths()
        assert chances[lengths == 0].sum() == pytest.approx(found.p_change, abs=1e-9)
        assert chances[lengths < model.recent].sum() == pytest.approx(found.p_recent, abs=1e-9)


def test_the_posterior_follows_refits_and_is_dropped_if_it_cannot():
    model = sf.Changepoint()
    events = events_of(shifted(), model, refit_every=100, window=100)
    assert any(event.get("accepted") for event in events)
    (chart,), _ = charts_of(events, {"changepoint": model})
    assert chart.posterior.chances.shape[1] == 300
    unaware = [event for event in events if event["type"] != "refit"]
    assert charts_of(unaware, {"changepoint": model})[0][0].posterior is None
    resumed = copy.copy(model)
    resumed.update_many(shifted())
    (chart,), _ = charts_of(events_of(shifted(), resumed), {"changepoint": model})
    assert chart.posterior is None
    assert "likeliest run length" in curves_of(chart)


def test_a_waveform_s_band_follows_its_expected_values():
    ys = np.random.default_rng(0).normal(np.sin(np.arange(400) / 3), 0.05)
    (chart,), _ = charts_of(events_of(ys.tolist(), sf.Changepoint(family="autoregressive")))
    curves = curves_of(chart)
    [band] = (curve for curve in curves.values() if curve.style == "band")
    assert np.mean((band.y < ys)[200:] & (ys < band.high)[200:]) > 0.9
    assert np.abs(curves["expected"].y - ys)[200:].max() < 0.3
