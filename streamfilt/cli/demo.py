"""`streamfilt demo`: the four main filters, untuned, on real series that other packages ship."""

import asyncio
import multiprocessing
import os
import signal
import time
from collections.abc import AsyncIterator, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from rich.console import Console
from rich.text import Text

from streamfilt_connectors import CsvSource

from .._wording import printable
from ..engine.core import Engine
from ..engine.protocols import Event
from ..engine.records import Batch, Record
from ..engine.run.pipeline import Pipeline
from ..errors import StreamError, wrapped
from ..filters.arguments import one_of
from ..filters.base import build
from ..view import LivePage
from ..view.chart import Chart
from ..view.compose import Naming
from ..view.plots import choose
from ..view.recorder import Recorder
from . import sketch
from .flags import split_commas
from .lines import describe_change
from .notice import no_notice
from .views import check_plot, linger, open_page, write_plot

_CHANGES_LISTED = 6
_REPLAY_SECONDS, _REPLAY_TICK = 60.0, 0.1


class _Case(NamedTuple):
    question: str
    key: str
    series: str
    credit: str
    file: str
    columns: str
    names: tuple[str, ...]
    transform: str | None = None


_CASES = {
    "changepoint": _Case(
        "Did this series just change?",
        "water flow",
        "Hourly water flow in a pipeline",
        "Tecnojest s.r.l., by way of river",
        "river/datasets/water-flow.csv",
        "Water flow [l/s]",
        ("litres/s",),
    ),
    "hlds": _Case(
        "Which volatility regime is it in?",
        "NASDAQ",
        "Daily NASDAQ Composite returns",
        "from the arch package",
        "arch/data/nasdaq/nasdaq.csv.gz",
        "Close",
        ("close",),
        "log_return",
    ),
    "cointegration": _Case(
        "Is this pair still tied together?",
        "Brent and WTI",
        "Monthly Brent and WTI oil prices",
        "FRED, by way of arch",
        "arch/data/crude/crude.csv.gz",
        "Brent,WTI",
        ("Brent", "WTI"),
    ),
    "bessel": _Case(
        "How volatile is this price now?",
        "S&P 500",
        "Daily S&P 500 closes",
        "from the arch package",
        "arch/data/sp500/sp500.csv.gz",
        "Close",
        ("close",),
    ),
}


class _Result(NamedTuple):
    kind: str
    filter: str
    chart: Chart
    changes: list[Event]


def _path(case: _Case) -> Path:
    """The package is found but not imported, which would take seconds."""
    package, _, rest = case.file.partition("/")
    spec = find_spec(package)
    if spec is None or not (path := Path(spec.origin or "").parent / rest).is_file():
        raise StreamError(f"the demo reads {case.file}", f"run pip install --upgrade {package}")
    return path


async def _read(case: _Case) -> list[Record]:
    source = CsvSource(_path(case), value=case.columns)
    return [
        Record(item.value, case.key, item.time)
        async for batch in source
        for item in batch
        if isinstance(item, Record)
    ]


def _work(kind: str, in_full: bool) -> _Result:
    """Smoothing, refits and large batches each need more kernels, and compiling is most of the
    wait. So only a plot, which is `in_full`, has smoothing and the run-length posterior."""
    no_notice()
    case, model = _CASES[kind], build({"kind": kind})
    engine = Engine(
        [model], transform=case.transform, refit_every=0, smooth_every=None if in_full else 0
    )
    events = [event for part in engine.process(asyncio.run(_read(case))) for event in part.dicts()]
    events += [event for part in engine.finish() for event in part.dicts()]
    recorder = Recorder({kind: model} if in_full else None)
    recorder.take(events)
    (chart,), _ = choose(recorder, Naming(case.names, case.transform))
    chart.title = f"{case.series} \N{MIDDLE DOT} {kind}"
    return _Result(kind, repr(model), chart, [e for e in events if e["type"] == "change"])


def _results(kinds: Sequence[str], in_full: bool) -> Generator[_Result]:
    """Each as it comes. Threads would not help, as numba compiles one kernel at a time."""
    workers = min(len(kinds), os.cpu_count() or 1)
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        try:
            # The workers inherit this, so that Ctrl-C does not make each print a traceback.
            usual = signal.signal(signal.SIGINT, signal.SIG_IGN)
            futures = [pool.submit(_work, kind, in_full) for kind in kinds]
            signal.signal(signal.SIGINT, usual)
            yield from (future.result() for future in as_completed(futures))
        except BaseException:
            for worker in multiprocessing.active_children():
                worker.terminate()
            raise


