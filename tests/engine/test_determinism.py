"""Batch sizes, workers and restarts never change the events."""

import gc
import sys

import msgspec
import numpy as np
import pytest

import streamfilt as sf
from streamfilt.engine.core import Engine
from streamfilt.filters import KINDS
from tests.engine.driving import events_of, feed, only
from tests.filters.traits import traits_of

SCHEDULE = {"lag": 7, "smooth_every": 30, "window": 150, "refit_every": 140}
ODDITIES = [None, np.nan, np.inf, -3.0, 7, np.float64(99.5), 10**400]


def messy_stream(seed, count=1500):
    """Keys that come and go, times a little out of order, and every kind of bad item."""
    rng, records = np.random.default_rng(seed), []
    for n in range(count):
        key = rng.choice(["a", "b", "c/d"] if n % 700 < 400 else ["a", "b"]).item()
        time = np.datetime64("2024-01-01") + np.timedelta64(300 * n + rng.integers(900), "ms")
        value = round(rng.normal(*[(100, 0.5), (120, 6)][n // 450 % 2]), 1)
        if rng.random() < 0.03:
            value = ODDITIES[rng.integers(len(ODDITIES))]
        records.append(sf.Record(value, key, f"{time}Z", n + 2))
    records[40:40] = [sf.Rejected("line 0", "bad", "x"), sf.Gap("lost"), sf.Record("x", "a")]
    return records


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"emit": ["change", "refit"]},
        {"transform": "log_return", "late": "reject"},
        {"bar": "1s", "aggregate": "mean", "lateness": "500ms"},
        {"join": ["a,b", "a,c/d"], "max_stale": "5s", "lateness": "1s", "transform": "log"},
        {"join": "a,b", "bar": "1s", "late": "keep", "transform": "diff"},
        {"expire": "30s", "bar": "500ms"},
    ],
    ids=lambda options: "-".join(options),
)
def test_any_cut_and_any_restart_give_the_same_events(options):
    records, options = messy_stream(len(options)), SCHEDULE | options
    filters = [sf.Changepoint(), sf.Changepoint(family="normal")]
    want = events_of(records, filters, size=1, **options)
    assert {"change", "refit"} <= {event["type"] for event in want}
    assert len({event["id"] for event in want}) == len(want)
    encoded = msgspec.json.encode(want)
    assert msgspec.json.encode(events_of(records, filters, workers=(3,), **options)) == encoded
    for size in (11, 97):
        got = events_of(records, filters, size=size, restart=True, **options)
        assert got == want
        assert msgspec.json.encode(got) == encoded


