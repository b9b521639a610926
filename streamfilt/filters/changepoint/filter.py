"""The changepoint filter: did this series just change?"""

import copy
import math
import numbers
import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Any, Self

import numpy as np

from ... import clock
from ...errors import BadValueError, about
from ...kernels.addresses import OWN_STATE, StateAddresses
from ...kernels.changepoint.entries import SETTLED
from ...kernels.changepoint.state import STREAM
from ...kernels.memory import Floats, peek
from ..arguments import MOST_STEPS, one_of, whole, within
from ..base import Columns, Filter, Stepped
from ..families import FAMILIES, load_family
from ..families.contract import BaseFamily, Family
from ..frames import Table, framed
from ..observations import LARGEST, PLAIN, Shape, as_series
from ..times import as_seconds, as_times, require_times
from . import autoregressive
from .adaptive.core import AdaptiveCore
from .adaptive.review import LONGEST_GIVEN, Period
from .changes import describe
from .conjugate import ConjugateCore
from .core import SENSITIVITIES, Core, alarm_threshold
from .steps import ChangepointStep


class Changepoint(Filter):
    """Finds changes in the level, slope or noise of a series of numbers or vectors.

    With no arguments it also learns the stream's season, drift and kind of noise, and keeps quiet
    about whatever the stream does routinely. `sensitivity` is the one setting that most users need.

    `smooth` gives the `index`, `p_change`, `mean` and `precision` of each observation.

    Args:
        family: What holds still within a segment: "trend" (a line and its noise), "normal" (a
            level and its noise), "mean", "variance", "poisson", "bernoulli", or "autoregressive"
            (a waveform: how each value follows from those before).
        prior: The family's hyperparameters. None learns them from the stream.
        hazard: The chance that an observation begins a new segment. None means 0.005, or 0.001 for
            "autoregressive".
        hazard_after_reset: That chance straight after a segment began. None means `hazard`.
        outlier_rate: The chance that an observation is a stray, which its segment ignores.
            None means 0.02, or 0 for "bernoulli".
        components: How many possible starts of the current segment are tracked.
        reduce: How room is made among them: "merge" two neighbours, or keep the "top".
        recent: The window of `p_recent`, in observations.
        threshold: How probable a change must be for an alarm.
        sensitivity: "low" for fewer and later alarms, "normal", or "high" for more and sooner.
        period: The length of the season: a count of observations, a duration such as "1d", or 0
            for none. None finds it. Only "trend" and "poisson" with no `prior` have seasons.
        order: How many earlier values "autoregressive" regresses on. None chooses from the stream.

    >>> f = Changepoint()
    >>> steps = [f.update(y) for y in [20.1, 19.8, 20.0, 20.3] * 10 + [25.2, 24.9, 25.0, 25.1]]
    >>> [step.change for step in steps if step.change is not None]
    [40]
    """

    __slots__ = ("_address", "_core", "_family", "_new_step", "_one", "_period", "_review_at")

    kind = "changepoint"
    _RATES = ("hazard", "hazard_after_reset")

    def __init__(
        self,
        *,
        family: str = "trend",
        prior: Mapping[str, Any] | None = None,
        hazard: float | None = None,
        hazard_after_reset: float | None = None,
        outlier_rate: float | None = None,
        components: int = 32,
        reduce: str = "merge",
        recent: int = 10,
        threshold: float = 0.99,
        sensitivity: str = "normal",
        period: float | str | timedelta | None = None,
        order: int | None = None,
    ) -> None:
        family = one_of("family", family, (*FAMILIES, autoregressive.FAMILY.name))
        self._family: BaseFamily = (
            load_family(family) if family in FAMILIES else autoregressive.FAMILY
        )
        shape = None
        if prior is not None:
            prior, shape = self._family.check_prior(prior)
        if hazard_after_reset is not None:
            hazard_after_reset = within("hazard_after_reset", hazard_after_reset, 0.0, 1.0)
        if outlier_rate is None:
            outlier_rate = self._family.outlier_rate
        period, self._period = _check_period(period)
        if any(self._period) and (prior is not None or self._family.adaptive is None):
            rule = "needs the trend or the poisson family, and no prior"
            raise BadValueError(about("period", rule))
        self._arguments = {
            "family": self._family.name,
            "prior": prior,
            "hazard": within("hazard", self._family.hazard if hazard is None else hazard, 0.0, 1.0),
            "hazard_after_reset": hazard_after_reset,
            "outlier_rate": within("outlier_rate", outlier_rate, 0.0, 0.5),
            "components": whole("components", components, 2, 100_000),
            "reduce": one_of("reduce rule", reduce, ("merge", "top"), setting="reduce"),
            "recent": whole("recent", recent, 1, 10**15),
            "threshold": within("threshold", threshold, 0.5, 1.0),
            "sensitivity": one_of("sensitivity", sensitivity, SENSITIVITIES),
            "period": period,
            "order": autoregressive.check_order(order, self._family),
        }
        self._start(shape)

    def _start(self, shape: Shape | None) -> None:
        family, given, dims = self._family, self._arguments, shape[0] if shape else 1
        family.check_dimensions(dims)
        self._core: Core
        if family.adaptive is not None and given["prior"] is None:
            self._core = AdaptiveCore(family.adaptive, given, self._period, shape)
        elif isinstance(family, Family):
            self._core = ConjugateCore(family, given, dims)
        else:
            self._core = autoregressive.AutoregressiveCore(given, dims)
        self._new_step: Callable[..., ChangepointStep] = self._core.step
        self._start_state(dims, self._core.create)
        self._hold(self._state)
        self._one: Callable[..., tuple[Any, ...]] | None = None
        self._shape = shape

    def _hold(self, state: Floats) -> None:
        """Take a state, which may lie elsewhere than the last."""
        self._state, self._address = state, state.ctypes.data
        self._review_at = self._core.next_review(state)

    def _take_rates(self, source: Self) -> None:
        super()._take_rates(source)
        hazard, after_reset = self._arguments["hazard"], self._arguments["hazard_after_reset"]
        self._core.set_hazards(self._state, hazard, hazard if after_reset is None else after_reset)

    def _unshare(self) -> None:
        self._address = self._state.ctypes.data

    def _as_series(self, ys: Any, times: Any = None) -> tuple[Floats, Floats | None]:
        """Check ys and their times. The first to show it set the shape of observations."""
        series, shape = as_series(ys, self._shape)
        self._family.check_values(series)
        seconds = as_times(times, ys, len(series))
        if self._period.seconds:
            require_times(series, seconds)
        self._set_shape(shape)
        return series, seconds

    def _next_index(self) -> int:
        return peek(self._state, 0, STREAM, "index")

    def _shaped(self, table: Floats) -> Floats:
        return table if self._shape else table[:, 0]

    def update(self, y: Any, time: Any = None) -> ChangepointStep:
        """Take one observation: a number or a vector, with None or NaN for a missing value.

        Its `time` is a datetime, ISO 8601 text, or seconds since 1970. A season follows the times.
        """
        one = self._one
        if one is not None and isinstance(y, PLAIN) and not abs(y) > LARGEST:
            support = self._family.support
            if support is None or (
                support.least <= y <= support.most and not (support.whole and y % 1)
            ):
                if self._review_at is None:
                    return self._new_step(*one(self._address, y))
                if time is None and not self._period.seconds:
                    return self._step_one(one, y, math.nan)
                if (seconds := as_seconds(time)) == seconds:
                    return self._step_one(one, y, seconds)
        series, times = self._as_series([y], None if time is None else [time])
        if self._shape:
            step: ChangepointStep = self._step_at(self._run(series, times)[0], 0)
            return step
        one = self._core.kernel_for_one()
        self._one = one if self._shape == () else None
        if self._review_at is None:
            return self._new_step(*one(self._address, series[0, 0]))
        return self._step_one(one, series[0, 0], math.nan if times is None else times[0])

    def _step_one(self, one: Callable[..., Any], y: float, seconds: float) -> ChangepointStep:
        step: ChangepointStep = self._new_step(*one(self._address, y, seconds))
        if self._review_at is not None and step.index + 1 >= self._review_at:
            self._review()
        return step

    def update_many(self, ys: Any, times: Any = None) -> Table:
        """A loop of `update`, as one array for each field. In `change`, None is -1.

        With no `times`, a pandas index of datetimes gives them. If any observation is refused,
        none is taken.
        """
        return framed(self._run(*self._as_series(ys, times))[0], ys)

    def _run(
        self, series: Floats, times: Floats | None, addresses: StateAddresses = OWN_STATE
    ) -> tuple[Columns, Floats]:
        """The steps' columns, and which of the steps are settled."""
        state, found = self._core.run(self._state, addresses, series, times)
        if self._review_at is not None and not len(addresses):
            self._hold(state)
        fields = ((name, found[name]) for name in self._core.step.__struct_fields__)
        columns = {name: self._shaped(each) if each.ndim > 1 else each for name, each in fields}
        return columns, found["settled"]

    @property
    def _step_type(self) -> Any:
        return self._core.step

    @property
    def _takes_times(self) -> bool:
        return self._review_at is not None and self._period.rows != 0

    @property
    def _needs_times(self) -> bool:
        return bool(self._period.seconds)

    def _next_review(self) -> int | None:
        return self._review_at

    def _review(self) -> None:
        self._hold(self._core.review(self._state))

    def smooth(self, ys: Any, times: Any = None) -> Table:
        """What a fresh filter believes of each observation, given all of ys.

        It leaves this filter as it was.
        """
        return framed(self._with()._smooth(ys, times), ys)

    def _smooth(self, ys: Any, times: Any = None) -> Columns:
        series, seconds = self._as_series(ys, times)
        first, smoothed = self._next_index(), self._core.smooth(self._state, series, seconds, None)
        return {
            "index": np.arange(first, first + len(series)),
            "p_change": smoothed.p_change,
            "mean": self._shaped(smoothed.mean),
            "precision": self._shaped(smoothed.precision),
        }

    def fit(
        self, ys: Any, times: Any = None, *, fixed: Collection[str] = (), iterations: int = 100
    ) -> Self:
        """A fresh filter whose hazards and prior are fitted to ys by EM, starting from these.

        A prior of None stays None, and goes on being learnt from the stream. `fixed` holds any of
        "hazard", "hazard_after_reset" and "prior". The result never fits ys worse.
        """
        from .fit import fit

        return fit(self, ys, times, fixed, iterations)

    def _refit(self, ys: Any, times: Any = None) -> Self:
        from .fit import refit

        return refit(self, ys, times)

    def _rewound(self, steps: int, fitted: Self) -> Self:
        if (state := self._core.rewound(self._state, steps)) is None:
            return fitted._with()
        twin = copy.copy(self)
        twin._hold(state)
        twin._take_rates(fitted)
        return twin

    def simulate(self, steps: int, *, seed: int = 0) -> Table:
        """A series drawn from the model, with no outliers: `y`, `reset`, `mean` and `precision`.

        A prior of None is taken to be one for data with unit noise.
        """
        from .simulate import simulate

        steps = whole("steps", steps, 0, MOST_STEPS)
        return framed(simulate(self, steps, np.random.default_rng(seed)))

    def _save(self) -> dict[str, Any]:
        return self._core.save(self._state)

    def _load(self, saved: dict[str, Any]) -> None:
        self._hold(self._core.load(self._state, saved))

    def _accepts(self, series: Floats) -> Any:
        return super()._accepts(series) & ~self._family.refuses(series)

    def _step_states(
        self, state_addresses: StateAddresses, series: Floats, times: Floats | None
    ) -> Stepped:
        columns, settled = self._run(series, times, state_addresses)
        return Stepped(columns, [columns["mean"], columns["precision"]], settled)

    def _component_sets(self) -> Iterable[Floats]:
        return self._core.component_sets(self._state)

    def _open_starts(self) -> Collection[int]:
        return self._core.open_starts(self._state)

    @property
    def _certainty(self) -> float:
        return alarm_threshold(self._arguments)

    def _settled_levels(self, step: ChangepointStep) -> Sequence[Any] | None:
        settled = step.p_change < SETTLED + self._arguments["hazard"] or step.index == 0
        return (step.mean, step.precision) if settled else None

    def _describe_change(self, before: Sequence[Any] | None, step: Any) -> dict[str, Any]:
        return describe(before, step, bool(self._shape))


def _check_period(period: Any) -> tuple[float | str | None, Period]:
    """The argument as plain data, and what it means."""
    if period is None:
        return None, Period()
    if isinstance(period, str | timedelta):
        length = clock.duration("period", period)
        return clock.spell_duration(length), Period(seconds=length / clock.SECOND)
    is_number = isinstance(period, numbers.Real) and not isinstance(period, bool)
    if not (is_number and (period == 0 or 2 <= period <= LONGEST_GIVEN)):
        rule = f"must be a count from 2 to {LONGEST_GIVEN:,}, a duration such as 1d, or 0 for none"
        raise BadValueError(about("period", f"{rule}; not {reprlib.repr(period)}"))
    count = int(period) if period % 1 == 0 else float(period)
    return count, Period(rows=float(count))
