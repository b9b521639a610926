"""Turns flags, and the files that they name, into checked settings."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ..errors import StreamError, respelt
from ..filters import KINDS
from ..filters.base import Filter
from .assignments import make_filters
from .config import Config, load
from .flags import Reading, Shaping, as_flag, names, split_commas, with_value


@dataclass(frozen=True)
class Job:
    """What to read, and with which filters. `flags` holds only what was given."""

    source: str
    flags: dict[str, Any]
    filters: dict[str, Filter]

    def given(self, *groups: type) -> dict[str, Any]:
        return {name: self.flags[name] for name in names(*groups) if name in self.flags}

    def listed(self, name: str) -> list[str]:
        """A repeatable flag, which a file may give as one text, or as columns' numbers."""
        given = self.flags.get(name, [])
        return list(map(str, given if isinstance(given, list) else [given]))

    @property
    def emit(self) -> list[str]:
        """The event types that were asked for, if any were."""
        return split_commas(self.listed("emit"))


def make_job(
    source: str, flags: dict[str, Any], kinds: Sequence[str], assignments: Sequence[str]
) -> Job:
    """Flags override a file given as the source, which overrides one given to --filter."""
    main = load(source) if _is_toml(source) else Config(source)
    if main.source is None:
        raise StreamError(
            f"{source} names no source",
            'add source = "data.csv" at its top, or give the data as SOURCE and pass --filter '
            f"{source}",
            setting="filter",
        )
    chosen = [config for kind in kinds for config in _chosen(kind)]
    lent = {
        name: c.flags[name] for c in chosen for name in names(Reading, Shaping) & c.flags.keys()
    }
    specs = [spec for config in chosen for spec in config.filters] or main.filters
    filters = make_filters(specs or [{"kind": "changepoint"}], assignments)
    flags = lent | main.flags | flags
    if "join" in flags and "key" not in flags and "://" not in main.source:
        raise StreamError(
            "--join joins keys, so it needs --key",
            "for columns side by side, use --value a,b",
            setting="join",
        )
    return Job(main.source, flags, filters)


def _chosen(kind: str) -> list[Config]:
    if not (_is_toml(kind) or (kind not in KINDS and os.path.isfile(kind))):
        return [Config(filters=[{"kind": word}]) for word in split_commas([kind])]
    if not (config := load(kind)).filters:
        raise StreamError(f"{kind} has no [[filters]] table", "write one with streamfilt fit")
    return [config]


def _is_toml(path: str) -> bool:
    return path.lower().endswith(".toml") and "://" not in path


@contextmanager
def engine_errors() -> Iterator[None]:
    """Report a setting that the engine refuses under its flag's name."""
    try:
        yield
    except StreamError:
        raise
    except (TypeError, ValueError) as error:
        raise respelt(error, lambda each: with_value(as_flag(each.setting), each)) from None
