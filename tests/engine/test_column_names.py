"""A vector's change names the columns that moved, whatever the source and the output."""

import asyncio
import csv
import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamfilt as sf
from streamfilt_connectors import CsvSink, KafkaSource, WebSocketSource, open_source
from tests.cli.driving import in_process

NAMES = ["cpu", "=Mem Use", "disk"]
YS = np.random.default_rng(0).normal(size=(200, 3)) + np.outer(np.arange(200) >= 150, [0, 8, 0])
TABLE = pd.DataFrame(YS, columns=NAMES)


def changes(source, **options):
    events = []
    asyncio.run(sf.Pipeline(source, sinks=[events.append], emit=["change"], **options).run())
    return events


def moved(events):
    return [(event["at"], event["columns"], event.get("column_names")) for event in events]


class Named(list):
    column_names = NAMES


@pytest.mark.parametrize(
    ("write", "value", "name"),
    [
        (lambda path: TABLE.to_csv(path, index=False), "disk,=mem_use", "=Mem Use"),
        (lambda path: TABLE.to_csv(path, index=False), "3,2", "=Mem Use"),
        (lambda path: TABLE.to_csv(path, index=False, header=False), "3,2", "2"),
        (lambda path: TABLE.to_json(path, orient="records", lines=True), NAMES[:2], "=Mem Use"),
        (TABLE.to_parquet, NAMES, "=Mem Use"),
    ],
)
def test_a_file_gives_its_own_spelling(tmp_path, write, value, name):
    write(path := tmp_path / "input")
    assert moved(changes(open_source(path, value=value))) == [(150, [1], [name])]


def test_a_list_in_one_cell_has_no_names(tmp_path):
    path = tmp_path / "input.jsonl"
    path.write_text("".join(json.dumps({"v": y}) + "\n" for y in YS.tolist()))
    for source in (open_source(path), YS):
        (event,) = changes(source)
        assert event["columns"] == [1]
        assert "column_names" not in event


def test_topics_and_feeds_know_their_fields():
    sources = [
        KafkaSource("kafka://localhost:9092/topic", value="a,b.c"),
        WebSocketSource("ws://localhost:1", value=["a", "b.c"]),
        WebSocketSource("binance://btcusdt", value="a,b.c"),
    ]
    assert [source.column_names for source in sources] == [["a", "b.c"]] * 3


def test_each_basket_has_its_legs():
    times = pd.date_range("2024-01-01", periods=200, freq="s")
    rows = zip(YS.tolist(), times, strict=True)
    records = [sf.Record(y[n], key, t) for y, t in rows for n, key in enumerate(["a", "b,", "c"])]
    events = changes(records, join=[["a", "b,"], ["b,", "c"]], bar="1s")
    assert moved(events) == [(150, [1], ["b,"]), (150, [0], ["b,"])]


def test_the_events_are_the_same_at_any_batching_and_number_of_workers():
    records = Named(sf.Record(y, key) for y in YS.tolist() for key in "abcdef")

    class OneByOne:
        column_names = NAMES

        def __iter__(self):
            return iter(records)

    events = changes(records, workers=1)
    assert moved(events) == [(150, [1], ["=Mem Use"])] * 6
    assert json.dumps(changes(records, workers=2)) == json.dumps(events)
    assert json.dumps(changes(OneByOne())) == json.dumps(events)


def test_a_restart_has_the_names_and_they_may_change(tmp_path):
    path, state = tmp_path / "input.csv", tmp_path / "state"
    TABLE[:140].to_csv(path, index=False)
    assert changes(open_source(path, value=NAMES), state=state) == []
    TABLE.to_csv(path, index=False)
    resumed = changes(open_source(path, value=NAMES), state=state)
    assert resumed == changes(open_source(path, value=NAMES))

    changes(Named(YS[:140]), state=tmp_path / "own")
    (renamed := Named(YS[140:])).column_names = ["x", "\ud800", "z"]
    assert moved(changes(renamed, state=tmp_path / "own")) == [(150, [1], ["\\ud800"])]


def test_frames_hold_lists_of_the_right_types():
    frame = sf.run(pl.from_pandas(TABLE), value=NAMES)
    assert moved(frame.filter(type="change").to_dicts()) == [(150, [1], ["=Mem Use"])]
    check_types(frame)
    numbered = sf.run(pd.DataFrame(YS), value=[2, 1], emit=["change"])
    assert moved(numbered.to_dict("records")) == [(150, [1], ["1"])]
    assert "column_names" not in sf.run(YS, emit=["change"])


def check_types(frame):
    kinds = {"columns": int, "column_names": str, "expected": float, "period": float, "moved": bool}
    assert {name: frame.schema[name] for name in kinds} == {n: pl.List(k) for n, k in kinds.items()}
    assert frame.filter(pl.col("change") == 150)["moved"].to_list() == [[False, True, False]]


def test_csv_and_parquet_output(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("in.csv", index=False)
    assert not in_process(capfd, "run in.csv --value 1,2,3 --to out.csv --to out.parquet")[0]
    check_types(pl.read_parquet("out.parquet"))
    with open("out.csv") as file:
        rows = list(csv.DictReader(file))
    (place,) = (n for n, row in enumerate(rows) if row["type"] == "change")
    step, change = rows[place - 1 : place + 1]
    assert (change["columns"], change["column_names"]) == ("[1]", '["=Mem Use"]')
    assert len(json.loads(step["expected"])) == len(json.loads(step["period"])) == 3
    assert json.loads(step["extra"]) == {"moved": [False, True, False]}


@pytest.mark.parametrize("in_group", [False, True])
def test_a_csv_file_without_the_newer_columns_is_carried_on(tmp_path, in_group):
    path, event = tmp_path / "out.csv", {"type": "step", "mean": 1.0, "period": 0.0}

    async def main():
        older, newer = CsvSink(path, columns=["mean"]), CsvSink(path, columns=["mean", "period"])
        await older.send([event])
        position = await older.commit()
        await older.aclose()
        await (newer._append() if in_group else newer.resume(position))
        await newer.send([event])
        await newer.aclose()

    asyncio.run(main())
    _, first, second = path.read_text().splitlines()
    assert first == second
