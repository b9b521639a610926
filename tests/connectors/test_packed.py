import asyncio
import gzip
import io
import os
import tracemalloc
import zipfile
import zlib
from contextlib import aclosing

import pytest

from streamfilt.errors import StreamError
from streamfilt_connectors import open_source

TABLE = b"k,v\n" + b"".join(b"a,%d\n" % i for i in range(40_000))
VALUES = list(range(40_000))


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def test_gzip_in_several_members_and_padded(read):
    assert (
        read(gzip.compress(TABLE[:99], 1) + gzip.compress(TABLE[99:], 1) + bytes(9)).values
        == VALUES
    )


def test_gzip_a_byte_at_a_time(read, set_read_size):
    set_read_size(1)
    assert read(gzip.compress("v\n1\n2".encode("utf-16"))).values == [1, 2]


def test_a_flushed_gzip_line_is_handed_on_at_once(tmp_path):
    os.mkfifo(path := tmp_path / "fifo")
    packer = zlib.compressobj(wbits=31)

    async def converse(pipe):
        async with asyncio.timeout(60), aclosing(aiter(open_source(path))) as batches:
            for value in (1, 2):
                pipe.write(packer.compress(b"%d\n" % value) + packer.flush(zlib.Z_SYNC_FLUSH))
                assert (await anext(batches))[0].value == value

    with open(path, "r+b", buffering=0) as pipe:
        asyncio.run(converse(pipe))


@pytest.mark.parametrize(
    ("spoil", "cause", "values"),
    [
        (lambda data: data[:-10], "cut short", [1, 2]),
        (lambda data: data[:12], "cut short", []),
        (lambda data: data[:-8] + bytes(8), "damaged", [1, 2, 345]),
        (lambda data: data + b"rubbish", "damaged", [1, 2, 345]),
    ],
)
def test_bad_gzip_fails_after_its_good_rows(tmp_path, spoil, cause, values):
    (path := tmp_path / "in.csv.gz").write_bytes(spoil(gzip.compress(b"v\n1\n2\n345\n", 0)))
    got = []

    async def collect():
        async for batch in open_source(path):
            got.extend(record.value for record in batch)

    with pytest.raises(StreamError, match=f"gzip data is {cause}"):
        asyncio.run(collect())
    assert got == values


@pytest.mark.parametrize(
    "pack", [lambda data: gzip.compress(data, 1), lambda data: zipped({"a": data})]
)
def test_a_bomb_is_not_unpacked_into_memory(read_file, pack):
    content = pack(b"v\n" + b"1\n" * 300 + b"x" * 40_000_000 + b"\n2\n")
    tracemalloc.start()
    try:
        got = read_file(content)
        assert tracemalloc.get_traced_memory()[1] < 35_000_000
    finally:
        tracemalloc.stop()
    assert got.values[-1] == 2
    assert "limit" in got.rejected["line 302"]


def test_a_zip_of_one_table(read_file):
    files = {"d/": "", "d/a.csv": TABLE, "__MACOSX/d/._a.csv": "\0", "README.txt": "words"}
    assert read_file(zipped(files)).values == VALUES


@pytest.mark.parametrize(
    "pack", [lambda data: gzip.compress(data, 1), lambda data: zipped({"a": data})]
)
def test_packed_files_resume(read_file, pack):
    first = read_file(pack(TABLE)).batches[0]
    assert read_file(pack(TABLE), first.position).values == VALUES[len(first) :] != []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": "1", "b.csv": "2"}), "'a.csv', 'b.csv'; unpack"),
        (zipped({"[Content_Types].xml": "", "xl/a.xml": ""}), "workbook; save it as CSV"),
        (zipped({"a.csv": "1"}, zipfile.ZIP_BZIP2), "deflate"),
        (zipped({"a.csv": "1"})[:-9], "cut short"),
        (gzip.compress(gzip.compress(b"1"), mtime=0), "twice"),
    ],
    ids=range(5),
)
def test_archives_that_are_refused(read_file, content, message):
    with pytest.raises(StreamError, match=message):
        read_file(content)
