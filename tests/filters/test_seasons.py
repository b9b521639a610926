"""Seasons: finding the period, giving it, following times, and what they cost."""

import datetime as dt
import itertools

import msgspec
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import streamfilt as sf
from benchmarks.accuracy import alarms
from benchmarks.shapes import cycle, job, overdispersed, peaks, weeks
from streamfilt.filters.changepoint.adaptive.column import Column
from streamfilt.kernels import chunked_replay

HOUR = 3600.0
START = 1_700_000_000 - 1_700_000_000 % 86_400


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def noisy(rng, level):
    return level + rng.normal(size=len(level))


def late_alarms(steps, after):
    return [int(at) for at in steps["change"][after:] if at >= 0]


@pytest.mark.parametrize("period", [7, 24, 61, 288, 1440, 2016])
def test_the_period_is_found_within_a_few_cycles(rng, period):
    level = cycle(rng, 4 * period + 150, period)
    steps = sf.Changepoint().update_many(noisy(rng, level))
    learnt = 3 * period + 100
    assert_allclose(steps["period"][learnt:], period, rtol=0.002)
    assert np.std((steps["expected"] - level)[learnt:]) < 0.9
    assert np.median(steps["mean"][learnt:]) == pytest.approx(level[:period].mean(), abs=0.5)
    assert late_alarms(steps, learnt) == []


def test_a_day_gives_way_to_a_week(rng):
    periods = sf.Changepoint().update_many(noisy(rng, weeks(rng, 800, 24)))["period"]
    assert [period for period, _ in itertools.groupby(periods)][-2:] == [24, 168]


@pytest.mark.parametrize("period", [20, 32, 41, 82, 97, 299])
def test_an_exact_square_wave_keeps_its_period(period):
    steps = sf.Changepoint().update_many(5.0 * (np.arange(6000) % period < period / 3))
    assert set(steps["period"][900:]) == {period}
    assert late_alarms(steps, 900) == []


def test_an_exact_season_still_gives_each_value_a_density():
    model = sf.Changepoint()
    usual = model.update_many(np.tile(np.arange(10.0), 30))["log_pred"][-1]
    assert model.update(5.0).log_pred < usual - 10


def test_an_exact_square_wave_is_learnt_and_its_end_is_a_change():
    ys = np.where(np.arange(2000) % 90 < 30, 80.0, 20.0)
    ys[1530:] = 20.0
    (at,) = late_alarms(sf.Changepoint().update_many(ys), 400)
    assert 1470 <= at <= 1530  # it may have ended at any time since its last peak


@pytest.mark.parametrize("length", [1, 2, 5])
def test_a_job_that_stops_is_one_change(rng, length):
    runs = job(rng, 1200, 24, length)
    ys = noisy(rng, 30 * runs * (np.arange(1200) < 600))
    assert late_alarms(sf.Changepoint().update_many(ys), 300) == [pytest.approx(600, abs=24)]


def test_a_season_that_ends_is_dropped_and_one_that_begins_is_found(rng):
    ys = noisy(rng, np.r_[cycle(rng, 1000, 24), np.full(3000, 60), cycle(rng, 2500, 100)])
    periods = sf.Changepoint().update_many(ys)["period"]
    assert periods[[999, 3999, -1]].tolist() == [24, 0, 100]


def test_an_incident_does_not_echo_in_later_cycles(rng):
    ys = noisy(rng, cycle(rng, 1500, 96))
    ys[700:720] += 200
    assert late_alarms(sf.Changepoint().update_many(ys), 400) == [700, 720]


def test_a_huge_spike_does_not_hide_or_spoil_a_season(rng):
    ys = noisy(rng, cycle(rng, 900, 48))
    ys[[30, 500]] = 1e12
    steps = sf.Changepoint().update_many(ys)
    assert steps["period"][-1] == 48
    assert late_alarms(steps, 300) == []


