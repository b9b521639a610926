"""Whatever befalls its workers, a group's output is that of a file run."""

import asyncio
import itertools
import random
import signal
import threading
import time

import pytest
from aiokafka import AIOKafkaProducer, errors
from aiokafka.admin import NewTopic

from streamfilt.engine.core import Engine
from streamfilt_connectors._kafka import clients, partition
from tests.kafka.rig import FLAGS, by_key, once, run, soon, ticks, until
from tests.kafka_broker import Broker

pytestmark = pytest.mark.xdist_group("kafka")


def test_sigkill_at_random_moments(rig, kafka_broker):
    moments = random.Random(1)
    eager = {"cleanup.policy": "compact", "segment.ms": "300", "min.cleanable.dirty.ratio": "0.01"}
    rig.admin(lambda admin: admin.create_topics([NewTopic(rig.state, 2, 1, None, eager)]))
    with rig.trickling():
        worker = rig.worker("session_timeout=1")
        for turn in range(3):
            rig.await_progress()
            heir = rig.worker("session_timeout=1") if turn < 2 else None
            time.sleep(moments.uniform(0, 1.5))
            assert worker.end(signal.SIGKILL) == -signal.SIGKILL
            worker = heir
    if isinstance(kafka_broker, Broker):  # whose cleaner is set to be quick
        until(lambda: rig.messages(rig.state)[0].offset > 0)
    rig.check_exactly_once()


def test_a_worker_joins_and_leaves_in_mid_batch(rig, monkeypatch):
    process = Engine.process
    first, second = (rig.pipeline(rig.source(follow=True)) for _ in range(2))

    def slowly(*arguments):  # so that a batch is in hand nearly all the time
        time.sleep(0.05)
        return process(*arguments)

    async def main():
        staying = asyncio.create_task(first.run())
        await soon(lambda: first.summary.records)
        visiting = asyncio.create_task(second.run())
        await soon(lambda: second._status.checkpointed_at)
        assert (first.summary.keys, second.summary.keys) == (3, 3)
        second.stop()
        await visiting
        await asyncio.to_thread(rig.await_progress)
        assert first.summary.keys == 6
        first.stop()
        await staying

    with rig.trickling(), monkeypatch.context() as patch:
        patch.setattr(Engine, "process", slowly)
        run(main())
    rig.check_exactly_once()


def test_a_worker_frozen_past_its_session_timeout(rig):
    with rig.trickling():
        frozen, other = rig.worker(), rig.pipeline(rig.source(follow=True))
        rig.await_progress()
        frozen.process.send_signal(signal.SIGSTOP)

        async def main():
            running = asyncio.create_task(other.run())
            await asyncio.to_thread(rig.await_progress)
            assert other.summary.keys == 6
            frozen.process.send_signal(signal.SIGCONT)
            await soon(lambda: other.summary.keys == 3)
            await asyncio.to_thread(rig.await_progress)
            other.stop()
            await running

        run(main())
    assert frozen.end(signal.SIGTERM) == 128 + signal.SIGTERM
    assert "Traceback" not in frozen.said
    rig.check_exactly_once()


def test_a_broker_restart_and_sigterm_while_it_is_down(rig, own_broker):
    other = rig.url(f"other-{rig.group}")
    feed = rig.folder / "feed.jsonl"
    feed.write_text('{"value": 1}\n')
    with rig.trickling():
        survivor = rig.worker("session_timeout=6")
        doomed = [
            rig.command(rig.url(rig.input), "--group=doomed", "--to", other, *FLAGS),
            rig.command(rig.url(rig.input), "--to", rig.folder / "alone.jsonl", *FLAGS),
            rig.command(feed, "--follow", "--to", rig.url(f"fed-{rig.group}")),
        ]
        until(lambda: "partitions: 0, 1" in doomed[0].said and "created it" in doomed[2].said)
        until(lambda: (rig.folder / "alone.jsonl").exists() and rig.messages(f"fed-{rig.group}"))
        rig.await_progress()
        own_broker.kill()
        try:
            with feed.open("a") as file:
                file.write('{"value": 2}\n')
            time.sleep(0.5)
            deadline = time.monotonic() + 15
            for worker in doomed:
                worker.process.send_signal(signal.SIGTERM)
            statuses = [worker.end(seconds=deadline - time.monotonic()) for worker in doomed]
        finally:
            own_broker.start()
        assert statuses == [128 + signal.SIGTERM, 128 + signal.SIGTERM, 1]
        assert "did not take the last events" in doomed[2].said
        until(lambda: "answers again" in survivor.said)
        rig.await_progress()
    assert survivor.end(signal.SIGTERM) == 128 + signal.SIGTERM
    assert "does not answer" in survivor.said
    for worker in [survivor, *doomed]:
        assert all(line.startswith("streamfilt: ") for line in worker.said.splitlines())
    rig.check_exactly_once()


