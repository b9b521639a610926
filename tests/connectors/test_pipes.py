import asyncio
import os
import pty
import subprocess
import sys
import threading
from contextlib import aclosing

import pytest

from streamfilt_connectors import open_source

PRINT_VALUES = """
import asyncio, sys
from streamfilt_connectors import open_source
async def main():
    async for batch in open_source(sys.argv[1]):
        for record in batch:
            print(record.value)
try:
    asyncio.run(asyncio.wait_for(main(), float(sys.argv[2])))
except TimeoutError:
    print("cancelled")
"""


def run(location, seconds=60, **streams):
    command = [sys.executable, "-X", "dev", "-c", PRINT_VALUES, location, str(seconds)]
    done = subprocess.run(command, capture_output=True, timeout=60, **streams)
    assert (done.returncode, done.stderr) == (0, b"")
    return done.stdout.decode().split()


@pytest.mark.parametrize(
    "lines",
    [
        ["1\n", "2\n"],
        ["1\r", "2\r"],
        ['{"v": 1}\n', '{"v": 2}\n'],
        ["Title\ndate;v\n2024-01-31;1,0\n", "2024-02-01;2,0\n"],
        ["k,v\na,1\n", '"stray,7\nb,2\n'],
    ],
)
def test_each_line_is_yielded_before_the_next_is_written(tmp_path, lines):
    os.mkfifo(path := tmp_path / "fifo")
    source = open_source(path)

    async def converse(pipe):
        async with asyncio.timeout(60), aclosing(aiter(source)) as batches:
            for value, line in enumerate(lines, 1):
                pipe.write(line.encode())
                assert (await anext(batches))[-1].value == value

    with open(path, "r+b", buffering=0) as pipe:
        asyncio.run(converse(pipe))
    assert source.progress is None


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        'k,v\r\né,1.5\r\n"a\r\nb",2\r\n\r\n"c,3\r\nd, x\r\n'
        'e,"1,000"\r\n"",""\r\nf,NA\r\ng,1,\r\nh,4',
        '{"k":"é","v":1}\r\n\r\n{"k":1,"v":"2.5"}\r\n{"v":3}\r\n{\r\n{"k":"a","v":NaN}',
    ],
)
def test_chunk_sizes_do_not_change_the_records(read, set_read_size, text, encoding):
    whole = read(text.encode(encoding), key="k").items
    assert len(whole) >= 5
    for size in (1, 2, 3, 7, 16):
        set_read_size(size)
        assert read(text.encode(encoding), key="k").items == whole


@pytest.mark.parametrize("location", ["-", "/dev/stdin"])
def test_stdin_as_a_pipe(location):
    assert run(location, input=b'{"v": 1}\n{"v": 2}\n') == ["1.0", "2.0"]


def test_stdin_as_a_file_is_read_from_where_it_stands_and_oldest_first(tmp_path):
    path = tmp_path / "input"
    path.write_text("9\n2024-01-02,2\n2024-01-01,1\n")
    with open(path, "rb", buffering=0) as file:
        file.seek(2)
        assert run("-", stdin=file) == ["1.0", "2.0"]


def test_stdin_as_a_terminal():
    keyboard, terminal = pty.openpty()
    try:
        os.write(keyboard, b"1\n2\n\x04")
        assert run("-", stdin=terminal) == ["1.0", "2.0"]
    finally:
        os.close(keyboard)
        os.close(terminal)


def test_a_process_cancelled_on_idle_stdin_exits_cleanly():
    reader, writer = os.pipe()
    try:
        assert run("-", 0.1, stdin=reader) == ["cancelled"]
    finally:
        os.close(reader)
        os.close(writer)


def test_cancelling_on_a_fifo_with_no_writer_leaves_no_thread(tmp_path):
    os.mkfifo(path := tmp_path / "fifo")
    before = set(threading.enumerate())

    async def wait():
        await asyncio.wait_for(anext(aiter(open_source(path))), 0.1)

    with pytest.raises(TimeoutError):
        asyncio.run(wait())
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()


def test_importing_is_cheap():
    code = "import sys, streamfilt_connectors; print({'numpy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