def _print(console: Console, result: _Result) -> None:
    case, chart = _CASES[result.kind], result.chart
    width, plain = max(min(console.width, 140), 40), console.options.ascii_only
    console.print(Text.assemble((result.filter, "bold magenta"), "  ", (case.question, "bold")))
    console.print(Text(f"{case.series} ({case.credit})", "dim"))
    panels = {panel.label: panel for panel in chart.panels}
    main = panels.get("spread", chart.panels[0])
    name = {"spread": "spread"}.get(main.label, "return" if case.transform else case.names[0])
    console.print(sketch.dots(chart, main.curves[0], name, "cyan", (width, 5), plain), end="")
    for name in panels.keys() & {"volatility", "P(tied)"}:
        curve = next(curve for curve in panels[name].curves if curve.style != "band")
        console.print(sketch.dots(chart, curve, name, "yellow", (width, 3), plain), end="")
    console.print(sketch.footing(chart, width))
    listed = _largest(result.changes)
    which = f". The {len(listed)} largest:" if len(listed) < len(result.changes) else ":"
    console.print(chart.summary + (which if listed else "."))
    for change in sorted(listed, key=lambda change: change["at"]):
        console.print(" ", describe_change(change | {"key": None}, result.kind))
    console.print()


def _largest(changes: Sequence[Event]) -> list[Event]:
    def size(place: int) -> float:
        change, following = changes[place], changes[min(place + 1, len(changes) - 1)]
        if change["filter"] == "bessel":  # a storm's alarm comes early, so its length says more
            return float((following["at"] - change["at"]) * (change["regime"] == "high"))
        return 0.0 if change["before"] is None else abs(change["after"] - change["before"])

    places = sorted(range(len(changes)), key=size, reverse=True)
    return [changes[place] for place in places[:_CHANGES_LISTED]]


async def _paced(case: _Case) -> AsyncIterator[Batch]:
    records, began = await _read(case), time.monotonic()
    for number, record in enumerate(records):
        if (early := began + _REPLAY_SECONDS * number / len(records) - time.monotonic()) > 0:
            await asyncio.sleep(early + _REPLAY_TICK)
        yield Batch([record])


async def _replay(kinds: Sequence[str], page: LivePage) -> None:
    pipelines = []
    for kind in kinds:
        case, model = _CASES[kind], build({"kind": kind})
        page._namings[case.key] = Naming(case.names, case.transform)
        pipelines.append(
            Pipeline(
                _paced(case), [model], [page], emit=[], transform=case.transform, refit_every=0
            )
        )
    await asyncio.gather(*(pipeline.run() for pipeline in pipelines))


def show(given: Sequence[str], plot: str | None, serve: str | None) -> int:
    """Run the demo of the given kinds of filter, or of all, and return the exit status."""
    console = Console(highlight=False, soft_wrap=True)

    def say(text: str, style: str) -> None:
        console.print(Text(printable(text), style))

    wanted = dict.fromkeys(split_commas(given) or _CASES)
    try:
        kinds = [one_of("demo", kind, _CASES, setting="kinds") for kind in wanted]
    except ValueError as error:
        raise wrapped(StreamError, error) from None
    for kind in kinds:
        _path(_CASES[kind])
    if plot is not None:
        check_plot(plot)
    page = None if serve is None else open_page(serve, say)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the workers are ended too
    say("No filter here is tuned. Each is compiled on first use, and loads quickly after.", "dim")
    no_notice()
    console.print()
    charts = {}
    with (
        closing(_results(kinds, plot is not None)) as results,
        console.status("filtering", spinner="line"),
    ):
        for result in results:
            _print(console, result)
            charts[result.kind] = result.chart
    if plot is not None:
        write_plot(plot, [charts[kind] for kind in kinds], [], say)
    say("On your own data: streamfilt run FILE --value COLUMN --filter KIND --plot out.png", "")
    if page is not None:
        page._title = "demo"
        say(f"replaying for {_REPLAY_SECONDS:.0f} seconds at {page.url}", "bold")
        asyncio.run(_replay(kinds, page))
    return linger(0)
