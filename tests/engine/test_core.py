import json
import tracemalloc
from datetime import UTC, datetime

import numpy as np
import pytest

import streamfilt as sf
from streamfilt import Record, Rejected, StreamError
from streamfilt.engine.core import Engine
from tests.engine.driving import feed


@pytest.fixture
def records():
    """Two interleaved keys. Only "a" changes, at its index 300, from 10 to 18."""
    rng = np.random.default_rng(0)
    a, b = rng.normal(np.repeat([10, 18], 300)), rng.normal(-5e6, 1e4, 600)
    pairs = ([Record(a[i], "a", f"{1400 + i}"), Record(b[i], "b")] for i in range(600))
    return [record for pair in pairs for record in pair]


def process(batch, engine=None, **settings):
    return feed(engine or Engine([sf.Changepoint()], **settings), batch)


def drain(engine, batch, events):
    for part in engine.process(batch):
        events += part.dicts()


def test_each_key_has_its_own_filter(records):
    events = process(records, emit=["step"])
    for key in "ab":
        alone = sf.Changepoint().update_many([r.value for r in records if r.key == key])
        for name in ("index", "log_pred", "p_change", "mean"):
            assert [e[name] for e in events if e["key"] == key] == alone[name].tolist()


def test_a_change_event_says_where_and_what(records):
    (event,) = process(records, emit=["change"])
    assert event == {
        "type": "change",
        "id": f"change/changepoint/{event['index']}/a",
        "key": "a",
        "filter": "changepoint",
        "index": pytest.approx(302, abs=2),
        "time": str(1400 + event["index"]),
        "at": 300,
        "at_time": "1700",
        "probability": pytest.approx(1, abs=0.01),
        "before": pytest.approx(10, abs=0.5),
        "after": pytest.approx(18, abs=1.5),
        "noise_before": pytest.approx(1, abs=0.2),
        "noise_after": pytest.approx(1, abs=0.5),
    }


def test_a_spike_just_before_a_change_does_not_pass_for_the_old_level():
    ys = np.random.default_rng(0).normal(np.repeat([10, 30], 100))
    ys[99] = 1e6
    (event,) = process(map(Record, ys), emit=["change"])
    assert event["before"] == pytest.approx(10, abs=0.5)


def test_events_are_plain_json_with_distinct_ids():
    when = datetime(2024, 1, 31, tzinfo=UTC)
    batch = [Record(np.nan), Record(np.float32(1), "", when), Record(np.array([1, np.nan]), 7)]
    batch += [Record("x"), Record(1.0, "0/a"), Rejected("line 9", "bad", "y" * 999)]
    events = process(batch, Engine([sf.Changepoint(), sf.Changepoint(hazard=0.1)]))
    assert json.loads(json.dumps(events, allow_nan=False)) == events
    assert len({event["id"] for event in events}) == len(events) == 11
    assert [event["filter"] for event in events[:2]] == ["changepoint", "changepoint-2"]
    assert [event["value"] for event in events[:6:2]] == [None, 1.0, [1.0, None]]
    assert (events[2]["time"], events[4]["key"]) == ("2024-01-31T00:00:00+00:00", "7")
    assert len(events[-1]["text"]) == 200


def test_a_refused_value_is_reported_and_takes_no_index():
    engine = Engine({"counts": sf.Changepoint(family="poisson")})
    first, bad, last = process([Record(1), Record(2.5, line=3), Record(2)], engine)
    assert (first["index"], last["index"], engine.summary.rejected) == (0, 1, 1)
    assert [bad[name] for name in ("filter", "where", "text")] == ["counts", "line 3", "2.5"]
    assert "whole numbers" in bad["cause"]


@pytest.mark.parametrize(
    ("settings", "third", "message"),
    [
        ({"strict": True}, Record(np.inf), "record 3: an observation must be finite"),
        ({"max_keys": 2}, Record(1, "c"), "record 3: the key 'c' is past the limit of 2 keys"),
    ],
)
def test_a_stop_keeps_the_events_before_it(settings, third, message):
    events, batch = [], [Record(1, "a"), Record(1, "b"), third, Record(1, "a")]
    with pytest.raises(StreamError, match=message):
        drain(Engine([sf.Changepoint()], **settings), batch, events)
    assert [event["key"] for event in events] == ["a", "b"]


