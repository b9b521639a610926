"""A group's state, its ends, and what it refuses."""

import asyncio
import json
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from aiokafka import AIOKafkaProducer, TopicPartition, errors
from aiokafka.admin import NewPartitions, NewTopic

import streamfilt as sf
from streamfilt.engine.admit import admitter
from streamfilt_connectors import CsvSink, JsonLinesSink, KafkaSink, KafkaSource, ParquetSink
from streamfilt_connectors._kafka import clients, cluster
from streamfilt_connectors._kafka.address import Address
from tests.kafka.rig import by_key, lines, run, soon, ticks

pytestmark = pytest.mark.xdist_group("kafka")


def crash(rig, rows):
    """Commit the events of some more rows, and end with no snapshot of them."""

    async def main():
        pipeline = rig.pipeline(rig.source(follow=True), checkpoint_every="1h")
        running = asyncio.create_task(pipeline.run())
        await soon(lambda: running.done() or sum(rig.committed()) == len(rig.rows))
        running.cancel()
        with pytest.raises(asyncio.CancelledError):
            await running

    rig.send(rows)
    run(main())


def snapshots(rig):
    return [json.loads(m.key)[1] for m in rig.messages(rig.state) if m.key.startswith(b'["key"')]


def test_only_changed_keys_are_saved_and_a_replay_covers_the_rest(rig):
    rows = ticks(900)
    rig.send(rows[:300])
    rig.work()
    rig.send(rows[300:301])
    rig.work()
    assert sorted(snapshots(rig)) == ["s0", "s0", "s1", "s2", "s3", "s4", "s5"]
    crash(rig, rows[301:])
    assert len(snapshots(rig)) == 7
    rig.check_exactly_once()


def test_a_compacted_input_is_never_replayed(rig):
    rig.create(**{"cleanup.policy": "compact"})
    rig.send(ticks(12)[:6])
    rig.work()
    crash(rig, ticks(12)[6:])
    assert len(snapshots(rig)) == 12


def test_a_snapshot_larger_than_a_message(rig):
    options = {"window": 200_000, "refit_every": 200_000, "emit": ["change"]}
    rows = ticks(140_200, keys=1)
    rig.send(rows[:140_000])
    rig.work(**options)
    assert sum(len(m.value or b"") for m in rig.messages(rig.state) if b"s0" in m.key) > 1 << 20
    rig.send(rows[140_000:])
    rig.check_exactly_once(**options)


def test_holes_and_aborted_records_in_the_input(rig):
    rows = ticks(120)

    async def write(producer):
        for first in range(0, len(rows), 40):
            async with producer.transaction():
                await rig.write(producer, rows[first : first + 40])
            await producer.begin_transaction()
            await rig.write(producer, [{"symbol": "s0", "price": 1e6}])
            await producer.abort_transaction()

    rig.create()
    rig.producer(write, transactional_id=rig.group)
    rig.rows = rows
    assert rig.work().records == 120
    rig.check_exactly_once()


def test_only_a_final_run_closes_the_keys_and_it_does_so_once(rig, monkeypatch):
    rig.send(ticks(60))
    rig.work()
    assert {event["type"] for event in rig.events()} == {"step"}
    monkeypatch.setattr(admitter, "_OWED_AT_ONCE", 1)
    keys = set()

    def dying(event):
        keys.add(event["key"])
        if len(keys) == 5:
            raise KeyError

    with pytest.raises(KeyError):
        rig.work("final=true", sinks=[KafkaSink(rig.url(rig.output)), dying])
    assert 60 < len(rig.events()) < 120
    rig.check_exactly_once()
    rig.check_exactly_once()
    rig.send(ticks(1))
    with pytest.raises(sf.StreamError, match=r"was ended by \?final=true.*name a new --group"):
        rig.work()


def test_bad_messages_are_rejected_and_tombstones_skipped(rig):
    good = b'{"symbol": "a", "price": 1}'
    rig.put([(b"a", good), (b"a", None), (b"a", b"\xff\x00"), (None, b'{"price": 2}')])
    rig.put([(b"a", b"{"), (None, b'{"symbol": "b", "price": [[1]]}')], partition=1)
    with pytest.raises(sf.StreamError, match=r"partition \d offset \d.*--strict"):
        rig.work(strict=True)
    summary = rig.work()
    assert (summary.records, summary.rejected) == (5, 4)
    rejected = {event["id"]: event["where"] for event in rig.events() if "where" in event}
    places = [(0, 2), (0, 3), (1, 0), (1, 1)]
    assert sorted(rejected.values()) == [f"partition {p} offset {n}" for p, n in places]


