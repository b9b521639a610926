import asyncio
from datetime import date, timedelta

import pytest

from streamfilt.errors import StreamError
from streamfilt_connectors import CsvSource


def dated(*cells, name="date"):
    return f"{name}\tv\n" + "".join(f"{cell}\t{i}\n" for i, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cell", "iso"),
    [
        ("2024-01-31 09:30:00.123456789+05:30", "2024-01-31T09:30:00.123456789+05:30"),
        ("2024-01-31 9:30 UTC", "2024-01-31T09:30:00Z"),
        ("2024/1/31", "2024-01-31"),
        ("31/01/2024", "2024-01-31"),
        ("1/31/24 12:05 AM", "2024-01-31T00:05:00"),
        ("01.02.2024", "2024-02-01"),
        ("Sept 1st, 2022", "2022-09-01"),
        ("31-Jan-24", "2024-01-31"),
        ("Wed, 31 January 2024 13:00:00 -0500", "2024-01-31T13:00:00-05:00"),
        ("2024-03", "2024-03"),
        ("Mar 2024", "2024-03"),
        ("2024Q2", "2024-04"),
        ("1851", "1851"),
        ("20240131", "2024-01-31"),
        ("20240131093000", "2024-01-31T09:30:00"),
        ("45322", "2024-01-31"),
        ("1609459200", "2021-01-01T00:00:00Z"),
        ("1609459200.25", "2021-01-01T00:00:00.250Z"),
        ("1609459200001", "2021-01-01T00:00:00.001Z"),
        ("1609459200000001", "2021-01-01T00:00:00.000001Z"),
        ("1609459200000000001", "2021-01-01T00:00:00.000000001Z"),
    ],
)
def test_spellings(read, cell, iso):
    assert read(dated(cell)).times == [iso]


@pytest.mark.parametrize(
    ("text", "time", "iso"),
    [
        ("Date,Time,v\n2024-01-31,09:30,1\n", None, "2024-01-31T09:30:00"),
        ("Date,Time,v\n20240131,09:30:00,1\n", None, "2024-01-31T09:30:00"),
        ("b,v,a\n09:30,1,2024-01-31\n", "a,b", "2024-01-31T09:30:00"),
        ("year,month,day,v\n2024,1,31,1\n", None, "2024-01-31"),
        ("year,quarter,v\n2024,2,1\n", None, "2024-04"),
        ("date,hour,v\n2024-01-31,9,1\n", None, "2024-01-31T09:00:00"),
        ("date,hour,v\n20240131,0,1\n", "date,hour", "2024-01-31T00:00:00"),
        ("date,v,Hour,Minute\n31/01/2024,1,9.0,5\n", None, "2024-01-31T09:05:00"),
        ("date,v,hour\n2024-01-31,1,09:30\n", None, "2024-01-31T09:30:00"),
        ("year,month,day,hour,minute,second,v\n2024,1,31,9,5,7,1\n", None, "2024-01-31T09:05:07"),
        ("year,month,v\n2024,Feb,1\n", None, "2024-02"),
        ("year,when,v\n2024,2024-01-31,1\n", None, "2024-01-31"),
        ("open_time,v\n1609459200000,1\n", None, "2021-01-01T00:00:00Z"),
        ("1609459200000,1\n", None, "2021-01-01T00:00:00Z"),
        ("host,response_time\na,1\n", None, None),
    ],
)
def test_time_columns(read, text, time, iso):
    got = read(text, time=time)
    assert (got.values, got.times) == ([1], [iso])


@pytest.mark.parametrize(
    ("rows", "iso", "noted"),
    [
        ("2024-01-31,23,1\n2024-01-31,24,2", "2024-01-31", True),
        ("2024-01-31,noon,1\n2024-01-31,night,2", "2024-01-31", True),
        ("2024-01-31 09:30,9,1\n2024-01-31 10:30,10,2", "2024-01-31T09:30:00", False),
    ],
)
def test_an_hour_column_that_is_left_out(read_file, rows, iso, noted):
    got = read_file(f"date,hour,v\n{rows}\n", value="v")
    assert (got.times[0], "'hour' is left out" in got.notes) == (iso, noted)


def test_a_bad_time_is_rejected_and_a_missing_one_is_not(read):
    got = read(dated("2024-01-31", "2024-02-30", "", "2024-03-01"), time=1)
    assert got.times == ["2024-01-31", None, "2024-03-01"]
    assert list(got.rejected) == ["line 3"]


def test_a_time_column_that_is_not_understood(read_file):
    text = dated(0.5, 1.5, name="time")
    got = read_file(text)
    assert (got.values, got.times) == ([0, 1], [None, None])
    assert "'time' was not understood" in got.notes
    with pytest.raises(StreamError, match="--time"):
        read_file(text, time="time")


def test_the_rest_of_a_file_settles_the_date_order(read_file):
    assert read_file(dated("01/02/2024", "13/02/2024")).times[0] == "2024-02-01"
    assert read_file(dated("01/02/2024", "01/13/2024")).times[0] == "2024-01-02"


def test_a_date_order_that_nothing_settles_is_refused(read):
    text = dated("01/01/2024", "01/02/2024")
    with pytest.raises(StreamError, match=r"line 3: .*01/02/2024.*--date-order"):
        read(text)
    assert read(text, date_order="dmy").times == ["2024-01-01", "2024-02-01"]
    assert read(text, date_order="mdy").times == ["2024-01-01", "2024-01-02"]


