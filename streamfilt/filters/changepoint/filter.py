"""The changepoint filter: did this series just change?"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, Self

import msgspec
import numpy as np

from ...kernels.addresses import OWN_STATE, StateAddresses
from ...kernels.changepoint import entries
from ...kernels.changepoint import state as states
from ...kernels.changepoint.smooth import Brackets, Smoothed, smooth
from ...kernels.compile import direct
from ...kernels.memory import Floats, peek, records
from ...kernels.scale import SCALE
from ..arguments import MOST_STEPS, one_of, whole, within
from ..base import Columns, Filter, Stepped
from ..families import FAMILIES, load_family
from ..frames import Table, framed
from ..observations import LARGEST, PLAIN, Shape, as_series, borrow_firsts
from ..snapshots import load_components, load_fields, save_components, save_fields

_PROGRESS = ("index", "seen", "gap")


class ChangepointStep(msgspec.Struct, frozen=True, gc=False):
    """What `Changepoint` believes after one observation.

    Attributes:
        index: This observation's place in the stream, from 0.
        log_pred: The log density that the past gave this observation; 0 if it is missing.
        change: The alarm: None, or the index at which the new segment began.
        p_change: The probability that a segment began with this observation.
        p_recent: The probability that one began within the last `recent` observations.
        run_length: How many observations before this one the segment most likely began.
        mean: The segment's level now; a tuple for vectors. NaN until there is any to give.
        precision: One over its noise variance; a tuple for vectors. 0 until the stream varies.
        p_since_alarm: The probability of a change that no earlier step has reported.
        discarded: The weight that the bound on components dropped or moved at this step.
    """

    index: int
    log_pred: float
    change: int | None
    p_change: float
    p_recent: float
    run_length: int
    mean: Any
    precision: Any
    p_since_alarm: float
    discarded: float


class Changepoint(Filter):
    """Finds changes in the level, slope or noise of a series of numbers or vectors.

    `smooth` gives the `index`, `p_change`, `mean` and `precision` of each observation.

    Args:
        family: What holds still within a segment: "trend" (a line and its noise), "normal" (a
            level and its noise), "mean", "variance", "poisson" or "bernoulli".
        prior: The family's hyperparameters. None learns them from the stream.
        hazard: The chance that an observation begins a new segment.
        hazard_after_reset: That chance straight after a segment began. None means `hazard`.
        outlier_rate: The chance that an observation is a stray, which its segment ignores.
            None means 0.02, or 0 for "bernoulli".
        components: How many possible starts of the current segment are tracked.
        reduce: How room is made among them: "merge" two neighbours, or keep the "top".
        recent: The window of `p_recent`, in observations.
        threshold: How probable a change must be for an alarm.

    >>> f = Changepoint()
    >>> steps = [f.update(y) for y in [20.1, 19.8, 20.0, 20.3] * 10 + [25.2, 24.9, 25.0, 25.1]]
    >>> [step.change for step in steps if step.change is not None]
    [40]
    """

    __slots__ = ("_address", "_family", "_kernels", "_one")

    kind = "changepoint"
    _STEP = ChangepointStep
    _RATES = ("hazard", "hazard_after_reset")

    def __init__(
        self,
        *,
        family: str = "trend",
        prior: Mapping[str, Any] | None = None,
        hazard: float = 0.005,
        hazard_after_reset: float | None = None,
        outlier_rate: float | None = None,
        components: int = 32,
        reduce: str = "merge",
        recent: int = 10,
        threshold: float = 0.99,
    ) -> None:
        self._family = load_family(one_of("family", family, FAMILIES))
        shape = None
        if prior is not None:
            prior, shape = self._family.check_prior(prior)
        if hazard_after_reset is not None:
            hazard_after_reset = within("hazard_after_reset", hazard_after_reset, 0.0, 1.0)
        if outlier_rate is None:
            outlier_rate = self._family.outlier_rate
        self._arguments = {
            "family": self._family.name,
            "prior": prior,
            "hazard": within("hazard", hazard, 0.0, 1.0),
            "hazard_after_reset": hazard_after_reset,
            "outlier_rate": within("outlier_rate", outlier_rate, 0.0, 0.5),
            "components": whole("components", components, 2, 100_000),
            "reduce": one_of("reduce rule", reduce, ("merge", "top"), setting="reduce"),
            "recent": whole("recent", recent, 1, 10**15),
            "threshold": within("threshold", threshold, 0.5, 1.0),
        }
        self._start(shape)

    def _start(self, shape: Shape | None) -> None:
        dims = shape[0] if shape else 1
        self._kernels = entries.kernels(self._family.kernel, self._family.joint(dims), dims > 1)
        self._start_state(dims, lambda: self._create(dims))
        self._address = self._state.ctypes.data
        self._one: Callable[..., tuple[Any, ...]] | None = None
        self._shape = shape

    def _create(self, dims: int) -> Floats:
        family, joint, given = self._family, self._family.joint(dims), self._arguments
        priors, cross_rates = family.prior_records(given["prior"], dims)
        fresh, scratch = joint.fresh(family.kernel, priors, cross_rates), joint.scratch_rows(dims)
        state = states.create(
            family.kernel, priors, fresh, scratch, given["components"], given["reduce"] == "merge"
        )
        parts = states.parts(family.kernel, state)
        for name in ("outlier_rate", "recent"):
            parts.stream[name] = given[name]
        parts.stream["adaptive"] = given["prior"] is None
        parts.alarm["threshold"] = given["threshold"]
        return state

    def _take_rates(self, source: Self) -> None:
        super()._take_rates(source)
        hazard, after_reset = self._arguments["hazard"], self._arguments["hazard_after_reset"]
        head = records(self._state, 0, states.STREAM)
        head["hazard"] = hazard
        head["hazard_after_reset"] = hazard if after_reset is None else after_reset

    def _unshare(self) -> None:
        self._address = self._state.ctypes.data

    def _parts(self) -> states.Parts:
        return states.parts(self._family.kernel, self._state)

    def _as_series(self, ys: Any) -> Floats:
        """Check ys, and set the shape of observations if they are the first to show it."""
        series, shape = as_series(ys, self._shape)
        self._family.check_values(series)
        self._set_shape(shape)
        return series

    def _next_index(self) -> int:
        return peek(self._state, 0, states.STREAM, "index")

    def _shaped(self, table: Floats) -> Floats:
        return table if self._shape else table[:, 0]

    def update(self, y: Any) -> ChangepointStep:
        """Take one observation: a number or a vector, with None or NaN for a missing value."""
        one = self._one
        if one is not None and isinstance(y, PLAIN) and not abs(y) > LARGEST:
            support = self._family.support
            if support is None or (
                support.least <= y <= support.most and not (support.whole and y % 1)
            ):
                return ChangepointStep(*one(self._address, y))
        series = self._as_series([y])
        if not self._shape:
            one = direct(self._kernels.one, self._address, 0.0)
            self._one = one if self._shape == () else None
            return ChangepointStep(*one(self._address, series[0, 0]))
        step: ChangepointStep = self._step_at(self._run(series)[0], 0)
        return step

    def update_many(self, ys: Any) -> Table:
        """A loop of `update`, as one array for each field. In `change`, None is -1.

        If any observation is refused, none is taken.
        """
        return framed(self._run(self._as_series(ys))[0], ys)

    def _run(
        self, series: Floats, state_addresses: StateAddresses = OWN_STATE
    ) -> tuple[Columns, Floats]:
        """The steps' columns, and which of the steps are settled."""
        table = np.empty((len(entries.COLUMNS), len(series)))
        averages = np.empty((2, *series.shape))
        self._kernels.many(self._state, state_addresses, series, table, averages)
        columns: Columns = dict(zip(entries.COLUMNS, table, strict=True))
        columns["mean"], columns["precision"] = map(self._shaped, averages)
        for name in ("index", "change", "run_length"):
            columns[name] = columns[name].view(np.int64)
        fields = ChangepointStep.__struct_fields__
        return {name: columns[name] for name in fields}, columns["settled"]

    def _smooth(self, ys: Any) -> Columns:
        series = self._as_series(ys)
        smoothed, first = self._smooth_on(series), self._next_index()
        return {
            "index": np.arange(first, first + len(series)),
            "p_change": smoothed.p_change,
            "mean": self._shaped(smoothed.mean),
            "precision": self._shaped(smoothed.precision),
        }

    def _smooth_on(self, series: Floats, found: list[Brackets] | None = None) -> Smoothed:
        """`_smooth` for checked observations. The brackets are added to `found`."""
        scales = records(self._state, states.SCALES_AT, SCALE, series.shape[1])
        borrow_firsts(scales["last"], series)
        return smooth(self._kernels, self._state, series, found)

    def fit(self, ys: Any, *, fixed: Collection[str] = (), iterations: int = 100) -> Self:
        """A fresh filter whose hazards and prior are fitted to ys by EM, starting from these.

        A prior of None stays None, and goes on being learnt from the stream. `fixed` holds any of
        "hazard", "hazard_after_reset" and "prior". The result never fits ys worse.
        """
        from .fit import fit

        return fit(self, ys, fixed, iterations)

    def _refit(self, ys: Any) -> Self:
        from .fit import refit

        return refit(self, ys)

    def simulate(self, steps: int, *, seed: int = 0) -> Table:
        """A series drawn from the model, with no outliers: `y`, `reset`, `mean` and `precision`.

        A prior of None is taken to be one for data with unit noise.
        """
        from .simulate import simulate

        steps = whole("steps", steps, 0, MOST_STEPS)
        return framed(simulate(self, steps, np.random.default_rng(seed)))

    def _save(self) -> dict[str, Any]:
        parts = self._parts()
        count, components = save_components(parts.components)
        saved = {
            "stream": save_fields(parts.stream, _PROGRESS),
            "alarm": save_fields(parts.alarm),
            "count": count,
            "components": components,
        }
        if self._arguments["prior"] is None:
            saved |= {"scales": save_fields(parts.scales), "priors": save_fields(parts.priors)}
        return saved

    def _load(self, saved: dict[str, Any]) -> None:
        parts = self._parts()
        load_fields(parts.stream, saved["stream"], _PROGRESS)
        load_fields(parts.alarm, saved["alarm"])
        if self._arguments["prior"] is None:
            load_fields(parts.scales, saved["scales"])
            load_fields(parts.priors, saved["priors"])
        load_components(parts.components, saved["count"], saved["components"])

    def _accepts(self, series: Floats) -> Any:
        return super()._accepts(series) & ~self._family.refuses(series)

    def _step_states(
        self, state_addresses: StateAddresses, series: Floats, dts: Floats | None
    ) -> Stepped:
        columns, settled = self._run(series, state_addresses)
        return Stepped(columns, [columns["mean"], columns["precision"]], settled)

    def _component_sets(self) -> Iterable[Floats]:
        return [self._parts().components]

    def _open_starts(self) -> Collection[int]:
        return states.open_starts(self._state)

    def _settled_levels(self, step: ChangepointStep) -> Sequence[Any] | None:
        settled = step.p_change < entries.SETTLED + self._arguments["hazard"] or step.index == 0
        return (step.mean, step.precision) if settled else None

    def _describe_change(self, before: Sequence[Any] | None, step: Any) -> dict[str, Any]:
        mean, precision = before or (None, None)
        return {
            "probability": step.p_since_alarm,
            "before": mean,
            "after": step.mean,
            "noise_before": None if precision is None else _deviation(precision),
            "noise_after": _deviation(step.precision),
        }


def _deviation(precision: Any) -> Any:
    if isinstance(precision, tuple | list):
        return tuple(map(_deviation, precision))
    return 1.0 / math.sqrt(precision) if precision > 0.0 else 0.0
