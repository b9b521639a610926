"""The cointegration filter: is this pair tied together right now?"""

import copy
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, Self

import msgspec
import numpy as np

from ...kernels.addresses import OWN_STATE, StateAddresses
from ...kernels.cointegration import backward, hedge, layout
from ...kernels.compile import direct
from ...kernels.components import starts
from ...kernels.memory import Floats, peek
from ..arguments import MOST_STEPS, one_of, whole, within
from ..base import Columns, Filter, Stepped
from ..frames import Table, framed
from ..observations import LARGEST, PLAIN, Shape, as_series
from . import state as states
from . import storage

_TYPES = {"index": int, "change": int, "run_length": int, "decided": bool, "tied": bool}


class CointegrationStep(msgspec.Struct, frozen=True, gc=False):
    """What `IntermittentCointegration` believes after one observation.

    Attributes:
        index: This observation's place in the stream, from 0.
        log_pred: The log density that the past and x gave y; 0 if a leg is missing.
        change: The alarm: None, or the index at which the tie broke or was restored.
        p_change: The probability that a segment began with this observation.
        p_recent: The probability that one began within the last `recent` observations.
        run_length: How many observations before this one the segment most likely began.
        discarded: The weight that the bound on components moved at this step.
        decided: False until either regime has first reached `threshold`.
        tied: Whether the last regime to reach it was tied. False while undecided.
        p_cointegrated: The probability that the pair is tied now.
        phi: The share of a deviation that is left after a step, counting 1 for loose.
        spread: y - intercept - slope . x, when all legs were last seen.
        zscore: If the pair is tied, how many deviations the spread is from its equilibrium.
        half_life: The observations in which `phi` halves a deviation, up to a million.
        intercept, slope: The relation in use. `slope` is a tuple for a basket.
    """

    index: int
    log_pred: float
    change: int | None
    p_change: float
    p_recent: float
    run_length: int
    discarded: float
    decided: bool
    tied: bool
    p_cointegrated: float
    phi: float
    spread: float
    zscore: float
    half_life: float
    intercept: float
    slope: Any


class Segment(msgspec.Struct, frozen=True):
    """The observations from `start` up to but not including `stop`. A loose `phi` is 1."""

    start: int
    stop: int
    tied: bool
    phi: float


