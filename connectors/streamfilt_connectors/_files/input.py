"""Bytes from a file, pipe or terminal."""

import os
import select
import stat
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from streamfilt.errors import StreamError

READ_BYTES = 1 << 17
POLL_SECONDS = 0.05
_TAIL_BYTES = 256

_BATCH_LINES = 50_000
_MAX_WIDENING = 20
"""After the first, a file's reads widen towards that many lines: the engine pays for each batch."""


class Replaced(StreamError):
    """A file no longer begins with what was read from it."""


class Input:
    """One open input. A file can be read any number of times, a pipe once.

    Attributes:
        seekable: Whether it is a file.
        growing: Whether it is a file that is followed, whose end is only its end so far.
        stop: Setting it ends any wait for input.
    """

    def __init__(self, descriptor: int, stop: threading.Event, followed: str | None = None) -> None:
        self._status = status = os.fstat(descriptor)
        self.growing = stat.S_ISREG(status.st_mode) and followed is not None
        self.seekable = self.growing or (stat.S_ISREG(status.st_mode) and status.st_size > 0)
        self.stop = stop
        self._descriptor = descriptor
        self._followed = followed or ""
        self._start = os.lseek(descriptor, 0, os.SEEK_CUR) if self.seekable else 0
        self.progress: float | None = 0.0 if self.seekable and not self.growing else None

    def starts_with(self, signature: bytes) -> bool:
        """Whether it is a file with these first bytes."""
        return self.seekable and self._read_at(self._start, len(signature)) == signature

    def as_file(self) -> BinaryIO:
        """For libraries that seek. Closing it leaves the input open."""
        return open(self._descriptor, "rb", buffering=0, closefd=False)

    def pieces(self, *, survey: bool) -> Iterator[bytes]:
        """The bytes. A survey leaves `progress` alone, and does not wait for a file to grow."""
        if not self.seekable:
            yield from self._piped()
        elif self.growing and not survey:
            yield from self._growth()
        else:
            position, size = self._start, READ_BYTES
            while data := self._read_at(position, size):
                if position == self._start and not survey:
                    size *= min(_BATCH_LINES // (data.count(b"\n") + 1), _MAX_WIDENING) or 1
                position += len(data)
                if not survey:
                    self.progress = min(position / self._status.st_size, 1.0)
                yield data

    def check_open(self) -> None:
        if self.stop.is_set():
            raise InterruptedError("the source was closed")

    def _read_at(self, position: int, size: int) -> bytes:
        self.check_open()
        os.lseek(self._descriptor, position, os.SEEK_SET)
        return os.read(self._descriptor, size)

    def _piped(self) -> Iterator[bytes]:
        while True:
            self.check_open()
            if not _readable(self._descriptor):
                continue
            try:
                data = os.read(self._descriptor, READ_BYTES)
            except BlockingIOError:
                continue
            if not data:
                return
            yield data

    def _growth(self) -> Iterator[bytes]:
        position, tail, rotated = self._start, b"", False
        while True:
            # The size alone would miss a file that was emptied and has already grown back.
            data = self._read_at(position - len(tail), len(tail) + READ_BYTES)
            if not data.startswith(tail):
                raise Replaced("the file was truncated")
            if new := data[len(tail) :]:
                position, tail = position + len(new), data[-_TAIL_BYTES:]
                yield new
            elif rotated:
                raise Replaced("the file was rotated")
            elif not (rotated := self._has_successor()):
                self.stop.wait(POLL_SECONDS)

    def _has_successor(self) -> bool:
        try:
            status = os.stat(self._followed)
        except FileNotFoundError:
            return False
        # While the new file is empty, its writer may still be adding to the old one.
        return status.st_size > 0 and not os.path.samestat(status, self._status)


@contextmanager
def open_input(path: str | None, stop: threading.Event, *, follow: bool) -> Iterator[Input]:
    """Open a path, or standard input for None."""
    if path is None or path == "/dev/stdin":
        if sys.stdin is None:
            raise StreamError("it is closed", "pipe data in or name a file")
        yield Input(sys.stdin.fileno(), stop)
        return
    if os.path.isdir(path):
        raise StreamError("it is a directory", "name a file in it")
    # Without O_NONBLOCK, opening a FIFO waits for a writer and cannot be cancelled.
    flags = os.O_RDONLY | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0)
    descriptor = os.open(path, flags)
    try:
        yield Input(descriptor, stop, path if follow else None)
    finally:
        os.close(descriptor)


def _readable(descriptor: int) -> bool:
    if sys.platform == "win32":
        return True  # Pipes cannot be polled there, so the read blocks its daemon thread.
    if sys.platform == "darwin":  # Its poll() does not support terminals.
        return bool(select.select([descriptor], [], [], POLL_SECONDS)[0])
    poll = select.poll()  # select() fails on descriptors above 1023.
    poll.register(descriptor, select.POLLIN)
    return bool(poll.poll(1000 * POLL_SECONDS))
