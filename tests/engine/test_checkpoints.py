"""A pipeline with `state`, within one process. tests/cli/test_crashes.py kills real ones."""

import asyncio
import base64
import json
import threading
from pathlib import Path

import numpy as np
import pytest

import streamfilt as sf
from streamfilt.filters import snapshots
from streamfilt_connectors import CsvSource, JsonLinesSink
from tests.engine.driving import assert_carried_over
from tests.fixtures import make_snapshots

SCHEDULE = {"lag": 5, "smooth_every": 40, "window": 100, "refit_every": 100}
LINES = [f"{y:.3f}\n" for y in np.random.default_rng(0).normal(np.repeat([0, 6], 165))]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text("y\n" + "".join(LINES))
    return tmp_path


def run(to="out.jsonl", state="state", more=(), **options):
    sinks = [JsonLinesSink(to), *more]
    pipeline = sf.Pipeline(CsvSource("in.csv"), sinks=sinks, state=state, **SCHEDULE | options)
    return asyncio.run(pipeline.run())


def test_a_finished_run_repeats_nothing_and_a_grown_file_carries_on(folder):
    run("whole.jsonl", None)
    (folder / "in.csv").write_text("y\n" + "".join(LINES[:205]))
    run()
    part, again = (folder / "out.jsonl").read_bytes(), []
    run(more=[again.append])
    assert ((folder / "out.jsonl").read_bytes(), again) == (part, [])
    (folder / "in.csv").write_text("y\n" + "".join(LINES))
    assert run().records == 330
    assert (folder / "out.jsonl").read_bytes() == (folder / "whole.jsonl").read_bytes()


def test_other_settings_or_input_are_explained_and_change_nothing(folder):
    run()
    before = [(folder / name).read_bytes() for name in ("out.jsonl", "state/checkpoint")]
    with pytest.raises(sf.StreamError, match="lag was 5 and is now 6; put that back"):
        run(lag=6)
    with pytest.raises(sf.StreamError, match="number of outputs was 1 and is now 2"):
        run(more=[JsonLinesSink("other.jsonl")])
    (folder / "in.csv").write_text("y\n" + "".join(LINES[::-1]))
    with pytest.raises(sf.StreamError, match=r"in\.csv.*--state"):
        run()
    assert [(folder / name).read_bytes() for name in ("out.jsonl", "state/checkpoint")] == before


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: b"", "not a streamfilt snapshot"),
        (lambda data: data[:-9], "damaged"),
        (lambda data: data[:999] + bytes([data[999] ^ 1]) + data[1000:], "damaged"),
        (lambda data: data[:10] + bytes([99, 0]) + data[12:], "version 99.*upgrade"),
        (lambda data: snapshots.pack({"spec": 1}), "common"),
    ],
)
def test_a_damaged_or_newer_checkpoint_is_refused_by_name_and_kept(folder, damage, message):
    run()
    path, output = folder / "state/checkpoint", (folder / "out.jsonl").read_bytes()
    path.write_bytes(damaged := damage(path.read_bytes()))
    with pytest.raises(sf.StreamError, match=f"state/checkpoint: .*{message}.*left as it is"):
        run()
    assert (path.read_bytes(), (folder / "out.jsonl").read_bytes()) == (damaged, output)


def test_a_file_is_no_state_folder():
    with pytest.raises(sf.StreamError, match="takes a folder"):
        run(state="in.csv")


def test_a_quiet_source_is_checkpointed_and_holds_the_folder_alone(folder):
    async def quiet():
        yield 1.0
        await asyncio.Event().wait()

    async def main():
        task = asyncio.create_task(sf.Pipeline(quiet(), state="state", checkpoint_every=0.01).run())
        async with asyncio.timeout(60):
            while not (folder / "state/checkpoint").exists():  # noqa: ASYNC110
                await asyncio.sleep(0.01)
        with pytest.raises(sf.StreamError, match="another run is using the state in state"):
            await sf.Pipeline([], state="state").run()
        task.cancel()
        await asyncio.wait([task])
        return [event async for event in sf.Pipeline([2.0], state="state")]

    ids = [event["id"] for event in asyncio.run(main())]
    assert ids == ["step/changepoint/1", "smoothed/changepoint/0", "smoothed/changepoint/1"]


def test_events_that_a_consumer_left_unread_come_again():
    async def main(most):
        seen = []
        async with sf.Pipeline(CsvSource("in.csv"), state="state", checkpoint_every=1e-6) as flow:
            async for event in flow:
                seen.append(event["id"])
                if len(seen) == most:
                    break
        return seen

    first, second = asyncio.run(main(10)), asyncio.run(main(None))
    assert len({*first, *second}) == 2 * 330 + 1


def test_a_failing_source_leaves_what_it_gave_in_the_checkpoint():
    def failing():
        yield from (1.0, 2.0)
        raise OSError("unplugged")

    with pytest.raises(OSError, match="unplugged"):
        asyncio.run(sf.Pipeline(failing(), state="state").run())
    assert asyncio.run(sf.Pipeline([], state="state").run()).records == 2


def test_smoothing_and_refits_stay_off_the_event_loop(monkeypatch):
    threads = {}
    for name in ("_smooth_next", "_refit"):

        def spy(self, *window, name=name, real=getattr(sf.Changepoint, name)):  # noqa: B008
            threads.setdefault(name, set()).add(threading.current_thread())
            return real(self, *window)

        monkeypatch.setattr(sf.Changepoint, name, spy)
    asyncio.run(sf.Pipeline(map(float, LINES), **SCHEDULE).run())
    assert len(threads) == 2
    assert threading.current_thread() not in set.union(*threads.values())


@pytest.mark.parametrize("version", range(1, snapshots.VERSION + 1))
def test_a_checkpoint_of_every_format_version_resumes(folder, version):
    path = Path(make_snapshots.__file__).with_name(f"checkpoint_v{version}.json")
    stored = json.loads(path.read_text())
    (folder / "state").mkdir()
    for name, data in stored["files"].items():
        (folder / name).write_bytes(base64.b64decode(data))
    make_snapshots.run_in(folder)
    events = list(map(json.loads, (folder / "out.jsonl").read_text().splitlines()))
    assert {event["type"] for event in events} == {"change", "smoothed", "refit"}
    if version == 1:  # these were delivered before the last bars closed
        assert events[:75] == stored["events"][:75]
    for got, want in zip(events, stored["events"], strict=True):
        if version == 1:
            assert_carried_over(got, want)
            continue
        for name in want.keys() - {"parameters"}:
            close = isinstance(want[name], float)
            assert got[name] == (pytest.approx(want[name], 1e-6, 1e-9) if close else want[name])


def test_an_output_file_cannot_give_way_to_standard_output(folder):
    """The checkpoint would forget the file, and going back to that would empty it."""
    run()
    whole = (folder / "out.jsonl").read_bytes()
    with pytest.raises(sf.StreamError, match="an output was a file"):
        run(to="-")
    run()
    assert (folder / "out.jsonl").read_bytes() == whole
