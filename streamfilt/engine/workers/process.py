"""A worker process: how it is started, and its loop. Requests and replies are pickled on pipes.

On Linux a worker is forked, which takes milliseconds and brings the shard and the loaded kernels
with it. Elsewhere forking is unsafe, so a new interpreter is started and is sent the shard. Neither
way runs the user's script again, as multiprocessing would.
"""

import gc
import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any, NamedTuple, NoReturn

from numba.core.compiler_lock import global_compiler_lock

from ..shard import Shard
from ..step.refits import RefitThread

FORKS = sys.platform == "linux" and os.path.isdir("/proc/self/fd")

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_PIPE_BYTES = 1 << 20


class Process(NamedTuple):
    """`wait` returns the exit status, which is negative for a signal."""

    pid: int
    requests: IO[bytes]
    replies: IO[bytes]
    kill: Callable[[], None]
    wait: Callable[[], int]


class Failure(NamedTuple):
    """The reply to a request that raised an error."""

    error: BaseException


def send(pipe: IO[bytes], message: Any) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def start(shard: Shard, share: int, shares: int) -> Process:
    """A worker for the keys whose slots leave the remainder `share`."""
    return (_fork if FORKS else _spawn)(shard, share, shares)


def _fork(shard: Shard, share: int, shares: int) -> Process:
    import fcntl

    (read, requests), (replies, write) = os.pipe(), os.pipe()
    for pipe in (requests, replies):
        with suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    try:
        # Python warns that a lock which another thread holds stays locked in the child. The one
        # that a worker would need is numba's, so it is taken first.
        with global_compiler_lock, warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            pid = os.fork()
        if not pid:
            _in_fork(read, write, shard, share, shares)
    except OSError:
        os.close(requests)
        os.close(replies)
        raise
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        os.close(read)
        os.close(write)

    def wait() -> int:
        with suppress(ChildProcessError):  # the program may reap its children itself
            return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        return 1

    pipes = open(requests, "wb"), open(replies, "rb")  # noqa: SIM115
    return Process(pid, *pipes, lambda: os.kill(pid, signal.SIGKILL), wait)


def _in_fork(read: int, write: int, shard: Shard, share: int, shares: int) -> NoReturn:
    try:
        gc.freeze()  # the parent's objects must not be finalised here, and their pages stay shared
        signal.set_wakeup_fd(-1)
        # The parent's files, sockets and locks must close when it closes them.
        null = os.open(os.devnull, os.O_RDWR)
        for descriptor in {*map(int, os.listdir("/proc/self/fd"))} - {2, null, read, write}:
            os.dup2(null, descriptor)
        sys.stdout = sys.stderr = open(2, "w", closefd=False)  # noqa: SIM115
        _serve(open(read, "rb"), open(write, "wb"), shard, share, shares)  # noqa: SIM115
    finally:
        os._exit(1)


def _spawn(shard: Shard, share: int, shares: int) -> Process:
    code = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import main; main()"
    child = subprocess.Popen(
        [sys.executable, "-c", code, *sys.path],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,  # Ctrl-C is for the parent, even while this one is starting
    )
    assert child.stdin is not None and child.stdout is not None  # noqa: PT018
    with suppress(BrokenPipeError):  # its end is reported when its replies are read
        send(child.stdin, (shard, share, shares))
    return Process(child.pid, child.stdin, child.stdout, child.kill, child.wait)


def main() -> NoReturn:
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    _serve(sys.stdin.buffer, replies, *pickle.load(sys.stdin.buffer))


def _serve(
    requests: IO[bytes], replies: IO[bytes], shard: Shard, share: int, shares: int
) -> NoReturn:
    """Each request is the name of a method of the shard, and its arguments."""
    # These often go to a whole group of processes, and the parent needs its workers to checkpoint.
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    logging.getLogger("streamfilt").disabled = True
    waiting: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_receive, args=(requests, waiting)).start()
    try:
        shard.keep_only(share, shares)
        shard.refit_on(RefitThread())
        while True:
            name, arguments = waiting.get()
            send(replies, getattr(shard, name)(*arguments))
    except Exception as error:
        error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        send(replies, Failure(error))
    finally:
        os._exit(1)


def _receive(requests: IO[bytes], waiting: SimpleQueue[Any]) -> NoReturn:
    """The pipe closes however the parent ends, so no worker outlives it, even in mid-work."""
    try:
        while True:
            waiting.put(pickle.load(requests))
    except EOFError:
        os._exit(0)
    finally:
        os._exit(1)
