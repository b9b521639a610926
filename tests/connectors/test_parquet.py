import io
import sys
from datetime import date, time
from decimal import Decimal

import pytest

from streamfilt.engine.records import Record
from streamfilt.errors import StreamError

pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")


def parquet(**columns):
    pq.write_table(pa.table(columns), buffer := io.BytesIO(), row_group_size=2)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ([1.5, None, float("nan")], [1.5, None, None]),
        (pa.array([1, 2], pa.int8()), [1, 2]),
        (pa.array([1.5], pa.float32()), [1.5]),
        ([Decimal("1.10"), None, Decimal("0.07")], [1.1, None, 0.07]),
        ([True, False], [1, 0]),
        (["1,5", "NA"], [1.5, None]),
        ([[1, 2], None, [3, None]], [[1, 2], None, [3, None]]),
        (pa.array([[Decimal("0.1")]], pa.list_(pa.decimal128(3, 2), 1)), [[0.1]]),
        ([{"p": 1}, None], [1, None]),
    ],
)
def test_values(read_file, column, values):
    assert read_file(parquet(v=column)).values == values


@pytest.mark.parametrize(
    ("columns", "iso"),
    [
        ({"at": pa.array([10**18], pa.timestamp("ns"))}, "2001-09-09T01:46:40"),
        ({"at": pa.array([10**18 + 10**8], pa.timestamp("ns"))}, "2001-09-09T01:46:40.100"),
        ({"at": pa.array([10**18 + 1], pa.timestamp("ns"))}, "2001-09-09T01:46:40.000000001"),
        ({"at": pa.array([0], pa.timestamp("ms", "Asia/Tokyo"))}, "1970-01-01T00:00:00Z"),
        ({"__index_level_0__": [date(2000, 1, 2)]}, "2000-01-02"),
        ({"date": [date(2000, 1, 2)], "time": [time(9, 30)]}, "2000-01-02T09:30:00"),
        ({"ts": [10**12]}, "2001-09-09T01:46:40Z"),
        ({"__index_level_0__": [7], "wait": pa.array([1], pa.duration("ns"))}, None),
    ],
)
def test_times(read_file, columns, iso):
    assert read_file(parquet(**columns, v=[1])).items == [Record(1, None, iso, 1)]


def test_keys_and_bad_rows(read_file):
    keys = pa.array(["a", None, "b", "b"]).dictionary_encode()
    content = parquet(Symbol=keys, a=[1, 2, 3, float("inf")], b=[{"c": 5}] * 4)
    got = read_file(content, key="symbol", value="a,b.c")
    assert got.records == [Record([1, 5], "a", None, 1), Record([3, 5], "b", None, 3)]
    assert list(got.rejected) == ["line 2", "line 4"]


@pytest.mark.parametrize("step", [1, -1])
def test_resuming_oldest_first(read_file, step):
    def days(count, first=1):
        numbers = range(first, count + 1)[::step]
        return parquet(date=[date(2024, 1, n) for n in numbers], v=list(numbers))

    whole, done = read_file(days(5)), 0
    assert whole.values == [1, 2, 3, 4, 5]
    for batch in whole.batches:
        done += len(batch)
        assert read_file(days(5), batch.position).items == whole.items[done:]
    assert read_file(days(7), whole.end).values == [6, 7]
    for other, cause in ((days(4), "shorter"), (days(8, 2), "replaced")):
        with pytest.raises(StreamError, match=cause):
            read_file(other, whole.end)


def test_files_that_are_refused(read_file, read_pipe, monkeypatch):
    content = parquet(v=[1])
    with pytest.raises(StreamError, match="damaged or cut short"):
        read_file(content[:-9])
    with pytest.raises(StreamError, match="no rows"):
        read_file(parquet(v=pa.array([], pa.int8())))
    with pytest.raises(StreamError, match="name the file"):
        read_pipe(content)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(StreamError, match=r'pip install "\.\[parquet\]"'):
        read_file(content)
