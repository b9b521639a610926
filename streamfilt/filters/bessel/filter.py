"""The Bessel-volatility particle filter: how volatile is this price now?"""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any, Self

import numpy as np

from ...kernels.addresses import OWN_STATE, StateAddresses
from ...kernels.compile import direct
from ...kernels.memory import Floats, peek, whole_lanes
from ...kernels.particles import bessel, history, layout
from ...kernels.particles.summary import SUMMARY
from ..arguments import MOST_STEPS, whole, within
from ..base import Columns, Filter, Stepped
from ..frames import Table, framed
from ..observations import LARGEST, LONGEST_STEP, PLAIN, Shape, as_series
from ..times import as_seconds, as_times
from . import model
from . import state as states
from .step import BesselStep, columns_of

_NO_HISTORY = np.empty(0)


class BesselVolatility(Filter):
    """Tracks the variance v of the returns of a price, or the one variance of a vector of them.

    It follows dv = (drift - reversion v) dt + vol_of_vol sqrt(v) dW, which particles move exactly.

    Args:
        input: "prices", of which log returns are taken, "log_prices" or "returns".
        drift: `reversion` times the long-run variance. None learns that from the stream.
        reversion: The rate at which v returns to its long-run mean. 0 lets it wander.
        vol_of_vol: How much v moves. None means a size in keeping with the drift.
        initial_var: v one move before the first observation. None draws it from its long-run law.
        adaptation: The weight of each return in the long-run variance, with which the drift and
            vol_of_vol^2 are scaled. None means 0.01 if `drift` is None, and otherwise 0.
        tail_dof: The degrees of freedom of Student-t noise, above 2. None makes it Gaussian.
        leverage: The correlation of a return with the next move of v.
        mean: The long-run mean of a return.
        mean_var: The long-run variance of a latent mean about `mean`. 0 means that there is none.
        mean_persistence: The latent mean's autocorrelation over a unit of time.
        time_unit: The seconds in a unit of time. If set, a pipeline takes dt from records' times.
        time_share: A return's variance is v times a blend: this much of its own dt, and the rest
            of the mean dt. 1 suits a diffusion, and 0 trades that are alike whenever they come.
        particles: How many there are.
        resampling: "systematic", "stratified", "residual" or "multinomial".
        smoothing_lag: How many later observations `smooth` takes into account.
        high_multiple: v is high when above this multiple of its long-run mean.
        threshold: How probable the other regime must be for an alarm.
        seed: Of the filter's own generator.
        risk_level: The chance of a loss beyond a step's `value_at_risk`.
        adaptive: Whether a filter that learns its long-run variance also learns its parameters
            and the pattern of the day and week, and allows for jumps.
        fixed: The parameters that it does not learn. None means those that are given.

    >>> returns = np.random.default_rng(0).normal(size=400) * np.repeat([0.01, 0.04], 200)
    >>> steps = BesselVolatility().update_many(100 * np.exp(returns.cumsum()))
    >>> steps["change"][steps["change"] >= 0].tolist()
    [200]
    """

    __slots__ = ("_one",)

    kind = "bessel"
    _STEP = BesselStep

    def __init__(
        self,
        *,
        input: str = "prices",
        drift: float | None = None,
        reversion: float = model.REVERSION,
        vol_of_vol: float | None = None,
        initial_var: float | None = None,
        adaptation: float | None = None,
        tail_dof: float | None = model.TAIL_DOF,
        leverage: float = 0.0,
        mean: float = 0.0,
        mean_var: float = 0.0,
        mean_persistence: float = 0.99,
        time_unit: float | None = None,
        time_share: float = 0.5,
        particles: int = 1000,
        resampling: str = "systematic",
        smoothing_lag: int = 30,
        high_multiple: float = 2.0,
        threshold: float = 0.95,
        seed: int = 0,
        risk_level: float = 0.01,
        adaptive: bool = True,
        fixed: Collection[str] | None = None,
    ) -> None:
        self._arguments = model.check({k: v for k, v in locals().items() if k != "self"})
        self._start(None)

    def _start(self, shape: Shape | None) -> None:
        dims = shape[0] if shape else 1
        self._start_state(dims, lambda: states.create(self._arguments, dims))
        self._one: tuple[Callable[..., None], float, Floats, Floats, Floats] | None = None
        self._shape = shape

    def _unshare(self) -> None:
        self._one = None

    def _set_shape(self, shape: Shape | None) -> None:
        # Replaying the missing observations would lose their times.
        if shape and self._shape is None:
            saved = self._save()
            self._start(shape)
            self._load(saved)
        self._shape = shape

    def _as_series(self, ys: Any, dt: Any, times: Any) -> tuple[Floats, Floats]:
        """ys and their timing, checked. The first to show it set the shape of observations."""
        series, shape = as_series(ys, self._shape)
        if self._arguments["input"] == "prices":
            model.check_prices(series)
        timing = model.as_timing(len(series), dt, as_times(times, ys, len(series)))
        self._set_shape(shape)
        return series, timing

    def _next_index(self) -> int:
        return peek(self._state, 0, layout.CLOUD, "index")

    @property
    def _time_unit(self) -> float | None:
        unit: float | None = self._arguments["time_unit"]
        return unit

    @property
    def _takes_times(self) -> bool:
        return self._time_unit is None

    def _placed(self, ys: Any, *timing: Any) -> tuple[Any, ...]:
        return (ys, None, *timing) if self._takes_times else (ys, *timing)

    @property
    def _risk_level(self) -> float | None:
        return float(self._arguments["risk_level"])

    def update(self, y: Any, dt: float | None = None, time: Any = None) -> BesselStep:
        """Take one observation, dt units of time after the last. None or NaN is one unit.

        Its `time` is a datetime, ISO 8601 text, or seconds since 1970.
        """
        dt = 1.0 if dt is None else dt
        if self._one is not None and isinstance(y, PLAIN) and isinstance(dt, PLAIN):
            run, least, series, timing, table = self._one
            if not (y <= least or y > LARGEST) and 0.0 <= dt <= LONGEST_STEP:
                series[0, 0], timing[0, 0] = y, dt
                timing[0, 1] = math.nan if time is None else as_seconds(time)
                run(self._state, OWN_STATE, series, timing, table, _NO_HISTORY)
                row = table.tolist()[0]
                log_pred, change, index = row[bessel.LOG_PRED : bessel.MEANS]
                row[bessel.LOG_PRED : bessel.MEANS] = ()
                return BesselStep(int(index), log_pred, None if change < 0 else int(change), *row)
        step: BesselStep = self._step_at(self.update_many([y], dt, [time]), 0)
        if self._shape == () and self._one is None:
            buffers = np.empty((1, 1)), np.empty((1, 2)), bessel.table_for(1, 1)
            least = 0.0 if self._arguments["input"] == "prices" else -LARGEST
            run = direct(bessel.run, self._state, OWN_STATE, *buffers, _NO_HISTORY)
            self._one = run, least, *buffers
        return step

    def update_many(self, ys: Any, dt: Any = None, times: Any = None) -> Table:
        """A loop of `update`, as one array for each field. In `change`, None is -1.

        dt is one number, or one for each observation. With no `times`, a pandas index of datetimes
        gives them. If any observation is refused, none is taken.
        """
        return framed(self._run(*self._as_series(ys, dt, times)), ys)

    def _run(
        self,
        series: Floats,
        timing: Floats,
        state_addresses: StateAddresses = OWN_STATE,
        past: Floats = _NO_HISTORY,
    ) -> Columns:
        table = bessel.table_for(*series.shape)
        bessel.run(self._state, state_addresses, series, timing, table, past)
        return columns_of(table, vector=bool(self._shape))

    def smooth(self, ys: Any, dt: Any = None, times: Any = None) -> Table:
        """`index`, `variance`, `volatility`, `low`, `high` and `p_high` of each observation, given
        ys up to `smoothing_lag` later. It starts from the prior, and leaves this filter as it was.
        """
        return framed(self._with()._smooth(ys, dt, times), ys)

    def _smooth(self, ys: Any, dt: Any = None, times: Any = None) -> Columns:
        series, timing = self._as_series(ys, dt, times)
        past = history.create(whole_lanes(self.particles), min(self.smoothing_lag, len(series)))
        columns = self._run(series, timing, past=past)
        return {name: columns[name] for name in ("index", *SUMMARY)}

    def forecast(self, steps: int = 1, *, dt: float = 1.0) -> Table:
        """The `variance` and `volatility` of each of the coming returns, which are dt apart."""
        from .simulate import forecast  # scipy is slow to import

        return framed(forecast(self, whole("steps", steps, 1, MOST_STEPS), _interval(dt)))

    def value_at_risk(self, probability: float = 0.01, *, dt: float = 1.0) -> Any:
        """The loss that the next return, dt from now, exceeds with this probability.

        It is in the units of the returns, positive for a loss, and a tuple for vectors.
        """
        from .simulate import value_at_risk

        losses = value_at_risk(self, within("probability", probability, 1e-12, 1.0), _interval(dt))
        return tuple(losses) if self._shape else losses[0]

    def fit(
        self,
        ys: Any,
        dt: Any = None,
        times: Any = None,
        *,
        fixed: Collection[str] = (),
        iterations: int = 100,
    ) -> Self:
        """A fresh filter with parameters fitted to ys, starting from these. It never fits ys worse.

        `fixed` holds any of "drift", "reversion", "vol_of_vol", "adaptation", "tail_dof",
        "leverage", "mean", "mean_var", "mean_persistence" and "time_share". Gaussian noise stays
        Gaussian, and a `reversion` or `mean_var` of 0 stays 0.
        """
        from .fit import estimate

        data = self._with()._as_series(ys, dt, times)
        passes = whole("iterations", iterations, 0, 10**6)
        fitted = self._with(**estimate(self._arguments, *data, fixed, passes))
        before, after = (f._log_likelihood(ys, dt, times) for f in (self, fitted))
        return fitted if after >= before else self._with()

    def _refit(self, ys: Any, dt: Any = None, times: Any = None) -> Self:
        from .fit import refit

        return self._with(**refit(self._arguments, *self._with()._as_series(ys, dt, times)))

    def _inherit(self, earlier: Self) -> None:
        super()._inherit(earlier)
        states.take_level(self._state, self._arguments)

    def _after(self, transform: str) -> Self:
        if self._arguments["input"] != "prices":
            return self
        twin = self._with(input="log_prices" if transform == "log" else "returns")
        twin._set_shape(self._shape)
        twin._load(self._save())
        states.take_logs(twin._state)
        return twin

    def _resumed(self, stored: Self) -> Self:
        if stored.input == self.input:
            return stored
        # It took transformed values for prices, so only its place in the stream is worth keeping.
        successor = self._with()
        successor._set_shape(stored._shape)
        states.take_place(successor._state, stored._state)
        return successor

    def simulate(self, steps: int, *, seed: int = 0, dt: Any = None) -> Table:
        """A series drawn from the model: `y`, `variance`, `volatility`, `mean`, and `reset`, which
        marks where the variance crosses into or out of being high.

        The long-run variance holds still, at 0.0001 unless it is given. Prices start from 100.
        """
        from .simulate import simulate

        dts = model.as_dts(dt, whole("steps", steps, 0, MOST_STEPS))
        rng = np.random.default_rng(seed)
        return framed(simulate(self._arguments, self._shape or (), dts, rng))

    def _save(self) -> dict[str, Any]:
        return states.save(self._state)

    def _load(self, saved: dict[str, Any]) -> None:
        if model.is_adaptive(self._arguments) and not saved.get("adaptive"):
            # Format version 1 holds the plain model, which carries on.
            self._arguments = self._arguments | {"adaptive": False}
            self._start(self._shape)
        states.load(self._state, saved)

    def _accepts(self, series: Floats) -> Any:
        takes = super()._accepts(series)
        return takes & ~(series <= 0.0) if self._arguments["input"] == "prices" else takes

    def _step_states(
        self, state_addresses: StateAddresses, series: Floats, timing: Floats | None
    ) -> Stepped:
        dts, times = (None, timing) if self._takes_times else (timing, None)
        columns = self._run(series, model.as_timing(len(series), dts, times), state_addresses)
        return Stepped(columns, [columns["volatility"]])

    def _open_starts(self) -> Collection[int]:
        return states.open_starts(self._state)

    def _settled_levels(self, step: BesselStep) -> Sequence[Any] | None:
        return (step.volatility,)

    def _describe_change(self, before: Sequence[Any] | None, step: Any) -> dict[str, Any]:
        high = step.p_high > 0.5
        return {
            "probability": step.p_high if high else 1.0 - step.p_high,
            "before": before[0] if before else None,
            "after": step.volatility,
            "regime": "high" if high else "normal",
        }


def _interval(dt: Any) -> float:
    return within("dt", dt, 0.0, LONGEST_STEP)
