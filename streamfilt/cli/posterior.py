"""`streamfilt fit --cvar`: takes a filter's settings from the posterior of a cointegrated VAR."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._wording import count
from ..errors import Mention, StreamError, respelt
from ..filters.arguments import names_among
from ..filters.base import Filter, build
from .flags import split_commas, with_value
from .settings import Job
from .terminal import Report

_AS_RETURNS = {None: "diff", "log": "log_return"}
"""The transform that gives the moves of the levels that another gives."""

_FLAGS = {"model": "--cvar", **{name: f"--{name}" for name in ("rank", "lags", "draws", "seed")}}
"""The sampler's arguments that have flags."""


@dataclass(frozen=True)
class Sampling:
    """The model, and those of `rank`, `lags`, `draws` and `seed` that were given."""

    model: str
    given: dict[str, int]

    @classmethod
    def from_flags(cls, model: str | None, **flags: int | None) -> "Sampling | None":
        given = {name: value for name, value in flags.items() if value is not None}
        if model is None and given:
            name = next(iter(given))
            raise StreamError(f"--{name} is for the sampler", "add --cvar M0", setting=name)
        return None if model is None else cls(model.upper(), given)

    def check(self, job: Job, start: Filter, fixed: Collection[str]) -> None:
        """Refuse, before any reading, what cannot end well."""
        from ..fitting.cvar import sample, specs  # scipy is slow to import

        if start.kind not in specs.KINDS:
            raise StreamError(
                f"--cvar makes no {start.kind} filter",
                "give --filter cointegration or bessel",
                setting="cvar",
            )
        if job.flags.get("transform") not in _AS_RETURNS:
            raise StreamError(
                "--cvar needs levels", "give --transform log, or no transform", setting="cvar"
            )
        if start._time_unit is not None:
            raise StreamError(
                "--cvar counts time in rows", "leave out time_unit, and use --bar", setting="cvar"
            )
        with _sampler_errors():
            sample.check_model(self.model)
            specs.check(start.kind, self.model, self.given.get("rank"))
            names_among(f"{start.kind} setting", fixed, start.spec, setting="fixed")

    @staticmethod
    def for_reading(job: Job, start: Filter) -> Job:
        """A job that takes any level, where a Bessel filter would skip those at or below zero."""
        if start.kind != "bessel":
            return job
        return replace(job, filters={"bessel": start._with(input="returns", particles=2)})

    def fit(
        self,
        start: Filter,
        ys: list[Any],
        flags: dict[str, Any],
        fixed: Collection[str],
        report: Report,
    ) -> tuple[Filter, dict[str, Any]]:
        """The filter, and the flags with which `run` gives it what it expects."""
        from ..fitting.cvar import basket, sample

        legs = max((len(y) for y in ys if isinstance(y, list | tuple)), default=1)
        if legs < 2:
            raise StreamError(
                "--cvar needs several series", "name them, as in --value a,b,c", setting="cvar"
            )
        rows = [y or [None] * legs for y in ys]
        given = dict(self.given)
        rank, seed = given.pop("rank", None), given.pop("seed", 0)
        with _sampler_errors():
            prices = basket.read(rows, given.pop("lags", sample.LAGS), _names(flags, legs))
            if start.kind == "cointegration" and rank is None and not prices.johansen.rank:
                raise StreamError(
                    "Johansen's test finds no spread that reverts (rank 0), so there is no tie to "
                    "watch",
                    "to assume one, give --rank 1",
                    setting="rank",
                )
            posterior, doubts = sample.sample(
                prices, rank, self.model, None, seed, True, warmup=sample.WARMUP, **given
            )
            settings = {}
            if start.kind == "bessel" and ("transform" in flags or np.min(prices.levels) <= 0.0):
                flags = flags | {"transform": _AS_RETURNS[flags.get("transform")]}
                settings["input"] = "returns"
            found = posterior.spec(start.kind, **settings)
            fitted = build(start.spec | found | {name: start.spec[name] for name in fixed})

        whose = "" if rank is not None else " by Johansen's test"
        report.say(
            f"sampled {self.model} on {count(len(ys), 'record')}: rank {posterior.rank}{whose}, "
            f"{count(len(posterior['beta']), 'draw')}",
            "bold",
        )
        for line in posterior.summary().splitlines():
            report.say(line, "")
        for doubt in doubts:
            report.say(doubt.spelt(_as_flag), "yellow")
        if start.kind == "cointegration":
            report.say(f"the filter watches {_spread(fitted, posterior.names)}", "bold")
            if 1 < posterior.rank < legs:
                others = " or ".join(posterior.names[1 : posterior.rank])
                report.say(f"to watch another spread, put {others} first", "dim")
        elif settings:
            report.say(f"the filter watches the moves, by --transform {flags['transform']}", "dim")
        return fitted, flags


def _names(flags: dict[str, Any], legs: int) -> tuple[str, ...] | None:
    """The series' names, where the flags give one for each."""
    given = flags.get("join") or flags.get("value") or []
    names = split_commas([str(name) for name in np.ravel(given)])
    return tuple(names) if len(names) == legs else None


def _spread(fitted: Filter, names: tuple[str, ...]) -> str:
    terms = [*zip(np.ravel(fitted.slope), names[1:], strict=False), (fitted.intercept, "")]
    signed = (f"{'-' if w > 0 else '+'} {abs(w):.4g} {name}" for w, name in terms if w)
    return " ".join([names[0], *signed]).strip()


def _as_flag(mention: Mention) -> str:
    flag = _FLAGS.get(mention.setting)
    return with_value(flag, mention) if flag else str(mention)


@contextmanager
def _sampler_errors() -> Iterator[None]:
    """Report what the sampler refuses in terms of the flags."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise respelt(error, _as_flag) from None
