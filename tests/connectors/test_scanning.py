"""Scanned JSON lines give the records that decoded ones do, however they are mangled."""

import asyncio
import json

import numpy as np
import pytest

from streamfilt_connectors import JsonLinesSource
from streamfilt_connectors._cells import scalars
from streamfilt_connectors._files import input as inputs
from streamfilt_connectors._files import jsonl

NUMBERS = "0 -0 -0.0 1e5 1E-7 2.5e+300 1e999 0.1 01 1. .5 - +1 NaN null true 9007199254740993 "
NUMBERS += "0.30000000000000004 123456789012345678901234567890 9223372036854775808 0.000001 1e"
CELLS = [*NUMBERS.split(), '"7"', '""', '" a "', '"é"', r'"\u00e9"', r'"a\"b"', r'"\x"', '"\t"']
CELLS += ["[1]", "{}", '"x"5', '"2024-01-01 10:00:00"', '"2024-02-30"', '"2024-01-01T10:00"', "tru"]
TIMES = {
    "epoch": lambda n: 1_700_000_000_000 + 250 * n,
    "nanoseconds": lambda n: 1_700_000_000_000_000_000 + 1001 * n,
    "seconds": lambda n: 1_700_000_000 + n / 4,
    "iso": lambda n: f"{np.datetime64('2024-01-01T00:00:00.000') + 250 * n}+01:00",
    "spaced": lambda n: str(np.datetime64("2024-01-01T00:00:00") + n).replace("T", " "),
}


def read(path, **options):
    async def main():
        return [item async for batch in JsonLinesSource(path, **options) for item in batch]

    return list(map(repr, asyncio.run(main())))


@pytest.mark.parametrize("value", ["d.v", "d.v,w"])
@pytest.mark.parametrize("time", TIMES)
def test_records_are_the_same_scanned_or_not(tmp_path, monkeypatch, time, value):
    rng, lines = np.random.default_rng(len(time)), []
    for n in range(40_000):
        number = rng.normal() * 10.0 ** rng.integers(-3, 9)
        cells = [f"k{n % 37}", round(number, int(rng.integers(18))), n, "a/b", TIMES[time](n)]
        cells = list(map(json.dumps, cells))
        if n > 300 and n % 400 == 0:
            cells[rng.integers(len(cells))] = CELLS[rng.integers(len(CELLS))]
        lines.append('{{"k":{}, "d": {{"v":{}}},"w":{},"note":[{}],"t":{}}}\n'.format(*cells))
    (path := tmp_path / "in.jsonl").write_text("".join(lines))
    monkeypatch.setattr(inputs, "READ_BYTES", 22_000)
    monkeypatch.setattr(inputs, "_MAX_WIDENING", 1)
    monkeypatch.setattr(jsonl, "SCAN_FROM", 10**9)
    want = read(path, key="k", value=value, time="t")

    scans, scan = [], scalars.scan
    monkeypatch.setattr(scalars, "scan", lambda *a: scans.append(scan(*a)) or scans[-1])
    monkeypatch.setattr(jsonl, "SCAN_FROM", 0)
    assert read(path, key="k", value=value, time="t") == want
    assert 0.5 < np.mean([found is not None for found in scans]) < 1


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("first", [False, True])
def test_a_scan_vouches_only_for_valid_json(cell, first):
    lines = ['{"a":1,"b":2}\n', f'{{"a":1,"b":{cell}}}\n'][:: -1 if first else 1]
    found = scalars.scan("".join(lines).encode(), 2, lambda item: [item["b"]])
    if found is not None:
        want = [json.loads(line, parse_constant=pytest.fail)["b"] for line in lines]
        assert found[0].cells == want
        floats = found[0].as_floats()
        numeric = all(type(each) in (int, float) for each in want)
        assert repr(floats is not None and floats.tolist()) == repr(
            numeric and list(map(float, want))
        )
    else:
        assert cell not in ("0", "0.1", "1e5", "null", '"é"', r'"a\"b"')
