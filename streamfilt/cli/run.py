"""`streamfilt run`: wires a source, the pipeline, the output and the signals together."""

import asyncio
import copy
import os
import signal
import sys
from contextlib import suppress
from typing import Any

from streamfilt_connectors import open_sink, open_source

from ..engine.checkpoint.store import has_checkpoint
from ..engine.defaults import EVENT_TYPES
from ..engine.protocols import Sink
from ..engine.run.pipeline import Pipeline
from ..errors import StreamError
from .flags import Live, Reading, Schedule, Shaping, Views, split_commas
from .places import check_destination, is_topic
from .settings import Job, engine_errors
from .terminal import Report
from .views import open_views

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_NOTE_SECONDS = 0.5
_CHANGE_FIELDS = ("at", "at_time", "probability", "before", "after")
BROKEN_PIPE = 141  # what a shell reports for a program that SIGPIPE ended


def execute(job: Job) -> int:
    """Run to the end, and return the exit status."""
    places = job.listed("to")
    on_terminal = "-" not in places and sys.stdout is not None and sys.stdout.isatty()
    if not places and not on_terminal:
        places = ["-"]
    options = _options(job, places)
    source = open_source(job.source, **job.given(Reading, Live))
    sinks = _sinks(job, places)
    report = Report(job, source, on_terminal, sinks)
    views = open_views(job, report)
    with engine_errors():
        pipeline = Pipeline(source, job.filters, [*sinks, report, *views], **options)
    if not places and (unseen := _unseen(job)):
        report.say(f"a terminal shows no {unseen[0]} events; add --to - to see them", "yellow")
    resumed = "state" in options and has_checkpoint(options["state"])
    try:
        with report.showing(pipeline):
            status = asyncio.run(_until_signalled(pipeline, report))
    except BrokenPipeError:
        return BROKEN_PIPE
    report.refuse_if_all_rejected(pipeline.summary)
    report.finish(pipeline.summary, resumed=resumed)
    return status


def _options(job: Job, places: list[str]) -> dict[str, Any]:
    """The pipeline's keywords, for a run that writes to these places."""
    options = job.given(Shaping, Schedule)
    options |= {name: job.flags[name] for name in job.flags.keys() & {"state", "checkpoint_every"}}
    resumes = "state" in options or "group" in job.flags
    if "checkpoint_every" in options and not resumes:
        raise StreamError(
            "--checkpoint-every means nothing without --state",
            "give both or neither",
            setting="checkpoint_every",
        )
    if is_topic(job.source) and any(map(is_topic, places)) and not resumes:
        raise StreamError(
            "each run would write the same events to the topic again",
            "add --group NAME for each event exactly once, or --state DIR for at least once",
            setting="group",
        )
    if "emit" in options:
        options["emit"] = job.emit
    elif not places and not resumes:  # nobody would see the events
        options["emit"] = []
    return options


def _unseen(job: Job) -> list[str]:
    """The types that --emit asks for, but that neither a terminal nor a view shows."""
    drawn = {"step", "smoothed"} if job.given(Views) else set()
    return [kind for kind in job.emit if kind not in {"change", "gap", "rejected", *drawn}]


def _sinks(job: Job, places: list[str]) -> list[Sink]:
    if len({os.path.realpath(place) for place in places}) < len(places):
        raise StreamError("--to names one place twice", "drop the repeat", setting="to")
    sinks = []
    for place in places:
        if is_topic(place) and place.partition("?")[0] == job.source.partition("?")[0]:
            raise StreamError("--to names the topic that is read", "name another", setting="to")
        if not is_topic(place):
            check_destination(place, job.source, (".jsonl", ".csv", ".parquet"))
        is_csv = place.lower().endswith(".csv")
        sinks.append(open_sink(place, columns=_columns(job) if is_csv else None))
    return sinks


def _columns(job: Job) -> list[str]:
    """The fields that are worth a column in CSV, for these filters and event types."""
    emit = job.emit or EVENT_TYPES
    columns = []
    if "step" in emit:
        columns += ["value", "transformed"] if "transform" in job.flags else ["value"]
    for model in job.filters.values():
        if "step" in emit:
            columns += copy.copy(model).update_many([])
        elif "smoothed" in emit:
            columns += model.smooth([])
    if "change" in emit:
        columns += _CHANGE_FIELDS
        kinds = {model.kind for model in job.filters.values()}
        columns += ["anomaly"] * ("anomaly" in kinds)
        is_vector = "join" in job.flags or len(split_commas(job.listed("value"))) > 1
        if is_vector and kinds & {"changepoint", "anomaly"}:
            columns += ["columns", "column_names"]
    return columns


async def _until_signalled(pipeline: Pipeline, report: Report) -> int:
    loop, status = asyncio.get_running_loop(), 0

    def stop(number: int) -> None:
        nonlocal status
        status = 128 + number
        pipeline.stop()
        # A second signal ends the process, should a sink be stuck.
        for each in _STOP_SIGNALS:
            loop.remove_signal_handler(each)
            signal.signal(each, signal.SIG_DFL)

    with suppress(NotImplementedError):  # on Windows, Ctrl-C cancels the run instead
        for number in _STOP_SIGNALS:
            loop.add_signal_handler(number, stop, number)
    loop.set_exception_handler(_unless_from_kafka)
    notes = asyncio.create_task(_show_notes(report))
    try:
        await pipeline.run()
    finally:
        notes.cancel()
        await asyncio.wait([notes])
    return status


def _unless_from_kafka(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """aiokafka puts one failure in many futures, and asyncio would print each that went unread."""
    if not type(context.get("exception")).__module__.startswith("aiokafka"):
        loop.default_exception_handler(context)


async def _show_notes(report: Report) -> None:
    """A feed that cannot connect has notes to show, but no events."""
    while True:
        try:
            await asyncio.sleep(_NOTE_SECONDS)
        finally:
            report.print_notes()
