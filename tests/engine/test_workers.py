"""Worker processes: the same events at any number of them, and no loss or orphan when one dies."""

import asyncio
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import streamfilt as sf
from streamfilt.engine.core import Engine
from streamfilt.engine.workers import process, sizing
from streamfilt_connectors import CsvSink, CsvSource, JsonLinesSink
from tests.engine.driving import events_of, feed
from tests.engine.test_determinism import SCHEDULE, messy_stream

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it finds processes in /proc")

COMMAND = [sys.executable, "-m", "streamfilt", "run", "in.csv", "--key", "host", "--value", "ms"]


def children(pid):
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, parent = path.read_text().rpartition(")")[2].split()[:2]
        except OSError:
            continue
        found += [int(path.parent.name)] * (int(parent) == pid and state != "Z")
    return found


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def soon(condition):
    deadline = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return result


def rows(first, end):
    ys = np.random.default_rng(0).normal(np.repeat([0, 7] * 10, 2000))
    lines = (f"{1_700_000_000 + n},h{n * n % 23},{ys[n]:.2f}\n" for n in range(first, end))
    return "".join(
        line if n % 999 else "1700000000,h1,oops\n" for n, line in enumerate(lines, first + 1)
    )


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text("time,host,ms\n" + rows(0, 30_000))
    return tmp_path


def run(name, **options):
    events, sinks = [], [JsonLinesSink(f"{name}.jsonl"), CsvSink(f"{name}.csv")]
    source = CsvSource("in.csv", key="host", value="ms")
    summary = asyncio.run(sf.Pipeline(source, sinks=[*sinks, events.append], **options).run())
    return Path(f"{name}.jsonl").read_bytes(), Path(f"{name}.csv").read_bytes(), events, summary


@pytest.mark.parametrize(
    "options", [{}, {"bar": "40s", "transform": "diff", "expire": "1m"}], ids=str
)
def test_outputs_are_byte_for_byte_the_same(folder, options):
    before, want = children(os.getpid()), run("one", workers=1, **options)
    assert run("two", workers=2, **options) == want
    assert run("five", workers=5, state="state", checkpoint_every=1e-3, **options) == want
    assert children(os.getpid()) == before


@pytest.mark.parametrize("options", [{}, {"join": ["a,b", "a,c/d"], "lateness": "1s"}], ids=str)
def test_state_resumes_at_another_number_of_workers(options):
    records, options = messy_stream(0), SCHEDULE | options
    got = events_of(records, size=250, restart=True, workers=(3, 1, 2), **options)
    assert got == events_of(records, **options)


def test_workers_that_are_not_forked_give_the_same_events(monkeypatch):
    monkeypatch.setattr(process, "FORKS", False)
    records, options = messy_stream(0), SCHEDULE | {"bar": "1s", "lateness": "1s"}
    assert events_of(records, size=300, workers=(2,), **options) == events_of(records, **options)


@pytest.mark.parametrize("options", [{"strict": True}, {"max_keys": 3}], ids=str)
def test_a_stop_comes_at_the_same_event(options):
    records = [sf.Record(float(n % 5), "abc"[n % 3]) for n in range(3000)]
    records[1501] = sf.Record(np.inf, "d")

    def outcome(workers):
        events, batches = [], [sf.Batch(records[n : n + 200]) for n in range(0, 3000, 200)]
        with pytest.raises(sf.StreamError, match="record 1502") as stop:
            asyncio.run(
                sf.Pipeline(batches, sinks=[events.append], workers=workers, **options).run()
            )
        return events, str(stop.value)

    assert outcome(3) == outcome(1)


def test_by_default_they_start_only_for_a_backlog_of_several_keys(monkeypatch):
    monkeypatch.setattr(sizing, "cores", lambda: 3)
    monkeypatch.setattr(sizing, "_WORTH_A_FORK", 1e-3)
    before = children(os.getpid())
    for keys, size, want in [("ab", 50, 0), ("a", 2000, 0), ("ab", 2000, 3)]:
        engine = Engine(workers=None, emit=[])
        for _ in range(4):
            feed(engine, [sf.Record(1.0, keys[n % len(keys)]) for n in range(size)])
        assert len(children(os.getpid())) - len(before) == want
        engine.close()


