"""The anomaly filter: is this moment unusual?"""

import copy
import math
from collections.abc import Callable, Collection, Sequence
from datetime import timedelta
from typing import Any, Self, cast

import numpy as np

from ...kernels.adaptive import lines
from ...kernels.addresses import OWN_STATE, StateAddresses
from ...kernels.anomaly import entries
from ...kernels.anomaly.state import GROUP
from ...kernels.anomaly.step import PATTERNS
from ...kernels.compile import direct
from ...kernels.memory import Floats, peek
from ..arguments import MOST_STEPS, names_among, one_of, whole
from ..base import Columns, Filter, Stepped
from ..changepoint import Changepoint
from ..changepoint.adaptive.core import AdaptiveCore, between_reviews
from ..changepoint.adaptive.review import LONGEST_GIVEN
from ..frames import Table, framed
from ..observations import LARGEST, PLAIN, Shape, as_series, check_enough
from ..times import as_seconds, as_times, require_times
from . import detectors
from .simulate import simulate
from .steps import AnomalyStep

_SENSITIVITIES = {"low": (7.0, 0.5), "normal": (5.0, 0.1), "high": (4.0, 0.05)}
"""The `deviations` and the `margin` of a `GROUP`."""

_COMPONENTS = 16
"""Half of `Changepoint`'s, since the model only forecasts here and places no change."""

_NO_TIMES = np.zeros(0)