@pytest.mark.parametrize("wide", [0, 1], ids=["narrow", "wide"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_filter_smooths_refits_and_resumes(kind, wide):
    traits = traits_of(kind)
    ys = [None, *traits.series(traits.shapes[wide]).tolist()]
    records = [sf.Record(y, time=str(np.datetime64("2020-01-01") + n)) for n, y in enumerate(ys)]
    filters = [sf.build({"kind": kind})]
    want = events_of(records, filters, **SCHEDULE)
    assert only("smoothed", want, "index", "time") == only("step", want, "index", "time")
    assert only("refit", want, "index") == [153, 293, 433]
    assert any(only("refit", want, "accepted"))
    assert only("change", want)
    assert events_of(records, filters, size=13, restart=True, **SCHEDULE) == want


def test_counts_are_refused_alike_alone_and_together():
    counts = np.random.default_rng(0).poisson(3, 300).tolist()
    counts[100:104] = [2.5, -1, None, 1e13]
    filters, records = [sf.Changepoint(family="poisson")], list(map(sf.Record, counts))
    events = events_of(records, filters)
    assert only("rejected", events, "where") == ["record 101", "record 102", "record 104"]
    assert events == events_of(records, filters, size=1)


@pytest.mark.parametrize("wide", [0, 1], ids=["narrow", "wide"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_run_of_many_keys_makes_no_python_call_for_each(monkeypatch, kind, wide):
    model, traits = sf.build({"kind": kind}), traits_of(kind)
    engine, events = Engine([model], emit=["step"]), []
    ys = traits.series(traits.shapes[wide]).tolist()
    batch = [sf.Record(y, str(n)) for n, y in enumerate(ys[:400])]
    monkeypatch.setattr(type(model), "update", None)
    events += feed(engine, batch)

    def python_calls(records):
        calls = []
        gc.collect()  # other tests' finalisers would be counted
        sys.setprofile(lambda _, what, __: calls.append(what))
        try:
            events.extend(feed(engine, records))
        finally:
            sys.setprofile(None)
        return calls.count("call")

    assert python_calls(batch[:100]) >= python_calls(batch[100:])
    assert only("step", events, "index") == [0] * 400 + [1] * 400


@pytest.mark.parametrize("wide", [0, 1], ids=["narrow", "wide"])
@pytest.mark.parametrize(
    "spec", [*({"kind": kind} for kind in KINDS), {"kind": "bessel", "time_unit": 1.0}], ids=str
)
def test_keys_stepped_together_on_workers_match_those_stepped_alone(spec, wide):
    traits, rng = traits_of(spec["kind"]), np.random.default_rng(wide)
    ys = traits.series(traits.shapes[wide]).tolist()
    queues, records = [iter([None, None, *ys[n::2]] if n else ys[::2]) for n in (0, 1)], []
    for n, key in enumerate(rng.permutation([0, 1] * (len(ys) // 2)).tolist()):
        value, time = next(queues[key]), str(np.datetime64("2020-01-01T00:00:00") + 2 * n)
        odd = [None, (np.array(ys[0]) * np.inf).tolist(), (np.array(ys[0]) * np.nan).tolist()]
        value = odd[n % 3] if n % 37 == 36 else value
        records.append(sf.Record(value, str(key), {50: None, 70: "noon"}.get(n, time)))
    want = events_of(records, [sf.build(spec)], size=1, **SCHEDULE)
    assert {"step", "smoothed", "refit", "rejected"} <= {event["type"] for event in want}
    got = events_of(records, [sf.build(spec)], size=120, restart=True, workers=(2,), **SCHEDULE)
    assert got == want
    assert msgspec.json.encode(got) == msgspec.json.encode(want)


def test_keys_of_different_shapes_share_an_engine():
    values = {"one": 1.0, "two": [1.0, 2.0], "three": (1.0, 2.0, 3.0)}
    records = [sf.Record(value, key) for key, value in values.items() for _ in range(60)]
    records += [sf.Record(values["two"], key) for key in values for _ in range(20)]
    events = events_of(records * 2, size=60)
    assert len(only("rejected", events)) == 80
    assert events == events_of(records * 2, size=1)


def test_a_key_s_events_do_not_depend_on_the_other_keys():
    records = [r for r in messy_stream(0) if isinstance(r, sf.Record)]
    among = [e for e in events_of(records, **SCHEDULE) if e["key"] == "b" and e["index"]]
    alone = events_of([r for r in records if r.key == "b"], **SCHEDULE)
    assert among == [event for event in alone if event["index"]]


@pytest.mark.parametrize(
    ("filters", "options", "change"),
    [
        ([sf.Changepoint(hazard=0.1)], {}, "changepoint.hazard was 0.005 and is now 0.1"),
        ([sf.HLDS()], {}, "filters was 'changepoint' and is now 'hlds'"),
        (None, {"bar": "90s"}, "bar was none and is now '90s'"),
        (None, {"lag": 5}, "lag was 50 and is now 5"),
    ],
)
def test_state_from_other_settings_is_explained(filters, options, change):
    with pytest.raises(ValueError, match=change):
        Engine(filters, **options).load(Engine().save()[0], [])


def test_only_changed_keys_are_saved_and_a_lost_one_is_noticed():
    engine = Engine()
    feed(engine, [sf.Record(1.0, key) for key in "abc"])
    assert set(engine.save()[1]) == {"a", "b", "c"}
    feed(engine, [sf.Record(1.0, "b")])
    common, changed = engine.save()
    assert set(changed) == {"b"}
    with pytest.raises(ValueError, match="1 of its 3 keys"):
        Engine().load(common, changed.values())
