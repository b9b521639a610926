"""What the state-space filters share: everything but their arguments and the names of fields."""

import functools
import math
import operator
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import msgspec
import numpy as np

from ...fitting.system import System
from ...kernels.addresses import OWN_STATE, StateAddresses
from ...kernels.compile import direct
from ...kernels.components import starts
from ...kernels.memory import Floats, peek
from ...kernels.statespace import layout, shared, switching
from ...kernels.statespace.entries import runner
from ..arguments import MOST_STEPS, whole, within
from ..base import Columns, Filter, Stepped
from ..frames import Table, framed
from ..models import Model
from ..observations import LARGEST, PLAIN, Shape, as_series, unmasked
from . import state as states
from .state import Plan
from .systems import implied_shape

USUAL_HAZARD = 0.005

_SETTLED = 0.1
_LARGEST_SEED = 2**64 - 1


class Step(msgspec.Struct, frozen=True, gc=False):
    """The fields of every state-space step. They mean what they do for `Changepoint`."""

    index: int
    log_pred: float
    change: int | None
    p_change: float
    p_recent: float
    run_length: int
    p_since_alarm: float
    discarded: float


_COMMON = len(Step.__struct_fields__)

AnyStep = TypeVar("AnyStep", bound=Step)


class Fitted(NamedTuple):
    """One round of EM, for a filter to turn into its own arguments."""

    systems: Sequence[System]
    models: Sequence[Model]
    initial: Floats
    leave: Floats


