import pytest

from streamfilt.engine.records import EXCERPT_LENGTH, Record
from streamfilt.errors import StreamError
from streamfilt_connectors import CsvSource, open_source

PLAIN = "date,host,price\n2024-01-30,zürich,1.5\n2024-01-31,web 1,2.25\n"
SAVED = {
    "plain": PLAIN,
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-le"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.strip(),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "spaces after commas": PLAIN.replace(",", ", "),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=~\n" + PLAIN.replace(",", "~"),
    "title": "Prices for 2024\n\n" + PLAIN,
    "comment": "# made 2024-02-01, version 2\n" + PLAIN,
    "group names": "when,where,what\n" + PLAIN,
    "blank rows": PLAIN.replace("\n", "\n\n  \n,,\n"),
    "last separator": PLAIN.replace("\n", ",\n"),
    "header case": PLAIN.replace("date,host,price", "DATE , Host ,Price "),
    "separate accents": PLAIN.replace("ü", "u\u0308"),
    "fenced": f"```csv\n{PLAIN}```\n",
}


@pytest.mark.parametrize("value", ["price", None])
@pytest.mark.parametrize("form", SAVED)
def test_the_way_a_table_was_saved_does_not_matter(read, form, value):
    got = read(SAVED[form], key="host", value=value)
    assert got.values == [1.5, 2.25]
    assert got.keys == ["zürich", "web 1"]
    assert got.times == ["2024-01-30", "2024-01-31"]
    assert not got.rejected


@pytest.mark.parametrize(
    ("text", "value", "values"),
    [
        ("1\n2\n3\n", None, [1, 2, 3]),
        ("NA\n2\n", None, [None, 2]),
        ('x\n1\n""\n3\n', None, [1, None, 3]),
        ("close price\n1.5\n2\n", "close price", [1.5, 2]),
        ("price\n1,5\n2,25\n", None, [1.5, 2.25]),
        ("price\n1,234.5\n999\n", None, [1234.5, 999]),
        ("1,2\n3,4\n", 2, [2, 4]),
        ("1,2\n3,4\n", "2,1", [[2, 1], [4, 3]]),
        ("1,5;2,5\n3,5;4,5\n", "2", [2.5, 4.5]),
        ("  1.5   2\n 3.5  4\n", "1", [1.5, 3.5]),
        ("# a b\n1 2\n3 4\n", "2", [2, 4]),
        ("year count\n1851 4\n1852 5\n", None, [4, 5]),
        ("a,b\n1,\n3,4\n", ["b", "a"], [[None, 1], [4, 3]]),
        ('"a, usd",b\n1,2\n', "a, usd", [1]),
        ('"a, usd",b\n1,2\n', "b,a, usd", [[2, 1]]),
        ("a,A\n1,2\n", "A", [2]),
        (",0\n0,1.5\n1,2.5\n", None, [1.5, 2.5]),
        ("date,2020,2021\n2024-01-01,1,2\n", "2021", [2]),
        ("tags,v\na;1;b,1\nc;2;d,2\n", None, [1, 2]),
        ("t,v\n0,5\n1,6\n", None, [5, 6]),
        ("Price,Close,Close\nTicker,A,B\nDate,,\n2024-01-02,1,2\n", "Close B", [2]),
        ("Source,ACME,\nRows,2,\nk,a,b\nx,1,2\ny,3,4\n", "b", [2, 4]),
        ('note,v\n"two\nlines",1\n"a ""b""" ,2\n', "v", [1, 2]),
    ],
)
def test_layouts(read, text, value, values):
    got = read(text, value=value)
    assert got.values == values
    assert not got.rejected


def test_records_carry_their_line(read):
    got = read('k,v\n\n"a\nb",1\n007,2\n', key="k")
    assert got.items == [Record(1.0, "a\nb", None, 3), Record(2.0, "007", None, 5)]
    assert "column 'v'" in got.notes


def test_bad_rows_are_rejected_and_reading_goes_on(read):
    rows = ["k,v", "a,1", "a,oops", "a,inf", "a,1,2", "a", ",3", "a," + "x" * 999, "a,9"]
    got = read("\n".join(rows), key="k", value="v")
    assert got.values == [1, 9]
    assert list(got.rejected.values())[:5] == [
        "'oops' is not a number",
        "'inf' is not a finite number",
        "expected 2 cells, found 3",
        "expected 2 cells, found 1",
        "the key is empty",
    ]
    assert len(got.items[-2].text) == EXCERPT_LENGTH
    assert len(got.items[-2].cause) < 100


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("k,v\na,oops\nb,1\nc,2\n", 2),
        ("date,v\n2024-01-01,oops\n2024-01-02,1\n2024-01-03,2\n", 2),
        ("a,v\nx,5,6\nx,1\nx,2\n", 2),
        ("1\n3,4\n2\n", 2),
        ("t,v\n1,1\n2,2\nTotal,3\n", 4),
        ("t,v\n1,1\n2,2\nStd. dev:,3\n", 4),
        ('k,v\na,1\n"b,7\nc,2\n', 3),
        ('k,v\na,1\nc,2\n"b,7', 4),
    ],
)
def test_one_bad_row_costs_one_row(read, text, line):
    got = read(text)
    assert got.values == [1, 2]
    assert list(got.rejected) == [f"line {line}"]


