"""The default filter in the engine: its reviews, its use of times, and its late alarms."""

import json

import msgspec
import numpy as np
import pytest

import streamfilt as sf
from streamfilt.engine.core import Engine
from streamfilt.filters.contract import Model
from tests.cli.driving import in_process
from tests.engine.driving import events_of, feed, only

DAY = 24
SCHEDULE = {"lag": 7, "smooth_every": 50, "window": 150, "refit_every": 128}
"""Refits begin at powers of two, as reviews do."""

UNSCHEDULED = {"smooth_every": 0, "refit_every": 0}


def times_of(hours):
    return [f"{np.datetime64('2024-01-01T00:00:00') + 3600 * int(hour)}Z" for hour in hours]


def wave(hours, period=DAY):
    return np.sin(2 * np.pi * hours / period)


def stream(kind, count=700, step_at=500, seed=0):
    """Hourly values with one step, and their hours. Some rows are absent, and some missing."""
    rng = np.random.default_rng(seed)
    hours = np.arange(count)
    hours = hours[((rng.random(count) > 0.04) & (abs(hours - 300) > 5)) | (hours == step_at)]
    noise, step = rng.normal(size=len(hours)), hours >= step_at
    if kind == "seasonal":
        ys = 50 + 10 * wave(hours) + noise + 15 * step
    elif kind == "peaks":
        ys = 50 + 20 * (rng.random(len(hours)) < 0.4) + noise + 50 * step
    elif kind == "counts":
        ys = rng.poisson((40 + 25 * wave(hours)) * (1 + 2 * step)).astype(float)
    else:
        others = rng.normal(size=(2, len(hours)))
        ys = np.column_stack([10 * wave(hours) + others[0], noise + 15 * step, others[1]])
    ys[[70, 71, 200]] = np.nan
    return ys, hours


def records_of(ys, hours, key=None):
    values = [None if np.isnan(y).all() else y.tolist() for y in ys]
    return [sf.Record(y, key, time) for y, time in zip(values, times_of(hours), strict=True)]


def filter_for(kind, **arguments):
    return sf.Changepoint(family="poisson" if kind == "counts" else "trend", **arguments)


def mixed():
    kinds = ("seasonal", "peaks", "vector")
    keyed = (records_of(*stream(kind, seed=seed), kind) for seed, kind in enumerate(kinds))
    return sorted((record for each in keyed for record in each), key=lambda record: record.time)


def lines(events):
    """Bytes, in a form in which a failure prints one event and not all."""
    return list(map(msgspec.json.encode, events))


def assert_same(got, want):
    for one, other in zip(lines(got), lines(want), strict=True):
        assert one == other


def restarted(engine, filters, **options):
    common, keys = engine.save()
    engine.close()
    (successor := Engine(filters, **options)).load(common, keys.values())
    return successor


@pytest.mark.parametrize("period", [None, "1d", DAY, 0])
def test_any_cut_any_workers_and_any_restart_give_the_same_events(period):
    records, filters = mixed(), [sf.Changepoint(period=period)]
    want = events_of(records, filters, **SCHEDULE)
    assert {event["type"] for event in want} == {"step", "change", "smoothed", "refit"}
    periods = dict(only("step", want, "key", "period"))
    assert periods["seasonal"] == periods["vector"][0] == (0 if period == 0 else DAY)
    for how in (
        {"size": 1},
        {"size": 7},
        {"size": 500, "workers": (3,)},
        {"size": 97, "restart": True},
        {"size": 600, "restart": True, "workers": (2, 1, 3)},
    ):
        assert_same(events_of(records, filters, **how, **SCHEDULE), want)


@pytest.mark.parametrize("kind", ["seasonal", "peaks", "counts", "vector"])
def test_a_restart_at_every_index_changes_nothing(kind):
    records, filters = records_of(*stream(kind, 340, 250)), [filter_for(kind)]
    want = events_of(records, filters, **SCHEDULE)
    assert only("change", want)
    assert_same(events_of(records, filters, size=1, restart=True, **SCHEDULE), want)


@pytest.mark.parametrize("kind", ["seasonal", "vector"])
def test_state_that_is_saved_at_a_review_has_had_it(kind):
    ys, hours = stream(kind)
    records, model, engine = records_of(ys, hours), sf.Changepoint(), Engine(**UNSCHEDULED)
    first = 0
    while (end := Model(model).next_review) < len(ys):
        feed(engine, records[first:end])
        model.update_many(ys[first:end], times_of(hours[first:end]))
        engine, first = restarted(engine, None, **UNSCHEDULED), end
        [state] = engine._owner._filters[0]._table.states.values()
        assert state.model.snapshot() == model.snapshot()
    assert first > 500


