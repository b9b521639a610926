"""Transforms, bars, joins, late records and expiry."""

import math

import numpy as np
import pandas as pd
import pytest

import streamfilt as sf
from streamfilt.engine.core import Engine
from tests.engine.driving import events_of, feed, only


def at(second):
    return f"{np.datetime64('2024-01-01') + np.timedelta64(round(second * 1000), 'ms')}Z"


def stream(*rows):
    """From (second, value) or (second, value, key)."""
    return [sf.Record(value, key[0] if key else None, at(second)) for second, value, *key in rows]


@pytest.mark.parametrize(
    ("transform", "want"),
    [
        ("log", [0, math.log(2), None, math.log(8)]),
        ("diff", [None, 1, None, 6]),
        ("log_return", [None, math.log(2), None, math.log(4)]),
    ],
)
def test_a_transform_keeps_the_value_as_read_and_bridges_a_missing_one(transform, want):
    events = events_of(map(sf.Record, [1, 2.0, None, 8.0]), transform=transform)
    assert only("step", events, "value") == [1, 2, None, 8]
    assert only("step", events, "transformed") == pytest.approx(want)


def test_a_vector_is_transformed_part_by_part():
    values = [None, (1, 10), (2, None), (4, 30), (1, 2, 3)]
    events = events_of(map(sf.Record, values), transform="diff")
    assert only("step", events, "transformed") == [None, [None, None], [1, None], [2, 20]]
    assert only("rejected", events, "cause") == ["expected 2 numbers as before, not 3"]


def test_a_log_of_zero_is_rejected_and_leaves_no_trace():
    events = events_of(map(sf.Record, [1.0, 0.0, math.e]), transform="log_return")
    assert only("step", events, "transformed") == [None, 1.0]
    assert "above zero, not 0; use diff" in only("rejected", events, "cause")[0]


