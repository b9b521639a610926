"""Whole blocks are read by quick paths, which must agree with reading row by row."""

import json
import math
import random
from decimal import Decimal, localcontext

import pytest

from streamfilt_connectors._files import csv, jsonl, layout
from streamfilt_connectors._tables import convert

TIMES = {
    "seconds": lambda draw, n: 1_700_000_000 + n * 86_399,
    "ms": lambda draw, n: 1_700_006_300_000 + n * 250,
    "us": lambda draw, n: 10**14 + n * 10**9 + draw.choice([0, 1, 1000, 100_000]),
    "ns": lambda draw, n: 4 * 10**18 + n * 10**12 + draw.choice([0, 1, 10**3, 10**6 + 1, 10**8]),
    "float": lambda draw, n: 1_700_000_000 + n + draw.choice([0, 0.5, draw.random()]),
    "digits": lambda draw, n: str(1_700_000_000_000 + n),
    "iso": lambda draw, n: f"{2000 + n}-02-28{draw.choice('T ')}00:00:00{draw.choice(['', '.5Z'])}",
    "days": lambda draw, n: f"{2000 + n}-02-28",
}
ODD_CELLS = [None, True, "", " ", "NA", "x", " 7 ", "1_0", "1,5", "é", "Total", 0, -0.0, 2**63 + 1]
ODD_CELLS += [10**400, 1.7e9, 1_700_000_000, "2024-02-30", "2024-01-01\n2024-01-02", "inf", [1], {}]
ODD_CELLS += ["-0", "+1", ".5", "1e400", "0001700000000", "0000000001.5", "\u0661\u0662"]
GOOD = '{"k":"a","d":{"v":1},"time":1700000000}'
ODD_LINES = ["", " ", ",,", "{}", "7", '"', "Total,a,1", "1,2,3,4", "1,2", f" {GOOD}", GOOD * 2]
ODD_LINES += [f"{GOOD}{GOOD}\n", GOOD + GOOD.replace(",", ",\n", 1), GOOD.replace("1}", "NaN}")]
ODD_LINES += [GOOD[:-1] + ',"x":' + "[" * n + "]" * n + "}" for n in (99, 100)]
ODD_LINES += [GOOD.replace("1}", f"{v}}}") for v in ("-0", "1e999", '1},"d":{', '1,"v":2')]


def line(form, time, key, value):
    if form == "jsonl":
        return json.dumps({"time": time, "k": key, "d": {"v": value}})
    return f"{time},{key},{value}"


@pytest.fixture
def agree(read_file, monkeypatch):
    def check(form, lines):
        text = "time,k,d.v\n" * (form == "csv") + "\n".join(lines) + "\n"
        with monkeypatch.context() as patch:
            patch.setattr(jsonl, "SAMPLE_ROWS", 5)
            patch.setattr(layout, "SAMPLE_ROWS", 5)
            quick = read_file(text, key="k", value="d.v")
            patch.setattr(jsonl.ColumnDecoder, "from_lines", lambda *_: None)
            patch.setattr(csv.CsvTable, "_bare", lambda *_: None)
            patch.setattr(csv.CsvTable, "_plain", lambda *_: None)
            patch.setattr(convert.Converter, "_by_column", lambda *_: None)
            careful = read_file(text, key="k", value="d.v")
        assert (repr(quick.items), quick.notes) == (repr(careful.items), careful.notes)
        assert len(quick.records) >= len(lines) - 1

    return check


def rows(time, seed, count=210):
    draw = random.Random(seed)
    return [[TIMES[time](draw, n), f"K{n % 3}", draw.choice([n, n / 8])] for n in range(count)]


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("form", ["jsonl", "csv"])
def test_plain_blocks(agree, form, time):
    agree(form, [line(form, *row) for row in rows(time, 0, 600)])


@pytest.mark.parametrize("column", range(3))
@pytest.mark.parametrize("form", ["jsonl", "csv"])
def test_one_odd_cell(agree, form, column):
    for seed, cell in enumerate(ODD_CELLS):
        table = rows(list(TIMES)[seed % len(TIMES)], seed)
        table[-3][column] = cell
        agree(form, [line(form, *row) for row in table])


@pytest.mark.parametrize("form", ["jsonl", "csv"])
def test_one_odd_line(agree, form):
    lines = [line(form, *row) for row in rows("ms", 0)]
    for odd in ODD_LINES:
        agree(form, [*lines[:205], odd, *lines[205:]])


@pytest.mark.parametrize("time", TIMES)
def test_plain_json_never_takes_the_careful_path(read_file, monkeypatch, time):
    monkeypatch.delattr(convert.Converter, "_by_row")
    monkeypatch.delattr(convert.Times, "read")
    monkeypatch.delattr(jsonl._LineDecoder, "decode_all")
    text = "".join(line("jsonl", *row) + "\n" for row in rows(time, 0))
    assert len(read_file(text, key="k", value="d.v").records) == 210


def test_a_column_of_text_gives_the_nearest_floats(read_file):
    draw, texts = random.Random(0), []
    for _ in range(500):
        number = draw.gauss(0, 1) * 10 ** draw.randrange(-20, 25)
        with localcontext(prec=200):
            halfway = (Decimal(number) + Decimal(math.nextafter(number, math.inf))) / 2
        texts += [repr(number), f"{number:.2e}", str(int(number)), f"{halfway:f}", f"{halfway:f}1"]
    values = read_file("\n".join(["v", *texts]), decimal=".").values
    assert repr(values) == repr(list(map(float, texts)))
