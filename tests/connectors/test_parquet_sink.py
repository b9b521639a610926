"""Parquet output: its types, and its spool."""

import asyncio
import errno
import json
import sys
from datetime import UTC, datetime

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamfilt import StreamError
from streamfilt_connectors import ParquetSink, open_sink
from streamfilt_connectors._sinks import tabulate

COMMON = ["type", "id", "key", "filter", "index", "time"]
FLOATS, TEXT = pa.list_(pa.float64()), pa.string()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.parquet"


@pytest.fixture(params=[1, 1 << 20], ids=["a row a piece", "one piece"])
def piece_bytes(request, monkeypatch):
    monkeypatch.setattr(tabulate, "_PIECE_BYTES", request.param)


def write(path, events, *, adding=False):
    async def run():
        sink = open_sink(path)
        try:
            if adding:
                await sink._append()
            if events is not None:
                await sink.send(events)
        finally:
            await sink.aclose()

    asyncio.run(run())
    return pq.read_table(path)


def names_beside(path):
    return sorted(each.name for each in path.parent.iterdir())


@pytest.mark.usefixtures("piece_bytes")
@pytest.mark.parametrize(
    ("cells", "kind", "want"),
    [
        ([1, None, 2**63 - 1], pa.int64(), None),
        ([1, 2.5, float("nan")], pa.float64(), [1.0, 2.5, None]),
        ([True, None, False], pa.bool_(), None),
        ([True, 2.5], pa.float64(), [1.0, 2.5]),
        ([True, 2], pa.int64(), [1, 2]),
        (["2024-01-01", "é"], TEXT, None),
        ([None, None], pa.float64(), None),
        ([[], [1.5, None], None, [2]], FLOATS, None),
        ([[1, 5]], pa.list_(pa.int64()), None),
        ([["a"], []], pa.list_(TEXT), None),
        ([[[1.0, 0.0], [0.0, 1.0]]], pa.list_(FLOATS), None),
        ([1.5, None, [2.5, 3]], FLOATS, [[1.5], None, [2.5, 3.0]]),
        ([[2.5], [[1.0]], 3], pa.list_(FLOATS), [[[2.5]], [[1.0]], [[3.0]]]),
        ([0, "tied", [1.5], None], TEXT, ["0", "tied", "[1.5]", None]),
        (["a", ["b"]], TEXT, ["a", '["b"]']),
        ([{"a": [1, None]}, None, {"a": "b"}], TEXT, ['{"a":[1,null]}', None, '{"a":"b"}']),
        ([0.5, 2**53 + 1], TEXT, ["0.5", str(2**53 + 1)]),
        ([1, 2**63], TEXT, ["1", str(2**63)]),
    ],
)
def test_a_column_has_the_type_that_holds_its_values(path, cells, kind, want):
    table = write(path, [{"type": "gap"}, *({"x": cell} for cell in cells)])
    assert table.column_names == [*COMMON, "x"]
    assert (table["x"].type, table["x"].to_pylist()) == (kind, [None, *(want or cells)])
    assert len(pd.read_parquet(path)) == len(pl.read_parquet(path)) == len(cells) + 1


@pytest.mark.usefixtures("piece_bytes")
@pytest.mark.parametrize(
    ("texts", "kind", "want"),
    [
        (["2025-01-02T03:00:00-08:00", None], ("us", "UTC"), ["2025-01-02T11:00Z", None]),
        (["2025-01-02", "2025-01-02T03:00:00.5"], ("us",), None),
        (["1500", "2024-03"], ("us",), ["1500-01-01", "2024-03-01"]),
        (["2025-01-02", "20250102T03+01"], ("us", "UTC"), ["2025-01-02T00Z", "2025-01-02T02Z"]),
        (["2025-01-02T03:00:00Z", "2025-01-02T03:00:00.000000001Z"], ("ns", "UTC"), None),
        (["2025", "2025-01-02T03:00:00.000000001"], ("ns",), None),
    ],
)
def test_times_become_timestamps(path, texts, kind, want):
    table = write(path, [{"time": text, "at_time": None} for text in texts])
    assert table["time"].type == table["at_time"].type == pa.timestamp(*kind)
    assert table["time"].to_pylist() == [text and pd.Timestamp(text) for text in want or texts]


@pytest.mark.usefixtures("piece_bytes")
@pytest.mark.parametrize(
    "texts",
    [
        ["2025-01-02", "noon"],
        ["1500-01-02T03:00:00.000000001"],
        ["9999-01-02T03:00:00", "2025-01-02T03:00:00.000000001"],
    ],
)
def test_times_that_no_timestamp_holds_stay_text(path, texts):
    table = write(path, [{"since": text, "until": "2025-01-02T00:00:00Z"} for text in texts])
    assert table["since"].to_pylist() == texts
    assert table["until"][0].as_py() == datetime(2025, 1, 2, tzinfo=UTC)


def test_any_text_names_a_field(path):
    event = {'a "b"': 1, "": 2, "field4": 3, "a.b": 4, "time": 5}
    assert write(path, [event, event]).select([*event]).to_pylist() == [event, event]


def test_pandas_keeps_integers_with_nulls(path):
    write(path, [{"first_id": 2**62 + 1, "accepted": True}, {"index": 0}])
    frame = pd.read_parquet(path)
    assert (frame["first_id"][0], frame["accepted"].dtype) == (2**62 + 1, "boolean")


def test_no_events_give_the_common_columns(path):
    table = write(path, [])
    assert table.schema.types == [TEXT] * 4 + [pa.int64(), pa.timestamp("us")]
    assert list(pd.read_parquet(path)) == pl.read_parquet(path).columns == COMMON
    assert names_beside(path) == ["out.parquet"]


def test_an_unused_sink_leaves_an_older_file(path):
    assert write(path, [{"index": 1}]) == write(path, None)


def test_a_failed_conversion_leaves_the_older_file_and_the_events(path, monkeypatch):
    older = write(path, [{"index": 1}])

    def fill_the_disk(lines, file):
        file.write(b"PAR1")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tabulate, "write_parquet", fill_the_disk)
    with pytest.raises(StreamError, match=r"No space left on device; .*out\.parquet\.spool"):
        write(path, [{"index": 2}])
    assert pq.read_table(path) == older
    assert names_beside(path) == ["out.parquet", "out.parquet.spool"]
    assert json.loads(path.with_name("out.parquet.spool").read_text()) == {"index": 2}


def test_a_group_adds_to_the_file_and_never_drops_its_rows(path):
    write(path, [{"index": 1}], adding=True)
    assert write(path, [{"index": 2}], adding=True)["index"].to_pylist() == [1, 2]
    path.with_name("out.parquet.spool").unlink()
    with pytest.raises(StreamError, match="spool is missing"):
        write(path, [], adding=True)
    assert len(pq.read_table(path)) == 2


def test_a_link_and_the_mode_are_kept(path):
    (real := path.with_name("real")).touch(0o600)
    path.symlink_to(real)
    assert len(write(path, [{"index": 1}])) == 1
    assert (path.is_symlink(), real.stat().st_mode & 0o777) == (True, 0o600)


def test_only_a_plain_file_is_written(tmp_path):
    for place in ("-", tmp_path):
        with pytest.raises(StreamError, match="name a plain file"):
            ParquetSink(place)


def test_a_missing_pyarrow_gives_the_install_command(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    monkeypatch.delitem(sys.modules, tabulate.__name__)
    with pytest.raises(StreamError, match=r'needs pyarrow; run pip install "\.\[parquet\]"'):
        open_sink(path)
    assert not names_beside(path)
