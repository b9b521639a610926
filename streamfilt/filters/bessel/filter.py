"""The Bessel-volatility particle filter: how volatile is this price now?"""

from collections.abc import Callable, Collection, Sequence
from typing import Any, Self

import msgspec
import numpy as np

from ...kernels.addresses import OWN_STATE, StateAddresses
from ...kernels.compile import direct
from ...kernels.memory import Floats, peek, whole_lanes
from ...kernels.particles import bessel, history, layout, regime, tape
from ...kernels.particles.summary import SUMMARY
from ..arguments import MOST_STEPS, whole, within
from ..base import Columns, Filter, Stepped
from ..frames import Table, framed
from ..observations import LARGEST, LONGEST_STEP, PLAIN, Shape, as_series
from ..snapshots import load_fields, load_floats, save_fields, save_floats
from . import model

_NO_HISTORY = np.empty(0)
_LEG_FIELDS = ("last", "span")
_SAVED_ROWS = slice(layout.LOG_WEIGHTS, layout.LATENT)
_REFIT_ITERATIONS = 10


class BesselStep(msgspec.Struct, frozen=True, gc=False):
    """What `BesselVolatility` believes after one observation.

    Attributes:
        index: This observation's place in the stream, from 0.
        log_pred: The log density that the past gave this return; 0 if there is none.
        change: The alarm: None, or the index at which volatility became high, or normal again.
        variance: The expected variance of a return over a unit of time. 0 until the stream varies.
        volatility: Its square root.
        low: The volatility is below this with a probability of 5%.
        high: The volatility is above this with a probability of 5%.
        p_high: The probability that the variance is above `high_multiple` times its long-run mean.
        ess: The effective number of particles, before any resampling.
        mean: The expected return over a unit of time; a tuple for vectors.
    """

    index: int
    log_pred: float
    change: int | None
    variance: float
    volatility: float
    low: float
    high: float
    p_high: float
    ess: float
    mean: Any


