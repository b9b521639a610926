import asyncio
import gzip
from contextlib import aclosing

import pytest

from streamfilt.engine.records import Gap
from streamfilt.errors import StreamError
from streamfilt_connectors import open_source


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log"


def append(path, text):
    with open(path, "a") as file:
        file.write(text)


def follow(path, script, after=None, **options):
    """Runs a script of expected values, "gap", and changes to make while the source waits."""
    source = open_source(path, follow=True, **options)
    if after:
        source.resume(after)

    async def main():
        waiting, items = None, []
        async with asyncio.timeout(60), aclosing(aiter(source)) as batches:
            for step in script:
                if not items:
                    waiting = waiting or asyncio.ensure_future(anext(batches))
                if callable(step):
                    assert not (await asyncio.wait([waiting], timeout=0.07))[0]
                    step()
                    continue
                if not items:
                    batch, waiting = await waiting, None
                    items = list(batch)
                item = items.pop(0)
                assert ("gap" if isinstance(item, Gap) else item.value) == step
        assert not items
        return batch.position

    return asyncio.run(main())


@pytest.mark.parametrize(
    "parts", [("k,v\n", "a,1", "2\na,3", "4\n"), ('{"v"', ":1", '2}\n{"v":3', "4}\n")]
)
def test_half_written_lines_wait(path, parts):
    path.touch()
    writes = [lambda part=part: append(path, part) for part in parts]
    follow(path, [*writes[:3], 12, writes[3], 34])


def test_rotation_finishes_the_old_file_first(path):
    path.write_text("a,v\n0,1\n")
    old = path.with_name("old")

    def rotate():
        path.rename(old)
        path.touch()

    def move_on():
        append(old, "0,2\n")
        append(path, "v,a\n3,0\n")

    follow(path, [1, rotate, move_on, 2, "gap", 3], value="v")


@pytest.mark.parametrize("rows", ["0;7\n", "0;7\n" + "\n" * 50])
def test_truncation_keeps_the_header_and_the_decimal_mark(path, rows):
    path.write_text("a;v\n0;1,5\n")
    end = follow(path, [1.5, lambda: path.write_text(rows), "gap", 7], value="v")
    append(path, "0;1.000\n")
    follow(path, [1000], end, value="v")


def test_resuming(path):
    path.write_text("1\n2")
    end = follow(path, [1])
    append(path, "5\n")
    end = follow(path, [25], end)
    path.write_text("")
    end = follow(path, ["gap"], end)
    follow(path, [lambda: append(path, "9\n"), 9], end)


def test_what_cannot_be_followed(path):
    with pytest.raises(StreamError, match="No such file"):
        follow(path, [1])
    path.write_bytes(gzip.compress(b"1\n"))
    with pytest.raises(StreamError, match="drop --follow"):
        follow(path, [1])


def test_a_pipe_ends_as_usual(read_pipe):
    assert read_pipe("1\n2", follow=True).values == [1, 2]
    with pytest.raises(StreamError, match="empty"):
        read_pipe("", follow=True)


def test_following_on_from_a_run_that_read_a_line_with_no_newline(path, drain):
    path.write_text("1\n2")
    follow(path, [lambda: append(path, "\n3\n"), 3], drain(open_source(path)).end)