class Anomaly(Filter):
    """Finds spikes, dips, flat lines, missing peaks and bursts of noise, with one alarm for each.

    It learns the stream's season and noise as `Changepoint` does, and keeps quiet about whatever
    the stream does routinely. Each column of a vector is watched by itself.

    `smooth` gives the `index` and `p_anomaly` of each observation. An alarm's `p_anomaly` reaches
    back there to the start of its episode.

    Args:
        sensitivity: "low" for fewer alarms, "normal", or "high" for more.
        period: The length of the season: a count of observations, a duration such as "1d", or 0
            for none. None finds it.

    >>> ys = np.random.default_rng(0).normal(20.0, 0.5, 500)
    >>> ys[300] = 26.0
    >>> f = Anomaly()
    >>> [step.change for step in map(f.update, ys) if step.change is not None]
    [300]
    """

    __slots__ = ("_address", "_core", "_model", "_model_at", "_one", "_review_at", "_timed")

    kind = "anomaly"
    _STEP = AnomalyStep

    def __init__(
        self, *, sensitivity: str = "normal", period: float | str | timedelta | None = None
    ) -> None:
        self._model = Changepoint(period=period, components=_COMPONENTS)  # for its settings alone
        self._timed = self._model._needs_times
        self._arguments = {
            "sensitivity": one_of("sensitivity", sensitivity, _SENSITIVITIES),
            "period": self._model.period,
        }
        self._start(None)

    def _start(self, shape: Shape | None) -> None:
        dims, model = shape[0] if shape else 1, self._model
        self._core = AdaptiveCore(lines, model.spec, model._period, shape, sparing=True)
        self._model_at = detectors.model_at(dims)

        def create() -> Floats:
            state, hazard = self._core.create(), dims * model.hazard  # which the columns share
            self._core.set_hazards(state, hazard, hazard)
            head = detectors.create(dims, *_SENSITIVITIES[self._arguments["sensitivity"]])
            return detectors.joined(head, state)

        self._start_state(dims, create)
        self._change_model(lambda state: state)
        self._one: Callable[..., tuple[Any, ...]] | None = None
        self._shape = shape

    def _change_model(self, change: Callable[[Floats], Floats]) -> None:
        """`change` takes the model's state, and returns it or another."""
        before = self._state[self._model_at :]
        if (after := change(before)) is not before:
            self._state = detectors.joined(self._state[: self._model_at], after)
        self._address, self._review_at = self._state.ctypes.data, self._core.next_review(after)

    def _unshare(self) -> None:
        self._address = self._state.ctypes.data

    def _as_series(self, ys: Any, times: Any = None) -> tuple[Floats, Floats]:
        """Check ys and their times. The first to show it set the shape of observations."""
        series, shape = as_series(ys, self._shape)
        seconds = as_times(times, ys, len(series))
        if self._timed:
            require_times(series, seconds)
        self._set_shape(shape)
        return series, _NO_TIMES if seconds is None else seconds

    def _next_index(self) -> int:
        return peek(self._state, 0, GROUP, "index")

    def update(self, y: Any, time: Any = None) -> AnomalyStep:
        """Take one observation: a number or a vector, with None or NaN for a missing value.

        Its `time` is a datetime, ISO 8601 text, or seconds since 1970. A season follows the times.
        """
        one = self._one
        if one is not None and isinstance(y, PLAIN) and not abs(y) > LARGEST:
            seconds = math.nan if time is None else as_seconds(time)
            if not self._timed or seconds == seconds:
                step = AnomalyStep(*one(self._address, y, seconds))
                if step.index + 1 >= self._review_at:
                    self._review()
                return step
        columns = self._run(*self._as_series([y], None if time is None else [time]))
        if one is None and self._shape == ():
            self._one = direct(entries.one, 0, 0.0, 0.0)
        return cast(AnomalyStep, self._step_at(columns, 0))

    def update_many(self, ys: Any, times: Any = None) -> Table:
        """A loop of `update`, as one array for each field. In `change`, None is -1.

        With no `times`, a pandas index of datetimes gives them. If any observation is refused,
        none is taken.
        """
        return framed(self._run(*self._as_series(ys, times)), ys)

    def _run(self, series: Floats, times: Floats, addresses: StateAddresses = OWN_STATE) -> Columns:
        table = np.empty((len(entries.COLUMNS), steps := len(series)))
        parts = np.empty((len(entries.PARTS), *series.shape))
        if len(addresses):
            entries.many(self._state, addresses, series, times, 0, steps, table, parts)
        index = self._next_index()
        for first, end, due in between_reviews(
            len(addresses), steps, lambda: self._review_at - index
        ):
            entries.many(self._state, addresses, series, times, first, end, table, parts)
            if due:
                self._review()
        found: Columns = dict(zip(entries.COLUMNS, table, strict=True))
        found |= zip(entries.PARTS, parts if self._shape else parts[:, :, 0], strict=True)
        found |= {name: found[name].view(np.int64) for name in ("index", "change", "pattern")}
        return {name: found[name] for name in AnomalyStep.__struct_fields__}

    @property
    def _takes_times(self) -> bool:
        return bool(self._arguments["period"] != 0)

    @property
    def _needs_times(self) -> bool:
        return self._timed

    def _next_review(self) -> int:
        return self._review_at

    def _review(self) -> None:
        self._change_model(self._core.review)

    def smooth(self, ys: Any, times: Any = None) -> Table:
        """How unusual a fresh filter finds each observation, given all of ys.

        It leaves this filter as it was.
        """
        return framed(self._with()._smooth(ys, times), ys)

    def _smooth(self, ys: Any, times: Any = None) -> Columns:
        first, steps = self._next_index(), self._run(*self._as_series(ys, times))
        chances = steps["p_anomaly"].copy()
        for row in np.flatnonzero(steps["change"] >= 0):
            unseen = chances[max(steps["change"][row] - first, 0) : row]
            np.maximum(unseen, chances[row], out=unseen)
        return {"index": steps["index"], "p_anomaly": chances}

    def fit(
        self, ys: Any, times: Any = None, *, fixed: Collection[str] = (), iterations: int = 1
    ) -> Self:
        """A fresh filter that is given the `period` of ys, and so need not search for it.

        All else is learnt from the stream, so one pass is enough, whatever `iterations` allows. The
        period stays as it is if it was given, is `fixed`, differs between columns, or would fit
        ys no better.
        """
        held = names_among("parameter to hold fixed", fixed, ("period",), setting="fixed")
        whole("iterations", iterations, 1, 10**6)
        trial = self._with()
        series, seconds = trial._as_series(ys, times)
        check_enough(series, needs_spread=False)
        if held or self._arguments["period"] is not None:
            return self._with()
        steps = trial._run(series, seconds)
        period, *others = np.unique(steps["period"][-1].round(2)).tolist()
        if others or not 2 <= period <= LONGEST_GIVEN:
            return self._with()
        fitted = self._with(period=period)
        is_better = fitted._log_likelihood(ys, times) > steps["log_pred"].sum()
        return fitted if is_better else self._with()

    def _refit(self, ys: Any, times: Any = None) -> Self:
        """The model reviews its season by itself, on more history than a window has."""
        return self._with()

    def _rewound(self, steps: int, fitted: Self) -> Self:
        twin = copy.copy(self)
        twin._change_model(lambda state: self._core.rewound(state, steps))
        return twin

    def simulate(self, steps: int, *, seed: int = 0) -> Table:
        """Unit noise with an anomaly about every 1,000 steps: `y`, `reset` and `pattern`.

        `reset` marks the first step, and the start of each anomaly.
        """
        steps = whole("steps", steps, 0, MOST_STEPS)
        return framed(simulate(steps, self._shape or (), np.random.default_rng(seed)))

    def _save(self) -> dict[str, Any]:
        model = self._core.save(self._state[self._model_at :])
        return detectors.save(self._state) | {"model": model}

    def _load(self, saved: dict[str, Any]) -> None:
        detectors.load(self._state, saved)
        self._change_model(lambda state: self._core.load(state, saved["model"]))

    def _step_states(
        self, state_addresses: StateAddresses, series: Floats, times: Floats | None
    ) -> Stepped:
        columns = self._run(series, _NO_TIMES if times is None else times, state_addresses)
        return Stepped(columns, [columns["expected"]])

    def _settled_levels(self, step: AnomalyStep) -> Sequence[Any]:
        return (step.expected,)

    def _open_starts(self) -> Collection[int]:
        return detectors.open_starts(self._state)

    def _describe_change(self, before: Sequence[Any] | None, step: Any) -> dict[str, Any]:
        columns = np.flatnonzero(step.pattern).tolist()
        fields = {
            "probability": step.p_anomaly,
            "before": step.expected,
            "after": np.add(step.expected, step.residual).tolist(),
            "anomaly": PATTERNS[np.ravel(step.pattern)[columns[0]]],
        }
        return fields | {"columns": columns} if self._shape else fields