@pytest.mark.parametrize("size", [1, None])
@pytest.mark.parametrize("period", [None, "1d"])
@pytest.mark.parametrize("kind", ["seasonal", "peaks", "counts", "vector"])
def test_steps_are_those_of_update_many(kind, period, size):
    (ys, hours), model = stream(kind), filter_for(kind, period=period)
    events = events_of(records_of(ys, hours), [model], size=size, **UNSCHEDULED)
    want = model.update_many(ys, times_of(hours))
    assert [-1 if at is None else at for at in only("step", events, "change")] == [*want["change"]]
    for name in want.keys() - {"change"}:
        np.testing.assert_array_equal(np.array(only("step", events, name), float), want[name], name)


@pytest.mark.parametrize("kind", ["seasonal", "counts", "vector"])
def test_smoothed_events_are_those_of_smooth(kind):
    (ys, hours), model = stream(kind), filter_for(kind)
    events = events_of(records_of(ys, hours), [model], lag=20, smooth_every=200, refit_every=0)
    means, times = np.array(only("smoothed", events, "mean")), times_of(hours)
    for first, end, seen in ((0, 180, 200), (180, 380, 400), (580, len(ys), len(ys))):
        want = model.smooth(ys[:seen], times[:seen])["mean"]
        np.testing.assert_allclose(means[first:end], want[first:end], 1e-9, 1e-9)


@pytest.mark.parametrize("size", [1, None])
@pytest.mark.parametrize("period", [None, "1d", DAY])
def test_absent_rows_do_not_slip_the_season(period, size):
    hours = np.arange(1200)
    hours = hours[(hours < 400) | (hours % 100 >= 9)]
    ys = 10 * wave(hours) + np.random.default_rng(0).normal(size=len(hours))
    events = events_of(records_of(ys, hours), [sf.Changepoint(period=period)], size=size)
    assert [index for index in only("change", events, "index") if index > 4 * DAY] == []
    errors = np.array(only("step", events, "expected")[400:]) - 10 * wave(hours[400:])
    # One slipped hour would be off by up to 2.6 all day. Two chance values may mislead one step.
    assert np.sort(abs(errors))[-2] < 1.5
    assert errors.std() < 0.3


@pytest.mark.parametrize("size", [1, None])
def test_times_that_are_not_iso_8601_count_as_none(size):
    ys, _ = stream("seasonal")
    times = [f"jour n° {n}" if n % 2 else f"t{n}" for n in range(len(ys))]
    events = events_of(map(sf.Record, ys, [None] * len(ys), times), size=size, **SCHEDULE)
    assert only("step", events, "time") == only("smoothed", events, "time") == times
    timeless = {"time": None, "at_time": None}
    want = events_of(map(sf.Record, ys), **SCHEDULE)
    assert_same([event | timeless for event in events], [event | timeless for event in want])


@pytest.mark.parametrize("kind", ["seasonal", "vector"])
def test_a_key_may_pass_reviews_before_it_shows_its_shape(kind):
    ys, hours = stream(kind, 400, 300)
    ys[:64] = np.nan
    records = records_of(ys, hours)
    want = events_of(records, **SCHEDULE)
    assert only("smoothed", want, "index") == only("step", want, "index") == [*range(len(ys))]
    assert_same(events_of(records, size=1, **SCHEDULE), want)
    assert_same(events_of(records, size=16, restart=True, **SCHEDULE), want)


@pytest.mark.parametrize("size", [1, None])
def test_a_period_that_is_a_duration_rejects_records_with_no_usable_time(size):
    good, filters = records_of(*stream("seasonal")), [sf.Changepoint(period="1d")]
    records = [*good[:100], sf.Record(50.0), sf.Record(50.0, time="noon"), *good[100:]]
    events = events_of([sf.Record(50.0), *records], filters, size=size)
    timeless = "it has no time, which a period that is a duration needs"
    assert only("rejected", events, "where", "cause") == [
        ("record 1", timeless),
        ("record 102", timeless),
        ("record 103", "the time 'noon' is not ISO 8601"),
    ]
    assert_same(
        [event for event in events if event["type"] != "rejected"], events_of(good, filters)
    )


