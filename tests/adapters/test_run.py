"""`sf.run`: a table in, a frame of events out."""

import asyncio
import signal
import threading

import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamfilt as sf
from tests.engine.driving import events_of

SCHEDULE = {"lag": 5, "smooth_every": 50, "window": 100, "refit_every": 100}


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    values = rng.normal(np.repeat([10, 20], 150))
    values[[7, 8]] = np.nan, np.inf
    times = pd.date_range("2024-03-31", periods=300, freq="1min", tz="Europe/Paris")
    return pd.DataFrame(
        {"when": times, "host": ["a", "b"] * 150, "ms": values, "load": rng.random(300)}
    )


def cells(column):
    listed = column.to_list()
    return [
        None if x is pd.NA or x is pd.NaT or (type(x) is float and x != x) else x for x in listed
    ]


@pytest.mark.parametrize("options", [{}, {"bar": "4m", "transform": "log", "workers": 2}], ids=str)
@pytest.mark.parametrize("value", ["ms", ["ms", "load"]], ids=str)
@pytest.mark.parametrize("library", [pd, pl], ids=lambda library: library.__name__)
def test_the_frame_holds_the_engine_s_events(table, library, value, options):
    data = table if library is pd else pl.from_pandas(table)
    frame = sf.run(data, key="host", value=value, time="when", **SCHEDULE, **options)
    assert type(frame) is library.DataFrame
    records = map(sf.Record, table[value].to_numpy().tolist(), table.host, table.when)
    want = events_of(records, **SCHEDULE, **{k: v for k, v in options.items() if k != "workers"})
    for event in want:  # bare records have no names for their columns
        if "columns" in event:
            event["column_names"] = [value[place] for place in event["columns"]]
    assert set(frame.columns) == {name for event in want for name in event}
    for name in set(frame.columns) - {"parameters", "text"}:
        column = [event.get(name) for event in want]
        if name in ("time", "at_time"):
            column = [time and pd.Timestamp(time) for time in column]
        assert cells(frame[name]) == column, name
    assert "Europe/Paris" in str(frame["time"].dtype)
    assert str(frame["at"].dtype) == "Int64"


def test_it_runs_inside_a_running_loop(table):
    async def notebook():
        return sf.run(table, value="ms", emit=["change"])

    assert asyncio.run(notebook())["at_time"].tolist() == [table.when[150]]


def test_series_arrays_lists_and_paths_need_no_arguments(table, tmp_path):
    ys = table.ms[10:]
    ys.to_csv(path := tmp_path / "ms.csv", index=False)
    masked = np.ma.masked_equal(np.where(np.arange(len(ys)) == 3, 1e300, ys), 1e300)
    for data in (ys, pl.Series(ys), ys.to_numpy(), ys.tolist(), masked, path, str(path)):
        frame = sf.run(data, emit=["change", "rejected"])
        assert frame["at"].to_list() == [140]
        assert isinstance(frame, pl.DataFrame if isinstance(data, pl.Series) else pd.DataFrame)
    assert len(sf.run(table[["ms", "load"]].to_numpy(), emit="step")["mean"][0]) == 2


def test_keys_and_times_may_be_in_the_index(table):
    fine = table.assign(when=table.when.dt.tz_localize(None).astype("M8[ns]") + pd.Timedelta(1))[
        10:
    ]
    frame = sf.run(fine.set_index(["host", "when"])["ms"], key="host", emit="step")
    assert frame["time"].tolist() == fine.when.tolist()
    assert frame["key"].tolist() == fine.host.tolist()


def test_an_arrow_timestamp_keeps_its_zone(table):
    frame = sf.run(table[10:].convert_dtypes(dtype_backend="pyarrow"), value="ms", emit="step")
    assert frame["time"].tolist() == table.when[10:].tolist()
    assert "Europe/Paris" in str(frame["time"].dtype)


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2024-01-01", periods=2, freq="W"),
        pd.Index(pd.date_range("2024-01-01", periods=2, freq="7D").date),
        pd.Index(["2024-01-01", "2024-01-08"]),
        pd.MultiIndex.from_arrays([pd.date_range("2024-01-01", periods=2, freq="7D"), ["a", "a"]]),
    ],
    ids=["periods", "dates", "text", "levels"],
)
def test_an_unnamed_index_gives_the_times(index):
    frame = sf.run(pd.Series([1.0, 2.0], index), emit="step", bar="1d")
    assert pd.to_datetime(frame["time"]).dt.day.tolist() == [1, 8]


@pytest.mark.parametrize(
    ("times", "want"),
    [
        ([1_700_000_000, 1_700_000_001], ["2023-11-14T22:13:20Z", "2023-11-14T22:13:21Z"]),
        (["13/01/2024", "01/02/2024"], ["2024-01-13", "2024-02-01"]),
        (["20250102T030000-0800", None], ["2025-01-02T03:00:00-08:00", None]),
        (["build 1", "build 2"], ["build 1", "build 2"]),
    ],
)
def test_other_times_are_read_as_a_file_s_are(times, want):
    frame = sf.run(pd.DataFrame({"t": times, "y": [1, 2]}), time="t", emit="step")
    assert cells(frame["time"]) == want


@pytest.mark.parametrize("library", [pd, pl], ids=lambda library: library.__name__)
def test_no_events_still_give_the_columns(library):
    for values in ([], [1.0, 1.1]):
        frame = sf.run(library.DataFrame({"y": np.array(values)}), emit=["change"])
        assert len(frame) == 0
        assert {"key", "index", "at", "at_time", "probability"} <= set(frame.columns)


def test_a_cell_that_is_no_number_is_rejected_alone():
    frame = sf.run([1.0, None, "x", 2.0], emit=["step", "rejected"])
    assert frame["type"].tolist() == ["step", "step", "rejected", "step"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "which column to watch among 'host', 'ms', 'load'; give value="),
        ({"value": "mss"}, "did you mean 'ms'"),
        ({"value": "ms", "key": "server"}, "unknown column 'server'"),
        ({"value": "ms", "strict": True}, "record 9: an observation must be finite"),
        ({"value": "ms", "smoth_every": 1}, "did you mean 'smooth_every'"),
        ({"value": "ms", "filters": "hlds"}, "such as Changepoint.*not 'hlds'"),
        ({"data": [sf.Record(1.0)]}, "give records to a Pipeline"),
        ({"data": {"a": 1}}, "a data frame, an array or a path"),
        ({"data": np.ones((2, 2, 2))}, "a row for each record"),
    ],
)
def test_a_mistake_is_named(table, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sf.run(**{"data": table, **arguments})


def test_an_interrupt_ends_the_run(request):
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))
    main, seen = threading.get_ident(), []

    async def slow(event):
        if not seen:
            signal.pthread_kill(main, signal.SIGINT)
        seen.append(event)
        await asyncio.sleep(0.05)

    with pytest.raises(KeyboardInterrupt):
        sf.run(np.ones(1000), sinks=[slow])
    assert len(seen) < 100
