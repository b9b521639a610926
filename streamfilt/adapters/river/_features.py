"""The adapters that watch features: the anomaly detector and the transformer."""

import copy
import math
import numbers
from collections.abc import Collection, Hashable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from river import base

from ...errors import BadTypeError, BadValueError, wrapped
from ...filters.arguments import names_among
from ...filters.base import Filter
from ...filters.changepoint import Changepoint
from ...filters.hmm import HMM
from ...filters.observations import as_series
from ._arguments import On, check_filter, names_in

Row = Mapping[Any, Any]

_MEMORY = 100
"""About how many observations the usual surprise is averaged over."""

_WARM_UP = 20
"""A series scores 0 until it has had this many values. river's anomaly filters withhold what they
flag, so an early misjudgement would never be put right."""

_MOST_LEARNT = 5.0
"""In nats, how much of an excess counts towards it, so that one spike does not hide the next."""

_SUREST = math.nextafter(1.0, 0.0)


class _Tried(NamedTuple):
    """An observation, and a copy of its filter that has taken it."""

    value: Any
    filter: Filter
    step: Any


class _Watch:
    """A filter for each numeric feature, or one for the features that `on` names."""

    def __init__(self, first: Filter, on: On) -> None:
        self._first, self._names = first, names_in(on)
        self._filters: dict[Hashable, Filter] = {}

    def _observations(self, x: Row) -> dict[Hashable, Any]:
        if len(self._names) > 1:
            return {"_".join(map(str, self._names)): [x.get(name) for name in self._names]}
        if self._names:
            return {self._names[0]: x.get(self._names[0])}
        return {
            name: value
            for name, value in x.items()
            if (isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool))
            or (value is None and name in self._filters)
        }

    def attempt(self, x: Row) -> dict[Hashable, _Tried]:
        """What each filter would make of x. Nothing changes."""
        tried = {}
        for name, value in self._observations(x).items():
            twin = copy.copy(self._filters.get(name, self._first))
            try:
                tried[name] = _Tried(value, twin, twin.update(value))
            except (TypeError, ValueError) as error:
                kind = BadTypeError if isinstance(error, TypeError) else BadValueError
                if self._names:
                    raise wrapped(kind, error, f"feature {name!r}") from None
                fix = "`on` chooses the features that make an observation"
                raise kind(f"feature {name!r}: {error}", fix, setting="on") from None
        return tried

    def learn(self, x: Row) -> dict[Hashable, _Tried]:
        """If any feature is refused, none is taken."""
        tried = self.attempt(x)
        self._filters.update((name, each.filter) for name, each in tried.items())
        return tried


class _Usual:
    """How surprising one series usually is. A density has units, and its ratio to this has none."""

    def __init__(self) -> None:
        self.surprise, self.count = 0.0, 0
        # Until a series varies, its filter has no scale and gives no density.
        self.constant: list[float] | None = None
        self.repeats = 0

    def excess(self, tried: _Tried) -> float:
        if (chance := getattr(tried.step, "p_anomaly", None)) is not None:
            return -math.log1p(-min(chance, _SUREST))
        if self.count + self.repeats < _WARM_UP:
            return 0.0
        if self.count:
            return -tried.step.log_pred - self.surprise if tried.step.log_pred else 0.0
        # By the rule of succession, a new value after n alike has the chance 1 / (n + 1).
        return 0.0 if _seen(tried.value) in (None, self.constant) else math.log1p(self.repeats)

    def learn(self, tried: _Tried) -> None:
        if tried.step.log_pred:
            excess = -tried.step.log_pred - self.surprise
            self.count += 1
            bounded = excess if self.count == 1 else min(excess, _MOST_LEARNT)
            self.surprise += bounded / min(self.count, _MEMORY)
        elif not self.count and (seen := _seen(tried.value)) is not None:
            self.repeats = self.repeats + 1 if seen == self.constant else 1
            self.constant = seen


def _seen(value: Any) -> list[float] | None:
    parts: list[float] = as_series([value], None)[0][0].tolist()
    return None if any(map(math.isnan, parts)) else parts