def test_a_long_silence_does_not_lose_the_season(rng):
    ys = noisy(rng, cycle(rng, 6000, 24))
    ys[500:5500] = np.nan
    steps = sf.Changepoint().update_many(ys)
    assert (steps["period"][200:] == 24).all()
    assert late_alarms(steps, 200) == []


def test_a_period_that_is_given_raises_no_alarm_while_it_is_learnt(rng):
    ys = noisy(rng, cycle(rng, 900, 288)) + 8 * (np.arange(900) >= 800)
    steps = sf.Changepoint(period=288).update_many(ys)
    assert set(steps["period"][:430]) == {0}
    assert set(steps["period"][440:]) == {288}
    assert late_alarms(steps, 0) == [800]


def test_a_period_that_is_given_to_a_flat_series_does_no_harm(rng):
    assert alarms(rng.normal(np.repeat([0, 4], 600)), period=24)[0] == [pytest.approx(600, abs=1)]


def test_a_period_of_zero_finds_none(rng):
    assert not sf.Changepoint(period=0).update_many(cycle(rng, 500, 24))["period"].any()


@pytest.mark.parametrize("period", [None, 24, "1d", dt.timedelta(days=1)])
@pytest.mark.parametrize("jitter", [0, 100])
def test_absent_rows_do_not_slip_the_phase(rng, period, jitter):
    level, kept = cycle(rng, 1200, 24) + 0.3 * np.arange(1200), rng.random(1200) > 0.05
    kept[700:707] = False
    times = START + HOUR * np.arange(1200) + rng.uniform(-jitter, jitter, 1200)
    steps = sf.Changepoint(period=period).update_many(noisy(rng, level)[kept], times[kept])
    assert steps["period"][-1] == 24
    assert np.std((steps["expected"] - level[kept])[300:]) < 0.7
    assert late_alarms(steps, 300) == []


def test_a_duration_suits_records_that_come_at_random(rng):
    times = START + rng.exponential(300, 4000).cumsum()
    level = 50 + 20 * np.sin(2 * np.pi * times / 86_400)
    steps = sf.Changepoint(period="1d").update_many(noisy(rng, level), times)
    assert np.std((steps["expected"] - level)[1500:]) < 0.7
    assert late_alarms(steps, 1000) == []


def test_a_day_of_seconds_is_held_in_fewer_slots():
    times = START + 2.0 * np.arange(100_000)
    model = sf.Changepoint(period="1d")
    steps = model.update_many(
        noisy(np.random.default_rng(0), 20 * np.sin(times / 13_750.987)), times
    )
    assert steps["period"][-1] == pytest.approx(43_200)
    assert model._state.nbytes < 500_000


def test_one_wrong_time_costs_no_alarm_and_no_season(rng):
    ys, times = noisy(rng, cycle(rng, 900, 24)), START + HOUR * np.arange(900)
    times[[400, 600]] += [1e9, -1e9]
    steps = sf.Changepoint().update_many(ys, times)
    assert (steps["period"][200:] == 24).all()
    assert late_alarms(steps, 200) == []


def test_times_may_be_given_in_any_usual_form():
    rng = np.random.default_rng(0)
    kept = rng.random(300) > 0.1
    ys, index = (
        noisy(rng, cycle(rng, 300, 24))[kept],
        pd.date_range("2024", periods=300, freq="h")[kept],
    )
    want = sf.Changepoint().update_many(ys, index.astype("M8[s]").astype(np.int64).to_numpy())
    forms = [index, index.to_numpy(), index.tz_localize("UTC"), list(index.to_pydatetime())]
    for times in [*forms, [time.isoformat() for time in index]]:
        assert_array_equal(sf.Changepoint().update_many(ys, times)["expected"], want["expected"])
        model = sf.Changepoint()
        got = [model.update(y, time).expected for y, time in zip(ys.tolist(), times, strict=True)]
        assert_array_equal(got, want["expected"])
    assert_array_equal(sf.Changepoint().update_many(pd.Series(ys, index))["mean"], want["mean"])