def test_a_run_goes_on_without_the_workers_that_it_did_not_ask_for(monkeypatch):
    def refuse():
        raise BlockingIOError(11, "Resource temporarily unavailable")

    monkeypatch.setattr(os, "fork", refuse)
    monkeypatch.setattr(sizing, "cores", lambda: 2)
    records = [sf.Record(float(n % 7), str(n % 700)) for n in range(3000)]
    assert events_of(records, workers=(None,)) == events_of(records)
    with pytest.raises(sf.StreamError, match=r"cannot start 2 worker.*lower --workers"):
        events_of(records, workers=(2,))


def test_a_live_record_is_delivered_without_waiting_for_the_next():
    async def main():
        answered = asyncio.Queue()

        async def source():
            for n in range(20):
                yield sf.Record(float(n), "ab"[n % 2])
                assert (await answered.get())["value"] == n

        pipeline = sf.Pipeline(source(), sinks=[answered.put], emit=["step"], workers=2)
        return await asyncio.wait_for(pipeline.run(), 120)

    assert asyncio.run(main()).records == 20


def test_a_source_that_fails_loses_nothing_that_was_with_the_workers(tmp_path):
    def source():
        for _ in range(8):
            yield sf.Batch(sf.Record(float(n % 5), "ab"[n % 2]) for n in range(500))
        raise OSError("unplugged")

    events = []
    with pytest.raises(OSError, match="unplugged"):
        asyncio.run(
            sf.Pipeline(
                source(), sinks=[events.append], emit=["step"], workers=2, state=tmp_path
            ).run()
        )
    assert (
        len(events)
        == asyncio.run(sf.Pipeline([], emit=["step"], state=tmp_path).run()).records
        == 4000
    )


def test_an_error_in_a_worker_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(sf.Changepoint, "_smooth_next", lambda *_: [][0])
    with pytest.raises(IndexError) as error:
        events_of(map(sf.Record, [1.0] * 300), workers=(2,))
    assert "In a worker process" in error.value.__notes__[0]


@pytest.mark.parametrize("workers", [0, -1, 1.5, "2", 10**6])
def test_a_bad_number_of_workers_is_refused(workers):
    with pytest.raises((TypeError, ValueError), match="workers must"):
        sf.Pipeline([], workers=workers)


@pytest.fixture
def following(folder):
    """A command that follows a file with two workers, has made a checkpoint, and is idle."""
    (folder / "in.csv").write_text("time,host,ms\n" + rows(0, 10_000))
    flags = ["--to", "out.jsonl", "--state", "state", "--checkpoint-every", "10ms"]
    with subprocess.Popen(
        [*COMMAND, *flags, "--follow", "--workers", "2"],
        stderr=subprocess.PIPE, text=True, start_new_session=True,
    ) as parent:  # fmt: skip
        try:
            soon(lambda: (folder / "state/checkpoint").exists())
            yield parent, soon(lambda: len(found := children(parent.pid)) == 2 and found)
        finally:
            parent.kill()
    (folder / "in.csv").write_text("time,host,ms\n" + rows(0, 30_000))
    subprocess.run([*COMMAND, *flags, "--workers", "3"], check=True, capture_output=True)
    assert (folder / "out.jsonl").read_bytes() == run("whole", workers=1)[0]


@pytest.mark.parametrize("busy", [False, True], ids=["idle", "busy"])
def test_a_worker_that_dies_stops_the_run_and_loses_nothing(folder, following, busy):
    parent, workers = following
    if busy:
        with (folder / "in.csv").open("a") as file:
            file.write(rows(10_000, 30_000))
        time.sleep(0.1)
    os.kill(workers[1], signal.SIGKILL)
    assert parent.wait(60) == 1
    said = parent.stderr.read()
    assert "Traceback" not in said
    last = said.splitlines()[-1]
    assert last.startswith(
        f"streamfilt: error: worker process {workers[1]} was killed by SIGKILL; "
    )
    assert not any(map(is_running, workers))


def test_a_killed_parent_leaves_no_orphan(following):
    parent, workers = following
    parent.kill()
    soon(lambda: not any(map(is_running, workers)))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_the_whole_group_is_a_clean_stop(following, number):
    parent, workers = following
    os.killpg(parent.pid, number)
    assert parent.wait(60) == 128 + number
    assert "error" not in parent.stderr.read()
    assert not any(map(is_running, workers))
