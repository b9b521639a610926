"""The flags of `run` and `fit`, in groups. A settings file has the same names."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from ..engine import defaults
from ..errors import Mention
from ..filters import KINDS

MAX_FIT_RECORDS = 1_000_000
"""A fit holds its series in memory, and goes over it many times."""

Text = str | None
Texts = list[str] | None
Count = int | None
Switch = bool | None

WHAT, HOW, FILTER, OUT = "What to read", "If the input is unclear", "Filter", "Output"
SHAPE, WINDOW, LIVE = "Shaping", "Smoothing and refits", "Live streams"
_PANELS = [None, WHAT, FILTER, OUT, SHAPE, WINDOW, LIVE, HOW]


def option(panel: str, metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=panel)


Location = Annotated[
    str,
    typer.Argument(
        metavar="SOURCE",
        help="A CSV, JSON lines or Parquet file; - for stdin; a binance://, coinbase://, "
        "kraken://, ws:// or kafka:// URL; or a .toml file of settings.",
    ),
]
Kinds = Annotated[
    Texts,
    option(
        FILTER,
        "KIND",
        f"{', '.join(KINDS)}, or a .toml file from fit. Default: changepoint.",
        "--filter",
    ),
]
Assignments = Annotated[
    Texts, option(FILTER, "NAME=VALUE", "A setting, such as family=poisson. Repeatable.", "--set")
]


@dataclass(frozen=True)
class Reading:
    """How to read the source. Here and below, None is a flag that was not given."""

    value: Annotated[Text, option(WHAT, "NAME", "The column to watch; a,b for a vector.")] = None
    key: Annotated[Text, option(WHAT, "NAME", "The column that tells series apart.")] = None
    time: Annotated[Text, option(WHAT, "NAME", "The column of times, or none.")] = None
    format: Annotated[Text, option(HOW, "csv|jsonl", "The input's format.")] = None
    encoding: Annotated[Text, option(HOW, "CODEC", "Such as cp1252.")] = None
    delimiter: Annotated[Text, option(HOW, "CHAR", "Between cells; a character or tab.")] = None
    decimal: Annotated[Text, option(HOW, ".|,", "The decimal mark.")] = None
    date_order: Annotated[Text, option(HOW, "dmy|mdy|ymd", "How to read 01/02/2024.")] = None


@dataclass(frozen=True)
class Shaping:
    """How records become observations."""

    strict: Annotated[Switch, option(WHAT, "", "Stop at a bad record.", "--strict/--no-strict")] = (
        None
    )
    transform: Annotated[Text, option(SHAPE, "NAME", f"{', '.join(defaults.TRANSFORMS)}.")] = None
    bar: Annotated[Text, option(SHAPE, "TIME", "One observation a bar, such as 1s or 5m.")] = None
    aggregate: Annotated[
        Text, option(SHAPE, "NAME", f"A bar's value: {', '.join(defaults.AGGREGATES)}.")
    ] = None
    join: Annotated[Texts, option(SHAPE, "A,B", "Join keys into one vector. Repeatable.")] = None
    max_stale: Annotated[
        Text, option(SHAPE, "TIME", "A joined key's older value counts as missing.")
    ] = None
    lateness: Annotated[Text, option(SHAPE, "TIME", "Wait this long to reorder records.")] = None
    late: Annotated[Text, option(SHAPE, "keep|reject", "For a record too late to reorder.")] = None


@dataclass(frozen=True)
class Live:
    """How to read a source that goes on."""

    follow: Annotated[
        Switch,
        option(
            LIVE, "", "Wait for more. Default: for a topic, not a file.", "--follow/--no-follow"
        ),
    ] = None
    group: Annotated[
        Text, option(LIVE, "NAME", "Share a topic among workers, with the state in Kafka.")
    ] = None
    subscribe: Annotated[Texts, option(LIVE, "JSON", "Send this to a ws:// source.")] = None
    id: Annotated[Text, option(LIVE, "NAME", "A ws:// source's field of message numbers.")] = None


@dataclass(frozen=True)
class Schedule:
    """The engine's own settings."""

    emit: Annotated[
        Texts, option(OUT, "TYPES", f"Any of {', '.join(defaults.EVENT_TYPES)}. Default: all.")
    ] = None
    lag: Annotated[
        Count,
        option(
            WINDOW, "N", f"Smooth an observation once N more have come. Default: {defaults.LAG}."
        ),
    ] = None
    smooth_every: Annotated[
        Count,
        option(
            WINDOW,
            "N",
            f"Smooth every N observations; 0 is never. Default: {defaults.SMOOTH_EVERY}.",
        ),
    ] = None
    window: Annotated[
        Count, option(WINDOW, "N", f"Refit on the last N observations. Default: {defaults.WINDOW}.")
    ] = None
    refit_every: Annotated[
        Count,
        option(
            WINDOW,
            "N",
            f"Refit the settings every N; 0 keeps them. Default: {defaults.REFIT_EVERY}.",
        ),
    ] = None
    max_keys: Annotated[
        Count, option(LIVE, "N", f"Stop past this many keys. Default: {defaults.MAX_KEYS}.")
    ] = None
    workers: Annotated[
        Count, option(LIVE, "N", "Share the keys among N processes. Default: as the input needs.")
    ] = None
    expire: Annotated[Text, option(LIVE, "TIME", "Forget a key that is idle this long.")] = None


