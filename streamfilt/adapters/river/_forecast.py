"""The forecaster."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

from river.time_series import base

from ...errors import BadTypeError, BadValueError
from ...filters.arguments import whole
from ...filters.base import Filter
from ...filters.observations import as_series
from ...filters.reset_lds import ResetLDS
from ...filters.statespace import StateSpace
from ._arguments import On, check_filter, names_in

_LONGEST = 10**5


class Forecaster(base.Forecaster):
    """Forecasts a series from the segment that it is in, forgetting those before a change.

    Args:
        filter: A state-space filter, or a `Changepoint`, whose `mean` is carried forward unless it
            has a season. None means `ResetLDS(model="local_trend")`.
        on: For a regression, the features that are its regressors. Others are ignored.

    >>> model = Forecaster()
    >>> for y in [1.0, 1.2, 0.9] * 20 + [5.0, 5.1, 4.9] * 5:
    ...     model.learn_one(y)
    >>> [round(y) for y in model.forecast(3)]
    [5, 5, 5]
    """

    def __init__(self, filter: Filter | None = None, on: On = None) -> None:
        self.filter, self.on = check_filter(filter), on
        self._names = names_in(on)
        self._running = ResetLDS(model="local_trend") if filter is None else copy.copy(filter)
        spec, blank = self._running.spec, copy.copy(self._running).update(None)
        # A filter with another kind of forecast has another kind of mean, such as a return's.
        flat = hasattr(blank, "mean") and not hasattr(self._running, "forecast")
        if not (flat or isinstance(self._running, StateSpace)):
            raise BadTypeError(
                f"{spec['kind']} gives no level to forecast",
                "use one such as ResetLDS()",
                setting="filter",
            )
        models = spec.get("models") or [spec.get("model") or {}]
        if (regressors := models[0].get("regressors", 0)) != len(self._names):
            raise BadValueError(
                f"the filter has {regressors} regressors, and on names {len(self._names)}",
                "models.drifting_regression(n) takes n features",
                setting="on",
            )
        line = spec["kind"] == "reset_lds" and models[0].get("kind") in (
            "local_level",
            "local_trend",
        )
        self._survival: float | None = 1 - spec["hazard"] if line else None
        self._step: Any = None
        self._latest = 0.0

    def learn_one(self, y: float | None, x: Mapping[Any, Any] | None = None) -> None:
        """Take the next value, or None if it is missing."""
        if hasattr(y, "__len__") and not isinstance(y, str):
            raise TypeError("a forecaster learns one number at a time: call learn_one(y, x)")
        self._step = self._running.update([y, *self._regressors(x)] if self._names else y)
        if not math.isnan(seen := as_series([y], None)[0].item()):
            self._latest = seen

    def forecast(self, horizon: int, xs: Sequence[Mapping[Any, Any]] | None = None) -> list[float]:
        """The mean of each of the next values. Until the series varies, its last value, or 0."""
        horizon = whole("horizon", horizon, 0, _LONGEST)
        if self._names and (xs is None or len(xs) != horizon):
            raise BadValueError(
                "a regression needs xs: the features of each step of the horizon", setting="xs"
            )
        means = self._means(horizon, xs or ()) if horizon else []
        return [mean if math.isfinite(mean) else self._latest for mean in means]

    def _regressors(self, x: Mapping[Any, Any] | None) -> list[Any]:
        return [(x or {}).get(name) for name in self._names]

    def _means(self, horizon: int, xs: Sequence[Mapping[Any, Any]]) -> list[float]:
        if self._step is not None and self._survival is not None:
            # The filter's own forecast samples paths for its band. The mean needs none: a slope
            # lasts until the next reset, and a reset's jump averages 0.
            level, slope = [*self._step.mean, 0.0][:2]
            means = []
            for _ in range(horizon):
                slope *= self._survival
                level += slope
                means.append(level)
            return means
        if getattr(self._step, "period", 0):  # a missing value teaches nothing, but takes its turn
            steps = copy.copy(self._running).update_many([math.nan] * horizon)
            return list(steps["expected"].tolist())
        if not isinstance(self._running, StateSpace):
            return [math.nan if self._step is None else self._step.mean] * horizon
        future = list(map(self._regressors, xs)) if self._names else None
        try:
            return list(self._running.forecast(horizon, future)["mean"].tolist())
        except ValueError:
            if self._names:
                raise
            return [math.nan] * horizon  # it has no scale yet
