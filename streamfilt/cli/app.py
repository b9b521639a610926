"""The commands and their flags. Their work is imported late, so that --help is quick."""

import io
import signal
import sys
from typing import Annotated, Any

import typer

from .._wording import printable
from ..errors import StreamError
from .flags import (
    FILTER,
    GROUPS,
    MAX_FIT_RECORDS,
    OUT,
    WHAT,
    Assignments,
    Kinds,
    Location,
    Reading,
    Shaping,
    Text,
    option,
    split_commas,
    with_flags,
)
from .notice import one_notice

app = typer.Typer(
    help="Find the changes in a stream of numbers. Try 'streamfilt demo'.",
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"streamfilt {version('streamfilt')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", metavar="", callback=_print_version, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    kinds: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="KIND", help="changepoint, hlds, cointegration or bessel. Default: all."
        ),
    ] = None,
    plot: Annotated[
        Text, option(OUT, "PATH", "Draw the results in a .png, .svg or .pdf file.")
    ] = None,
    serve: Annotated[Text, option(OUT, "[HOST:]PORT", "Replay the series in a live page.")] = None,
) -> None:
    """Show the four main filters on real series."""
    from .demo import show

    raise typer.Exit(show(kinds or [], plot, serve))


@app.command(
    epilog="streamfilt run prices.csv --value Close\n\n"
    "streamfilt run - --key host --value latency_ms --emit change < metrics.jsonl\n\n"
    "streamfilt run oil.csv --value brent,wti --filter cointegration\n\n"
    "streamfilt run binance://btcusdt,ethusdt --bar 1s --filter bessel --state state/"
)
@with_flags(*GROUPS)
def run(
    source: Location, flags: dict[str, Any], kinds: Kinds = None, assignments: Assignments = None
) -> None:
    """Filter a stream. A terminal shows the changes; piped, it writes JSON lines."""
    from .run import execute
    from .settings import make_job
    from .views import linger

    raise typer.Exit(linger(execute(make_job(source, flags, kinds or [], assignments or []))))


@app.command(
    epilog=f"It takes up to {MAX_FIT_RECORDS:,} records.\n\n"
    "streamfilt fit prices.csv --value Close --filter hlds > fitted.toml\n\n"
    "streamfilt run fitted.toml"
)
@with_flags(Reading, Shaping)
def fit(
    source: Location,
    flags: dict[str, Any],
    only_key: Annotated[Text, option(WHAT, "KEY", "Of several keys, the one to fit.")] = None,
    kinds: Kinds = None,
    assignments: Assignments = None,
    fixed: Annotated[
        list[str] | None, option(FILTER, "NAMES", "Settings to hold, such as hazard,prior.")
    ] = None,
    iterations: Annotated[int, option(FILTER, "N", "The most rounds of EM.")] = 100,
    cvar: Annotated[
        Text, option(FILTER, "M0|M1|M1*|M2", "Sample this cointegrated VAR, in place of EM.")
    ] = None,
    rank: Annotated[
        int | None, option(FILTER, "N", "--cvar's spreads. Default: by Johansen's test.")
    ] = None,
    lags: Annotated[int | None, option(FILTER, "N", "--cvar's lags. Default: 1.")] = None,
    draws: Annotated[int | None, option(FILTER, "N", "--cvar's draws. Default: 4000.")] = None,
    seed: Annotated[int | None, option(FILTER, "N", "--cvar's seed. Default: 0.")] = None,
    to: Annotated[Text, option(OUT, "PATH", "Write the TOML here. Default: stdout.")] = None,
) -> None:
    """Fit a filter's settings to one series, and write them as TOML for run."""
    from .fit import execute
    from .places import check_destination
    from .posterior import Sampling
    from .settings import make_job

    job = make_job(source, flags, kinds or [], assignments or [])
    check_destination(to, job.source, (".toml",))
    held = split_commas(fixed or [])
    sampling = Sampling.from_flags(cvar, rank=rank, lags=lags, draws=draws, seed=seed)
    raise typer.Exit(
        execute(job, only_key=only_key, fixed=held, iterations=iterations, to=to, sampling=sampling)
    )


def main() -> None:
    """Run a command. Any error that the user can mend ends as one line."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # stderr does this already
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with one_notice():
            status = app(sys.argv[1:] or ["--help"], prog_name="streamfilt", standalone_mode=False)
    except StreamError as error:
        status = _fail(str(error), 1)
    except typer.Abort:
        status = 128 + signal.SIGINT
    except Exception as error:
        # Typer's usage errors have no public base class that all its versions share.
        if not hasattr(error, "format_message"):
            raise
        from .usage import explain

        status = _fail(explain(error), 2)
    sys.exit(status)


def _fail(message: str, status: int) -> int:
    print(f"streamfilt: error: {printable(message)}", file=sys.stderr)
    return status