@dataclass(frozen=True)
class Outputs:
    """Where events and state go."""

    to: Annotated[
        Texts,
        option(OUT, "PATH", "A .jsonl, .csv or .parquet file, - for stdout, or a URL. Repeatable."),
    ] = None
    state: Annotated[Text, option(OUT, "DIR", "Keep checkpoints here, and resume.")] = None
    checkpoint_every: Annotated[
        Text, option(OUT, "TIME", "Time between checkpoints. Default: 1s; in a group, 10s.")
    ] = None


@dataclass(frozen=True)
class Views:
    """What to draw."""

    plot: Annotated[Text, option(OUT, "PATH", "Draw the run in a .png, .svg or .pdf file.")] = None
    serve: Annotated[
        Text, option(OUT, "[HOST:]PORT", "Serve a live page, /metrics and /healthz.")
    ] = None


GROUPS = (Reading, Shaping, Live, Schedule, Outputs, Views)


def names(*groups: type) -> list[str]:
    return [name for group in groups for name in inspect.signature(group).parameters]


def as_flag(word: str) -> str:
    """A setting's name as it is typed. Any other word is left as it is."""
    return f"--{word.replace('_', '-')}" if word in names(*GROUPS) else word


def with_value(flag: str, mention: Mention) -> str:
    return flag if mention.value is None else f"{flag} {mention.value}"


def split_commas(flags: Sequence[str]) -> list[str]:
    """The names in a repeatable flag that also takes commas."""
    return [word.strip() for flag in flags for word in flag.split(",")]


def with_flags(*groups: type) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Show typer a command's `flags` parameter as one flag for each field of the groups.

    The command gets a dict of those that were given.
    """
    shared = {n: p for group in groups for n, p in inspect.signature(group).parameters.items()}

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def spread(**given: Any) -> None:
            flags = {name: given.pop(name) for name in shared}
            command(flags={k: v for k, v in flags.items() if v not in (None, [])}, **given)

        own = inspect.signature(command).parameters
        merged = {name: own[name] for name in own if name != "flags"} | shared
        # Help shows the panels in the order of their first flags.
        parameters = sorted(merged.values(), key=lambda p: _PANELS.index(_panel(p)))
        spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return spread

    return decorate


def _panel(parameter: inspect.Parameter) -> Any:
    return parameter.annotation.__metadata__[0].rich_help_panel
