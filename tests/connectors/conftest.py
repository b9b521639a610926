import asyncio
import os
import threading
from contextlib import suppress

import msgspec
import pytest

from streamfilt.engine.records import Batch, Record, Rejected
from streamfilt_connectors import open_source
from streamfilt_connectors._files import input as reading


class Reading:
    """Everything a source yields."""

    def __init__(self, source, position=None):
        if position is not None:
            source.resume(msgspec.msgpack.decode(msgspec.msgpack.encode(position)))

        async def collect():
            async with asyncio.timeout(60):
                return [batch async for batch in source]

        self.batches = batches = asyncio.run(collect())
        assert all(batch.position is not None for batch in batches)
        self.end = batches[-1].position if batches else position
        assert all(type(batch) is Batch and batch for batch in batches)
        self.items = [item for batch in batches for item in batch]
        self.records = [item for item in self.items if isinstance(item, Record)]
        self.rejected = {i.where: i.cause for i in self.items if isinstance(i, Rejected)}
        self.values = [record.value for record in self.records]
        self.keys = [record.key for record in self.records]
        self.times = [record.time for record in self.records]
        self.notes = "\n".join(source.notes)


def as_bytes(content):
    return content if isinstance(content, bytes) else content.encode()


@pytest.fixture
def drain():
    return Reading


@pytest.fixture
def set_read_size(monkeypatch):
    def to(size):
        monkeypatch.setattr(reading, "READ_BYTES", size)
        monkeypatch.setattr(reading, "_MAX_WIDENING", 1)

    return to


@pytest.fixture
def read_file(tmp_path):
    def read(content, after=None, **options):
        path = tmp_path / "input"
        path.write_bytes(as_bytes(content))
        return Reading(open_source(path, **options), after)

    return read


@pytest.fixture
def read_pipe(tmp_path):
    def read(content, after=None, **options):
        path = tmp_path / "fifo"
        os.mkfifo(path)

        def write():
            with suppress(BrokenPipeError):
                path.write_bytes(as_bytes(content))

        writer = threading.Thread(target=write, daemon=True)
        writer.start()
        try:
            return Reading(open_source(path, **options), after)
        finally:
            writer.join(60)
            path.unlink()

    return read


@pytest.fixture(params=["read_file", "read_pipe"])
def read(request):
    """Reads the content once as a file and once as a pipe."""
    return request.getfixturevalue(request.param)
