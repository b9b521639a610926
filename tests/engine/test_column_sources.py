"""A file's records reach the engine by column, and give the events that they would one by one."""

import asyncio
import json

import numpy as np
import pytest

import streamfilt as sf
from streamfilt.engine.records import RecordColumns
from streamfilt_connectors import JsonLinesSource
from tests.engine.driving import events_of, only

FIELDS = {"key": "k", "value": "v", "time": "t"}
OPTIONS = {"lag": 5, "smooth_every": 100, "window": 100, "refit_every": 300}


def collect(items):
    async def main():
        return [item async for item in items]

    return asyncio.run(main())


def write(path, order=1):
    values = np.random.default_rng(0).poisson(np.repeat([3, 30, 3, 30], 1500)).tolist()
    values[4000:4003] = [-1, 2.5, None]
    keys = [f"k{n % (3 if n < 5000 else 4)}" for n in range(len(values))]
    rows = [{"k": keys[n], "v": v, "t": 1_700_000_000_000 + 250 * n} for n, v in enumerate(values)]
    path.write_text("".join(json.dumps(row) + "\n" for row in rows[::order]))
    return path


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("shaping", [{}, {"bar": "1s"}], ids=str)
def test_columns_give_the_events_of_their_records(tmp_path, order, shaping):
    path, filters = write(tmp_path / "ticks.jsonl", order), [sf.Changepoint(family="poisson")]
    assert {type(b) for b in collect(JsonLinesSource(path, **FIELDS).column_batches())} == {
        RecordColumns
    }
    batches = collect(JsonLinesSource(path, **FIELDS))
    assert all(type(batch) is sf.Batch and batch.position for batch in batches)
    records = [record for batch in batches for record in batch]
    want = events_of(records, filters, size=1, **OPTIONS, **shaping)
    assert only("change", want)
    assert only("rejected", want)
    source = JsonLinesSource(path, **FIELDS)
    assert collect(sf.Pipeline(source, filters, **OPTIONS, **shaping)) == want


def test_a_subclass_that_alters_a_file_s_batches_is_heeded(tmp_path):
    class FirstOfEach(JsonLinesSource):
        async def __aiter__(self):
            async for batch in super().__aiter__():
                yield batch[0]

    path = write(tmp_path / "ticks.jsonl")
    events = collect(sf.Pipeline(FirstOfEach(path, **FIELDS), emit=["step"]))
    assert len(events) == len(collect(JsonLinesSource(path, **FIELDS))) < 10


def test_a_wrapper_that_forwards_attributes_to_a_file_is_heeded(tmp_path):
    class FirstOfEach:
        def __init__(self, source):
            self.source = source

        def __getattr__(self, name):
            return getattr(self.source, name)

        async def __aiter__(self):
            async for batch in self.source:
                yield batch[0]

    path = write(tmp_path / "ticks.jsonl")
    events = collect(sf.Pipeline(FirstOfEach(JsonLinesSource(path, **FIELDS)), emit=["step"]))
    assert len(events) == len(collect(JsonLinesSource(path, **FIELDS))) < 10
