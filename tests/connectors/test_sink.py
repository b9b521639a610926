import asyncio
import csv
import json
import os
import subprocess
import sys
from contextlib import aclosing

import pytest

from streamfilt.engine.protocols import ResumableSink, Sink
from streamfilt.errors import StreamError
from streamfilt_connectors import CsvSink, JsonLinesSink, open_sink

FLOOD = """
import asyncio, contextlib, sys
from streamfilt_connectors import JsonLinesSink
async def main():
    async with contextlib.aclosing(JsonLinesSink("-")) as sink:
        await asyncio.wait_for(sink.send([{"a": 1}] * 100_000), float(sys.argv[1]))
try:
    asyncio.run(main())
except (BrokenPipeError, TimeoutError) as error:
    print(type(error).__name__, file=sys.stderr)
"""


def send(path, *batches):
    async def main():
        async with aclosing(JsonLinesSink(path)) as sink:
            for events in batches:
                await sink.send(events)

    asyncio.run(main())


def test_every_send_reaches_the_file(tmp_path):
    path = tmp_path / "out.jsonl"

    async def main():
        async with aclosing(JsonLinesSink(path)) as sink:
            assert isinstance(sink, Sink)
            await sink.send([{"key": "é"}])
            assert path.read_bytes() == '{"key":"é"}\n'.encode()
            await sink.send([{"a": float("nan")}, {"a": 1.5}])
            assert path.read_bytes().endswith(b'}\n{"a":null}\n{"a":1.5}\n')

    asyncio.run(main())


def test_an_older_output_lasts_until_the_first_send(tmp_path):
    path = tmp_path / "out.jsonl"
    path.write_text("older")
    send(path)
    assert path.read_text() == "older"
    send(path, [])
    assert path.read_text() == ""


def test_errors_name_the_path_and_cause(tmp_path):
    with pytest.raises(StreamError, match=r"out\.jsonl: No such file"):
        send(tmp_path / "absent" / "out.jsonl", [{}])


def test_a_replaced_stdout_is_used_and_left_open(capsys):
    send("-", [{"a": 1}])
    print("after")
    assert capsys.readouterr().out == '{"a":1}\nafter\n'


@pytest.mark.parametrize(
    ("reader_gone", "seconds", "error"),
    [(True, 60, "BrokenPipeError"), (False, 0.1, "TimeoutError")],
)
def test_a_reader_that_leaves_or_stalls(reader_gone, seconds, error):
    reader, writer = os.pipe()
    with open(reader) as near, open(writer, "w") as far:
        if reader_gone:
            near.close()
        command = [sys.executable, "-c", FLOOD, str(seconds)]
        done = subprocess.run(command, stdout=far, stderr=subprocess.PIPE, text=True, timeout=60)
    assert (done.returncode, done.stderr.strip()) == (0, error)


def carry_on(sink, position, kept, lost=()):
    """Resume, send and commit, then send what a crash would leave behind."""

    async def main():
        async with aclosing(sink):
            assert isinstance(sink, ResumableSink)
            await sink.resume(position)
            await sink.send(kept)
            end = await sink.commit()
            await sink.send(lost)
            return end

    return asyncio.run(main())


def test_resuming_drops_what_followed_the_commit(tmp_path):
    path, position = tmp_path / "out", None
    for kept in ([], [{"a": 1}], [], [{"a": 2}]):
        position = carry_on(JsonLinesSink(path), position, kept, [{"lost": True}])
    carry_on(JsonLinesSink(path), position, [])
    assert path.read_text() == '{"a":1}\n{"a":2}\n'


@pytest.mark.parametrize(
    ("now", "cause"), [(None, "missing"), ("{", "shorter"), ('{"a":2}\nmore', "edited")]
)
def test_another_output_is_refused_and_left_alone(tmp_path, now, cause):
    path = tmp_path / "out"
    position = carry_on(JsonLinesSink(path), None, [{"a": 1}])
    path.write_text(now) if now else path.unlink()
    with pytest.raises(StreamError, match=f"{cause}.*--state"):
        carry_on(JsonLinesSink(path), position, [])
    assert (path.read_text() if path.exists() else None) == now


def test_streams_have_no_position(tmp_path, capsys):
    os.mkfifo(path := tmp_path / "fifo")
    with open(path, "r+b", buffering=0) as reader:
        for target in (path, "-"):
            assert carry_on(JsonLinesSink(target), {"size": 9, "checksum": 1}, [{}]) is None
        assert reader.read(9).decode() == capsys.readouterr().out == "{}\n"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_fails_the_send_and_any_later_commit():
    async def main():
        async with aclosing(JsonLinesSink("/dev/full")) as sink:
            for call in (lambda: sink.send([{}]), sink.commit):
                with pytest.raises(StreamError, match=r"No space left on device; free some"):
                    await call()

    asyncio.run(main())


EVENTS = [
    {"type": "step", "key": "é", "index": 0, "value": -1.5, "mean": [1, None], "p_high": 0.5},
    {"type": "rejected", "text": 'a,"b"\r\nc', "value": float("nan")},
    {"type": "refit", "accepted": True, "extra": {"a": "=1"}},
]


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_csv_holds_every_field(tmp_path):
    carry_on(open_sink(path := tmp_path / "out.CSV"), None, EVENTS)
    step, rejected, refit = ({k: v for k, v in row.items() if v} for row in rows(path))
    assert step == {
        **{"type": "step", "key": "é", "index": "0", "value": "-1.5"},
        **{"mean": "[1,null]", "extra": '{"p_high":0.5}'},
    }
    assert rejected == {"type": "rejected", "text": 'a,"b"\r\nc'}
    assert json.loads(refit["extra"]) == {"accepted": True, "extra": {"a": "=1"}}


def test_csv_is_the_same_through_restarts(tmp_path):
    carry_on(CsvSink(whole := tmp_path / "whole"), None, EVENTS)
    path, position = tmp_path / "broken", None
    for kept in ([], EVENTS[:1], [], EVENTS[1:]):
        position = carry_on(CsvSink(path), position, kept, EVENTS)
    carry_on(CsvSink(path), position, [])
    assert path.read_bytes() == whole.read_bytes()
    with pytest.raises(StreamError, match="other columns"):
        carry_on(CsvSink(path, columns=["value"]), position, [])


def test_csv_columns_follow_the_common_ones(tmp_path):
    carry_on(open_sink(path := tmp_path / "out.csv", columns=["p_high", "key"]), None, [])
    assert path.read_text() == "type,id,key,filter,index,time,p_high,extra\n"


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@a", "\t=1", "\r=1", "  =1", "'a"])
def test_text_is_never_a_formula(tmp_path, text):
    carry_on(CsvSink(path := tmp_path / "out"), None, [{"key": text, "value": -1}])
    assert (rows(path)[0]["key"], rows(path)[0]["value"]) == (f"'{text}", "-1")


def test_the_extension_picks_the_sink():
    assert {type(open_sink(name)) for name in ("-", "out", "out.jsonl")} == {JsonLinesSink}
    for name in ("out.csv.gz", "out.xlsx", "s3://bucket/out.csv"):
        with pytest.raises(StreamError, match=r"cannot write .*; "):
            open_sink(name)
