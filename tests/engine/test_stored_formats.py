"""State that a feed, a Kafka group or a Spark query stored under any release still resumes."""

import json
from unittest.mock import ANY

import pytest

import streamfilt as sf
from streamfilt.engine.core import Engine
from streamfilt.filters import snapshots
from tests.engine.driving import assert_carried_over, feed
from tests.fixtures.make_connector_states import CASES, outcome, path_of


def roughly(event):
    """A release may add to `parameters`, and another machine may round otherwise."""
    return {
        name: pytest.approx(value, 1e-6, 1e-9) if isinstance(value, float) else value
        for name, value in event.items()
    } | ({"parameters": ANY} if "parameters" in event else {})


SINCE = {"engine": 2}
"""The first version of each case that version 1 lacks."""


@pytest.mark.parametrize(
    ("version", "name"),
    [(n, name) for name in CASES for n in range(SINCE.get(name, 1), snapshots.VERSION + 1)],
)
def test_stored_state_of_every_format_version_resumes(version, name):
    [case] = [case for case in json.loads(path_of(version).read_text()) if case["name"] == name]
    assert case["next"]
    events = outcome(name, case["stored"])
    if version == 1 and name.startswith(("kafka", "spark")):
        for got, want in zip(events, case["next"], strict=True):
            assert_carried_over(got, want)
    else:
        assert events == list(map(roughly, case["next"]))


def test_a_run_that_began_under_version_1_staggers_no_key():
    """Kafka and Spark replay records, and must make just the events that were delivered."""
    options = {"emit": ["smoothed"], "lag": 0, "smooth_every": 8}
    common = snapshots.unpack(Engine(**options).save()[0])
    del common["progress"]["staggers"]
    (engine := Engine(**options)).load(snapshots.pack(common), [])
    records = [sf.Record(float(n), str(key)) for n in range(8) for key in range(100)]
    assert len(feed(engine, records)) == 800 > len(feed(Engine(**options), records))
