"""The engine's settings: what a user may write, and the checked form."""

import copy
import re
import reprlib
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import timedelta
from typing import Any, Self, TypedDict

from .. import clock
from ..errors import BadTypeError, BadValueError, Mention, Phrase, about
from ..filters.arguments import names_among, one_of, whole
from ..filters.base import Filter, build
from ..filters.contract import check_subclass
from . import defaults

Filters = Iterable[Filter] | Mapping[str, Filter]
Duration = str | float | timedelta

_DURATIONS = ("bar", "max_stale", "lateness", "expire")


class Options(TypedDict, total=False):
    """The settings as keywords. docs/engine.md explains each; None stands for the default."""

    emit: Collection[str] | None
    strict: bool | None
    max_keys: int | None
    expire: Duration | None
    transform: str | None
    bar: Duration | None
    aggregate: str | None
    join: str | Sequence[str] | Sequence[Sequence[str]] | None
    max_stale: Duration | None
    late: str | None
    lateness: Duration | None
    lag: int | None
    smooth_every: int | None
    window: int | None
    refit_every: int | None


@dataclass(frozen=True, slots=True)
class Settings:
    """Durations are in microseconds, with 0 for none. `event_types` are those to be made."""

    emit: frozenset[str]
    event_types: frozenset[str]
    strict: bool
    max_keys: int
    expire: int
    transform: str | None
    bar: int
    aggregate: str
    join: tuple[tuple[str, ...], ...]
    max_stale: int
    late: str
    lateness: int
    lag: int
    smooth_every: int
    window: int
    refit_every: int

    @classmethod
    def of(cls, options: Mapping[str, Any], extra_types: Collection[str] = ()) -> Self:
        """Check the options, and fill in the defaults."""
        for name in options:
            one_of("setting", name, Options.__annotations__, setting=name)
        given = {name: value for name, value in options.items() if value is not None}
        for name, needed in (("aggregate", "bar"), ("max_stale", "join")):
            if name in given and needed not in given:
                cause = Phrase(Mention(name), " means nothing without ", Mention(needed))
                raise BadValueError(cause, "give both or neither")

        def choice(name: str, choices: Collection[str], default: Any) -> Any:
            return one_of(name, given[name], choices) if name in given else default

        def count(name: str, default: int, least: int, most: int = defaults.MAX_WINDOW) -> int:
            return whole(name, given.get(name, default), least, most)

        types = defaults.EVENT_TYPES
        ordered = not given.keys().isdisjoint(("bar", "join", "lateness"))
        emit = frozenset(names_among("event type", given.get("emit", types), types, setting="emit"))
        return cls(
            emit=emit,
            event_types=emit | names_among("event type", extra_types, types),
            strict=bool(given.get("strict")),
            max_keys=count("max_keys", defaults.MAX_KEYS, 1, 10**12),
            transform=choice("transform", defaults.TRANSFORMS, None),
            aggregate=choice("aggregate", defaults.AGGREGATES, "last"),
            join=_baskets(given.get("join", ())),
            late=choice("late", defaults.LATE_POLICIES, "reject" if ordered else "keep"),
            lag=count("lag", defaults.LAG, 0),
            smooth_every=count("smooth_every", defaults.SMOOTH_EVERY, 0),
            window=count("window", defaults.WINDOW, 2),
            refit_every=count("refit_every", defaults.REFIT_EVERY, 0, 10**12),
            **{n: clock.duration(n, given[n]) if n in given else 0 for n in _DURATIONS},
        )

    @property
    def smooths(self) -> bool:
        """Smoothing changes nothing but its own events, so it runs only if they are wanted."""
        return self.smooth_every > 0 and "smoothed" in self.event_types

    @property
    def needs_times(self) -> str | None:
        """The first setting that cannot work on a record with no time."""
        named = next((name for name in _DURATIONS if getattr(self, name)), None)
        return named or ("late" if self.late == "reject" and not self.join else None)

    @property
    def shapes(self) -> bool:
        return bool(self.transform or self.join or self.needs_times)

    @property
    def baskets(self) -> dict[str, int]:
        """Each basket's key, and how many legs it has."""
        return {",".join(basket): len(basket) for basket in self.join}

    @property
    def far_for_shaping(self) -> int:
        """A leap in a series' times beyond which the next record must confirm it."""
        return far_beyond(self.bar + self.lateness)

    @property
    def far_for_expiry(self) -> int:
        """Likewise, for the stream's clock."""
        return far_beyond(self.expire)

    def saved_settings(self) -> dict[str, Any]:
        """The settings on which stored state depends, as plain data that a user would know."""
        plain = asdict(self)
        del plain["event_types"], plain["strict"], plain["max_keys"]
        plain["emit"] = sorted(self.emit)
        plain["join"] = [list(basket) for basket in self.join]
        for name in _DURATIONS:
            plain[name] = clock.spell_duration(plain[name]) if plain[name] else None
        return plain


