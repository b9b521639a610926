"""Reads a file as it grows, through rotation and truncation."""

import os
import threading
from collections.abc import Callable

from streamfilt.engine.records import Gap
from streamfilt_connectors._files.input import POLL_SECONDS, Replaced
from streamfilt_connectors._files.order import Progressing
from streamfilt_connectors._files.resume import AtLine, Position, parse, placed
from streamfilt_connectors._tables.table import NoRows


def following(
    path: str,
    read: Callable[[Position | None], Progressing],
    start: Position | None,
    stop: threading.Event,
    note: Callable[[str], None],
) -> Progressing:
    """`read` opens the path afresh, and goes on until that file is no longer the one to read."""
    while not stop.is_set():
        seen = _state(path)
        try:
            for batch, _ in read(start):
                start = parse(batch.position)
                yield batch, None
            return
        except Replaced as change:
            if isinstance(start, AtLine) and start.line:
                gap = Gap(f"{change.cause}; reading goes on from the top of the file now there")
                start = start.in_next_file()
                yield placed([gap], start), None
            continue
        except NoRows as lack:
            note(f"waiting for rows, as {lack}")
        except FileNotFoundError:
            pass
        while not stop.wait(POLL_SECONDS) and _state(path) == seen:
            pass


def _state(path: str) -> tuple[int, int, int] | None:
    try:
        status = os.stat(path)
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