class StateSpace(Filter, Generic[AnyStep]):
    """A filter whose segments each hold a linear dynamical system."""

    __slots__ = ("_buffers", "_getters", "_one", "_places", "_plan", "_sizes")

    _RATES = ("hazard", "initial", "switch")
    _SMOOTHED: ClassVar[tuple[str, ...]]
    _USUAL_HAZARD: ClassVar[float] = USUAL_HAZARD
    _LEVEL: ClassVar[str] = "level"
    """The field whose before and after describe a change."""
    _ALIASES: ClassVar[dict[str, str]] = {}
    """Fields that go by another name in the kernels."""

    @abstractmethod
    def _refitted(self, fitted: Fitted) -> dict[str, Any]:
        """The arguments that EM's result stands for."""

    def _begin(
        self, plan: Plan, components: int, recent: int, threshold: float, **own: Any
    ) -> None:
        self._plan = plan
        self._arguments = own | {
            "components": whole("components", components, 2, 100_000),
            "recent": whole("recent", recent, 1, 10**15),
            "threshold": within("threshold", threshold, 0.5, 1.0),
        }
        self._start(implied_shape(plan.models))

    def _start(self, shape: Shape | None) -> None:
        dims = (shape[0] if shape else 1) - self._plan.regressors
        self._start_state(dims, lambda: states.create(self._plan, dims, self._arguments))
        self._shape, self._sizes = shape, layout.sizes_of(self._state)
        self._one: Callable[..., None] | None = None
        self._buffers = np.zeros((1, 1)), np.zeros((1, self._sizes.row_width))
        self._places, self._getters = self._locate(self._sizes, self._is_vector())

    def _take_rates(self, source: Self) -> None:
        super()._take_rates(source)
        self._plan = source._plan
        states.set_rates(self._state, self._plan)

    def _unshare(self) -> None:
        self._buffers = self._buffers[0].copy(), self._buffers[1].copy()

    def _next_index(self) -> int:
        return peek(self._state, 0, layout.HEAD, "index")

    def _is_vector(self) -> bool:
        return bool(self._shape) and not self._plan.regressors

    def _shaped(self, table: Floats) -> Floats:
        return table if self._is_vector() else table[:, 0]

    @classmethod
    @functools.lru_cache(maxsize=64)
    def _locate(
        cls, sizes: layout.Sizes, vector: bool
    ) -> tuple[dict[str, int | slice], list[Callable[[Any], Any]]]:
        """Where each field lies in a row that the kernel writes, and getters of those that are
        not in every `Step`."""
        places: dict[str, int | slice] = {name: i for i, name in enumerate(layout.COLUMNS)}
        at = layout.P_REGIME
        for name, size in (
            ("p_regime", sizes.regimes),
            ("level", sizes.dims),
            ("mean", sizes.states),
            ("var", sizes.states),
        ):
            places[name] = at if name == "level" and not vector else slice(at, at + size)
            at += size
        places |= {name: places[known] for name, known in cls._ALIASES.items()}
        own = cls._STEP.__struct_fields__[_COMMON:]
        return places, [operator.itemgetter(places[name]) for name in own]

    @property
    def _kernel(self) -> Any:
        return shared if self._plan.shared else switching

    def _extras(self, emission: Any, steps: int, width: int | None = None) -> Floats:
        """A time-varying emission as a row for each step."""
        if emission is None:
            return np.zeros((steps, 0))
        if not self._sizes.states:
            raise ValueError("an HMM has no emission matrix; leave emission out")
        if self._plan.ready_made and width is None:
            raise ValueError("a model from streamfilt.models sets its own emission")
        shape = (width,) if width else (self._sizes.dims, self._sizes.states)
        rows, width = np.asarray(unmasked(emission)), math.prod(shape)
        # Axes of length 1 may be left out, but a transposed matrix must not pass.
        axes = [[size for size in sizes if size != 1] for sizes in (rows.shape[1:], shape)]
        if rows.shape[:1] != (steps,) or (steps and axes[0] != axes[1]):
            raise ValueError(
                f"emission must have the shape {shape} for each of {steps} steps, "
                f"but the whole has the shape {rows.shape}"
            )
        return as_series(rows.reshape(steps, width), (width,))[0]

    def _as_series(self, ys: Any, emission: Any = None) -> Floats:
        """ys, checked, with the emission's entries after each."""
        series, shape = as_series(ys, self._shape)
        if shape and shape != (1,) and self._shape is None and not self._plan.ready_made:
            raise ValueError(f"this filter takes a number, but got a vector of {shape[0]}")
        extras = self._extras(emission, len(series))
        self._set_shape(shape)
        return np.hstack([series, extras]) if extras.size else series

    def update(self, y: Any, emission: Any = None) -> AnyStep:
        """Take one observation, with None or NaN for what is missing.

        `emission` replaces the model's emission matrix for this step.
        """
        one = self._one
        if one is not None and emission is None and isinstance(y, PLAIN) and not abs(y) > LARGEST:
            series, out = self._buffers
            series[0, 0] = y
        else:
            series = self._as_series([y], None if emission is None else [emission])
            out = self._buffers[1]
            one = direct(runner(self._kernel), self._state, OWN_STATE, series, out)
            self._one = one if self._shape == () else None
        one(self._state, OWN_STATE, series, out)
        row = tuple(out.tolist()[0])
        common = row[:_COMMON]
        log_pred, change, p_change, p_recent, run_length, p_since_alarm, discarded, index = common
        step: AnyStep = self._STEP(
            int(index), log_pred, None if change < 0 else int(change), p_change, p_recent,
            int(run_length), p_since_alarm, discarded, *[get(row) for get in self._getters],
        )  # fmt: skip
        return step

    def update_many(self, ys: Any, emission: Any = None) -> Table:
        """A loop of `update`, as one array for each field. In `change`, None is -1.

        `emission` has a matrix for each step. If any observation is refused, none is taken.
        """
        return framed(self._run(self._as_series(ys, emission)), ys)

    def _run(self, series: Floats, state_addresses: StateAddresses = OWN_STATE) -> Columns:
        out = np.empty((len(series), self._sizes.row_width))
        runner(self._kernel)(self._state, state_addresses, series, out)
        whole_numbers = ("index", "change", "run_length")
        return {
            name: out[:, self._places[name]].astype(int if name in whole_numbers else float)
            for name in self._STEP.__struct_fields__
        }

    def smooth(self, ys: Any, emission: Any = None) -> Table:
        """What a fresh filter believes of each observation, given all of ys."""
        return framed(self._with()._smooth(ys, emission), ys)

    def _smooth(self, ys: Any, emission: Any = None) -> Columns:
        from .smooth import smooth

        columns = smooth(self, self._as_series(ys, emission))
        return {name: columns[self._ALIASES.get(name, name)] for name in ("index", *self._SMOOTHED)}

    def fit(
        self, ys: Any, emission: Any = None, *, fixed: Collection[str] = (), iterations: int = 100
    ) -> Self:
        """A fresh filter fitted to ys by EM, starting from this one's parameters.

        `fixed` names arguments, or entries of the model, to hold as they are.
        """
        from .fit import fit  # scipy is slow to import

        return fit(self, ys, emission, fixed, whole("iterations", iterations, 1, 10**6))

    def _refit(self, ys: Any) -> Self:
        from .refit import refit

        return refit(self, ys)

    def _inherit(self, earlier: Self) -> None:
        states.inherit(self._state, earlier._state)

    def forecast(
        self, steps: int, emission: Any = None, *, coverage: float = 0.9, seed: int = 0
    ) -> Table:
        """The `mean` of each of the next observations, and an interval from `low` to `high`.

        A plain Kalman filter's forecast is exact; any other comes from 20,000 sampled paths.
        `emission` has a matrix for each step, or for a regression its regressors.
        """
        from .simulate import forecast

        coverage = within("coverage", coverage, 0.0, 1.0)
        steps, seed = whole("steps", steps, 0, 10**5), whole("seed", seed, 0, _LARGEST_SEED)
        return framed(forecast(self, steps, emission, coverage, seed))

    def simulate(self, steps: int, emission: Any = None, *, seed: int = 0) -> Table:
        """A series drawn from the model: `y`, `reset`, `regime`, `state` and `precision`.

        What the model would learn from a stream is taken to suit data with unit noise.
        """
        from .simulate import simulate

        steps, seed = whole("steps", steps, 0, MOST_STEPS), whole("seed", seed, 0, _LARGEST_SEED)
        return framed(simulate(self, steps, emission, seed))

    def _save(self) -> dict[str, Any]:
        return states.save(self._state)

    def _load(self, saved: dict[str, Any]) -> None:
        states.load(self._state, saved)

    def _component_sets(self) -> Iterable[Floats]:
        sets: Floats = layout.arrays(self._state)["component_sets"]
        return sets

    def _open_starts(self) -> Collection[int]:
        views = layout.arrays(self._state)
        tracked = {start for memory in views["component_sets"] for start in starts(memory)}
        return tracked | {int(views["alarm"]["candidate"][0])}

    def _step_states(
        self, state_addresses: StateAddresses, series: Floats, dts: Floats | None
    ) -> Stepped:
        columns = self._run(series, state_addresses)
        settled = (columns["p_change"] < _SETTLED) | (columns["index"] == 0)
        return Stepped(columns, [columns[self._LEVEL]], settled)

    def _settled_levels(self, step: Step) -> Sequence[Any] | None:
        return (getattr(step, self._LEVEL),) if step.p_change < _SETTLED or not step.index else None

    def _describe_change(self, before: Sequence[Any] | None, step: Any) -> dict[str, Any]:
        fields = {
            "probability": step.p_since_alarm,
            "before": before and before[0],
            "after": getattr(step, self._LEVEL),
        }
        if hasattr(step, "p_regime"):
            fields["regime"] = step.p_regime.index(max(step.p_regime))
        return fields