def test_a_mistyped_field_costs_no_records(rig):
    rig.send(ticks(2400))
    with pytest.raises(sf.StreamError, match=r"no field 'prise' .*did you mean 'price'"):
        run(rig.pipeline(rig.source(value="prise")).run())
    rig.check_exactly_once()


def test_changes_against_stored_state_are_explained(rig):
    rig.send(ticks(12))
    rig.work()
    for pipeline, change in [
        (rig.pipeline(lag=7), "lag was 5 and is now 7"),
        (rig.pipeline(filters=[sf.Changepoint(hazard=0.5)]), "hazard was .* and is now 0.5"),
        (rig.pipeline(rig.source(value="time")), "--value was price and is now time"),
        (rig.pipeline(rig.source("delivery=at-least-once")), "delivery was exactly-once"),
    ]:
        with pytest.raises(sf.StreamError, match=f"{rig.group}.*{change}.*a new --group"):
            run(pipeline.run())
    rig.check_exactly_once()
    typo = rig.source(group=rig.group[:-1])
    run(rig.pipeline(typo, sinks=[]).run())
    assert f"start afresh; did you mean '{rig.group}'" in typo.notes[0]


def test_damaged_or_lost_state_is_refused(rig):
    rig.send(ticks(12))
    rig.work()
    rig.put([(b'["key","s0",0,0]', b"\1\0\0\0nonsense")], topic=rig.state)
    with pytest.raises(sf.StreamError, match=f"cannot resume from partition 0 of {rig.state}"):
        rig.work()
    keys = {message.key for message in rig.messages(rig.state)}
    rig.put([(key, None) for key in keys], topic=rig.state)
    with pytest.raises(sf.StreamError, match=f"its state in {rig.state} is gone"):
        rig.work()
    assert len(rig.events()) == 12


@pytest.mark.parametrize("crashed", [False, True])
def test_expired_offsets(rig, crashed):
    rows = ticks(60)
    rig.send(rows[:20])
    rig.work()
    if crashed:
        crash(rig, rows[20:40])
    rig.send(rows[len(rig.rows) :])
    rig.expire(15)
    with pytest.raises(sf.StreamError, match=r"10 to 14 of partition 0 .* expired; add \?expired"):
        rig.work()
    assert rig.work("expired=skip").records == rig.work().records == 55
    gaps = [event for event in rig.events() if event["type"] == "gap"]
    assert [(gap["first_id"], gap["last_id"]) for gap in gaps] == [(10, 14)]


def test_starting_at_the_latest_offset(rig):
    rig.send(ticks(10))
    assert rig.work("start=latest").records == 0
    rig.send(ticks(3))
    assert rig.work("start=latest").records == 3


def test_a_changed_number_of_partitions_stops_a_worker_and_the_next(rig, monkeypatch):
    monkeypatch.setattr(clients, "_METADATA_MS", 300)
    rig.send(ticks(12))
    pipeline, more = rig.pipeline(rig.source(follow=True)), {rig.input: NewPartitions(3)}

    async def main():
        running = asyncio.create_task(pipeline.run())
        await soon(lambda: sum(rig.committed()) == 12)
        await asyncio.to_thread(rig.admin, lambda admin: admin.create_partitions(more))
        await running

    for work in (main, rig.pipeline().run):
        with pytest.raises(sf.StreamError, match=r"went from 2 to 3.*name a new --group"):
            run(work())


def test_topics_that_will_not_do(rig):
    rig.create()
    for group in (rig.group, None):
        missing = KafkaSource(rig.url(rig.input + "x"), group=group)
        with pytest.raises(sf.StreamError, match=f"no topic .*did you mean '{rig.input}'"):
            run(rig.pipeline(missing).run())
    with pytest.raises(sf.StreamError, match="would be read back"):
        rig.work(sinks=[KafkaSink(rig.url(rig.input))])
    rig.admin(lambda admin: admin.create_topics([NewTopic(rig.state, 2, 1)]))
    with pytest.raises(sf.StreamError, match=r"cleanup\.policy=delete.*set it to compact"):
        rig.work()


