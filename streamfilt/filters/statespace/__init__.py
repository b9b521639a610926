"""What the state-space filters share: everything but their arguments and the names of fields."""

import copy
import math
import operator
from abc import abstractmethod
from collections.abc import Callable, Collection, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import msgspec
import numpy as np

from ...fitting.system import System
from ...kernels import bank
from ...kernels.compile import direct
from ...kernels.memory import Floats, duplicate, peek
from ...kernels.roster import ALONE, Roster
from ...kernels.statespace import layout, shared, switching
from ...kernels.statespace.entries import runner
from ..arguments import MOST_STEPS, whole, within
from ..base import Columns, Filter
from ..mementos import Memento, mementos
from ..models import Model
from ..observations import LARGEST, Shape, as_series
from . import state as states
from .state import Plan
from .systems import implied_shape

_PLAIN = (float, int)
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


AnyStep = TypeVar("AnyStep", bound=Step)


class Fitted(NamedTuple):
    """One round of EM, for a filter to turn into its own arguments."""

    systems: Sequence[System]
    models: Sequence[Model]
    initial: Floats
    leave: Floats


class StateSpace(Filter, Generic[AnyStep]):
    """A filter whose segments each hold a linear dynamical system."""

    __slots__ = ("_buffers", "_getters", "_one", "_places", "_plan")

    _SMOOTHED: ClassVar[tuple[str, ...]]
    _USUAL_HAZARD: ClassVar[float] = 0.005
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
        self._state = states.create(self._plan, dims, self._arguments)
        self._shape = shape
        self._one: Callable[..., None] | None = None
        self._buffers = np.zeros((1, 1)), np.zeros((1, self._width()))
        self._places = self._locate()
        names = self._STEP.__struct_fields__[len(Step.__struct_fields__) :]
        self._getters = [operator.itemgetter(self._places[name]) for name in names]

    def _head(self, name: str) -> int:
        return peek(self._state, 0, layout.HEAD, name)

    def _next_index(self) -> int:
        return self._head("index")

    def _width(self) -> int:
        sizes = self._head("regimes") + self._head("dims") + 2 * self._head("states")
        return layout.P_REGIME + sizes

    def _is_vector(self) -> bool:
        return bool(self._shape) and not self._plan.regressors

    def _shaped(self, table: Floats) -> Floats:
        return table if self._is_vector() else table[:, 0]

    def _locate(self) -> dict[str, int | slice]:
        """Where each field lies in a row that the kernel writes."""
        places: dict[str, int | slice] = {name: i for i, name in enumerate(layout.COLUMNS)}
        at = layout.P_REGIME
        for name, size in {
            "p_regime": "regimes",
            "level": "dims",
            "mean": "states",
            "var": "states",
        }.items():
            end = at + self._head(size)
            places[name] = at if name == "level" and not self._is_vector() else slice(at, end)
            at = end
        return places | {name: places[known] for name, known in self._ALIASES.items()}

    @property
    def _kernel(self) -> Any:
        return shared if self._plan.shared else switching

    def _extras(self, emission: Any, steps: int, width: int | None = None) -> Floats:
        """A time-varying emission as a row for each step."""
        if emission is None:
            return np.zeros((steps, 0))
        if not self._head("states"):
            raise ValueError("an HMM has no emission matrix; leave emission out")
        if any("kind" in model for model in self._plan.models) and width is None:
            raise ValueError("a model from streamfilt.models sets its own emission")
        shape = (width,) if width else (self._head("dims"), self._head("states"))
        rows, width = np.asarray(emission), math.prod(shape)
        # Axes of length 1 may be left out, but a transposed matrix must not pass.
        axes = [[size for size in sizes if size != 1] for sizes in (rows.shape[1:], shape)]
        if rows.shape[:1] != (steps,) or (steps and axes[0] != axes[1]):
            raise ValueError(
                f"emission must have the shape {shape} for each of {steps} steps, "
                f"but the whole has the shape {rows.shape}"
            )
        return as_series(rows.reshape(steps, width), (width,))[0]

    def _accept(self, ys: Any, emission: Any = None) -> Floats:
        """ys, checked, with the emission's entries after each."""
        series, shape = as_series(ys, self._shape)
        if shape and shape != (1,) and self._shape is None and "kind" not in self._plan.models[0]:
            raise ValueError(f"this filter takes a number, but got a vector of {shape[0]}")
        extras = self._extras(emission, len(series))
        self._settle(shape)
        return np.hstack([series, extras]) if extras.size else series

    def update(self, y: Any, emission: Any = None) -> AnyStep:
        """Take one observation, with None or NaN for what is missing.

        `emission` replaces the model's emission matrix for this step.
        """
        one = self._one
        if one is not None and emission is None and isinstance(y, _PLAIN) and not abs(y) > LARGEST:
            series, out = self._buffers
            series[0, 0] = y
        else:
            series = self._accept([y], None if emission is None else [emission])
            out = self._buffers[1]
            one = direct(runner(self._kernel), self._state, ALONE, series, out)
            self._one = one if self._shape == () else None
        one(self._state, ALONE, series, out)
        row = tuple(out.tolist()[0])
        log_pred, change, p_change, p_recent, run_length, p_since_alarm, discarded, index = row[:8]
        step: AnyStep = self._STEP(
            int(index), log_pred, None if change < 0 else int(change), p_change, p_recent,
            int(run_length), p_since_alarm, discarded, *[get(row) for get in self._getters],
        )  # fmt: skip
        return step

    def update_many(self, ys: Any, emission: Any = None) -> Columns:
        """A loop of `update`, as one array for each field. In `change`, None is -1.

        `emission` has a matrix for each step. If any observation is refused, none is taken.
        """
        return self._run(self._accept(ys, emission))

    def _run(self, series: Floats, roster: Roster = ALONE) -> Columns:
        out = np.empty((len(series), self._width()))
        runner(self._kernel)(self._state, roster, series, out)
        whole_numbers = ("index", "change", "run_length")
        return {
            name: out[:, self._places[name]].astype(int if name in whole_numbers else float)
            for name in self._STEP.__struct_fields__
        }

    def smooth(self, ys: Any, emission: Any = None) -> Columns:
        """What a fresh filter believes of each observation, given all of ys."""
        return self._with()._smooth_next(ys, emission)

    def _smooth_next(self, ys: Any, emission: Any = None) -> Columns:
        from .smooth import smooth

        twin = copy.copy(self)
        columns = smooth(twin, twin._accept(ys, emission))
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

    def _adopt(self, fitted: Self) -> Self:
        successor = fitted._with()
        successor._settle(self._shape)
        states.inherit(successor._state, self._state)
        return successor

    def forecast(
        self, steps: int, emission: Any = None, *, coverage: float = 0.9, seed: int = 0
    ) -> Columns:
        """The `mean` of each of the next observations, and an interval from `low` to `high`.

        A plain Kalman filter's forecast is exact; any other comes from 20,000 sampled paths.
        `emission` has a matrix for each step, or for a regression its regressors.
        """
        from .draws import forecast

        coverage = within("coverage", coverage, 0.0, 1.0)
        steps, seed = whole("steps", steps, 0, 10**5), whole("seed", seed, 0, _LARGEST_SEED)
        return forecast(self, steps, emission, coverage, seed)

    def simulate(self, steps: int, emission: Any = None, *, seed: int = 0) -> Columns:
        """A series drawn from the model: `y`, `reset`, `regime`, `state` and `precision`.

        What the model would learn from a stream is taken to suit data with unit noise.
        """
        from .draws import simulate

        steps, seed = whole("steps", steps, 0, MOST_STEPS), whole("seed", seed, 0, _LARGEST_SEED)
        return simulate(self, steps, emission, seed)

    def _save(self) -> dict[str, Any]:
        return states.save(self._state)

    def _load(self, saved: dict[str, Any]) -> None:
        states.load(self._state, saved)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        for name in ("_arguments", "_getters", "_one", "_places", "_plan", "_shape"):
            setattr(twin, name, getattr(self, name))
        twin._state = duplicate(self._state)
        twin._buffers = self._buffers[0].copy(), self._buffers[1].copy()
        return twin

    def _open_starts(self) -> Collection[int]:
        views = layout.arrays(self._state)
        starts = {start for memory in views["banks"] for start in bank.starts(memory)}
        return starts | {int(views["alarm"]["candidate"][0])}

    def _run_roster(
        self, roster: Roster, series: Floats, dts: Floats | None
    ) -> tuple[Columns, list[Memento]]:
        columns = self._run(series, roster)
        settled = (columns["p_change"] < _SETTLED) | (columns["index"] == 0)
        return columns, mementos(columns[self._LEVEL], settled=settled)

    def _memento(self, step: Step) -> Sequence[Any] | None:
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
