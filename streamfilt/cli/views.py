"""--plot and --serve."""

import asyncio
import os
import re
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import PurePath
from typing import Any

from .._extras import require
from ..engine.protocols import Event
from ..engine.run.status import RunStatus
from ..errors import StreamError, wrapped
from ..filters.base import Filter
from ..view import LivePage
from ..view.chart import Chart
from ..view.compose import Naming
from ..view.plots import SUFFIXES, choose, save
from ..view.recorder import Recorder
from .flags import split_commas
from .places import check_destination
from .settings import Job
from .terminal import Report

Say = Callable[[str, str], None]
"""Shows a line of text in a style."""

_serving: list[tuple[LivePage, Say]] = []


def open_views(job: Job, report: Report) -> list[Any]:
    """The sinks that the flags ask for."""
    views: list[Any] = []
    naming = Naming(split_commas(job.listed("value")), job.flags.get("transform"))
    if (path := job.flags.get("plot")) is not None:
        check_plot(path, job.source)
        if os.path.realpath(path) in map(os.path.realpath, job.listed("to")):
            raise StreamError(
                f"--plot and --to both name {path}", "give each its own file", setting="plot"
            )
        views.append(_PlotFile(path, job.filters, naming, report.say))
    if (address := job.flags.get("serve")) is not None:
        page = open_page(str(address), report.say)
        page._title, page._namings[None] = _title(job.source), naming
        if "emit" not in job.flags:  # otherwise smoothing, which is costly, is the user's choice
            page.wants |= {"smoothed"}
        views.insert(0, page)
    return views


def _title(source: str) -> str:
    """A URL may hold a secret in any part but these, and a path says more than is needed."""
    if "://" in source:
        return f"{source.partition('://')[0]} stream"
    return (
        "standard input"
        if source == "-"
        else os.fsencode(PurePath(source).name).decode(errors="replace")
    )


@contextmanager
def _extra() -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise wrapped(StreamError, error) from None


@contextmanager
def _writing(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        raise StreamError(f"cannot write {path}: {cause}", "choose another place") from None


def check_plot(path: str, source: str = "") -> None:
    """Refuse, before any work, a plot that could not be written."""
    if PurePath(path).suffix.lower() not in SUFFIXES:
        raise StreamError(f"cannot draw {path or 'a plot'}: name a .png, .svg or .pdf file")
    check_destination(path, source, SUFFIXES)
    with _writing(path):
        with suppress(FileNotFoundError):
            os.stat(path)
            if not os.path.isfile(path):
                raise StreamError(f"cannot write {path}: it is not a file", "name another")
        tempfile.TemporaryFile(dir=os.path.dirname(os.path.realpath(path))).close()
    with _extra():
        require("plot")


def write_plot(path: str, charts: Sequence[Chart], notes: Iterable[str], say: Say) -> None:
    from ..view.drawing import draw

    with _writing(path):
        save(draw(charts, notes), path)
    say(f"drew {path}", "dim")


class _PlotFile:
    """Draws when the run ends, however it ends."""

    wants = frozenset({"step", "change", "smoothed", "refit"})

    def __init__(self, path: str, models: dict[str, Filter], naming: Naming, say: Say) -> None:
        self._path, self._recorder, self._naming, self._say = path, Recorder(models), naming, say

    def watch_run(self, status: RunStatus) -> None:
        self._status = status

    async def send(self, events: Sequence[Event]) -> None:
        self._recorder.take(events)
        if self._recorder.is_due:
            await asyncio.to_thread(self._recorder.settle)

    async def aclose(self) -> None:
        await asyncio.to_thread(self._draw)

    def _draw(self) -> None:
        summary = self._status.summary
        charts, notes = choose(self._recorder, self._naming, summary.keys)
        if charts:
            write_plot(self._path, charts, notes, self._say)
        elif summary.records:
            self._say(f"{self._path} was not drawn, as this run had no observations", "yellow")


def open_page(address: str, say: Say) -> LivePage:
    """Start serving at [HOST:]PORT, until `linger` returns."""
    if not (match := re.fullmatch(r"(?:\[(.+)\]:|([^:]*):)?([0-9]{1,5})", address.strip())):
        raise StreamError(
            f"--serve takes a port or host:port, such as 8000 or 0.0.0.0:8000; not {address!r}",
            setting="serve",
        )
    with _extra():
        page = LivePage(int(match[3]), match[1] or match[2] or "127.0.0.1")
    _serving.append((page, say))
    say(f"the live page is at {page.url}", "bold")
    if not page._server.is_private:
        say("it has no password, and other machines can reach it", "yellow")
    return page


def linger(status: int) -> int:
    """After a run that reached the end of its input, keep its page up until a signal."""
    while _serving:
        page, say = _serving.pop()
        with page, suppress(KeyboardInterrupt):
            if status == 0:
                for number in (signal.SIGINT, signal.SIGTERM):
                    signal.signal(number, signal.default_int_handler)
                _end_stdout()
                say(f"the input has ended; the page stays at {page.url} until Ctrl-C", "bold")
                while True:
                    time.sleep(3600)
    return status


def _end_stdout() -> None:
    """Let the next command in a pipe see the end of the events."""
    with suppress(AttributeError, OSError, ValueError), open(os.devnull, "wb") as nowhere:
        if not sys.stdout.isatty():
            sys.stdout.flush()
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
