"""What Spark's workers run, driven without Spark: reading, routing, order and stored state."""

import copy
import sys
from collections import OrderedDict, defaultdict
from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

import streamfilt as sf
from streamfilt.adapters.spark import _buckets, run_filters
from streamfilt.adapters.spark._buckets import Bucket, BucketSpec, advance
from streamfilt.adapters.spark._rows import Layout, in_order, parcelled, routed
from tests.adapters.ticks import COLUMNS, SCHEDULE, by_id, file_run, shuffled, ticks, write_lines
from tests.fixtures.make_connector_states import SparkStore


def grouped(spec, rows, value="price", key="symbol", time="time", order=None):
    """Each bucket's rows in order, after two tasks have read half of them each."""
    layout, parcels = Layout.of(value, key, time, order, None, None), defaultdict(list)
    table = rows if isinstance(rows, pa.Table) else pa.Table.from_pylist(rows)
    table = table.select(layout.read + layout.order)
    for task, half in enumerate([table[: len(table) // 2], table[len(table) // 2 :]]):
        for batch in parcelled(routed(layout, spec, task, half.to_batches(100))):
            for row in batch.to_pylist():
                parcels[row["bucket"]].insert(0, row["parcel"])
    return {number: in_order(layout, some) for number, some in parcels.items()}


def whole_run(spec, rows, **columns):
    pieces = []
    for number, packed in grouped(spec, rows, **columns).items():
        bucket = Bucket(spec, number)
        pieces += [*bucket.take(packed), *bucket.finish()]
    return events_in(pieces)


def micro_batch(spec, rows, stores):
    groups = grouped(spec, rows).items()
    return [piece for n, packed in groups for piece in advance(spec, n, packed, stores[n])]


def events_in(pieces):
    return by_id(line for piece in pieces for line in piece.split("\n"))


@pytest.mark.parametrize(
    "options",
    [
        SCHEDULE,
        {"bar": "2s", "aggregate": "mean", "transform": "log_return", "lateness": "3s"},
        {"expire": "4s"},
        {"join": ["btc,eth", "oil,gas", "sol,eth"], "bar": "1s"},
    ],
)
def test_any_workers_and_failures_give_a_file_runs_events(options, tmp_path, monkeypatch):
    rows, rng = ticks(900), np.random.default_rng(1)
    expected, _ = file_run(write_lines(tmp_path / "ticks.jsonl", rows), **options)
    spec = BucketSpec.of(None, options, 3)
    assert whole_run(spec, shuffled(rows)) == expected

    monkeypatch.setattr(_buckets, "MOST_ENTRIES", 5)
    stores, pieces, workers = defaultdict(SparkStore), [], [OrderedDict(), OrderedDict()]
    for first in range(0, len(rows), 50):
        monkeypatch.setattr(_buckets, "_kept", workers[rng.integers(2)])
        if rng.random() < 0.3:  # a task whose state Spark never commits
            micro_batch(spec, rows[first : first + 20], copy.deepcopy(stores))
        pieces += micro_batch(spec, shuffled(rows[first : first + 50]), stores)
    for number, store in stores.items():
        pieces += _buckets._resume(BucketSpec.of(None, options, 3), number, store)[0].finish()
    assert events_in(pieces) == expected


def test_a_kept_engine_neither_loads_nor_saves_keys(monkeypatch):
    spec, rows, stores = BucketSpec.of(None, {}, 1), ticks(200), defaultdict(SparkStore)
    micro_batch(spec, rows[:100], stores)
    for name in ("load", "save"):
        monkeypatch.delattr(_buckets.Engine, name)
    assert len(events_in(micro_batch(spec, rows[100:], stores))) >= 100


def test_journals_and_kept_engines_are_bounded(monkeypatch):
    monkeypatch.setattr(_buckets, "_kept", OrderedDict())
    monkeypatch.setattr(_buckets, "_KEPT_KEYS", 4)
    monkeypatch.setattr(_buckets, "ROWS_PER_KEY", 10)
    spec, rows, stores = BucketSpec.of(None, {}, 64), ticks(600), defaultdict(SparkStore)
    for first in range(0, len(rows), 30):
        micro_batch(spec, rows[first : first + 30], stores)
    assert sum(kept.keys for kept in _buckets._kept.values()) <= 4
    assert max(len(store.journal()) for store in stores.values()) < 10


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ((None, {"lag": 7}, 1), "lag was 50 and is now 7"),
        (([sf.Changepoint(hazard=0.1)], {}, 1), "hazard was 0.005 and is now 0.1"),
        ((None, {}, 2), "buckets was 1 and is now 2"),
    ],
)
def test_a_checkpoint_of_other_settings_is_refused(other, message):
    stores = defaultdict(SparkStore)
    micro_batch(BucketSpec.of(None, {}, 1), ticks(50), stores)
    with pytest.raises(sf.StreamError, match=f"{message}.*checkpointLocation"):
        micro_batch(BucketSpec.of(*other), ticks(50), stores)


@pytest.mark.parametrize(
    "damage", [{"snapshot": None}, {"head": b"x"}, {"journal": []}, {"journal": [b"x"]}]
)
def test_a_damaged_checkpoint_is_refused(damage):
    stores = defaultdict(SparkStore)
    micro_batch(BucketSpec.of(None, {}, 1), ticks(50), stores)
    stores[0].update(damage)
    with pytest.raises(sf.StreamError, match="bucket 0 of the checkpoint cannot be read"):
        micro_batch(BucketSpec.of(None, {}, 1), ticks(50), stores)


@pytest.mark.parametrize(
    "times",
    [
        [datetime(2024, 1, 1, microsecond=500 * i, tzinfo=UTC) for i in range(4)],
        [datetime(2024, 1, 1, i) for i in range(4)],
        [date(2024, 1, 1 + i) for i in range(4)],
        [1_700_000_000_000 + i for i in range(4)],
        [1_700_000_000_000_001_000 + 300 * i for i in range(4)],
        [f"2024-01-01 0{5 - i}:00:00-0{2 * i}:00" for i in range(4)],
    ],
)
@pytest.mark.parametrize(
    "prices",
    [[Decimal("0.1"), None, Decimal(3), Decimal(4)], ["1.5", "NA", "2", "$3"], [[1, 2]] * 4],
)
def test_cells_mean_what_they_do_in_a_file(times, prices, tmp_path):
    table = pa.table({"symbol": [7] * 4, "time": times, "price": prices})
    pyarrow.parquet.write_table(table, tmp_path / "ticks.parquet")
    expected, _ = file_run(tmp_path / "ticks.parquet", emit=["step"])
    assert (
        whole_run(BucketSpec.of(None, {"emit": ["step"]}, 4), table.take([2, 0, 3, 1])) == expected
    )


def values_of(events):
    steps = [event for event in events.values() if event["type"] == "step"]
    return [step["value"] for step in sorted(steps, key=lambda step: step["index"])]


def test_ties_and_rows_with_no_time_keep_their_places():
    times = ["2024-01-01", "2024-01-01", None, "2024-01-02", "2024-01-02", None]
    rows = [{"time": time, "price": i} for i, time in enumerate(times)]
    assert values_of(whole_run(BucketSpec.of(None, {}, 4), rows, key=None)) == list(range(6))


def test_order_overrides_time():
    rows = [{"time": f"2024-01-0{9 - i}", "price": i, "n": i or None} for i in range(6)]
    found = whole_run(BucketSpec.of(None, {}, 4), shuffled(rows), key=None, order="n")
    assert values_of(found) == list(range(6))


def test_bad_rows_are_rejected_and_the_rest_kept():
    rows = ticks(20)
    rows[3]["time"], rows[5]["symbol"], rows[8]["price"] = "noon", None, float("inf")
    found = whole_run(BucketSpec.of(None, {}, 4), rows, **COLUMNS)
    causes = [event["cause"] for event in found.values() if event["type"] == "rejected"]
    assert len(causes) == 3
    assert "'noon' is not a date or time" in causes
    assert len(values_of(found)) == 17
    with pytest.raises(sf.StreamError, match=r"bucket 0 row \d+: 'noon'"):
        whole_run(BucketSpec.of(None, {"strict": True}, 1), rows)


@pytest.mark.parametrize("cells", [{"time": "01/02/2024"}, {"price": "1,234"}])
def test_ambiguous_text_stops_the_query(cells):
    rows = [{"time": "2024-01-01", "price": "1"} | cells]
    with pytest.raises(sf.StreamError, match=r"^[^-]+; give date_order or decimal"):
        whole_run(BucketSpec.of(None, {}, 1), rows, key=None)


def test_a_missing_pyspark_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyspark", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[spark\]" in a clone'):
        run_filters(None, **COLUMNS)