def test_the_command_line_takes_a_period_as_a_duration(tmp_path, capfd):
    ys, hours = stream("seasonal")
    rows = [
        f"{time},{y}" for time, y in zip(times_of(hours), np.nan_to_num(ys, nan=50), strict=True)
    ]
    rows[70], rows[71], rows[200] = (
        row.split(",")[0] + "," for row in (rows[70], rows[71], rows[200])
    )
    (path := tmp_path / "load.csv").write_text("\n".join(["time,load", *rows, ",50.0", ""]))
    status, out, _ = in_process(capfd, "run --set period=1d --emit change,rejected", str(path))
    change, rejected = map(json.loads, out.splitlines())
    assert status == 0
    assert change["at_time"] == times_of([500])[0]
    assert "no time" in rejected["cause"]


def changes_that_recall_rightly(ys, size, kind=None):
    """The `change` events, once they are checked against a list of all the steps."""
    hours, model = np.arange(len(ys)), filter_for(kind)
    options = {"emit": ["change"], "size": size, "restart": bool(size), **UNSCHEDULED}
    changes = events_of(records_of(ys, hours), [model], **options)
    steps = model.update_many(ys, times := times_of(hours))
    settled = np.flatnonzero(steps["p_change"] < 0.1 + model.hazard)
    assert only("change", changes, "at") == [at for at in steps["change"] if at >= 0]
    for event in changes:
        assert event["at_time"] == times[event["at"]]
        assert event["before"] == steps["mean"][settled[settled < event["at"]][-1]].tolist()
    return changes


@pytest.mark.parametrize("size", [None, 1, 13])
def test_a_late_alarm_recalls_its_start(size):
    """The history forgets at index 511, between the change and its alarm."""
    ys = np.random.default_rng(1).normal(size=900) + 0.7 * (np.arange(900) >= 495)
    [change] = changes_that_recall_rightly(ys, size)
    assert 480 < change["at"] < 511 < change["index"]


@pytest.mark.parametrize("size", [None, 13])
@pytest.mark.parametrize("columns", [0, 3, 12])
def test_a_stopped_job_is_dated_at_its_first_miss(columns, size):
    """The history forgets at index 1022, between the two misses."""
    hours = np.arange(1100)
    ys = np.random.default_rng(0).normal(20, 1, (len(hours), max(columns, 1)))
    ys[:, 0] += 10 * wave(hours + 3) + 10 * ((hours % DAY == 3) & (hours < 1000))
    changes = changes_that_recall_rightly(ys if columns else ys[:, 0], size)
    [change] = [event for event in changes if event["index"] > 4 * DAY]
    assert (change["at"], change["index"]) == (1011, 1011 + DAY)
    assert change.get("columns") == ([0] if columns else None)


@pytest.mark.parametrize("size", [None, 100])
@pytest.mark.parametrize("seed", [0, 5, 10])
def test_columns_whose_alarms_come_out_of_order_recall_their_starts(seed, size):
    """A slow column may date its change before one that was reported already."""
    rates = np.column_stack([50 + 0.01 * np.arange(2000)] * 3)
    ys = np.random.default_rng(seed).poisson(rates).astype(float)
    assert changes_that_recall_rightly(ys, size, "counts")


@pytest.mark.parametrize("size", [None, 256])
def test_a_change_in_one_of_200_columns_recalls_its_start(size):
    ys = np.random.default_rng(0).normal(np.arange(200), 1, (600, 200))
    ys[508:, 17] += 3
    [change] = [event for event in changes_that_recall_rightly(ys, size) if event["index"] > 32]
    assert abs(change["at"] - 508) <= 1
    assert change["index"] > 511
    assert change["columns"] == [17]
    np.testing.assert_allclose(change["before"], np.arange(200), atol=1)


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("kind", ["seasonal", "counts", "vector"])
def test_refits_do_not_take_a_season_for_changes(kind, timed):
    """The window is too short to learn the season from, and a model with none finds changes."""
    rng, hours = np.random.default_rng(0), np.arange(3000)
    hours = hours[rng.random(len(hours)) > 0.03 * timed]
    means = 100 + 60 * (wave(hours, 7 * DAY) > 0.3) + 20 * wave(hours, 7 * DAY)
    if kind == "counts":
        ys = rng.poisson(means).astype(float)
    else:
        ys = rng.normal(np.column_stack([means, -means]) if kind == "vector" else means, 2)
    records = records_of(ys, hours) if timed else map(sf.Record, ys.tolist())
    events = events_of(records, [filter_for(kind)], emit=["change", "refit"], window=300)
    refits = only("refit", events)
    assert [refit["accepted"] for refit in refits] == [True, True]
    assert all(refit["parameters"]["hazard"] < 0.005 for refit in refits)
    assert [at for at in only("change", events, "at") if at > 700] == []
