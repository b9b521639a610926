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
from streamfilt.engine import checkpoints, shaping, track
from streamfilt_connectors._sinks import output as _output

MOMENTS = {
    "refit": (sf.Changepoint, "_refit"),
    "smoothing": (track.Track, "_smooth"),
    "open bar": (shaping.Series, "_count"),
    "output not synced": (_output.Output, "commit"),
    "checkpoint not renamed": (checkpoints.os, "replace"),
    "checkpoint renamed": (checkpoints, "_sync_folder"),
    "closing": (track.Track, "finish"),
}

if multiprocessing.parent_process() is None and "pytest" not in sys.modules:  # the fork server
    asyncio.run(sf.Pipeline([float(n % 7) for n in range(40)], refit_every=20).run())
    sf.Changepoint().update(1.0)


def _main(folder, line, moment, calls, file_limit):
    os.chdir(folder)
    os.dup2(os.open("stderr", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 2)
    if file_limit:
        resource.setrlimit(resource.RLIMIT_FSIZE, (file_limit, file_limit))
    if moment:
        owner, name = MOMENTS[moment]
        real, count = getattr(owner, name), itertools.count(1)

        def fatal(*arguments):
            if next(count) == calls:
                os.kill(os.getpid(), signal.SIGKILL)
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
