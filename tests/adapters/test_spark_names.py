"""Spark's workers are told the names of a vector's columns."""

import pyarrow as pa
import pytest

from streamfilt.adapters.spark import run_filters
from tests.adapters.test_spark_buckets import whole_run
from tests.engine.test_column_names import NAMES, TABLE, moved


def test_a_change_names_the_columns_that_moved(monkeypatch):
    pytest.importorskip("pyspark")
    monkeypatch.setattr("streamfilt.adapters.spark._plan.plan", lambda frame, layout, spec: spec)
    spec = run_filters(None, value=NAMES, order="row", emit=["change"])
    rows = pa.Table.from_pandas(TABLE.assign(row=range(len(TABLE))))
    events = whole_run(spec, rows, value=NAMES, key=None, time=None, order="row")
    assert moved(events.values()) == [(150, [1], ["=Mem Use"])]