def test_a_warm_filter_is_the_start_for_every_key_and_is_untouched():
    model = sf.Changepoint()
    model.update_many([1.0, 2.0])
    before = model.snapshot()
    events = process([Record(1, "a"), Record(1, "b")], Engine([model]))
    assert [event["index"] for event in events] == [2, 2]
    assert model.snapshot() == before


@pytest.mark.parametrize(("key", "cause"), [("k" * 1001, "over 1,000"), ("\ud800", "Unicode")])
def test_a_key_that_could_not_be_stored_is_rejected(key, cause):
    bad, good = process([Record(1.0, key), Record(1.0, "a")])
    assert (bad["type"], bad["key"], good["key"]) == ("rejected", None, "a")
    assert cause in bad["cause"]


@pytest.mark.parametrize("name", ["update", "update_many"])
def test_a_subclass_that_overrides_a_step_is_refused(name):
    doubling = type("Doubling", (sf.Changepoint,), {name: lambda self, y: None})
    for model in (doubling(), type("Heir", (doubling,), {})()):
        with pytest.raises(TypeError, match=f"subclass .* overrides {name}"):
            sf.Pipeline([], [model])


def test_any_other_subclass_runs_as_its_base_does(records):
    class Named(sf.Changepoint):
        pass

    assert process(records, Engine([Named()], workers=2)) == process(records)


def peak_bytes(batches, **settings):
    engine = Engine(emit=[], refit_every=0, **settings)
    feed(Engine(emit=[], refit_every=0, **settings), batches[0][:300])  # compiling is not counted
    tracemalloc.start()
    try:
        for batch in batches:
            feed(engine, batch)
        return tracemalloc.get_traced_memory()[1], engine.summary.rejected
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("key", ["a", "new"])
def test_one_huge_vector_does_not_widen_every_row(key):
    records = [Record(1.0, "a", str(np.datetime64("2024-01-01T00:00:00") + n)) for n in range(9000)]
    records[2000] = Record([1.0] * 100_000, key, records[2000].time)
    peak, rejected = peak_bytes([records[:3000], records[3000:]], bar="1s", transform="diff")
    assert peak < 300e6
    assert rejected == (key == "a")


def test_memory_does_not_grow_with_the_square_of_a_batch():
    records = [Record(float(n % 7)) for n in range(20_000)]
    assert peak_bytes([records], extra_types=["step", "smoothed"], smooth_every=10)[0] < 60e6


def test_a_gap_becomes_an_event_and_is_no_record():
    engine = Engine()
    gaps = [sf.Gap("it dropped", "a", 3, "2024-01-01", "2024-01-02", 7, 9), sf.Gap("again")]
    first, second = process(gaps, engine)
    assert (first["key"], first["time"], first["missed"]) == ("a", "2024-01-02", 3)
    assert first["id"] != second["id"]
    assert (engine.summary.records, engine.summary.gaps) == (0, 2)


def test_strict_stops_every_filter_at_the_same_record():
    values = [1.0] * 40 + [2.5] + [1.0] * 40
    engine, events = Engine([sf.Changepoint(), sf.Changepoint(family="poisson")], strict=True), []
    with pytest.raises(StreamError, match="record 41"):
        drain(engine, map(Record, values), events)
    assert [event["index"] for event in events] == sorted([*range(40)] * 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smoth_every": 5}, "did you mean 'smooth_every'"),
        ({"bar": "5"}, "such as 500ms"),
        ({"bar": "1M"}, "such as 500ms"),
        ({"expire": -1}, "above zero"),
        ({"transform": "log-return"}, "did you mean 'log_return'"),
        ({"aggregate": "mean"}, "without bar"),
        ({"join": "a"}, "two or more different keys"),
        ({"join": ["a,b", ["a", "b"]]}, "twice"),
        ({"lag": -1}, "lag must be from 0"),
        ({"window": 10**7}, "to 1,000,000"),
    ],
)
def test_a_bad_setting_is_refused_with_the_mend(options, message):
    with pytest.raises(ValueError, match=message):
        Engine(**options)
