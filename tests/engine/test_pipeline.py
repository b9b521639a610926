import asyncio
import itertools
import json

import numpy as np
import pytest

import streamfilt as sf
from streamfilt_connectors import CsvSource, JsonLinesSink

YS = [1.0, 1.2, 0.9] * 20 + [5.0, 5.1, 4.9]


class Collector:
    def __init__(self):
        self.events, self.closes = [], 0

    async def send(self, events):
        await asyncio.sleep(0)
        self.events += events

    async def aclose(self):
        self.closes += 1


def run(coroutine):
    return asyncio.run(asyncio.wait_for(coroutine, 60))


async def one_by_one():
    for y in YS:
        yield y


def test_every_kind_of_source_and_sink_gives_the_same_events():
    want = Collector()
    summary = run(sf.Pipeline(YS, [sf.Changepoint()], [want]).run())
    assert (summary.records, summary.changes, summary.keys, want.closes) == (63, 1, 1, 1)
    for source in (iter(YS), one_by_one(), [sf.Batch(map(sf.Record, YS))]):
        called, awaited = [], asyncio.Queue()
        run(sf.Pipeline(source, sinks=[called.append, awaited.put]).run())
        assert called == want.events == [awaited.get_nowait() for _ in range(awaited.qsize())]


def test_a_file_in_and_a_file_out(tmp_path):
    (tmp_path / "in.csv").write_text("host,ms\n" + "".join(f"a,{y}\nb,3\n" for y in YS))
    source, sink = CsvSource(tmp_path / "in.csv", key="host"), JsonLinesSink(tmp_path / "out")

    async def main():
        async with sf.Pipeline(source, sinks=[sink], emit=["change"]) as pipeline:
            return [event async for event in pipeline]

    (event,) = run(main())
    assert (event["key"], event["at"]) == ("a", 60)
    assert json.loads((tmp_path / "out").read_text()) == event


def test_the_source_is_read_no_faster_than_the_sink_takes():
    read, leads = [], []

    async def source():
        for y in range(50):
            read.append(y)
            yield y

    async def slow(event):
        await asyncio.sleep(0.001)
        leads.append(len(read) - event["index"])

    run(sf.Pipeline(source(), sinks=[slow], emit=["step"]).run())
    assert leads == [1] * 50


@pytest.mark.parametrize("way", ["stop", "break", "cancel"])
def test_an_idle_source_can_be_left_and_everything_is_closed(way):
    sink, closed = Collector(), []

    async def idle():
        try:
            yield 1.0
            await asyncio.Event().wait()
        finally:
            closed.append(True)

    async def main():
        async with sf.Pipeline(idle(), sinks=[sink], smooth_every=0) as pipeline:
            if way == "break":
                async for _ in pipeline:
                    break
            else:
                task = asyncio.create_task(pipeline.run())
                while not sink.events:  # noqa: ASYNC110
                    await asyncio.sleep(0.01)
                pipeline.stop() if way == "stop" else task.cancel()
                await asyncio.wait([task])
                assert task.cancelled() == (way == "cancel")
        return len(sink.events), sink.closes, list(closed)

    assert run(main()) == (1, 1, [True])


def test_an_endless_generator_lets_other_tasks_run():
    async def main():
        pipeline = sf.Pipeline(itertools.repeat(1.0), emit=[])
        asyncio.get_running_loop().call_later(0.2, pipeline.stop)
        return await pipeline.run()

    assert run(main()).records > 0


def test_events_before_a_failure_are_delivered():
    sink = Collector()
    with pytest.raises(sf.StreamError, match="record 3"):
        run(sf.Pipeline([1, 2, "three", 4], sinks=[sink], strict=True).run())
    assert (len(sink.events), sink.closes) == (2, 1)


def test_a_source_that_times_out_is_not_taken_for_one_that_ended():
    async def source():
        yield 1.0
        raise TimeoutError("the feed")

    with pytest.raises(TimeoutError, match="the feed"):
        run(sf.Pipeline(source()).run())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"source": "prices.csv"}, "use streamfilt_connectors"),
        ({"filters": [sf.Changepoint]}, r"such as Changepoint\(\)"),
        ({"filters": []}, "at least one filter"),
        ({"filters": {"a/b": sf.Changepoint()}}, "no slash"),
        ({"sinks": ["out.jsonl"]}, "a sink has send"),
        ({"emit": ["changes"]}, "did you mean 'change'"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sf.Pipeline(**{"source": YS, **arguments})


def test_a_pipeline_runs_once():
    pipeline = sf.Pipeline(YS)
    run(pipeline.run())
    with pytest.raises(RuntimeError, match="runs once"):
        run(pipeline.run())


@pytest.mark.parametrize("own_iterator", [False, True])
def test_a_source_with_aclose_is_closed_once(own_iterator):
    class Feed(Collector):
        def __aiter__(self):
            return self if own_iterator else one_by_one()

        async def __anext__(self):
            raise StopAsyncIteration

    run(sf.Pipeline(feed := Feed()).run())
    assert feed.closes == 1


def test_a_plain_generator_is_closed_after_a_stop():
    source = (1.0 for _ in itertools.count())
    pipeline = sf.Pipeline(source, sinks=[lambda event: pipeline.stop()])
    assert run(pipeline.run()).records == 1
    assert next(source, "closed") == "closed"


def test_a_sized_source_that_fails_loses_nothing_it_yielded():
    class Failing(list):
        def __iter__(self):
            yield from (1.0, 2.0)
            raise OSError("the disk")

    sink = Collector()
    with pytest.raises(OSError, match="the disk"):
        run(sf.Pipeline(Failing(), sinks=[sink]).run())
    assert [event["value"] for event in sink.events] == [1.0, 2.0]


def test_a_time_is_iso_text_or_its_record_is_rejected():
    times = [np.datetime64("2024-01-31T09:30:00"), np.datetime64("NaT"), 1.7e9, object(), "2025"]
    sink = Collector()
    records = [sf.Record(1.0, time=t) for t in times]
    summary = run(sf.Pipeline(records, sinks=[sink], smooth_every=0).run())
    assert [(event["type"], event["index"], event["time"]) for event in sink.events] == [
        ("step", 0, "2024-01-31T09:30:00"),
        ("step", 1, None),
        ("rejected", None, None),
        ("rejected", None, None),
        ("step", 2, "2025"),
    ]
    assert summary.rejected == 2


def test_an_empty_source_empties_an_older_output(tmp_path):
    (out := tmp_path / "out").write_text("old\n")
    run(sf.Pipeline([], sinks=[JsonLinesSink(out)]).run())
    assert out.read_text() == ""


def test_a_sink_that_wants_other_types_gets_those_alone():
    watcher, plain = Collector(), Collector()
    watcher.wants = {"smoothed"}
    run(sf.Pipeline(YS, sinks=[watcher, plain], emit=["change"]).run())
    assert [event["type"] for event in watcher.events] == ["smoothed"] * len(YS)
    assert [event["type"] for event in plain.events] == ["change"]


def test_a_subclass_of_a_file_sink_has_its_own_send_called(tmp_path):
    class Tagging(JsonLinesSink):
        async def send(self, events):
            await super().send([event | {"tag": 1} for event in events])

    run(sf.Pipeline(YS, sinks=[Tagging(tmp_path / "out")], emit=["change"]).run())
    assert json.loads((tmp_path / "out").read_text())["tag"] == 1


def test_a_leg_that_never_came_is_named():
    with pytest.raises(sf.StreamError, match="no record had the key 'wit'"):
        run(sf.Pipeline([sf.Record(1.0, "brent")], join="brent,wit").run())