def test_a_broker_with_no_transactions_is_not_used_unasked(rig, monkeypatch):
    async def start(producer):
        raise errors.IncompatibleBrokerVersion

    rig.create()
    monkeypatch.setattr(AIOKafkaProducer, "start", start)
    with pytest.raises(sf.StreamError, match=r"no transactions; add \?delivery=at-least-once"):
        rig.work()


def test_an_output_in_another_cluster(rig, monkeypatch):
    made = cluster.Cluster
    rig.send(ticks(12))
    monkeypatch.setattr(cluster, "Cluster", lambda place, admin, _: made(place, admin, place.topic))
    with pytest.raises(sf.StreamError, match="a transaction cannot span two"):
        rig.work()
    rig.work("delivery=at-least-once&final=true")
    assert by_key(rig.events()) == rig.file_run()


def test_legs_in_one_partition_work_and_in_two_are_refused(rig):
    rig.send(ticks(400, keys=4))
    rig.check_exactly_once(join=["s0,s2", "s1,s3"])
    with pytest.raises(sf.StreamError, match=r"legs of s0,s1 are in partitions 0 and 1.*--state"):
        run(rig.pipeline(rig.source(group=f"{rig.group}2"), join="s0,s1").run())


def test_a_key_in_two_partitions(rig):
    rig.send(ticks(2))
    rig.work()
    for partition in (0, 1):
        rig.put([(None, b'{"symbol": "astray", "price": 1}')], partition)
    message = "the key 'astray' is in partitions 0 and 1"
    with pytest.raises(sf.StreamError, match=f"{message}.*a message key of its own"):
        run(rig.pipeline(rig.source(group=f"{rig.group}2")).run())
    assert run(rig.pipeline(source := rig.source()).run()).records == 4
    assert message in source.notes[-1]


def test_a_new_group_starts_from_offsets_that_were_set_for_it(rig):
    async def set_offsets():
        async with clients.consumer(Address(rig.url(rig.input)), group_id=rig.group) as consumer:
            consumer.assign([place := TopicPartition(rig.input, 0)])
            await consumer.commit({place: 4})

    rig.send(ticks(10))
    run(set_offsets())
    assert rig.work().records == 6


def test_a_group_adds_to_its_files(rig, tmp_path):
    rows, paths = ticks(200), (tmp_path / "out.jsonl", tmp_path / "out.csv")
    rig.send(rows[:100])
    rig.work(sinks=[JsonLinesSink(paths[0]), CsvSink(paths[1])])
    with paths[0].open("a") as file:
        file.write('{"type": "cut short by a cra')
    rig.send(rows[100:])
    rig.work("final=true", sinks=[JsonLinesSink(paths[0]), CsvSink(paths[1])])
    assert by_key(lines(paths[0])) == rig.file_run()
    assert len(paths[1].read_text().splitlines()) == len(lines(paths[0])) + 1


def test_a_group_adds_to_a_parquet_file(rig, tmp_path):
    rows, path = ticks(200), tmp_path / "out.parquet"
    rig.send(rows[:100])
    rig.work(sinks=[ParquetSink(path)])
    rig.send(rows[100:])
    rig.work("final=true", sinks=[ParquetSink(path)])
    events = lines(tmp_path / "out.parquet.spool")
    assert by_key(events) == rig.file_run()
    assert pl.read_parquet(path)["id"].to_list() == [event["id"] for event in events]


def test_events_that_a_loop_did_not_take_come_again(rig):
    async def take(most):
        taken = []
        async with rig.pipeline(sinks=[]) as pipeline:
            async for event in pipeline:
                taken.append(event)
                if len(taken) == most:
                    break
        return taken, pipeline._status

    rig.send(ticks(30))
    run(take(1))
    taken, status = run(take(None))
    assert len(taken) == 30
    assert status.behind == 0
    assert status.checkpointed_at > status.arrived_at - 1


def test_the_example(rig):
    script = Path(__file__).parents[2] / "examples" / "kafka_worker.py"
    command = [sys.executable, script, rig.address, rig.input]
    done = subprocess.run(command, capture_output=True, text=True, timeout=90, check=True)
    assert done.stdout == "ACME: 100 -> 110 at index 120\n400 records of 2 keys so far\n"
    assert [message.key for message in rig.messages(f"{rig.input}-changes")] == [b"ACME"]
