"""Anomaly raises one alarm for each episode, and none for what a stream does routinely."""

import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import streamfilt as sf
from benchmarks.anomaly_accuracy import delays, raised
from benchmarks.anomaly_streams import DAY, GAUSSIAN, KINDS, OTHERS, PEAKED
from benchmarks.real_series import anomaly, nab_scores
from streamfilt.adapters.river import AnomalyDetector
from streamfilt.kernels.anomaly.step import PATTERNS, WARM_UP
from tests.engine.driving import events_of

T = np.arange(5000)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape or len(T))


def stream(name, count=5000):
    return (GAUSSIAN | OTHERS)[name](np.random.default_rng(0), np.arange(count))


@pytest.mark.parametrize("name", GAUSSIAN)
@pytest.mark.parametrize("kind", KINDS)
def test_one_alarm_for_each_kind_in_each_stream(kind, name):
    (delay,) = delays(name, kind, np.random.default_rng(0))
    assert delay <= {"flat line": 15, "burst of noise": 30}.get(kind, 2)


@pytest.mark.parametrize("name", PEAKED)
def test_one_alarm_for_a_missing_peak(name):
    (delay,) = delays(name, "missing peak", np.random.default_rng(0))
    assert delay <= (30 if name == "daily wave" else 0)


@pytest.mark.parametrize("seed", range(3))
def test_a_peak_of_one_value_keeps_its_whole_period(seed):
    ys = noise(seed=seed) + 20 * ((T % 24 == 3) & (T != 2403))
    assert [at for at in raised(ys) if at > 100] == [2403]


@pytest.mark.parametrize("name", GAUSSIAN | OTHERS)
def test_what_is_routine_is_quiet_once_it_is_learnt(name):
    assert np.count_nonzero(raised(stream(name, 11_500)) >= 1500) <= (name in OTHERS) * 5


@pytest.mark.parametrize("ys", [0.1 * T, 0.0 * T, noise() + 100 * T], ids=["line", "zero", "steep"])
def test_a_straight_line_is_quiet(ys):
    assert len(raised(ys)) == 0


@pytest.mark.parametrize("first", [8.0, 1e99])
def test_one_incident_does_not_hide_the_next(first):
    ys = noise()
    ys[[1000, 1300, 2500, 4000]] = first, 8, 8, 8
    assert raised(ys).tolist() == [1000, 1300, 2500, 4000]


@pytest.mark.parametrize("at", [0, 30])
def test_nor_does_a_glitch_among_the_first_values(at):
    ys = noise()
    ys[[at, 300]] = 1e12, 9
    assert raised(ys).tolist() == [300]


@pytest.mark.parametrize("change", [lambda ys: ys - 6, lambda ys: 0 * ys, lambda ys: 10 * ys])
def test_the_end_of_a_long_episode_raises_no_alarm(change):
    ys = noise()
    ys[2000:2700], ys[4000] = change(ys[2000:2700]), 8
    began, spike = raised(ys)
    assert (2000 <= began <= 2015, spike) == (True, 4000)


def test_spikes_after_a_step_are_found_within_its_episode_and_after():
    ys = noise() + 6 * (T >= 2000) + 20 * (T == 2150) + 8 * (T == 2600)
    assert raised(ys) == pytest.approx([2000, 2150, 2600], abs=1)


