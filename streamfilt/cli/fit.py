"""`streamfilt fit`: reads one whole series, fits a filter to it, and writes the result as TOML."""

import asyncio
import copy
import os
import re
import reprlib
import sys
import unicodedata
from collections.abc import AsyncGenerator, Collection
from contextlib import aclosing
from typing import Any

import numpy as np

from streamfilt_connectors import open_source

from .._wording import count
from ..engine import instants
from ..engine.packed_times import PackedTimes
from ..engine.protocols import Event, Source
from ..engine.records import Batch, Record
from ..engine.run.pipeline import Pipeline
from ..engine.step.elapsed import Stopwatch, seconds_of
from ..errors import StreamError, wrapped
from ..filters.contract import Model
from . import config
from .flags import MAX_FIT_RECORDS, Reading, Shaping
from .places import is_topic
from .posterior import Sampling
from .run import BROKEN_PIPE
from .settings import Job, engine_errors
from .terminal import Report

_KEYS_LISTED = 5
_PASSING = re.compile(r"-|/dev/stdin|/(?:dev|proc/self)/fd/\d+")
"""Sources whose names mean something else to the next process."""


def execute(
    job: Job,
    *,
    only_key: str | None,
    fixed: Collection[str],
    iterations: int,
    to: str | None,
    sampling: Sampling | None = None,
) -> int:
    """Fit, by EM or from a sampled posterior, and write. Returns the exit status."""
    if len(job.filters) > 1:
        raise StreamError(
            f"fit takes one filter, not {len(job.filters)}",
            "keep one [[filters]] table, or pass --filter KIND",
            setting="filter",
        )
    topic = is_topic(job.source)  # its messages have keys of their own
    if only_key is not None and "key" not in job.flags and not topic:
        raise StreamError("--only-key needs --key, to name the column of keys", setting="only_key")
    if "://" in job.source and not topic:
        raise StreamError(
            "fit needs a series that ends",
            "give a file or a kafka:// topic, or pipe one in with '-'",
        )
    start: Any = next(iter(job.filters.values()))
    if sampling:
        sampling.check(job, start, fixed)
        job = sampling.for_reading(job, start)
    source: Any = open_source(job.source, follow=False, **job.given(Reading))
    report = Report(job, source, on_terminal=False)
    with report.spinning("reading"):
        ys, times = _read(
            job, source if "join" in job.flags else _one_key(source, only_key), report
        )
    flags = job.given(Reading, Shaping)
    if sampling:
        fitted, flags = sampling.fit(start, ys, flags, fixed, report)
    else:
        start = start._after(flags["transform"]) if "transform" in flags else start
        fitted = _fit_by_em(start, ys, times, fixed, iterations, report)
    place = job.source if topic else os.path.abspath(job.source)
    path = None if _PASSING.fullmatch(job.source) else place
    try:
        _write(config.dumps(config.Config(path, flags, [fitted.spec])), to or "-")
    except BrokenPipeError:
        return BROKEN_PIPE
    return 0


def _fit_by_em(
    start: Any,
    ys: list[Any],
    times: list[str | None],
    fixed: Collection[str],
    iterations: int,
    report: Report,
) -> Any:
    data = start._placed(ys, *_timing(Model(start), times))
    with report.spinning(f"fitting {start.kind} to {count(len(ys), 'record')}"):
        try:
            fitted = start.fit(*data, fixed=fixed, iterations=iterations)
            before, after = (
                copy.copy(f).update_many(*data)["log_pred"].sum() for f in (start, fitted)
            )
        except ValueError as error:
            raise wrapped(StreamError, error) from None
    report.say(
        f"fitted {start.kind} to {count(len(ys), 'record')}: "
        f"log likelihood {before:,.2f} -> {after:,.2f}",
        "bold",
    )
    if fitted.spec == start.spec:
        report.say("the fit changed no setting", "dim")
    return fitted


def _read(job: Job, batches: Source, report: Report) -> tuple[list[Any], list[str | None]]:
    """The values that `run` would take, with their times, so that both skip the same records."""
    ys: list[Any] = []
    times: list[str | None] = []

    def keep(event: Event) -> None:
        if len(ys) >= MAX_FIT_RECORDS:
            raise StreamError(
                f"fit takes at most {MAX_FIT_RECORDS:,} records", "give it a part of the input"
            )
        if event["index"] != len(ys):
            raise StreamError("fit takes one series", "give one --join", setting="join")
        ys.append(event.get("transformed", event["value"]))
        times.append(event["time"])

    with engine_errors():
        pipeline = Pipeline(
            batches, job.filters, [report, keep], emit=["step"], refit_every=0, **job.given(Shaping)
        )
    summary = asyncio.run(pipeline.run())
    report.refuse_if_all_rejected(summary)
    if summary.rejected:
        skipped = count(summary.rejected, "rejected record")
        report.say(f"skipped {skipped}, the first at {report.first_rejection}", "yellow")
    return ys, times


def _timing(model: Model, times: list[str | None]) -> list[Any]:
    """What the filter takes after its values, if anything."""
    if model.time_unit is None and not model.takes_times:
        return []
    counts = instants.read(PackedTimes.of(times)).counts
    if model.time_unit is None:
        return [seconds_of(counts)]
    stopwatch = Stopwatch(model.time_unit)
    stopwatch.open(0)
    return [stopwatch.read(np.zeros_like(counts), counts).tolist()]


async def _one_key(source: Any, only: str | None) -> AsyncGenerator[Batch]:
    """The source's batches, with the records of the chosen key or else of the only one."""
    wanted = None if only is None else unicodedata.normalize("NFC", only.strip())
    others: dict[str | None, None] = {}
    found = False
    async with aclosing(aiter(source)) as batches:
        async for batch in batches:
            kept = Batch()
            for record in batch:
                if not isinstance(record, Record):
                    kept.append(record)
                elif record.key == wanted or (only is None and not found):
                    wanted, found = record.key, True
                    kept.append(record)
                elif only is None:
                    raise StreamError(
                        "fit takes one series, but there are several keys, such as "
                        f"{reprlib.repr(wanted)} and {reprlib.repr(record.key)}",
                        "pick one with --only-key",
                        setting="only_key",
                    )
                elif len(others) < _KEYS_LISTED:
                    others[record.key] = None
            yield kept
    if others and not found:
        raise StreamError(
            f"no record has the key {reprlib.repr(only)}; give --only-key one such as "
            + ", ".join(map(reprlib.repr, others))
        )


def _write(text: str, to: str) -> None:
    name = "standard output" if to == "-" else to
    try:
        data = text.encode()
        if to == "-":
            # ASCII survives a shell that recodes what it redirects, as PowerShell does.
            data = re.sub(r"[^\0-\x7f]", lambda c: f"\\U{ord(c[0]):08x}", text).encode()
            if sys.stdout is None:
                raise OSError("it is closed")
        with open(sys.stdout.fileno() if to == "-" else to, "wb", closefd=to != "-") as file:
            file.write(data)
    except UnicodeEncodeError:
        raise StreamError(
            "TOML cannot hold a path or a name that is not UTF-8", "rename it, or read from stdin"
        ) from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise StreamError(f"cannot write {name}: {error.strerror or error}") from None