def test_two_stray_quotes_do_not_swallow_the_rows_between(read):
    got = read('v,note\n1,a\n2,"b\n3,c\n4,d"\n', value="v")
    assert got.values == [1, 3, 4]
    assert got.rejected == {"line 3": "a quote is not closed"}


def test_a_line_past_the_limit_is_rejected(read):
    got = read("1\n" + "9" * 4_200_000 + "\n2\n")
    assert got.values == [1, 2]
    assert "4,000,000" in got.rejected["line 2"]


def test_a_code_page_matters_only_where_it_is_read(read):
    content = PLAIN.encode("cp1252")
    assert read(content).values == [1.5, 2.25]
    assert "--encoding" in read(content, key="host").rejected["line 2"]
    assert read(content, key="host", encoding="cp1252").keys == ["zürich", "web 1"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (" \n\n", {}, "empty"),
        ("date,price\n", {}, "no rows"),
        (b"\x1f\x8b\x08\x00", {}, "gzip"),
        (b"PK\x03\x04", {}, "zip archive"),
        (b"\x7fELF\x02\x01\x01\x00", {}, "binary"),
        (bytes(99), {}, "binary"),
        pytest.param("1" * 4_200_000, {}, "limit of 4,000,000", id="long"),
        ("a,b\n1,2\n", {}, "--value with one of 'a', 'b'"),
        ("1,5\n2,5\n", {}, "if each line is one number"),
        (PLAIN, {"value": "prise"}, "did you mean 'price'"),
        (PLAIN, {"value": "web 1"}, "no column 'web 1'"),
        (PLAIN, {"key": "node"}, "'node' for --key"),
        ("1,2\n", {"value": "3"}, "from 1 to 2"),
        ("a,a\n1,2\n", {"value": "a"}, "one of 1, 2"),
        ("größe,b\n1,2\n".encode("cp1252"), {"value": "größe"}, "--encoding"),
        ('{"a": 1}\n', {"format": "csv"}, "--format jsonl"),
    ],
)
def test_whole_input_problems(read, content, options, message):
    with pytest.raises(StreamError, match=message) as caught:
        read(content, **options)
    assert "\n" not in str(caught.value)


def test_a_text_column_is_refused_as_the_value(read_file):
    with pytest.raises(StreamError, match="'host' holds no numbers"):
        read_file(PLAIN, value="host")


def test_paths_that_are_not_files(drain, tmp_path):
    with pytest.raises(StreamError, match=r"absent\.csv: No such file"):
        drain(CsvSource(tmp_path / "absent.csv"))
    with pytest.raises(StreamError, match="directory"):
        drain(CsvSource(tmp_path))
    with pytest.raises(StreamError, match="amqp:// URLs"):
        open_source("amqp://localhost/ticks")


@pytest.mark.parametrize("option", ["format", "encoding", "delimiter", "decimal", "date_order"])
def test_bad_options_name_their_flag(option):
    with pytest.raises(StreamError, match="--" + option.replace("_", "-")):
        open_source("-", **{option: "wrong"})


@pytest.mark.parametrize(
    "text",
    [
        "n,v\n1,1\n2,2\n#3,9\n",
        "name,date,v\nTotal,2024-01-01,1\nb,2024-01-02,2\nTotal,,3\n",
        "date,v\n2024-01-01,1\n2024-01-02,2\nDate,V\n",
    ],
)
def test_rows_that_are_not_observations(read, text):
    got = read(text, value="v")
    assert (got.values, list(got.rejected)) == ([1, 2], ["line 4"])


@pytest.mark.parametrize("header", ["date,w,v", "date,x,w"])
def test_a_second_table_with_other_columns_stops_the_run(read, header):
    with pytest.raises(StreamError, match="line 4: another table"):
        read(f"date,v,w\n2024-01-01,1,5\n2024-01-02,2,6\n{header}\n2024-01-03,7,3\n", value="v")


def test_dotted_dates_put_the_decimal_point_in_doubt(read_file):
    with pytest.raises(StreamError, match="--decimal"):
        read_file("date\tv\n01.01.2024\t1.234\n02.01.2024\t987\n")


def test_currency_codes(read):
    assert read("k;v\na;1,5 EUR\nb;CHF 2\nc;-3 zł\n").values == [1.5, 2, -3]