@pytest.mark.parametrize(
    ("settings", "times", "message"),
    [
        ({"period": "1d"}, None, "each value needs a time"),
        ({"period": "1d"}, [START, None], "each value needs a time"),
        ({}, [START], "2 observations but 1 times"),
        ({}, [START, "noon"], "not ISO 8601"),
        ({}, [START, np.inf], "a time must be within"),
    ],
)
def test_bad_times_are_refused_and_change_nothing(settings, times, message):
    model = sf.Changepoint(**settings)
    before = model.snapshot()
    with pytest.raises(ValueError, match=message):
        model.update_many([1.0, 2.0], times)
    assert model.snapshot() == before


@pytest.mark.parametrize("period", [1, -24, 10**6, True, np.nan, "daily", "0s", [24]])
def test_a_bad_period_is_refused_by_name(period):
    with pytest.raises(ValueError, match="period must be"):
        sf.Changepoint(period=period)


@pytest.mark.parametrize(
    "settings", [{"family": "normal"}, {"family": "poisson", "prior": {"shape": 1, "rate": 1}}]
)
def test_a_period_is_refused_where_there_are_no_seasons(settings):
    with pytest.raises(ValueError, match="period needs the trend or the poisson family"):
        sf.Changepoint(period=24, **settings)


def reviewed_series(kind):
    """Each makes a review change the model."""
    rng = np.random.default_rng(0)
    step = np.arange(700) >= 500
    if kind == "counts":
        return {"family": "poisson"}, overdispersed(rng, cycle(rng, 700, 24) * (1 + step), 100)
    seasonal, mixed = noisy(rng, weeks(rng, 700, 12)) + 9 * step, peaks(rng, 700, [0.7, 0.3])
    return {}, {"season": seasonal, "peaks": mixed + 5 * step, "both": np.c_[seasonal, mixed]}[kind]


@pytest.fixture(params=["season", "peaks", "counts", "both"])
def reviewed(request):
    settings, ys = reviewed_series(request.param)
    ys[[40, 300, 301]] = np.nan
    slots = np.delete(np.arange(700), [5, 620, 621])
    return (lambda: sf.Changepoint(**settings)), ys[slots], START + HOUR * slots


def test_reviews_do_not_depend_on_batches_or_snapshots(reviewed):
    make, ys, times = reviewed
    whole, looped, restored, parts = make(), make(), make(), []
    want = whole.update_many(ys, times)
    assert any(abs(at - 500) <= 5 for at in late_alarms(want, 450))
    rows = [
        msgspec.structs.asdict(looped.update(y, t))
        for y, t in zip(ys.tolist(), times.tolist(), strict=True)
    ]
    for first, end in itertools.pairwise([0, 15, 16, 17, 32, *range(64, 690, 53), 697]):
        restored = sf.restore(restored.snapshot())
        parts.append(restored.update_many(ys[first:end], times[first:end]))
    for name, column in want.items():
        assert_array_equal([-1 if row[name] is None else row[name] for row in rows], column, name)
        assert_array_equal(np.concatenate([part[name] for part in parts]), column, name)
    assert whole.snapshot() == looped.snapshot() == restored.snapshot()


@pytest.mark.parametrize("kind", ["season", "peaks", "both"])
@pytest.mark.parametrize(("unit", "offset"), [(1e-6, 0), (-1e6, 0), (1, 1e9)])
def test_reviews_do_not_depend_on_units(kind, unit, offset):
    ys = reviewed_series(kind)[1]
    want, got = (sf.Changepoint().update_many(each) for each in (ys, unit * ys + offset))
    assert_array_equal(got["change"], want["change"])
    assert_allclose(got["period"], want["period"], rtol=1e-4)
    assert_allclose((got["expected"][100:] - offset) / unit, want["expected"][100:], atol=0.5)


