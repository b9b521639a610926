"""The contract that every filter keeps, and the two ways to make one from data."""

import copy
import importlib
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..kernels import components
from ..kernels.addresses import StateAddresses
from ..kernels.memory import Floats, duplicate
from . import KINDS, snapshots, templates
from .arguments import copied, one_of
from .frames import Table, framed
from .observations import LARGEST, Shape

Columns = dict[str, NDArray[Any]]

_CATCH_UP = 4096


class Stepped(NamedTuple):
    """Steps as `update_many` gives them. `levels` are the columns that describe a segment should
    a change follow, and `settled` says at which steps they can be trusted to."""

    columns: Columns
    levels: Sequence[Floats]
    settled: Floats | NDArray[np.bool_] | bool = True


def _argument(name: str) -> property:
    def refuse(self: "Filter", value: Any) -> None:
        raise AttributeError(f"{name} is fixed when a filter is made; make a new one")

    return property(lambda self: copied(self._arguments[name]), refuse)


class Filter(ABC):
    """Takes one observation at a time, and says what it now believes.

    A filter's constructor arguments are its read-only attributes. One filter must not be updated
    from two threads at once. Methods with a leading underscore are hooks for `contract.Model`.

    The dicts of arrays that a filter returns also have `to_pandas()` and `to_polars()`.
    """

    __slots__ = ("__weakref__", "_arguments", "_shape", "_state")

    kind: ClassVar[str]
    _STEP: ClassVar[Any]  # the class of what `update` returns, unless `_step_type` says
    _RATES: ClassVar[tuple[str, ...]] = ()  # the arguments that `_take_rates` alone writes
    _FEWEST_PARTS: ClassVar[int] = 1  # of an observation, as assumed until one shows its shape
    _settings: ClassVar[tuple[str, ...]]
    _attributes: ClassVar[tuple[str, ...]]
    _arguments: dict[str, Any]
    _shape: Shape | None  # of an observation; None until one shows it
    _state: Floats  # once the shape is known, only a review moves it

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._settings = tuple(inspect.signature(cls).parameters)
        for name in cls._settings:
            setattr(cls, name, _argument(name))
        slots = (name for base in cls.__mro__ for name in vars(base).get("__slots__", ()))
        cls._attributes = tuple(name for name in slots if name != "__weakref__")

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    @abstractmethod
    def update(self, y: Any) -> Any:
        """Take one observation, and return a frozen step with index, log_pred, change and more."""

    @abstractmethod
    def update_many(self, ys: Any) -> Table:
        """A loop of `update`, as one array for each field. In `change`, None is -1."""

    def smooth(self, ys: Any) -> Table:
        """What a fresh filter believes of each observation, given all of ys.

        It starts from the prior, and leaves this filter as it was.
        """
        return framed(self._with()._smooth(ys), ys)

    @abstractmethod
    def fit(self, ys: Any) -> Self:
        """A fresh filter with parameters fitted to ys."""

    @abstractmethod
    def simulate(self, steps: int, *, seed: int = 0) -> Table:
        """A series drawn from the model: `y`, `reset`, and the hidden quantities."""

    @abstractmethod
    def _start(self, shape: Shape | None) -> None:
        """Begin afresh. Until the shape of an observation is known, the least is assumed."""

    def _structure(self) -> list[Any]:
        """The arguments that are not `_RATES`."""
        return [value for name, value in self._arguments.items() if name not in self._RATES]

    def _start_state(self, size: int, create: Callable[[], Floats]) -> None:
        """Take a fresh state for observations of a size. `create` makes one, less its rates."""
        self._state = templates.fresh((self.kind, size, repr(self._structure())), create)
        self._take_rates(self)

    def _take_rates(self, source: Self) -> None:
        """Take on the arguments of a filter of the same structure, and keep all that is learnt."""
        self._arguments = source._arguments

    @abstractmethod
    def _next_index(self) -> int: ...

    def _set_shape(self, shape: Shape | None) -> None:
        """Take on the shape of the first observation, after any number of missing ones."""
        if shape and self._shape is None:
            missed = self._next_index()
            self._start(shape)
            for done in range(0, missed, _CATCH_UP):
                self.update_many([None] * min(_CATCH_UP, missed - done))
        self._shape = shape

    def _with(self, **changes: Any) -> Self:
        """A fresh filter with these arguments changed."""
        return type(self)(**(self._arguments | changes))

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        for name in self._attributes:
            setattr(twin, name, getattr(self, name))
        twin._state = duplicate(self._state)
        twin._unshare()
        return twin

    @abstractmethod
    def _unshare(self) -> None:
        """Replace whatever else a new copy may not share with its original, such as buffers."""

    @abstractmethod
    def _save(self) -> dict[str, Any]:
        """All that has been learnt, as plain data."""

    @abstractmethod
    def _load(self, saved: dict[str, Any]) -> None:
        """Give a fresh filter what `_save` returned."""

    @abstractmethod
    def _smooth(self, ys: Any) -> Columns:
        """`_smooth_next`, by a filter that is of no use afterwards."""

    def _smooth_next(self, *observations: Any) -> Columns:
        """The columns of `smooth` for the stream's next observations, without taking them."""
        return copy.copy(self)._smooth(*observations)

    def _log_likelihood(self, *observations: Any) -> float:
        """The summed `log_pred` of a fresh filter, given the arguments of `update_many`."""
        return float(self._with().update_many(*observations)["log_pred"].sum())

    def _rewound(self, steps: int, fitted: Self) -> Self:
        """A filter with the arguments of `fitted`, to take this one's latest steps again."""
        return fitted._with()

    def _refit(self, ys: Any) -> Self:
        """A fresh filter for `_adopt`: a short, deterministic fit that starts from this one."""
        return self.fit(ys)

    def _adopt(self, fitted: Self) -> Self:
        """A filter with the parameters that `_refit` gave, which carries on from this one."""
        if fitted._structure() == self._structure():
            successor = copy.copy(self)
            successor._take_rates(fitted)
        else:
            successor = fitted._with()
            successor._set_shape(self._shape)
            successor._inherit(self)
        return successor

    def _inherit(self, earlier: Self) -> None:
        """Give a fresh filter what one with other parameters has learnt."""
        self._load(earlier._save())

    @property
    def _time_unit(self) -> float | None:
        """Seconds in a unit of time, if the methods that take observations take `dt` second."""
        return None

    @property
    def _takes_times(self) -> bool:
        """Whether those methods instead take times second, as seconds since 1970."""
        return False

    @property
    def _needs_times(self) -> bool:
        """Whether a value with no time is refused."""
        return False

    def _placed(self, ys: Any, *timing: Any) -> tuple[Any, ...]:
        """The arguments of those methods, for observations and any timing that they take."""
        return ys, *timing

    @property
    def _risk_level(self) -> float | None:
        """If its steps have a `pit`, the chance below which one breaches the value at risk."""
        return None

    def _after(self, transform: str) -> Self:
        """This filter, or a twin that reads values as what the engine's transform makes them."""
        return self

    def _resumed(self, stored: Self) -> Self:
        """The filter that carries on from one that was stored in this one's place."""
        return stored

    def _next_review(self) -> int | None:
        """The index before which `_review` is due, if the filter has work to do between steps.

        `update` and `update_many` see to it, and `_step_states` does not.
        """
        return None

    def _review(self) -> None:  # noqa: B027
        """It may move the state."""

    def _accepts(self, series: Floats) -> NDArray[np.bool_]:
        """Which values `update` would take, of an array of observations of the right shape."""
        return ~(np.abs(series) > LARGEST)

    @abstractmethod
    def _step_states(
        self, state_addresses: StateAddresses, series: Floats, timing: Floats | None, /
    ) -> Stepped:
        """Step other filters in one compiled call: the one at each address on a row of `series`.

        They are copies of this one or come from its refits, and have its shape. `timing` has the
        dts if there is a `_time_unit`, or the times if the filter takes those.
        """

    @abstractmethod
    def _settled_levels(self, step: Any) -> Sequence[Any] | None:
        """The `levels` of a step that `update` returned, or None if it is not `settled`."""

    def _step_at(self, columns: Columns, t: int) -> Any:
        """What `update` returns for a row of the columns of `update_many`."""
        row: dict[str, Any] = {
            name: column.item(t) if column.ndim == 1 else tuple(column[t].tolist())
            for name, column in columns.items()
        }
        row["change"] = None if row["change"] < 0 else row["change"]
        return self._step_type(**row)

    @property
    def _step_type(self) -> Any:
        return self._STEP

    @property
    def _certainty(self) -> float:
        """The probability of a change that an alarm needs."""
        return float(self._arguments.get("threshold", 1.0))

    def _component_sets(self) -> Iterable[Floats]:
        """The memory of each regime's components, if the filter tracks starts of segments."""
        return ()

    def _run_lengths(self) -> tuple[Floats, Floats] | None:
        """The run lengths held possible after the latest step and their probabilities, if any
        are tracked."""
        tables = [components.read(memory)[:2] for memory in self._component_sets()]
        if not tables:
            return None
        weights, starts = np.hstack(tables)
        return self._next_index() - 1 - starts, weights / (weights.sum() or 1.0)

    @abstractmethod
    def _open_starts(self) -> Collection[int]:
        """The past indices that a later alarm could still name. Their number is bounded."""

    @abstractmethod
    def _describe_change(self, before: Sequence[Any] | None, step: Any) -> dict[str, Any]:
        """A `change` event's own fields. `step` raised the alarm, and `before` has the last
        settled `levels` from before the change, if there are any."""

    @property
    def spec(self) -> dict[str, Any]:
        """Plain data from which `build` makes a fresh filter with these arguments."""
        return {"kind": self.kind, **copied(self._arguments)}

    def snapshot(self) -> bytes:
        """Bytes from which `restore` makes a filter that continues bit for bit."""
        spec, state = {"kind": self.kind, **self._arguments}, {"shape": self._shape, **self._save()}
        return snapshots.pack({"spec": spec, "state": state})

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (self.snapshot(),)

    def __repr__(self) -> str:
        defaults = type(self)()._arguments
        given = (f"{k}={v!r}" for k, v in self._arguments.items() if v != defaults[k])
        return f"{type(self).__name__}({', '.join(given)})"


def build(spec: Mapping[str, Any]) -> Filter:
    """Make a filter from `kind` and its constructor's arguments.

    >>> build({"kind": "changepoint", "hazard": 0.01})
    Changepoint(hazard=0.01)
    """
    if not isinstance(spec, Mapping):
        raise TypeError(f"a spec is a mapping, not {type(spec).__name__}")
    if "kind" not in spec:
        raise ValueError(f"a spec needs a kind: one of {', '.join(KINDS)}")
    arguments = dict(spec)
    kind = one_of("filter", arguments.pop("kind"), KINDS, setting="kind")
    cls: type[Filter] = getattr(importlib.import_module(f".{kind}", __package__), KINDS[kind])
    for name in arguments:
        one_of(f"{kind} setting", name, cls._settings, setting=name)
    return cls(**arguments)


def restore(snapshot: bytes) -> Filter:
    """The filter that wrote a snapshot. A damaged or newer one raises ValueError."""
    content = snapshots.unpack(snapshot)
    try:
        restored = build(content["spec"])
        if (shape := content["state"]["shape"]) is not None:
            restored._set_shape(tuple(shape))
        restored._load(content["state"])
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"the snapshot cannot be restored: {error}") from error
    return restored