def test_newest_first(read_file, read_pipe):
    days = [str(date(2024, 1, 1) - timedelta(i)) for i in range(9000)]
    got = read_file(dated(*days))
    assert got.times == days[::-1]
    assert got.records[0].line == 9001
    assert "read oldest first" in got.notes
    got = read_pipe(dated(*days[:9]))
    assert got.times == days[:9]
    assert "cannot be reversed" in got.notes


def test_order_is_judged_within_each_key(read_file):
    rows = [f"{key},2024-01-0{day},{day}\n" for key in "abc" for day in (2, 1)]
    assert read_file("k,date,v\n" + "".join(rows), key="k").values == [1, 2] * 3


def test_order_is_judged_by_the_instant(read_file):
    assert read_file(dated("2024-11-03T01:30:00-04:00", "2024-11-03T01:00:00-05:00")).values == [
        0,
        1,
    ]


def test_a_shuffled_file_is_left_as_it_stands(read_file):
    got = read_file(dated(*(f"2024-01-0{day}" for day in (5, 3, 9, 7, 1, 2))))
    assert got.values == [0, 1, 2, 3, 4, 5]
    assert "not in time order" in got.notes


@pytest.mark.parametrize("direction", [1, -1])
def test_progress_rises_to_one(tmp_path, direction):
    path = tmp_path / "input.csv"
    path.write_text(dated(*(1609459200 + direction * i for i in range(20_000))))
    source = CsvSource(path)

    async def watch():
        return [source.progress async for _ in source]

    seen = asyncio.run(watch())
    assert seen == sorted(seen)
    assert 0 < seen[0] < seen[-1] == 1


VERSIONS = "version,latency\n1.2.10,5\n1.2.11,6\n1.2.12,7\n1.3.0,8\n1.4.0,9\n"


def test_a_guessed_time_column_costs_no_value(read):
    got = read(VERSIONS, value="latency")
    assert (got.values, got.times[3:], got.rejected) == ([5, 6, 7, 8, 9], [None, None], {})
    assert got.notes.count("kept with no time") == 1
    assert list(read(VERSIONS, value="latency", time="version").rejected) == ["line 5", "line 6"]


@pytest.mark.parametrize(
    ("text", "values", "times"),
    [
        ("date,v\n2024-01-02,1\n2024-01-01,2\n", [1, 2], [None, None]),
        ('{"ts": 1700000000, "v": 1}\n', [1], [None]),
        ("[1, 2]\n", [[1, 2]], [None]),
        ("None,v\n2024-01-02,1\n", [1], ["2024-01-02"]),
        ('{"none": "2024-01-02", "v": 1}\n', [1], ["2024-01-02"]),
    ],
)
def test_time_none_turns_times_off_unless_it_names_a_column(read, text, values, times):
    got = read(text, time="none")
    assert (got.values, got.times) == (values, times)


@pytest.mark.parametrize(
    "label",
    ["Average", "total:", "Mittelwert", "合計", "Average 2024", "5-day mean", "Sum (2 rows)"],
)
@pytest.mark.parametrize("form", ["{},{}", "{1},{0}"])
def test_a_footer_under_a_guessed_date_column_is_rejected(read, label, form):
    cells = [("date", "v"), ("2024-01-30", 4), ("2024-01-31", 6), (label, 5)]
    got = read("\n".join(form.format(*row) for row in cells))
    assert (got.values, list(got.rejected)) == ([4, 6], ["line 4"])


@pytest.mark.parametrize("cell", ["", "30 February 2024", "2024-01-31 10:00 CET", "#####"])
def test_a_row_kept_with_no_time_is_noted(read, cell):
    got = read(f"date,v\n2024-01-30,4\n2024-01-31,6\n{cell},5\n")
    assert (got.values, got.times[2]) == ([4, 6, 5], None)
    assert "line 4" in got.notes


@pytest.mark.parametrize(
    ("cell", "iso"),
    [
        ("3. März 2024", "2024-03-03"),
        ("3 de enero de 2024", "2024-01-03"),
        ("3 déc. 2024", "2024-12-03"),
        ("2024年1月3日", "2024-01-03"),
        ("Q2 2024", "2024-04"),
        ("2024-W03", "2024-01-15"),
        ("Tue Jan  2 10:00:00 UTC 2024", "2024-01-02T10:00:00Z"),
    ],
)
def test_spellings_from_further_afield(read_file, cell, iso):
    assert read_file(f"date,v\n{cell},1\n").times == [iso]


def test_a_date_and_a_time_in_bare_digits(read):
    got = read("<TICKER>,<DATE>,<TIME>,<CLOSE>\nA,20240103,093000,1\n", value="close")
    assert got.times == ["2024-01-03T09:30:00"]


def test_a_short_year_that_may_come_first(read_file):
    assert read_file(dated("15-01-24", "16-01-24")).times[1] == "2024-01-16"
    text = dated("24-01-15", "24-01-16")
    with pytest.raises(StreamError, match="day from the year"):
        read_file(text)
    assert read_file(text, date_order="ymd").times[1] == "2024-01-16"


def test_series_that_share_their_times_suggest_a_key(read_file):
    text = "date,sym,v\n" + "".join(f"2024-01-0{d},{s},1\n" for d in "12" for s in "AB")
    assert "'sym'; if those are separate series, pass it as --key" in read_file(text).notes
    assert "--key" not in read_file(text, key="sym").notes


def test_a_column_named_like_a_key_is_suggested_though_no_time_repeats(read_file):
    text = "date,Symbol,v\n2024-01-01,A,1\n2024-01-02,B,2\n"
    assert "'Symbol' has several entries" in read_file(text).notes
    assert "--key" not in read_file(text, key="symbol").notes
    assert "--key" not in read_file(text.replace("B", "A")).notes