@pytest.mark.parametrize("aggregate", ["last", "mean", "sum", "min", "max"])
def test_bars_equal_those_of_pandas_even_from_shuffled_records(aggregate):
    rng = np.random.default_rng(0)
    seconds = rng.choice(200_000, 300, replace=False) / 1000
    table = pd.DataFrame({"second": np.sort(seconds), "value": rng.normal(size=300)})
    arrival = table.iloc[np.argsort(table.second + rng.uniform(0, 3, 300))]
    events = events_of(stream(*arrival.to_numpy()), bar="2s", aggregate=aggregate, lateness="3s")
    want = table.groupby(table.second // 2 * 2).value.agg(aggregate)
    assert only("step", events, "value") == pytest.approx(want.tolist())
    assert only("step", events, "time") == [at(s).replace(".000", "") for s in want.index]


@pytest.mark.parametrize(
    ("time", "bar", "start"),
    [
        ("2024-03-05T10:17:03+05:30", "1h", "2024-03-05T04:00:00Z"),
        ("2024-03-05T10:17:03.123456789", "250ms", "2024-03-05T10:17:03"),
        ("1851", "1d", "1851-01-01T00:00:00"),
    ],
)
def test_a_bar_is_named_for_its_start(time, bar, start):
    assert only("step", events_of([sf.Record(1.0, time=time)], bar=bar), "time") == [start]


def test_the_late_policy():
    records = stream((0.5, 1), (1.5, 2), (0.9, 3), (1.2, 4), (2, 5))
    assert only("step", events_of(records), "value") == [1, 2, 3, 4, 5]
    assert only("step", events_of(records, late="reject"), "value") == [1, 2, 5]
    assert only("step", events_of(records, lateness="1s"), "value") == [1, 3, 4, 2, 5]
    barred = events_of(records, bar="1s", aggregate="sum")
    assert only("step", barred, "value") == [1, 6, 5]
    assert "late, by 100ms before the open bar" in only("rejected", barred, "cause")[0]
    kept = events_of(records, bar="1s", aggregate="sum", late="keep")
    assert only("step", kept, "value") == [1, 9, 5]
    assert only("step", events_of(records, bar="1s", late="keep"), "value") == [1, 2, 5]


def test_a_record_with_no_usable_time_is_rejected_where_times_are_needed():
    events = events_of([sf.Record(1.0), sf.Record(1.0, time="noon")], bar="1s")
    no_time, bad_time = only("rejected", events, "cause")
    assert "--bar needs; name the times with --time" in no_time
    assert "'noon' is not ISO 8601" in bad_time


def test_a_join_gives_one_observation_for_each_time_and_lets_a_leg_go_stale():
    records = stream(
        (0, 1, "x"), (0, 10, "y"), (0, 99, "other"), (1, 11, "y"), (1, 2, "x"), (2, 3, "x"),
        (9, 4, "x"), (10, 12, "y"),
    )  # fmt: skip
    events = events_of(records, join="y,x", max_stale="5s")
    assert only("step", events, "value") == [[10, 1], [11, 2], [11, 3], [None, 4], [12, 4]]
    assert only("step", events, "time") == [at(second) for second in (0, 1, 2, 9, 10)]
    assert set(only("step", events, "key")) == {"y,x"}


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("options", [{}, {"bar": "1s"}, {"max_stale": "1m"}], ids=str)
def test_a_leg_that_normally_comes_with_the_others_is_missing_on_its_holidays(options, restart):
    shut = [10, *range(20, 30), 33]
    ticks = [(t, t, key) for t in range(40) for key in "yx" if key == "x" or t not in shut]
    events = events_of(stream(*ticks), join="y,x", size=3, restart=restart, **options)
    missing = [x for y, x in only("step", events, "value") if y is None]
    assert missing == ([] if "max_stale" in options else shut)


@pytest.mark.parametrize("options", [{}, {"bar": "4s"}], ids=str)
def test_ticks_stand_on_their_last_value(options):
    ticks = [(t, t, key) for t in range(80) for key in "yx" if key == "x" or t % 30 in (0, 4, 8)]
    events = events_of(stream(*ticks), join="y,x", **options)
    assert None not in [y for y, _ in only("step", events, "value")]


def test_a_complete_row_is_observed_at_once():
    events = []
    events += feed(Engine(join=["x", "y"]), stream((0, 1, "x"), (0, 2, "y")))
    assert only("step", events, "value") == [[1, 2]]


def test_with_no_times_a_join_waits_for_every_leg_to_move():
    records = [sf.Record(v, key) for key, v in zip("xxyyx", [1, 2, 10, 11, 3], strict=True)]
    assert only("step", events_of(records, join="x,y"), "value") == [[2, 10], [3, 11]]


def test_joined_bars_and_a_leg_in_two_baskets():
    records = stream((0.1, 1, "x"), (0.2, 5, "y"), (0.7, 2, "x"), (0.8, 9, "z"), (1.1, 3, "x"))
    steps = only("step", events_of(records, join=["x,y", "x,z"], bar="1s"), "key", "value")
    assert steps == [("x,y", [2, 5]), ("x,z", [2, 9]), ("x,y", [3, 5]), ("x,z", [3, 9])]


def test_an_idle_key_is_flushed_forgotten_and_begins_again():
    engine, events = Engine(expire="10s", max_keys=2), []
    events += feed(engine, stream((0, 1, "a"), (1, 2, "a"), (5, 1, "b"), (11, 1, "b")))
    assert (engine.summary.keys, set(engine.save()[1])) == (2, {"a", "b"})
    events += feed(engine, stream((12, 1, "c")))
    assert only("smoothed", events, "key", "index") == [("a", 0), ("a", 1)]
    assert engine.save()[1]["a"] is None
    events += feed(engine, stream((30, 7, "a")))
    assert (events[-1]["key"], events[-1]["index"], engine.summary.keys) == ("a", 0, 1)
    assert len({event["id"] for event in events}) == len(events)


def test_short_lived_keys_leave_nothing_behind():
    engine = Engine(expire="2s", emit=[])
    for first in range(0, 500, 10):
        feed(engine, stream(*[(n, 1.0, str(n)) for n in range(first, first + 10)]))
    assert len(engine._owner._filters[0]._table.states) == len(engine.save()[1]) == 3
    assert len(engine._admitter.keys._keys) <= 13
