"""Kafka as the source or the sink alone."""

import signal

import pytest
from aiokafka.admin import NewPartitions
from aiokafka.partitioner import DefaultPartitioner

import streamfilt as sf
from streamfilt_connectors import JsonLinesSink, JsonLinesSource, KafkaSink
from streamfilt_connectors._kafka import standalone
from tests.kafka.rig import FIELDS, FLAGS, by_key, lines, once, run, ticks, until

pytestmark = pytest.mark.xdist_group("kafka")


def to_file(rig, query="", source=None, **options):
    out = rig.folder / "out.jsonl"
    source = source or rig.source(query, group=None)
    run(rig.pipeline(source, sinks=[JsonLinesSink(out)], **options).run())
    return lines(out)


def test_with_no_state_each_run_reads_the_whole_topic(rig):
    rig.create()
    assert to_file(rig) == []
    rig.send(ticks(900))
    assert by_key(to_file(rig)) == by_key(to_file(rig)) == rig.file_run()


def test_with_state_a_file_gets_each_event_once_despite_sigkill(rig, tmp_path):
    out, state = tmp_path / "out.jsonl", tmp_path / "state"
    rig.send(ticks(1))
    to_file(rig, state=state)
    before = (state / "checkpoint").stat().st_size
    with rig.trickling():
        flags = "--to", out, "--state", state, "--checkpoint-every=0.3s", *FLAGS
        worker = rig.command(rig.url(rig.input), *flags)
        until(lambda: (state / "checkpoint").stat().st_size > before)
        size = out.stat().st_size
        until(lambda: out.stat().st_size > size)
        worker.end(signal.SIGKILL)
    assert by_key(to_file(rig, state=state)) == rig.file_run()


def test_partitions_are_merged_by_time_so_legs_may_be_apart(rig, monkeypatch):
    consumer, rows = standalone.clients.consumer, ticks(600, keys=4)
    for first in range(0, len(rows), 100):
        rig.send([row for row in rows[first : first + 100] if row["symbol"] != "s3"])
    # Small fetches make one partition run ahead of the other.
    monkeypatch.setattr(
        standalone.clients,
        "consumer",
        lambda address: consumer(address, max_partition_fetch_bytes=2000),
    )
    assert by_key(to_file(rig, join="s0,s1")) == rig.file_run(join="s0,s1")


def test_what_changed_since_the_saved_state(rig, tmp_path):
    state = tmp_path / "state"
    rig.send(ticks(20))
    to_file(rig, state=state)
    with pytest.raises(sf.StreamError, match="--value was price and is now time"):
        to_file(rig, source=rig.source(group=None, value="time"), state=state)
    rig.send(ticks(20))
    rig.expire(12)
    with pytest.raises(sf.StreamError, match=r"offsets 10 to 11 of partition 0 .* have expired"):
        to_file(rig, state=state)
    rig.admin(lambda admin: admin.create_partitions({rig.input: NewPartitions(3)}))
    until(lambda: len(rig.admin(lambda a: a.describe_topics([rig.input]))[0]["partitions"]) == 3)
    rig.put([(None, b'{"symbol": "new", "price": 1}')], partition=2)
    types = [event["type"] for event in to_file(rig, "expired=skip", state=state)]
    assert (types.count("gap"), types.count("step")) == (1, 39)


def test_a_file_reaches_a_topic_at_least_once(rig, tmp_path):
    rig.create()
    rig.rows, path = ticks(600), tmp_path / "rows.jsonl"
    expected = rig.file_run()

    def attempt(*more):
        sinks = [KafkaSink(rig.url(rig.output)), *more]
        source = JsonLinesSource(path, **FIELDS)
        run(rig.pipeline(source, sinks=sinks, state=tmp_path / "state").run())

    with pytest.raises(ZeroDivisionError):  # after the sink's send, and before a checkpoint
        attempt(lambda event: 1 / 0)
    attempt()
    events = rig.events()
    assert len(events) > len(once(events))
    assert by_key(once(events)) == expected
    attempt()
    assert len(rig.events()) == len(events)
    for message in rig.messages():
        assert message.partition == DefaultPartitioner()(message.key, [0, 1], [0, 1])


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_compression(rig, codec):
    rig.create()
    sink = KafkaSink(rig.url(rig.input, f"compression={codec}"))
    run(sf.Pipeline([1.0, 2.0, 3.0] * 20, sinks=[sink], emit=["step"]).run())
    source = rig.source(group=None, key=None, value=None)
    assert [e["value"] for e in to_file(rig, source=source, emit=["step"])] == [1, 2, 3] * 20