def test_smoothing_follows_the_reviews_however_it_is_cut(reviewed, monkeypatch):
    make, ys, times = reviewed
    want, model = make().smooth(ys, times), make()
    assert want["p_change"][495:506].sum() > 0.9
    assert_allclose(want["mean"][-1], make().update_many(ys, times)["mean"][-1])
    monkeypatch.setattr(chunked_replay, "_TAPE_FLOATS", 1)
    model.update_many(ys[:150], times[:150])
    for name, column in model._smooth_next(ys[150:], times[150:]).items():
        assert_allclose(column, want[name][150:], rtol=1e-7, atol=1e-9, err_msg=name)


def test_the_smoothed_level_of_a_ramp_follows_the_times(rng):
    slots = np.delete(np.arange(600), slice(300, 340))
    smoothed = sf.Changepoint().smooth(noisy(rng, 2.0 * slots), START + HOUR * slots)
    assert np.abs(smoothed["mean"] - 2.0 * slots)[30:].max() < 1


def test_a_refit_knows_a_season_that_is_longer_than_its_window(rng):
    ys, model = noisy(rng, cycle(rng, 5000, 720)), sf.Changepoint()
    model.update_many(ys)
    assert (
        model._refit(ys[-1000:]).hazard
        < model.hazard
        < sf.Changepoint()._refit(ys[-1000:]).hazard * 3
    )


def sizes_over(ys):
    model, sizes = sf.Changepoint(), []
    for part in np.split(ys, 60):
        model.update_many(part)
        sizes.append(model._state.nbytes)
    return sizes


def test_a_stream_with_no_season_does_not_pay_for_one(rng):
    assert np.median(sizes_over(rng.normal(size=6000))) < 14_000
    walk = sizes_over(rng.normal(size=120_000).cumsum())
    assert max(walk) < 65_000
    assert np.median(walk) < 14_000
    assert np.mean(walk) < 20_000


def test_the_longest_season_has_bounded_memory(rng):
    assert max(sizes_over(noisy(rng, weeks(rng, 60_000, 288)))) < 100_000


def square_days(rng):
    hours = np.arange(240)
    return noisy(rng, 100 + 40.0 * (hours % 24 < 12)), START + HOUR * hours


@pytest.mark.parametrize("period", [None, "1d"])
def test_a_few_missing_values_or_times_do_not_set_a_wrong_spacing(rng, period):
    ys, times = square_days(rng)
    ys[:5] = ys[9] = times[9] = np.nan
    assert sf.Changepoint(period=period).update_many(ys, times)["period"][-1] == 24


@pytest.mark.parametrize(("period", "late"), [("1d", 9), (24, 40)])
def test_a_stream_that_starts_late_is_quiet_while_a_given_period_is_learnt(rng, period, late):
    ys, times = square_days(rng)
    ys[:late] = np.nan
    assert late_alarms(sf.Changepoint(period=period).update_many(ys, times), 0) == []


STEPS = np.arange(1500)
AWKWARD = {
    "every other value missing": (30.4, np.where(STEPS % 2, np.nan, np.cos(STEPS**2))),
    "exact, then flat": (2, np.sin(STEPS * np.pi / 12) * (STEPS < 300)),
    "tiny, then huge": (288, np.where(STEPS // 30 == 21, 1e100, 1e-60 * np.sin(STEPS / 45.8))),
    "tiny peaks": (None, 1e-300 * (np.cos(STEPS**2) > 0.5)),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_seasons_leave_everything_finite(name):
    period, ys = AWKWARD[name]
    steps = sf.Changepoint(period=period).update_many(ys)
    assert all(np.isfinite(column).all() for column in steps.values())
    assert np.abs(steps["mean"]).max() <= 100 * np.nanmax(np.abs(ys))


def test_an_interrupted_review_is_done_again(rng, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    ys, model = noisy(rng, cycle(rng, 400, 24)).tolist(), sf.Changepoint()
    with monkeypatch.context() as patched:
        patched.setattr(Column, "resize", interrupt)
        with pytest.raises(KeyboardInterrupt):
            model.update_many(ys)
    model.update(ys[16])
    assert len(model._smooth_next(ys[17:])["index"]) == len(ys) - 17
    steps = model.update_many(ys[17:])
    assert (steps["index"][0], steps["period"][-1]) == (17, 24)
