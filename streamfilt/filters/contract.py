"""All that the engine asks of a filter. The engine calls nothing else of one.

`Model` is one filter, and `BatchStepper` steps many that share a shape in one compiled call. The
hooks of `Filter` that they call say what a new filter must define.
"""

import copy
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import BadTypeError
from ..kernels.addresses import OWN_STATE, StateAddresses
from ..kernels.memory import Floats
from .base import Columns, Filter, Stepped, build, restore
from .observations import Shape

Window = tuple[Floats, ...]
"""Observations as `update_many` takes them: the values, and any timing."""


def is_built_in(kind: type[Filter]) -> bool:
    return kind.__module__.startswith(f"{__package__}.")


def check_subclass(filter: Filter) -> None:
    """The engine steps filters in compiled code, so it would pass over a subclass's own methods."""
    for name in ("update", "update_many"):
        owner = next(kind for kind in type(filter).__mro__ if name in vars(kind))
        if not is_built_in(owner):
            raise BadTypeError(
                f"the subclass {type(filter).__name__} overrides {name}, which the engine would "
                "not call",
                "change the values in the source, or the events in a sink",
                setting="filters",
            )


def completed(spec: dict[str, Any]) -> dict[str, Any]:
    """A stored spec, with the default of any setting that was added after it was written."""
    return build(spec).spec | spec


class Model:
    """One filter, as the engine sees it."""

    __slots__ = ("_address", "_filter")

    def __init__(self, filter: Filter) -> None:
        self._filter, self._address = filter, 0

    def copy(self) -> "Model":
        return Model(copy.copy(self._filter))

    def snapshot(self) -> bytes:
        return self._filter.snapshot()

    def resume(self, snapshot: bytes) -> "Model":
        """The model that carries on from one that was stored in this one's place."""
        return Model(self._filter._resumed(restore(snapshot)))

    def after(self, transform: str | None) -> "Model":
        """A model for values that have been through the engine's transform."""
        return self if transform is None else Model(self._filter._after(transform))

    @property
    def risk_level(self) -> float | None:
        """If its steps have a `pit`, the chance below which one breaches the value at risk."""
        return self._filter._risk_level

    @property
    def spec(self) -> dict[str, Any]:
        return self._filter.spec

    @property
    def next_index(self) -> int:
        return self._filter._next_index()

    @property
    def time_unit(self) -> float | None:
        """Seconds in a unit of time, if it takes the time between observations."""
        return self._filter._time_unit

    @property
    def takes_times(self) -> bool:
        """Whether it instead takes the times themselves, as seconds since 1970 or NaN."""
        return self._filter._takes_times

    @property
    def needs_times(self) -> bool:
        return self._filter._needs_times

    @property
    def next_review(self) -> int | None:
        """The index before which `review` is due, if ever. A `BatchStepper` must stop there."""
        return self._filter._next_review()

    def review(self) -> None:
        """This moves the state."""
        self._filter._review()
        self._address = 0

    @property
    def shape(self) -> Shape | None:
        """That of an observation; None until it is known."""
        return self._filter._shape

    def set_shape(self, shape: Shape) -> None:
        """Take on a shape that `check` has given. This moves the state."""
        self._filter._set_shape(shape)
        self._address = 0

    @property
    def address(self) -> int:
        """Where the state lies, for a `BatchStepper`. Any method that takes observations or
        says so may move it, but for an `update` that reaches no review."""
        self._address = self._address or self._filter._state.ctypes.data
        return self._address

    def accepts(self, numbers: Floats) -> NDArray[np.bool_]:
        """Which numbers may be in an observation. NaN always may."""
        return self._filter._accepts(numbers)

    def check(self, value: Any) -> Shape | None:
        """The shape that it would have after this value. Raises as `update` would."""
        trial = copy.copy(self._filter)
        trial.update_many([value], *[[0.0]] * trial._needs_times)
        return trial._shape

    def update(self, value: Any, *timing: float) -> tuple[Any, Sequence[Any] | None]:
        """One step, with its levels if they are settled."""
        step = self._filter.update(*self._filter._placed(value, *timing))
        return step, self._filter._settled_levels(step)

    def advance(self, window: Window) -> None:
        self._filter.update_many(*self._filter._placed(*window))
        self._address = 0

    def smooth_ahead(self, window: Window) -> Columns:
        """The columns of `smooth` for the next observations, without taking them."""
        return self._filter._smooth_next(*self._filter._placed(*window))

    def log_likelihood(self, window: Window, fitted: "Model") -> float:
        """That of this model's latest observations, taken again with the parameters of another."""
        again = self._filter._rewound(len(window[0]), fitted._filter)
        return float(again.update_many(*again._placed(*window))["log_pred"].sum())

    def refit(self, window: Window) -> "Model":
        return Model(self._filter._refit(*self._filter._placed(*window)))

    def adopt(self, fitted: "Model") -> "Model":
        """A model with the parameters that `refit` gave, which carries on from this one.

        Where only rates change, which cannot fail, it is this model itself.
        """
        if fitted._filter._structure() == self._filter._structure():
            self._filter._take_rates(fitted._filter)
            return self
        return Model(self._filter._adopt(fitted._filter))

    def open_starts(self) -> Collection[int]:
        """The past indices that a later alarm could still name."""
        return self._filter._open_starts()

    def describe_change(self, before: Sequence[Any] | None, step: Any) -> dict[str, Any]:
        """A `change` event's own fields, given the levels before it and the step of the alarm."""
        return self._filter._describe_change(before, step)


class BatchStepper:
    """Steps copies of a model that have one shape, and the models that their refits give.

    Attributes:
        model: A copy that has the shape.
        level_shape: That of what `Stepped.levels` has for one step.
        parts: How many numbers make a row of observations.
    """

    def __init__(self, model: Model, shape: Shape | None) -> None:
        self.model = model.copy()
        if shape is not None and self.model.shape is None:
            self.model.set_shape(shape)
        self._filter = self.model._filter
        self.parts = shape[0] if shape else self._filter._FEWEST_PARTS
        blank = np.full((1, self.parts), np.nan)
        levels = copy.copy(self._filter)._step_states(OWN_STATE, blank, None).levels
        self.level_shape = (len(levels), *levels[0].shape[1:])

    def step(self, addresses: StateAddresses, series: Floats, timing: Floats | None) -> Stepped:
        """Step the model at each address on that row of the series. No address is checked."""
        return self._filter._step_states(addresses, series, timing)

    def step_at(self, columns: Columns, row: int) -> Any:
        """A row of some steps, as `update` would give it."""
        return self._filter._step_at(columns, row)
