"""Spark's workers run `Anomaly`."""

import numpy as np
import pyarrow as pa
import pytest

import streamfilt as sf
from streamfilt.adapters.spark import run_filters
from tests.adapters.test_spark_buckets import whole_run


def test_a_bucket_gives_the_filters_own_steps_and_alarms(monkeypatch):
    pytest.importorskip("pyspark")
    monkeypatch.setattr("streamfilt.adapters.spark._plan.plan", lambda frame, layout, spec: spec)
    ys = np.random.default_rng(0).normal(size=400) + 9 * (np.arange(400) == 300)
    spec = run_filters(None, [sf.Anomaly()], value="y", order="row", emit=["step", "change"])
    rows = pa.table({"y": ys, "row": range(400)})
    events = whole_run(spec, rows, value="y", key=None, time=None, order="row").values()
    assert [(e["at"], e["anomaly"]) for e in events if e["type"] == "change"] == [(300, "high")]
    highs = {e["index"]: e["high"] for e in events if e["type"] == "step"}
    assert highs == dict(enumerate(sf.Anomaly().update_many(ys)["high"]))