def far_beyond(length: float) -> int:
    """The least leap in time that may be a clock's fault, beside a length that is usual."""
    far = max(defaults.FAR_SECONDS * clock.SECOND, defaults.FAR_LENGTHS * length)
    return int(min(far, clock.LATEST - clock.EARLIEST))


def _baskets(join: Any) -> tuple[tuple[str, ...], ...]:
    """From "a,b", ["a", "b"], ["a,b", "c,d"] or [["a", "b"], ["c", "d"]]."""
    rule = "takes two or more different keys, such as brent,wti"
    mistake = BadValueError(about("join", f"{rule}; not {reprlib.repr(join)}"))
    join = [join] if isinstance(join, str) else join
    if not isinstance(join, list | tuple):
        raise mistake
    if join and all(isinstance(leg, str) and "," not in leg for leg in join):
        join = [join]
    baskets = []
    for basket in join:
        legs = [leg.strip() for leg in basket.split(",")] if isinstance(basket, str) else basket
        if not isinstance(legs, list | tuple) or not all(isinstance(k, str) and k for k in legs):
            raise mistake
        if not 2 <= len(legs) == len(set(legs)):
            raise mistake
        baskets.append(tuple(legs))
    if len(set(map(",".join, baskets))) < len(baskets):
        raise BadValueError(about("join", "names one basket twice"), "drop the repeat")
    return tuple(baskets)


def named(filters: Filters | None) -> dict[str, Filter]:
    """Copies of the filters, under their own names or their kinds, numbered if those repeat."""
    if filters is None:
        filters = [build({"kind": "changepoint"})]
    if isinstance(filters, Filter | str):
        filters = [filters]
    models = list(filters.values() if isinstance(filters, Mapping) else filters)
    if not models:
        raise BadValueError("a pipeline needs at least one filter", setting="filters")
    for model in models:
        if not isinstance(model, Filter):
            raise BadTypeError(
                f"expected a filter such as Changepoint(), not {reprlib.repr(model)}",
                setting="filters",
            )
        check_subclass(model)
    names = list(filters) if isinstance(filters, Mapping) else numbered(m.kind for m in models)
    for name in names:
        if not isinstance(name, str) or not re.fullmatch("[^/]+", name):
            raise BadValueError(
                f"a filter's name must be text with no slash, not {name!r}", setting="filters"
            )
    return dict(zip(names, map(copy.copy, models), strict=True))


def numbered(kinds: Iterable[str]) -> list[str]:
    names, seen = [], Counter[str]()
    for kind in kinds:
        seen[kind] += 1
        names.append(kind if seen[kind] == 1 else f"{kind}-{seen[kind]}")
    return names


def difference(old: Any, new: Any, path: str = "") -> str | None:
    """The first place where two descriptions differ, in words."""
    if isinstance(old, dict) and isinstance(new, dict):
        if path == "filters" and list(old) != list(new):
            return difference(", ".join(old), ", ".join(new), path)
        found = (
            difference(old.get(name), new.get(name), f"{path}.{name}" if path else name)
            for name in old | new
        )
        return next(filter(None, found), None)
    if old == new:
        return None
    was, now = ("none" if value is None else reprlib.repr(value) for value in (old, new))
    return f"{path.removeprefix('filters.')} was {was} and is now {now}"
