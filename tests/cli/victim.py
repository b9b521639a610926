"""Runs the command line in a child that is forked warm, so that it can be killed many times."""

import asyncio
import itertools
import multiprocessing
import os
import resource
import signal
import sys

import streamfilt as sf
from streamfilt.cli import app, run  # noqa: F401
from streamfilt.engine.checkpoint import store
from streamfilt.engine.shape.bars import Bars
from streamfilt.engine.step.states import KeyState
from streamfilt_connectors._sinks import output as _output

MOMENTS = {
    "refit": (sf.Changepoint, "_refit"),
    "smoothing": (KeyState, "_smooth"),
    "open bar": (Bars, "apply"),
    "output not synced": (_output.Output, "commit"),
    "checkpoint not renamed": (store.os, "replace"),
    "checkpoint renamed": (store, "_sync_folder"),
    "closing": (KeyState, "finish"),
}

if multiprocessing.parent_process() is None and "pytest" not in sys.modules:  # the fork server
    asyncio.run(sf.Pipeline([float(n % 7) for n in range(40)], refit_every=20).run())
    timed = [sf.Record(1.0, time="2024-01-01")]
    asyncio.run(sf.Pipeline(timed, bar="1s", expire="1m").run())


def _main(folder, line, moment, calls, file_limit):
    os.chdir(folder)
    os.dup2(os.open("stderr", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 2)
    if file_limit:
        resource.setrlimit(resource.RLIMIT_FSIZE, (file_limit, file_limit))
    if moment:
        owner, name = MOMENTS[moment]
        real, count, parent = getattr(owner, name), itertools.count(1), os.getpid()

        def fatal(*arguments):
            if next(count) == calls:
                os.kill(parent, signal.SIGKILL)  # the moment may come in a worker
            return real(*arguments)

        setattr(owner, name, fatal)
    sys.argv = ["streamfilt", *line.split()]
    app.main()


def start(folder, line, moment=None, calls=0, file_limit=0):
    """A child that kills itself on reaching a moment so many times. Its stderr goes to a file."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    child = context.Process(target=_main, args=(folder, line, moment, calls, file_limit))
    child.start()
    return child


def finish(child):
    child.join(120)
    child.kill()
    return child.exitcode