class AnomalyDetector(base.AnomalyDetector):
    """Scores a row by how much less probable its values are than usual, in nats.

    Args:
        filter: Any filter. None means `Changepoint()`. With `Anomaly()` the score is
            -log(1 - p_anomaly), which passes 0.69 where that filter finds the stream unusual.
        on: The feature to watch, or a list of features that make one vector. None gives each
            numeric feature a filter of its own, and adds up their scores.

    >>> detector = AnomalyDetector()
    >>> for celsius in [20.1, 19.8, 20.0, 20.3] * 25:
    ...     detector.learn_one({"celsius": celsius})
    >>> detector.score_one({"celsius": 20.0}) < 1 < 5 < detector.score_one({"celsius": 25.0})
    True
    """

    def __init__(self, filter: Filter | None = None, on: On = None) -> None:
        self.filter, self.on = check_filter(filter), on
        self._watch = _Watch(Changepoint() if filter is None else copy.copy(filter), on)
        self._usual: dict[Hashable, _Usual] = {}

    def learn_one(self, x: Row) -> None:
        for name, tried in self._watch.learn(x).items():
            self._usual.setdefault(name, _Usual()).learn(tried)

    def score_one(self, x: Row) -> float:
        """0 for an ordinary row, and more for a stranger one. Nothing is learnt."""
        known = ((self._usual.get(name), tried) for name, tried in self._watch.attempt(x).items())
        return math.fsum(max(usual.excess(tried), 0.0) for usual, tried in known if usual)


class Transformer(base.Transformer):
    """Adds to a row what a filter believes once it has seen that row.

    Args:
        filter: Any filter. None means `HMM()`, which learns three regimes.
        on: The feature to watch, or a list of features that make one vector. None gives each
            numeric feature a filter of its own.
        fields: The fields of the filter's step to add. None means its probabilities.

    >>> sorted(Transformer(fields=["p_regime"]).transform_one({"load": 0.7}))
    ['load', 'load_p_regime_0', 'load_p_regime_1', 'load_p_regime_2']
    """

    def __init__(
        self, filter: Filter | None = None, on: On = None, fields: Collection[str] | None = None
    ) -> None:
        self.filter, self.on, self.fields = check_filter(filter), on, fields
        first = HMM() if filter is None else copy.copy(filter)
        self._watch = _Watch(first, on)
        known = list(copy.copy(first).update(None).__struct_fields__)
        known.remove("change")
        wanted = [name for name in known if name.startswith("p_")] if fields is None else fields
        self._fields = sorted(
            names_among("field", wanted, known, setting="fields"), key=known.index
        )
        self._last_row: dict[Any, str] | None = None
        self._last_added: dict[str, float] = {}

    def learn_one(self, x: Row) -> None:
        # A pipeline transforms a row before learning it to predict, and after learning it to
        # train. The second call cannot be told from a prediction for an identical next row, so
        # identical rows in a run all get the features of the first.
        tried, row = self._watch.learn(x), _fingerprint(x)
        if row != self._last_row:
            self._last_row, self._last_added = row, self._added(tried)

    def transform_one(self, x: Row) -> dict[Any, Any]:
        """x and the new features, which are the same before and after `learn_one(x)`."""
        learnt = _fingerprint(x) == self._last_row
        return {**x, **(self._last_added if learnt else self._added(self._watch.attempt(x)))}

    def _added(self, tried: dict[Hashable, _Tried]) -> dict[str, float]:
        added: dict[str, float] = {}
        for name, each in tried.items():
            for field in self._fields:
                value = getattr(each.step, field)
                if isinstance(value, tuple):
                    added |= {f"{name}_{field}_{i}": part for i, part in enumerate(value)}
                else:
                    added[f"{name}_{field}"] = value
        # river marks a missing feature by its absence, and one NaN would spoil a model for good.
        return {name: value for name, value in added.items() if math.isfinite(value)}


def _fingerprint(x: Row) -> dict[Any, str]:
    """Equal for equal rows, even if they hold NaN or arrays."""
    return {name: repr(value) for name, value in x.items()}
