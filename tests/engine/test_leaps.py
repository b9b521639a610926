"""One record with a time far ahead harms neither bars nor expiry, and a true gap is still a gap."""

import numpy as np
import pytest

import streamfilt as sf
from tests.engine import shaping_twin
from tests.engine.driving import events_of, only

START = np.datetime64("2024-01-01T00:00:00")
AHEAD = {"2071": 47 * 365 * 86_400, "next week": 7 * 86_400, "another zone": 8 * 3600}
CUTS = [{}, {"size": 1, "restart": True}, {"size": 7, "workers": (2,)}]


def record(second, key="a", value=None):
    return sf.Record(1.0 + second % 7 if value is None else value, key, f"{START + second}Z")


def steps(events):
    return only("step", events, "key", "index", "time", "value")


@pytest.mark.parametrize("cut", CUTS, ids=str)
@pytest.mark.parametrize("place", [0, 1, 23])
@pytest.mark.parametrize("ahead", AHEAD.values(), ids=AHEAD)
@pytest.mark.parametrize(
    "options",
    [
        {"bar": "5s", "aggregate": "sum"},
        {"bar": "5s", "late": "keep"},
        {"lateness": "3s"},
        {"join": "a,b"},
        {"bar": "5s", "expire": "20s"},
    ],
    ids=str,
)
def test_a_lone_record_far_ahead_is_the_only_one_lost(options, ahead, place, cut):
    clean = [record(n // 2, "ab"[n % 2]) for n in range(60)]
    records = [*clean[:place], record(ahead, value=99.0), *clean[place:]]
    events = events_of(records, **options, **cut)
    [(where, cause)] = only("rejected", events, "where", "cause")
    assert where == f"record {place + 1}"
    assert "far ahead" in cause
    assert sorted(steps(events)) == sorted(steps(events_of(clean, **options)))


def test_with_late_records_rejected_and_no_bars_a_first_record_does_not_wait():
    records = [record(0), record(AHEAD["2071"]), record(1), record(2)]
    events = events_of(records, late="reject", emit=["step", "rejected"])
    assert [event["type"] for event in events] == ["step", "rejected", "step", "step"]


def test_a_lone_record_far_behind_is_late_even_if_it_is_the_second():
    records = [record(0), record(-AHEAD["2071"]), record(1), record(6)]
    events = events_of(records, bar="5s")
    assert only("rejected", events, "where") == ["record 2"]
    assert only("step", events, "value") == [2.0, 7.0]


@pytest.mark.parametrize("cut", CUTS, ids=str)
@pytest.mark.parametrize("options", [{"bar": "5s"}, {"expire": "10s"}, {"lateness": "2s"}], ids=str)
def test_true_gaps_lose_nothing(options, cut):
    seconds = np.cumsum([1, 1, 10**5, 1, 1, 10**6, 10**7, 10**8, 1, 1, 10**9]).tolist()
    records = list(map(record, seconds))
    want = [(each.time, each.value) for each in shaping_twin.shape(records, **options)]
    events = events_of(records, **options, **cut)
    assert only("step", events, "time", "value") == want
    assert not only("rejected", events)
    if "expire" in options:
        assert only("step", events, "index") == [0, 1, 0, 1, 2, 0, 0, 0, 1, 2, 0]


@pytest.mark.parametrize("cut", CUTS, ids=str)
@pytest.mark.parametrize("places", [[0], [1], [30], [30, 32, 60]], ids=str)
@pytest.mark.parametrize("ahead", AHEAD.values(), ids=AHEAD)
def test_keys_go_on_expiring_and_none_expires_early(ahead, places, cut):
    records = [record(n, "steady" if n % 2 else f"brief {n}") for n in range(90)]
    for place in places:
        records.insert(place, record(ahead, "stray"))
    events = events_of(records, expire="5s", max_keys=7, **cut)
    assert [i for key, i in only("step", events, "key", "index") if key == "steady"] == [*range(45)]
    assert len(only("step", events)) == len(records)
    assert len({event["id"] for event in events}) == len(events)


@pytest.mark.parametrize("cut", CUTS, ids=str)
def test_a_gap_is_confirmed_past_items_that_are_no_witness(cut):
    seconds = [0, 1, 10**6, 10**6 + 1, 10**6 + 2]
    records = [record(second, key, -1 if key == "a" else 1) for second in seconds for key in "acb"]
    records[7:7] = [sf.Rejected("line 9", "bad", "x"), sf.Gap("lost")]
    events = events_of(records, join="a,b", expire="10s", **cut)
    assert only("step", events, "index") == [0, 1, 0, 1, 2]
    assert events == events_of(records, join="a,b", expire="10s")
    logs = {"expire": "10s", "transform": "log"}
    assert events_of(records, **logs, **cut) == events_of(records, **logs)


@pytest.mark.parametrize("cut", CUTS, ids=str)
def test_a_second_record_far_behind_expires_nothing(cut):
    records = [record(0), record(-AHEAD["2071"], "b"), record(1), record(2)]
    events = events_of(records, expire="10s", **cut)
    assert [index for key, index in only("step", events, "key", "index") if key == "a"] == [0, 1, 2]


@pytest.mark.parametrize("cut", CUTS, ids=str)
@pytest.mark.parametrize("stray", [AHEAD["2071"], -AHEAD["2071"]], ids=["ahead", "behind"])
def test_a_timed_filter_s_clock_goes_on_after_a_stray_time(stray, cut):
    seconds, model = [0, 2, stray, 5, 9], sf.BesselVolatility(time_unit=1.0)
    prices = [100.0, 101.0, 100.5, 102.0, 101.0]
    events = events_of(map(record, seconds, "aaaaa", prices), [model], **cut)
    want = model.update_many(prices, [None, 2, max(stray - 2, 0), 3, 4])
    assert only("step", events, "log_pred") == want["log_pred"].tolist()
