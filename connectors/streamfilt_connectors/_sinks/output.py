"""Bytes to a file, a FIFO or standard output, with positions that a file can be cut back to."""

import errno
import io
import os
import select
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, BinaryIO, TypeVar

from streamfilt.errors import StreamError
from streamfilt_connectors._worker import Worker

_T = TypeVar("_T")
_CHECK_BYTES = 1 << 20
_STANDARD = ("-", "/dev/stdout")
_FULL = (errno.ENOSPC, errno.EDQUOT)


class Output:
    """What the file sinks share: all but the format. The writing is done off the event loop."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = os.fspath(path)
        self._heading = b""
        self._worker: Worker | None = None
        self._file: BinaryIO | None = None
        self._size = self._checksum = 0
        self._folder_synced = self._closed = False
        self._failure: OSError | None = None

    async def commit(self) -> Any:
        """Make all that was sent durable, and return where it ends: None if this is no file."""
        return await self._run(self._commit)

    async def resume(self, position: Any) -> None:
        """Cut the file back to a position from `commit`, and write on from there."""
        if position is not None:
            await self._run(partial(self._resume, position))

    async def aclose(self) -> None:
        """Close the file. Standard output stays open."""
        worker, self._worker, self._closed = self._worker, None, True
        if worker:
            with self._explained():
                await worker.close(self._close)

    async def _append(self) -> None:
        """Write on after the whole lines that the file has, rather than empty it."""
        if self._is_file:
            await self.resume(await self._run(partial(_whole_lines, self._path, self._heading)))

    async def _put(self, data: bytes | bytearray) -> None:
        await self._run(partial(self._write, data))

    async def _run(self, call: Callable[[], _T]) -> _T:
        if self._closed:
            raise ValueError("the sink is closed")
        self._worker = self._worker or Worker()
        with self._explained():
            # After a failed write or fsync, what the file holds is unknown.
            if self._failure:
                raise self._failure
            return await self._worker.run(call)

    @property
    def _is_file(self) -> bool:
        path = self._path
        return path not in _STANDARD and (os.path.isfile(path) or not os.path.exists(path))

    def _open(self) -> BinaryIO:
        # Unbuffered: a thread blocked inside a buffered writer holds a lock that exit needs.
        if self._path not in _STANDARD:
            return open(self._path, "wb", buffering=0)
        if sys.stdout is None:
            raise OSError("it is closed")
        sys.stdout.flush()
        try:
            return open(sys.stdout.fileno(), "wb", buffering=0, closefd=False)
        except io.UnsupportedOperation:
            return sys.stdout.buffer

    def _write(self, data: bytes | bytearray) -> None:
        if not self._file:
            self._file, data = self._open(), self._heading + data
        rest = memoryview(data)
        while rest:
            if written := self._file.write(rest):
                rest = rest[written:]
            else:  # Another process made the shared descriptor non-blocking.
                select.select([], [self._file], [])
        self._file.flush()
        self._size += len(data)
        self._checksum = zlib.crc32(data, self._checksum)

    def _commit(self) -> dict[str, int] | None:
        if not self._is_file:
            return None
        self._write(b"")
        assert self._file
        os.fsync(self._file.fileno())
        if not self._folder_synced:
            self._folder_synced = True
            sync_folder_of(self._path)
        return {"size": self._size, "checksum": self._checksum}

    def _resume(self, position: Any) -> None:
        if not self._is_file:
            return
        match position:
            case {"size": int(size), "checksum": int(checksum)}:
                fault = self._fault(size, checksum)
            case _:
                fault = "the saved state was made with another kind of output"
        if fault:
            raise StreamError(
                f"cannot carry on writing {self._path}: {fault}",
                "put back the output that the saved state was made with, or use a new --state "
                "folder",
                setting="state",
            )
        self._file = open(self._path, "r+b", buffering=0)  # noqa: SIM115
        self._file.truncate(size)
        self._file.seek(size)
        self._size, self._checksum = size, checksum

    def _fault(self, size: int, expected: int) -> str | None:
        if not os.path.exists(self._path):
            return "it is missing"
        checksum, left = 0, size
        with open(self._path, "rb") as file:
            heading = file.read(len(self._heading))
            file.seek(0)
            while data := file.read(min(left, _CHECK_BYTES)):
                checksum, left = zlib.crc32(data, checksum), left - len(data)
        if left:
            return f"it is shorter than the {size:,} bytes already written"
        if checksum != expected:
            return "it was edited or replaced"
        return None if heading == self._heading else "it has other columns"

    def _close(self) -> None:
        if self._file and self._path not in _STANDARD:
            self._file.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            self._failure = error
            name = "standard output" if self._path in _STANDARD else self._path
            fix = "free some space and run again" if error.errno in _FULL else None
            raise StreamError(f"cannot write {name}: {error.strerror or error}", fix) from error


def sync_folder_of(path: str) -> None:
    # Windows, and some network file systems, cannot sync a folder.
    with suppress(OSError):
        folder = os.open(os.path.dirname(os.path.realpath(path)), os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _whole_lines(path: str, heading: bytes) -> dict[str, int] | None:
    """The position after the last newline. A crash may have left part of a line beyond it."""
    if not os.path.exists(path):
        return None
    size = checksum = 0
    with open(path, "rb") as file:
        if not heading.startswith(file.read(len(heading))):
            raise StreamError(f"cannot add to {path}: it has other columns", "name another file")
        file.seek(0)
        for line in file:
            if line.endswith(b"\n"):
                size, checksum = size + len(line), zlib.crc32(line, checksum)
    return {"size": size, "checksum": checksum} if size else None