class IntermittentCointegration(Filter):
    """Says whether the spread of a pair (y, x), or a basket (y, x1, x2, ...), reverts now.

    `smooth` gives the `index`, `p_change`, `p_cointegrated` and `phi` of each observation.

    Args:
        equilibrium: "moving" lets the spread settle at new levels and change its noise. "fixed"
            has it return to 0, with one noise variance.
        intercept, slope: The spread is y - intercept - slope . x. None learns them from the stream.
        short_slope: How far y moves with x within one step, if not by `slope`.
        p_break: The chance at each step that a tied pair comes loose. With no `prior`, slow ties
            have a share of each rate.
        p_restore: The chance that a loose pair is tied again.
        p_renew: The chance of a new segment in the same regime. None means 0.003, or 0 if fixed.
        noise_var: The noise of a fixed equilibrium. None learns it from the stream.
        prior: The gamma `shape` and `rate` of a moving one's precision, and optionally
            `tied_strength`, `loose_strength` and `phi`. None chooses the default model, which
            needs none, and allows for slow ties, short-run dynamics and moving volatility.
        outlier_rate: The chance of a stray move, which its segment does not learn from. None means
            0.01 in the default model, and otherwise 0.
        components: How many possible starts are tracked in each regime.
        recent: The window of `p_recent`, in observations.
        threshold: How probable a regime must be for a verdict, and so for an alarm.

    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=200).cumsum()
    >>> f = IntermittentCointegration()
    >>> steps = [f.update(pair) for pair in zip(2 * x + rng.normal(0, 0.1, 200), x)]
    >>> steps[0].decided, steps[-1].tied, round(steps[-1].slope, 1)
    (False, True, 2.0)
    """

    __slots__ = ("_buffers", "_one")

    kind = "cointegration"
    _STEP = CointegrationStep
    _FEWEST_PARTS = 2
    _RATES = tuple(states.RATES)

    def __init__(
        self,
        *,
        equilibrium: str = "moving",
        intercept: float | None = None,
        slope: float | Sequence[float] | None = None,
        short_slope: float | Sequence[float] | None = None,
        p_break: float = states.RATES["p_break"],
        p_restore: float = states.RATES["p_restore"],
        p_renew: float | None = None,
        noise_var: float | None = None,
        prior: Mapping[str, float] | None = None,
        outlier_rate: float | None = None,
        components: int = 16,
        recent: int = 10,
        threshold: float = 0.95,
    ) -> None:
        equilibrium = one_of("equilibrium", equilibrium, ("moving", "fixed"))
        moving = equilibrium == "moving"
        self._arguments = {
            "equilibrium": equilibrium,
            **states.check_relation(slope, short_slope, intercept),
            **states.check_rates(moving, p_break, p_restore, p_renew),
            **states.check_noise(moving, noise_var, prior, outlier_rate),
            "components": whole("components", components, 2, 100_000),
            "recent": whole("recent", recent, 1, 10**15),
            "threshold": within("threshold", threshold, 0.5, 1.0),
        }
        self._start(None if slope is None else (np.size(slope) + 1,))

    def _start(self, shape: Shape | None) -> None:
        legs = shape[0] if shape else 2
        self._start_state(legs, lambda: states.create(self._arguments, legs))
        self._shape = shape
        self._buffers = np.zeros((1, legs)), np.zeros((1, layout.row_width(legs)))
        self._one: Callable[..., None] | None = None

    def _set_shape(self, shape: Shape | None) -> None:
        if shape == (2,) and self._shape is None:  # as was assumed, so nothing need start again
            self._shape = shape
        super()._set_shape(shape)

    def _take_rates(self, source: Self) -> None:
        super()._take_rates(source)
        states.set_rates(self._state, self._arguments)

    def _unshare(self) -> None:
        self._buffers = self._buffers[0].copy(), self._buffers[1].copy()

    def _next_index(self) -> int:
        return peek(self._state, 0, layout.HEAD, "index")

    def _as_series(self, ys: Any) -> Floats:
        """ys as (steps, legs), checked. The first to show it set the number of legs."""
        series, shape = as_series(ys, None)
        if shape in ((), (1,)):
            raise ValueError(
                "cointegration needs two values (y, x) at each step, but got a single number; "
                "give two columns, as in --value y,x"
            )
        if shape is None:
            return np.full((len(series), self._buffers[0].size), np.nan)
        if self._shape not in (None, shape):
            raise ValueError(
                f"this filter takes {self._buffers[0].size} legs at each step, but got {shape[0]}; "
                "there must be y and then one x for each slope, with None for a missing one"
            )
        self._set_shape(shape)
        return series

    def update(self, y: Any) -> CointegrationStep:
        """Take one observation (y, x, ...), with None or NaN for a missing leg."""
        one, (series, out) = self._one, self._buffers
        if one is not None and _is_plain(y, series.size):
            series[0] = y
        else:
            series, out = self._as_series([y]), self._buffers[1]
            kernel = backward.kernel_for(self._state)
            one = direct(kernel, self._state, OWN_STATE, series, out, *backward.NO_TAPE)
            self._one = one if self._shape else None
        one(self._state, OWN_STATE, series, out, *backward.NO_TAPE)
        (
            index, log_pred, change, p_change, p_recent, run_length, discarded, decided, tied,
            p_cointegrated, phi, spread, zscore, half_life, intercept, *slopes,
        ) = out.tolist()[0]  # fmt: skip
        return CointegrationStep(
            int(index), log_pred, None if change < 0 else int(change), p_change, p_recent,
            int(run_length), discarded, decided > 0, tied > 0, p_cointegrated, phi, spread, zscore,
            half_life, intercept, tuple(slopes) if len(slopes) > 1 else slopes[0],
        )  # fmt: skip

    def update_many(self, ys: Any) -> Table:
        """A loop of `update`, as one array for each field. In `change`, None is -1.

        If any observation is refused, none is taken.
        """
        return framed(self._run(self._as_series(ys)), ys)

    def _run(self, series: Floats, state_addresses: StateAddresses = OWN_STATE) -> Columns:
        out = np.empty((len(series), self._buffers[1].size))
        backward.kernel_for(self._state)(
            self._state, state_addresses, series, out, *backward.NO_TAPE
        )
        columns: Columns = {
            name: out[:, i].astype(_TYPES.get(name, float)) for i, name in enumerate(layout.COLUMNS)
        }
        slopes = out[:, layout.SLOPES :]
        return columns | {"slope": (slopes if slopes.shape[1] > 1 else slopes[:, 0]).copy()}

    def _smooth(self, ys: Any) -> Columns:
        series = self._as_series(ys)
        smoothed = backward.smooth(self._state, series)
        return {
            "index": self._next_index() + np.arange(len(series)),
            "p_change": smoothed.p_change,
            "p_cointegrated": smoothed.p_tied,
            "phi": 1.0 - smoothed.pull,
        }

    def partition(self, ys: Any) -> list[Segment]:
        """The most likely way to cut ys into segments. This filter is left as it was."""
        fresh = self._with()
        series = fresh._as_series(ys)
        if self.slope is None:  # the errors of a young slope would be cut into segments
            learner = copy.copy(fresh)
            learner.update_many(series[: int(hedge.MEMORY)] if fresh._shape else [])
            states.prime(fresh._state, learner._state)
        found = backward.partition(fresh._state, series, self.outlier_rate)
        return [Segment(start, stop, tied, 1.0 - pull) for start, stop, tied, pull in found]

    def fit(self, ys: Any, *, fixed: Collection[str] = (), iterations: int = 100) -> Self:
        """A fresh filter whose relation, noise and rates are fitted to ys by EM.

        `fixed` names arguments to hold as they are. The result never fits ys worse, so what is
        better learnt as the stream goes stays None.
        """
        from .fit import fit  # scipy is slow to import

        return fit(self, ys, fixed, whole("iterations", iterations, 1, 10**6))

    def _refit(self, ys: Any) -> Self:
        from .fit import refit

        return refit(self, ys)

    def simulate(self, steps: int, *, seed: int = 0) -> Table:
        """Legs `y` drawn from the model, with their `reset`, `tied`, `phi` and `spread`.

        Each x is a random walk with unit steps. What would be learnt is taken to be a slope of 1,
        an intercept of 0 and unit noise.
        """
        from .simulate import simulate

        steps = whole("steps", steps, 0, MOST_STEPS)
        return framed(simulate(self._arguments, steps, np.random.default_rng(seed)))

    def _save(self) -> dict[str, Any]:
        return storage.save(self._state)

    def _load(self, saved: dict[str, Any]) -> None:
        storage.load(self._state, saved)

    def _step_states(
        self, state_addresses: StateAddresses, series: Floats, dts: Floats | None
    ) -> Stepped:
        columns = self._run(series, state_addresses)
        return Stepped(columns, [columns["spread"]])

    def _component_sets(self) -> Iterable[Floats]:
        return layout.component_sets(self._state)

    def _open_starts(self) -> Collection[int]:
        return {start for memory in self._component_sets() for start in starts(memory)}

    def _settled_levels(self, step: CointegrationStep) -> Sequence[Any] | None:
        return (step.spread,)

    def _describe_change(self, before: Sequence[Any] | None, step: Any) -> dict[str, Any]:
        return {
            "probability": step.p_cointegrated if step.tied else 1.0 - step.p_cointegrated,
            "before": before[0] if before else None,
            "after": step.spread,
            "regime": "tied" if step.tied else "loose",
        }


def _is_plain(y: Any, legs: int) -> bool:
    """Whether an observation needs no conversion and no further check."""
    if type(y) is np.ndarray:
        y = y.tolist() if y.dtype.kind == "f" else None
    if type(y) not in (tuple, list) or len(y) != legs:
        return False
    for value in y:  # noqa: SIM110 (a generator would cost more than the check)
        if not isinstance(value, PLAIN) or abs(value) > LARGEST:
            return False
    return True