class BesselVolatility(Filter):
    """Tracks the variance v of the returns of a price, or the one variance of a vector of them.

    It follows dv = (drift - reversion v) dt + vol_of_vol sqrt(v) dW, which particles move exactly.

    Args:
        input: "prices", of which log returns are taken, or "returns".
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
    ) -> None:
        self._arguments = model.check({k: v for k, v in locals().items() if k != "self"})
        self._start(None)

    def _start(self, shape: Shape | None) -> None:
        dims = shape[0] if shape else 1
        self._start_state(dims, lambda: model.fresh_state(self._arguments, dims))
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

    def _as_series(self, ys: Any, dt: Any) -> tuple[Floats, Floats]:
        """ys and dt, checked. The first to show it set the shape of observations."""
        series, shape = as_series(ys, self._shape)
        if self._arguments["input"] == "prices":
            model.check_prices(series)
        times = model.as_times(dt, len(series))
        self._set_shape(shape)
        return series, times

    def _next_index(self) -> int:
        return peek(self._state, 0, layout.CLOUD, "index")

    @property
    def _time_unit(self) -> float | None:
        unit: float | None = self._arguments["time_unit"]
        return unit

    def update(self, y: Any, dt: float | None = None) -> BesselStep:
        """Take one observation, dt units of time after the last. None or NaN is one unit."""
        dt = 1.0 if dt is None else dt
        if self._one is not None and isinstance(y, PLAIN) and isinstance(dt, PLAIN):
            run, least, series, times, table = self._one
            if not (y <= least or y > LARGEST) and 0.0 <= dt <= LONGEST_STEP:
                series[0, 0], times[0] = y, dt
                run(self._state, OWN_STATE, series, times, table, _NO_HISTORY)
                *beliefs, log_pred, change, index, mean = table.tolist()[0]
                alarm = None if change < 0 else int(change)
                return BesselStep(int(index), log_pred, alarm, *beliefs, mean)  # type: ignore[call-arg]
        step: BesselStep = self._step_at(self.update_many([y], dt), 0)
        if self._shape == () and self._one is None:
            buffers = np.empty((1, 1)), np.empty(1), np.empty((1, bessel.MEANS + 1))
            least = 0.0 if self._arguments["input"] == "prices" else -LARGEST
            run = direct(bessel.run, self._state, OWN_STATE, *buffers, _NO_HISTORY)
            self._one = run, least, *buffers
        return step

    def update_many(self, ys: Any, dt: Any = None) -> Table:
        """A loop of `update`, as one array for each field. In `change`, None is -1.

        dt is one number, or one for each observation. If any of them is refused, none is taken.
        """
        return framed(self._run(*self._as_series(ys, dt)), ys)

    def _run(
        self,
        series: Floats,
        times: Floats,
        state_addresses: StateAddresses = OWN_STATE,
        past: Floats = _NO_HISTORY,
    ) -> Columns:
        table = np.empty((len(series), bessel.MEANS + series.shape[1]))
        bessel.run(self._state, state_addresses, series, times, table, past)
        columns: Columns = dict(zip(bessel.COLUMNS, table.T.copy(), strict=False))
        for name in ("index", "change"):
            columns[name] = columns[name].astype(np.int64)
        means = table[:, bessel.MEANS :]
        columns["mean"] = (means if self._shape else means[:, 0]).copy()
        return {name: columns[name] for name in BesselStep.__struct_fields__}

    def smooth(self, ys: Any, dt: Any = None) -> Table:
        """`index`, `variance`, `volatility`, `low`, `high` and `p_high` of each observation, given
        ys up to `smoothing_lag` later. It starts from the prior, and leaves this filter as it was.
        """
        return framed(self._with()._smooth(ys, dt), ys)

    def _smooth(self, ys: Any, dt: Any = None) -> Columns:
        series, times = self._as_series(ys, dt)
        past = history.create(whole_lanes(self.particles), min(self.smoothing_lag, len(series)))
        columns = self._run(series, times, past=past)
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
        self, ys: Any, dt: Any = None, *, fixed: Collection[str] = (), iterations: int = 100
    ) -> Self:
        """A fresh filter with parameters fitted to ys, starting from these. It never fits ys worse.

        `fixed` holds any of "drift", "reversion", "vol_of_vol", "tail_dof", "leverage", "mean",
        "mean_var", "mean_persistence" and "time_share". Gaussian noise stays Gaussian, and a
        `reversion` or `mean_var` of 0 stays 0.
        """
        fitted = self._estimate(ys, dt, fixed, whole("iterations", iterations, 0, 10**6))
        before, after = (f._log_likelihood(ys, dt) for f in (self, fitted))
        return fitted if after >= before else self._with()

    def _refit(self, ys: Any, dt: Any = None) -> Self:
        return self._estimate(ys, dt, (), _REFIT_ITERATIONS)

    def _estimate(self, ys: Any, dt: Any, fixed: Collection[str], iterations: int) -> Self:
        from .fit import estimate

        series, times = self._with()._as_series(ys, dt)
        return self._with(**estimate(self._arguments, series, times, fixed, iterations))

    def _inherit(self, earlier: Self) -> None:
        super()._inherit(earlier)
        parts, level = layout.parts(self._state), model.level_of(self._arguments)
        held = float(parts.tape["level"][0])
        if level and not (held and model.learns_level(self._arguments)):
            # The particles keep their variances, as multiples of another level.
            parts.rows[layout.VARIANCES] *= (held or level) / level
            parts.tape["level"] = level

    def simulate(self, steps: int, *, seed: int = 0, dt: Any = None) -> Table:
        """A series drawn from the model: `y`, `variance`, `volatility`, `mean`, and `reset`, which
        marks where the variance crosses into or out of being high.

        The long-run variance holds still, at 0.0001 unless it is given. Prices start from 100.
        """
        from .simulate import simulate

        times = model.as_times(dt, whole("steps", steps, 0, MOST_STEPS))
        rng = np.random.default_rng(seed)
        return framed(simulate(self._arguments, self._shape or (), times, rng))

    def _save(self) -> dict[str, Any]:
        parts = layout.parts(self._state)
        return {
            "cloud": save_fields(parts.cloud, layout.PROGRESS),
            "regime": save_fields(parts.regime, regime.LEARNT),
            "tape": save_fields(parts.tape, tape.LEARNT),
            "legs": save_fields(parts.legs, _LEG_FIELDS),
            "generator": parts.generator.view(np.uint64).astype("<u8").tobytes(),
            "particles": save_floats(parts.rows[_SAVED_ROWS]),
            "latent": save_floats(parts.latent),
        }

    def _load(self, saved: dict[str, Any]) -> None:
        parts = layout.parts(self._state)
        load_fields(parts.cloud, saved["cloud"], layout.PROGRESS)
        load_fields(parts.regime, saved["regime"], regime.LEARNT)
        load_fields(parts.tape, saved["tape"], tape.LEARNT)
        load_fields(parts.legs, saved["legs"], _LEG_FIELDS)
        parts.generator.view(np.uint64)[:] = np.frombuffer(saved["generator"], "<u8")
        load_floats(parts.rows[_SAVED_ROWS], saved["particles"])
        # One dimension's rows may stand for all: `_set_shape` widens a filter that has no values.
        parts.latent[:] = np.frombuffer(saved["latent"], "<f8").reshape(-1, *parts.latent.shape[1:])

    def _accepts(self, series: Floats) -> Any:
        takes = super()._accepts(series)
        return takes & ~(series <= 0.0) if self._arguments["input"] == "prices" else takes

    def _step_states(
        self, state_addresses: StateAddresses, series: Floats, dts: Floats | None
    ) -> Stepped:
        columns = self._run(series, model.as_times(dts, len(series)), state_addresses)
        return Stepped(columns, [columns["volatility"]])

    def _open_starts(self) -> Collection[int]:
        return (peek(self._state, layout.REGIME_AT, regime.REGIME, "candidate"),)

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
