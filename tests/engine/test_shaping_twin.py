"""Shaping by column gives what shaping a record at a time does, on seeded streams and settings."""

import numpy as np
import pytest

import streamfilt as sf
from streamfilt.engine.emit.events import plain
from tests.engine import shaping_twin
from tests.engine.driving import events_of

ODDITIES = [None, np.nan, np.inf, -3.0, 0.0, 7, "x", [1.0, 2.0, 3.0], [None, 2.0], (5,)]
CHOICES = {
    "transform": ["log", "diff", "log_return"],
    "bar": ["1s", "500ms", "3s"],
    "lateness": ["500ms", "4s"],
    "late": ["keep", "reject"],
    "join": [["a,b"], ["a,b", "c,a"], ["b,a,d", "a,c"]],
    "expire": ["3s", "20s"],
}


def case(seed):
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    options = {name: pick(choices) for name, choices in CHOICES.items() if rng.random() < 0.45}
    options = options if options.keys() - {"late"} else {"transform": "diff"}
    if "bar" in options:
        options["aggregate"] = pick(["last", "mean", "sum", "min", "max"])
    if "join" in options and rng.random() < 0.5:
        options["max_stale"] = "2s"
    vectors, zone = "join" not in options and seed % 4 == 0, pick(["", "Z", "-03:30"])
    untimed = pick([0, 0.1, 1]) if options.keys() <= {"join", "transform"} else 0
    records = []
    for n in range(400):
        time = np.datetime64("2024-02-28T23:59") + np.timedelta64(3 * n + rng.integers(12), "100ms")
        key = pick("abcd" if n % 150 < 60 else "ab")
        value = rng.normal(50, 5, {"a": 9, "d": 20}.get(key, 2) if vectors else None)
        value = None if n < seed % 9 else value.tolist() if vectors else value
        if n > 40 and rng.random() < 0.05:
            value = pick(ODDITIES)
        text = None if rng.random() < untimed else f"{time.astype('M8[ms]')}{zone}"
        records.append(sf.Record(value, key, text))
    return records, options


@pytest.mark.parametrize("seed", range(150))
def test_observations_and_rejections_are_the_twin_s(seed):
    records, options = case(seed)
    want = [
        (each.key, each.time, plain(each.read), plain(each.value))
        if isinstance(each, shaping_twin.Observation)
        else (f"record {each[0]}", each[1])
        for each in shaping_twin.shape(records, **options)
    ]
    cut = {"size": [None, 7, 60][seed % 3], "restart": seed % 3 == 2}
    events = events_of(records, emit=["step", "rejected"], refit_every=0, **cut, **options)
    got = [
        (event["key"], event["time"], event["value"], event.get("transformed", event["value"]))
        if event["type"] == "step"
        else (event["where"], event["cause"])
        for event in events
    ]
    assert got == want
