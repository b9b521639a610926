"""A group's engine runs `Anomaly`, and a second run carries on from the state topic."""

import numpy as np
import pytest

import streamfilt as sf
from streamfilt_connectors import KafkaSource
from tests.kafka.rig import run

pytestmark = pytest.mark.xdist_group("kafka")


def test_an_episode_that_spans_two_runs_raises_one_alarm(rig):
    ys, events = np.random.default_rng(0).normal(size=600), []
    ys[280:320], ys[500] = ys[280:320] - 9, 9
    for half in np.split(ys, 2):
        rig.send([{"symbol": "s0", "price": y} for y in half.tolist()])
        source = KafkaSource(rig.url(rig.input), group=rig.group, value="price", follow=False)
        run(sf.Pipeline(source, [sf.Anomaly()], [events.append], emit=["change"]).run())
    assert [(event["at"], event["anomaly"]) for event in events] == [(280, "low"), (500, "high")]