def test_a_small_dip_shows_on_a_trend():
    assert raised(noise() + 0.01 * T - 3 * (T // 30 == 100)) == pytest.approx([3005], abs=5)


def test_the_least_blip_in_a_constant_stream_is_found():
    assert raised(5 + 1e-3 * (T % 2000 == 1000)).tolist() == [1000, 3000]


@pytest.mark.parametrize("name", ["random walk", "daily counts", "routine bursts", "office hours"])
def test_the_band_is_where_a_single_value_becomes_unusual(name):
    ys, model = stream(name, 3000), sf.Anomaly()
    steps = model.update_many(ys)
    assert ((steps["low"] <= steps["expected"]) & (steps["expected"] <= steps["high"])).all()
    outside = ((ys < steps["low"]) | (ys > steps["high"])) & (steps["index"] >= WARM_UP)
    assert (steps["p_anomaly"][outside] > 0.5).all()
    assert_allclose(steps["expected"] + steps["residual"], ys, atol=1e-9)
    ahead = copy.copy(model).update(None)
    for edge in (ahead.low, ahead.high):
        inside = edge + 0.1 * (ahead.expected - edge)
        assert (
            copy.copy(model).update(inside).p_anomaly
            < 0.499
            < copy.copy(model).update(edge).p_anomaly
        )


def test_the_expected_value_does_not_follow_a_dip():
    steps = sf.Anomaly().update_many(noise() - 8 * (T // 100 == 20))
    assert np.abs(steps["expected"][2000:2200]).max() < 1
    assert steps["p_anomaly"][2000:2100].min() > 0.5 > steps["p_anomaly"][2130:].max()


def test_sensitivity_orders_the_alarms():
    ys = noise(20_000)
    ys[1000::2000] = np.linspace(4.5, 10, 10)
    low, normal, high = (len(raised(ys, sensitivity=s)) for s in ("low", "normal", "high"))
    assert 0 < low < normal < high


def test_a_season_follows_the_times_and_a_duration_needs_them():
    rows = np.delete(T, range(1500, 1600))
    ys = pd.Series(stream("daily wave")[rows], pd.to_datetime(300 * rows, unit="s"))
    assert sf.Anomaly().update_many(ys)["change"].max() == -1
    assert sf.Anomaly(period="1d").update_many(ys)["period"][-1] == DAY
    assert len(raised(ys.to_numpy())) > 0
    model = sf.Anomaly(period="1d")
    model.update(1.0, 0)
    with pytest.raises(ValueError, match="each value needs a time"):
        model.update(1.0)
    assert model.update(1.0, 300).index == 1


def test_a_fit_finds_the_period_unless_it_is_fixed():
    ys = stream("office hours", 2000)
    assert sf.Anomaly().fit(ys).period == DAY
    assert sf.Anomaly().fit(ys, fixed=["period"]).period is None
    assert sf.Anomaly().fit(noise(1000)).period is None


def test_a_simulation_is_found_and_smoothing_reaches_back_to_each_start():
    drawn = sf.Anomaly().simulate(8000, seed=1)
    steps, smoothed = sf.Anomaly().update_many(drawn["y"]), sf.Anomaly().smooth(drawn["y"])
    starts = steps["change"][steps["change"] >= 0]
    assert starts == pytest.approx(np.flatnonzero(drawn["reset"])[1:], abs=10)
    assert smoothed["p_anomaly"][starts].min() > 0.5 > steps["p_anomaly"][starts].min()


def test_a_restored_filter_carries_on_from_within_an_episode():
    ys = stream("daily wave", 4000) - 8 * (T[:4000] // 600 == 3)
    want, model, pieces = sf.Anomaly().update_many(ys), sf.Anomaly(), []
    for part in np.split(ys, 40):
        pieces.append((model := sf.restore(model.snapshot())).update_many(part))
    for name in want:
        assert_array_equal(np.concatenate([piece[name] for piece in pieces]), want[name])


@pytest.mark.parametrize("seed", range(5))
def test_no_field_is_ever_nan_or_infinite(seed):
    rng = np.random.default_rng(seed)
    scales = np.repeat(rng.choice([0, 1e-300, 1e-9, 1, 1e50, 1e99, np.nan], 10), 500)
    ys = scales * (np.sin(T / 4) + 0.1 * rng.normal(size=len(T)))
    ys[rng.integers(len(T), size=5)], ys[:3] = -1e100, np.nan
    assert all(np.isfinite(column).all() for column in sf.Anomaly().update_many(ys).values())


def test_events_name_the_pattern_the_columns_and_the_time_of_the_start():
    ys, times = noise(2000, 3), [str(np.datetime64("2020-01-01") + t) for t in range(2000)]
    ys[600, 0], ys[610, 1], ys[1000, 1], ys[1500:1550, 2] = 9, 9, -9, 0.5
    records = [sf.Record(y, time=time) for y, time in zip(ys.tolist(), times, strict=True)]
    events = events_of(records, [sf.Anomaly()], emit=["change"], size=7, refit_every=0)
    found = [(e["at"], e["at_time"], e["anomaly"], e["columns"]) for e in events]
    want = [(600, "high", [0]), (1000, "low", [1]), (1500, "flat", [2])]
    assert found == [(at, times[at], pattern, columns) for at, pattern, columns in want]
    assert (events[0]["before"][0], events[0]["after"][0]) == pytest.approx((0, 9), abs=0.3)


def test_a_mild_burst_of_noise_is_named_as_one():
    ys = noise()
    ys[2000:2200] = np.random.default_rng(1).uniform(-4, 4, 200)
    steps = sf.Anomaly().update_many(ys)
    assert [PATTERNS[each] for each in steps["pattern"][steps["change"] >= 0]] == ["noisy"]


def test_rivers_detector_scores_by_p_anomaly():
    ys, detector, scores = noise(400), AnomalyDetector(sf.Anomaly()), []
    ys[200], ys[300:330] = 1e9, 0.5
    for y in ys.tolist():
        scores.append(detector.score_one({"y": y}))
        detector.learn_one({"y": y})
    assert_allclose(-np.expm1(-np.array(scores)), sf.Anomaly().update_many(ys)["p_anomaly"])
    assert min(scores[200], scores[329]) > np.log(2) > max(scores[:200])


def test_nab(shared_data):
    score, outside = nab_scores(shared_data / "nab", anomaly())
    assert score >= 65
    assert outside <= 5
