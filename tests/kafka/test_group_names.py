"""Each partition's engine is told the names of a vector's fields."""

import pytest

import streamfilt as sf
from streamfilt_connectors import KafkaSource
from tests.engine.test_column_names import NAMES, TABLE, moved
from tests.kafka.rig import run

pytestmark = pytest.mark.xdist_group("kafka")


def test_a_change_names_the_fields_that_moved(rig):
    rig.send(TABLE.assign(symbol="s0").to_dict("records"))
    source, events = KafkaSource(rig.url(rig.input), group=rig.group, value=NAMES, follow=False), []
    run(sf.Pipeline(source, sinks=[events.append], emit=["change"]).run())
    assert moved(events) == [(150, [1], ["=Mem Use"])]
