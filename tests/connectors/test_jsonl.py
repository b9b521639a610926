import pytest

from streamfilt.engine.records import Record
from streamfilt.errors import StreamError
from streamfilt_connectors import JsonLinesSource


@pytest.mark.parametrize(
    ("text", "value", "values"),
    [
        ("1\nnull\n2.5\n", None, [1, None, 2.5]),
        ("[1, 2]\n[3, null]\n", None, [[1, 2], [3, None]]),
        ("[1, 2]\n", "2", [2]),
        ('{"v": [1, 2]}\n', None, [[1, 2]]),
        ('{"v": "1,234.5"}\n{"v": NaN}\n{"v": "NA"}\n', None, [1234.5, None, None]),
        ('{"v": null}\n{"v": 2}\n', None, [None, 2]),
        ('{"ok": true, "note": "x", "v": 1}\n', None, [1]),
        ('{"a": 1, "b": {"c": 2}}\n', "b.c,a", [[2, 1]]),
        ('{"a.b": 1, "c,d": 2, "e\\"": 3}\n', ["a.b", "c,d", 'e"'], [[1, 2, 3]]),
        ('{"data": [{"p": 1}, {"p": 2}]}\n', "data.1.p", [2]),
        ('{"p": 1, "P": 2}\n', "P", [2]),
        ('\ufeff{"Price": 1}\r\n\r\n{"Price": 2}', "price", [1, 2]),
    ],
)
def test_values(read, text, value, values):
    got = read(text, value=value, format="jsonl")
    assert got.values == values
    assert not got.rejected


def test_keys_and_times(drain, tmp_path):
    path = tmp_path / "input"
    path.write_text('{"ts": 1609459200, "id": 7, "v": 1}\n{"id": "é", "v": 2}\n', "utf-8")
    got = drain(JsonLinesSource(path, key="id"))
    assert got.items == [Record(1.0, "7", "2021-01-01T00:00:00Z", 1), Record(2.0, "é", None, 2)]
    assert type(got.values[0]) is float


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"k": "a", "v": 1', "broken JSON"),
        ('{"k": "a"}', "no field 'v'"),
        ('{"v": 1}', "no field 'k'"),
        ("7", "no field 'v'"),
        ('{"k": "a", "v": "yes"}', "not a number"),
        ('{"k": "a", "v": []}', "not a number"),
        ('{"k": "a", "v": [[1]]}', "not a number"),
        ('{"k": "a", "v": Infinity}', "finite"),
        ('{"k": "a", "v": 1e999}', "finite"),
        pytest.param('{"k": "a", "v": 1' + "0" * 400 + "}", "finite", id="huge"),
        ('{"k": "\\ud800", "v": 1}', "key"),
        ('{"k": [], "v": 1}', "key"),
        pytest.param('{"x":' + "[" * 101 + "]" * 101 + "}", "100 levels", id="deep"),
        pytest.param("[" * 100_000, "100 levels", id="deeper"),
    ],
)
@pytest.mark.parametrize("first", [False, True])
def test_bad_lines_are_rejected_and_reading_goes_on(read, line, cause, first):
    lines = ['{"k": "a", "v": 1}', '{"k": "a", "v": 2}']
    lines.insert(0 if first else 1, line)
    got = read("\n".join(lines), key="k", value="v", format="jsonl")
    assert got.values == [1, 2]
    assert cause in got.rejected["line 1" if first else "line 2"]


def test_brackets_in_text_are_not_nesting(read):
    assert read('{"v": 1, "note": "' + "[" * 300 + '"}').values == [1]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ('{"a": 1, "b": 2}\n', {}, "--value with one of 'a', 'b'"),
        ('{"data": {"price": 1}}\n', {"value": "price"}, "did you mean 'data.price'"),
        ('{"host": "a", "v": 1}\n', {"key": "hots"}, r"for --key \(did you mean 'host'"),
        ('{"P": 2}\n', {"value": "p"}, "did you mean 'P'"),
        ('[{"a": 1}, {"a": 2}]\n', {}, "one JSON document"),
        ('{\n  "a": 1\n}\n', {}, "one JSON document"),
        ("a,b\n1,2\n", {"format": "jsonl"}, "--format"),
    ],
)
def test_whole_input_problems(read, text, options, message):
    with pytest.raises(StreamError, match=message):
        read(text, **options)
