"""Shares work among worker processes by key, and gathers their replies."""

import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import numpy as np

from ...errors import StreamError
from ..admit.keys import Life
from ..columns import Key, Work
from ..emit.blocks import Block
from ..shard import Shard
from . import process

Replies = list[Future[list[Block]]]

_DEPTHS = 2, 10
_MOST_WAIT = 0.5
"""Seconds for which work may be with the workers. A stop or a checkpoint must wait as long."""


class _Worker:
    """One process, and the thread that takes its replies, which come in the order asked."""

    def __init__(self, started: process.Process, on_failure: Callable[[], None]) -> None:
        self._process, self._on_failure = started, on_failure
        self._expected: deque[Future[Any]] = deque()
        self._lock, self._ended = threading.Lock(), False
        self.failure: BaseException | None = None
        self._thread = threading.Thread(
            target=self._receive, name="streamfilt-replies", daemon=True
        )
        self._thread.start()

    def call(self, method: str, *arguments: Any) -> Future[Any]:
        reply = Future[Any]()
        reply.set_running_or_notify_cancel()
        with self._lock:
            if self.failure is not None:
                reply.set_exception(self.failure)
                return reply
            self._expected.append(reply)
        with suppress(OSError):  # if it has died, `_receive` says so
            process.send(self._process.requests, (method, arguments))
        return reply

    def _receive(self) -> None:
        reply = None
        with suppress(Exception), self._process.replies as replies:
            while not isinstance(reply := pickle.load(replies), process.Failure):
                self._expected.popleft().set_result(reply)
        closing = self.kill()
        status = self._process.wait()
        with self._lock:
            self.failure = (
                reply.error if isinstance(reply, process.Failure) else self._death(status)
            )
        while self._expected:
            self._expected.popleft().set_exception(self.failure)
        if not closing:
            self._on_failure()

    def kill(self) -> bool:
        """Returns whether it was done before. Once the process is reaped, its id is not ours."""
        with self._lock:
            ended, self._ended = self._ended, True
            if not ended:
                with suppress(OSError):
                    self._process.kill()
        return ended

    def _death(self, status: int) -> StreamError:
        how = f"exited with status {status}"
        with suppress(ValueError):
            how = f"was killed by {signal.Signals(-status).name}"
        return StreamError(
            f"worker process {self._process.pid} {how}",
            "if memory ran short, lower --workers; with --state, run the same command again to "
            "carry on from the last checkpoint",
            setting="workers",
        )

    def wait(self) -> None:
        self._thread.join()
        with suppress(OSError):
            self._process.requests.close()


class Pool:
    """Worker n has the keys whose slots leave the remainder n. It takes them over from `shard`.

    `on_failure` is called, on another thread, when a worker ends before `close`.

    Attributes:
        depth: How many pieces of work may be with the workers at once. More even out their loads.
    """

    def __init__(self, shard: Shard, size: int, on_failure: Callable[[], None]) -> None:
        self._size, self._workers = size, list[_Worker]()
        self.depth, self._submitted_at = _DEPTHS[0], deque[float]()
        try:
            for share in range(size):
                self._workers.append(_Worker(process.start(shard, share, size), on_failure))
        except OSError as error:
            self.close()
            cause = f"cannot start {size} worker processes: {error.strerror or error}"
            raise StreamError(cause, "lower --workers", setting="workers") from error

    def check(self) -> None:
        """Raise the error of a worker that has ended."""
        for worker in self._workers:
            if worker.failure is not None:
                raise worker.failure

    def submit(self, work: Work, encoded: Collection[str]) -> Replies:
        """The replies of the workers that have a part in it."""
        rows, closings = work.rows.slots % self._size, work.closings.slots % self._size
        replies = []
        for share, worker in enumerate(self._workers):
            part = Work(
                work.rows.take(np.flatnonzero(rows == share)),
                [opening for opening in work.openings if opening.slot % self._size == share],
                work.closings.take(closings == share),
            )
            if len(part.rows) or part.openings or len(part.closings.slots):
                replies.append(worker.call("process", part, encoded))
        self._submitted_at.append(time.monotonic())
        return replies

    def gather(self, replies: Replies) -> list[Block]:
        """Wait for the replies to the oldest work."""
        blocks = [block for reply in replies for block in reply.result()]
        was_quick = time.monotonic() - self._submitted_at.popleft() < _MOST_WAIT
        self.depth = min(max(self.depth + (1 if was_quick else -1), _DEPTHS[0]), _DEPTHS[1])
        return blocks

    def save(self, lives: Mapping[int, Life | None]) -> dict[Key, bytes]:
        replies = [
            worker.call("save", {s: life for s, life in lives.items() if s % self._size == share})
            for share, worker in enumerate(self._workers)
        ]
        return {key: state for reply in replies for key, state in reply.result().items()}

    def close(self) -> None:
        for worker in self._workers:
            worker.kill()
        for worker in self._workers:
            worker.wait()
