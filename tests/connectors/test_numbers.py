import pytest

from streamfilt.errors import StreamError


def column(*cells, delimiter="\t"):
    return f"k{delimiter}v\n" + "".join(f"a{delimiter}{cell}\n" for cell in cells)


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        ("1.5e+3", 1500),
        (".5", 0.5),
        ("1.234", 1.234),
        ("0,234", 0.234),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1,234,567", 1234567),
        ("1,23,456.5", 123456.5),
        ("1\u00a0234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("-$1,200.50", -1200.5),
        ("12,5 €", 12.5),
        ("($3.50)", -3.5),
        ("3.5-", -3.5),
        ("\u22123.5", -3.5),
        ("\uff11\uff12", 12),
        ("1.27%", 1.27),
        ("287.86K", 287860),
        *((mark, None) for mark in ["", "NA", "n/a", "NaN", "null", ".", "#N/A"]),
    ],
)
def test_spellings(read, cell, number):
    assert read(column(7, cell), value="v").values == [7, number]


@pytest.mark.parametrize(
    "cell", ["1_000", "1e999", "1.2.3", "12 34", "1,23,4", "(5", "--5", "10²", "5 kg", "#DIV/0!"]
)
def test_what_is_not_a_number(read, cell):
    got = read(column(7, cell), value="v")
    assert got.values == [7]
    assert list(got.rejected) == ["line 3"]


def test_the_rest_of_a_file_settles_the_mark(read_file):
    assert read_file(column(*["1,234"] * 12_000, "1,5")).values[0] == 1.234
    assert read_file(column("1,234", "1.5")).values == [1234, 1.5]
    assert read_file(column("1.234", "1.234,5")).values == [1234, 1234.5]


def test_other_columns_settle_the_mark(read):
    assert read('a,b\n"1,234",2.5\n', value="a").values == [1234]
    assert read("a;b\n1.234;2,5\n", value="a").values == [1234]


@pytest.mark.parametrize("text", [column(9, "1,234"), column(9, "1.234", delimiter=";")])
def test_a_mark_that_nothing_settles_is_refused(read, text):
    with pytest.raises(StreamError, match=r"line 3: .*1.234.*--decimal"):
        read(text)
    assert {read(text, decimal=mark).values[1] for mark in ".,"} == {1.234, 1234}


def test_one_stray_comma_does_not_set_the_mark(read_file):
    got = read_file(column("1,5", "2.5", "3.5", "1.234"))
    assert got.values == [2.5, 3.5, 1.234]
    assert "--decimal" in got.rejected["line 2"]


@pytest.mark.parametrize(
    ("text", "value", "values"),
    [
        ('{"ok": true, "ms": 5}\n{"ok": false, "ms": 6}\n', "ok", [1, 0]),
        ('{"ok": true, "ms": 5}\n{"ok": false, "ms": 6}\n', None, [5, 6]),
        ('{"ok": true, "host": "a"}\n{"ok": false, "host": "a"}\n', None, [1, 0]),
        ("ok,ms\nTRUE,5\nFALSE,6\n", "ok", [1, 0]),
        ("ok,ms\nTRUE,5\nFALSE,6\n", None, [5, 6]),
        ("host,ok\na,TRUE\na,FALSE\na,\n", None, [1, 0, None]),
        (",ok\n0,True\n1,False\n", None, [1, 0]),
        ("ok\nTRUE\nFALSE\n", None, [1, 0]),
        ("true\nfalse\n", None, [1, 0]),
        ("true,guess\n3,4\n5,6\n", "true", [3, 5]),
        ("host,False,True\na,3,4\nb,5,6\n", "True", [4, 6]),
    ],
)
def test_true_and_false_are_1_and_0_but_numbers_are_picked_first(read, text, value, values):
    got = read(text, value=value)
    assert (got.values, got.rejected) == (values, {})
    assert not any(isinstance(value, bool) for value in got.values)