def test_resuming_after_exactly_one_record(rig):
    rows = ticks(200)
    rig.send(rows[:1])
    assert rig.work().records == 1
    assert [event["id"] for event in rig.events()] == ["step/changepoint/0/s0"]
    rig.send(rows[1:])
    rig.check_exactly_once()


def failing(monkeypatch, name, turns, *, after):
    """Make some calls of a producer's method fail, before or after they have done their work."""
    real, calls = getattr(AIOKafkaProducer, name), []

    async def method(*arguments, **keywords):
        if threading.current_thread() is threading.main_thread():  # not the rig's own producer
            calls.append(name)
            if len(calls) in turns:
                if after:
                    await real(*arguments, **keywords)
                raise errors.KafkaConnectionError
        return await real(*arguments, **keywords)

    monkeypatch.setattr(AIOKafkaProducer, name, method)
    monkeypatch.setattr(partition, "_RETRY_SECONDS", 0)
    return calls


def work_until(rig, query, condition):
    async def main():
        pipeline = rig.pipeline(rig.source(query, follow=True), checkpoint_every=0.3)
        running = asyncio.create_task(pipeline.run())
        await soon(lambda: running.done() or condition())
        pipeline.stop()
        await running

    with rig.trickling():
        run(main())


def test_a_failure_at_each_step_of_a_commit(rig, monkeypatch):
    with monkeypatch.context() as patch:
        failing(patch, "send_batch", {8, 30}, after=True)
        failing(patch, "send_offsets_to_transaction", {5, 12}, after=True)
        failing(patch, "commit_transaction", {7, 13}, after=True)
        commits = failing(patch, "commit_transaction", {1, 10}, after=False)
        work_until(rig, "", lambda: len(commits) > 17)
    rig.check_exactly_once()
    assert len(rig.events("read_uncommitted")) > len(rig.events())


def test_at_least_once_loses_nothing_and_needs_no_transactions(rig, monkeypatch):
    query = "delivery=at-least-once"
    monkeypatch.delattr(AIOKafkaProducer, "begin_transaction")
    with monkeypatch.context() as patch:
        sends = failing(patch, "send_batch", {3, 14, 15, 28, 41}, after=False)
        work_until(rig, query, lambda: len(sends) > 50)
    rig.work(f"{query}&final=true")
    assert by_key(once(rig.events())) == rig.file_run()


def test_long_work_does_not_cost_the_membership(rig, monkeypatch, caplog):
    """The work holds the interpreter as a compile does, for three session timeouts."""
    process, spun = Engine.process, []

    def slowly(*arguments):
        deadline = time.monotonic() + 3
        while not spun and time.monotonic() < deadline:
            sum(range(1000))
        spun.append(True)
        return process(*arguments)

    rig.send(ticks(60))
    monkeypatch.setattr(Engine, "process", slowly)
    caplog.set_level("INFO", "aiokafka.consumer.group_coordinator")
    assert rig.work("session_timeout=1").records == 60
    assert caplog.text.count("Joined group") == 1
    assert "Heartbeat failed" not in caplog.text


@pytest.mark.parametrize("delivery", ["exactly-once", "at-least-once"])
def test_two_workers_that_each_think_they_own_every_partition(rig, monkeypatch, delivery):
    consumer, numbers, query = clients.consumer, itertools.count(), f"delivery={delivery}"

    def apart(address, **settings):
        if "group_id" in settings:
            settings["group_id"] += f"-{next(numbers)}"
        return consumer(address, **settings)

    monkeypatch.setattr(clients, "consumer", apart)
    monkeypatch.setattr(partition, "_RETRY_SECONDS", 0.5)
    sources = [rig.source(query, follow=True) for _ in range(2)]
    rivals = [rig.pipeline(source, checkpoint_every=0.2) for source in sources]

    async def main():
        running = asyncio.gather(*(rival.run() for rival in rivals))
        await soon(lambda: running.done() or min(r.summary.records for r in rivals) > 300)
        for rival in rivals:
            rival.stop()
        await running

    with rig.trickling():
        run(main())
    if delivery == "exactly-once":
        assert any("starts over" in note for source in sources for note in source.notes)
        rig.check_exactly_once()
    else:
        rig.work(f"{query}&final=true")
        assert by_key(once(rig.events())) == rig.file_run()
