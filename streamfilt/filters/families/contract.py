"""What a family's module defines: the members of `Kernel`, and last of all a `Family` as FAMILY."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...fitting.checks import is_positive_definite
from ...fitting.segment_priors import Prior
from ...kernels.changepoint import independent
from ...kernels.changepoint.smooth import Brackets
from ...kernels.lanes import Lanes, Mask
from ...kernels.memory import Address, Floats, Struct
from ..arguments import one_of
from ..observations import LARGEST, Shape

MOST_DIMENSIONS = 1000
MOST_JOINT_DIMENSIONS = 100


class Kernel(Protocol):
    """The recursion on one dimension. All of its functions but `fresh` are marked `inner`.

    A segment's statistics are rows of a block, and row 0 counts the values it has taken. A density
    is a pair (factor, exponent) worth factor * exp(exponent).

    Attributes:
        ROWS: How many rows of statistics there are.
        PRIOR: The type of a record of the hyperparameters.
        LEARNT: Their values under a learnt prior, where these do not depend on the stream.
        NEEDS_SCALE: Whether a stream must vary before it can be predicted.
        ANCHORED: Whether, under a learnt prior, a first value sets the level.
    """

    ROWS: int
    PRIOR: np.dtype[Any]
    LEARNT: Mapping[str, float]
    NEEDS_SCALE: bool
    ANCHORED: bool

    def fresh(self, prior: Struct) -> list[float]:
        """The statistics of an empty segment."""

    def adapt(self, prior: Struct, scale: Struct) -> None:
        """Set the rest of a learnt prior from the stream's scale."""

    def broad(self, scale: Struct, y: float) -> tuple[Lanes, Lanes]:
        """The density of a segment's first value, under a learnt prior."""

    def predict(self, block: Address, prior: Struct, y: float) -> tuple[Lanes, Lanes]:
        """The density of y in each component."""

    def learn(self, block: Address, prior: Struct, y: float, fits: Mask) -> None:
        """Move on one step, taking y in where `fits`."""

    def moments(self, block: Address, prior: Struct) -> tuple[Lanes, Lanes, Lanes]:
        """The posterior means of the level, the precision and the slope."""


KERNEL_MEMBERS = (*Kernel.__annotations__, *(name for name in vars(Kernel) if name[0] != "_"))

MStep = Callable[[Brackets, Struct, Struct], Prior]
"""The next prior, from the brackets, the PRIOR they were smoothed under, and the first guess."""

Drawn = tuple[Any, Any, Any]
"""A segment's values, mean and precision, each of a shape that broadcasts to (steps, dims)."""

Draw = Callable[[Prior, int, int, np.random.Generator], Drawn]
"""One segment from a prior, for so many steps and dimensions."""


class Support(NamedTuple):
    """The values that a family takes, with both ends included."""

    least: float
    most: float
    whole: bool = False


class Correlated(NamedTuple):
    """How a family takes vectors whose dimensions may be correlated within a segment.

    Attributes:
        joint: The kernel module that joins the dimensions, in place of `independent`.
        axes: The most axes of each entry in a prior, where that is not 1.
        learnt: LEARNT, for so many dimensions.
        m_step: It takes the brackets and the records of all dimensions at once.
        draw: As for the family.
    """

    joint: ModuleType
    axes: Mapping[str, int]
    learnt: Callable[[int], Mapping[str, float]]
    m_step: MStep
    draw: Draw


@dataclass(frozen=True)
class BaseFamily:
    """What `Changepoint` asks of a family, whichever core runs it.

    Attributes:
        module: The `__name__` of the module that defines it, which also names it.
        keys: What a prior must hold.
        unit_prior: A prior for data with unit noise, which `simulate` takes for a learnt one.
        optional: What else a prior may hold, with the defaults.
        signed: The entries of a prior that need not be positive.
        support: None takes any number.
        hazard, outlier_rate: The defaults of those arguments.
        refit_share: How far a refit moves the hazard towards that of its window.
        correlated: None keeps a vector's dimensions independent within a segment.
        adaptive: The model of `kernels.adaptive` that stands in for it under a learnt prior.
            The members of `Kernel` for a learnt prior are then never used.
    """

    module: str
    _: KW_ONLY
    keys: tuple[str, ...]
    unit_prior: Mapping[str, float]
    optional: Mapping[str, float] = field(default_factory=dict)
    signed: tuple[str, ...] = ()
    support: Support | None = None
    hazard: float = 0.005
    outlier_rate: float = 0.02
    refit_share: float = 1.0
    correlated: Correlated | None = None
    adaptive: ModuleType | None = None

    @property
    def name(self) -> str:
        return self.module.rpartition(".")[2]

    def _correlation(self, dims: int) -> Correlated | None:
        return self.correlated if dims > 1 else None

    def check_dimensions(self, dims: int) -> None:
        most = MOST_JOINT_DIMENSIONS if self._correlation(dims) else MOST_DIMENSIONS
        if dims > most:
            raise ValueError(
                f"the {self.name} family takes vectors of at most {most}, not {dims}; "
                "a series goes to update_many"
            )

    def refuses(self, series: Floats) -> Any:
        """Which values lie outside the support."""
        if self.support is None:
            return np.False_
        least, most, whole = self.support
        outside = (series < least) | (series > most)
        return outside | (series > np.floor(series)) if whole else outside

    def check_values(self, series: Floats) -> None:
        if self.support is not None and (wrong := self.refuses(series)).any():
            least, most, whole = self.support
            raise ValueError(
                f"the {self.name} family takes {'whole ' if whole else ''}numbers "
                f"from {least:g} to {most:g}, not {series[wrong][0]:g}"
            )

    def check_prior(self, prior: Any) -> tuple[dict[str, Any], Shape | None]:
        """The prior as plain data, and the shape of observation that it implies, if any."""
        if not isinstance(prior, Mapping):
            raise TypeError(f"prior must be a mapping with {', '.join(self.keys)}")
        for key in prior:
            one_of(f"entry in the {self.name} prior", key, [*self.keys, *self.optional])
        if absent := [key for key in self.keys if key not in prior]:
            raise ValueError(f"the {self.name} prior also needs {', '.join(absent)}")
        arrays = {key: self._entry(key, value) for key, value in {**self.optional, **prior}.items()}
        lengths = {size for array in arrays.values() for size in array.shape}
        if len(lengths) > 1 or 0 in lengths:
            raise ValueError("the prior's lists must all have one entry for each dimension")
        return {key: array.tolist() for key, array in arrays.items()}, tuple(lengths) or None

    def _entry(self, key: str, value: Any) -> Floats:
        most_axes = self.correlated.axes.get(key, 1) if self.correlated else 1
        array = np.asarray(value)
        if array.dtype.kind not in "fiu" or array.ndim > most_axes:
            forms = ("a number", "a number or a list", "a number, a list or a matrix")
            raise TypeError(f"the prior's {key} must be {forms[most_axes]}")
        array = array.astype(np.float64)
        if not (np.abs(array) <= LARGEST).all():
            raise ValueError(f"the prior's {key} must be finite and within ±{LARGEST:g}")
        if array.ndim == 2:
            symmetric = array.shape == array.T.shape and np.allclose(array, array.T, atol=0.0)
            if not (symmetric and is_positive_definite(array)):
                raise ValueError(f"the prior's {key} must be symmetric and positive definite")
        elif key not in self.signed and not (array >= 1 / LARGEST).all():
            raise ValueError(f"the prior's {key} must be positive (at least {1 / LARGEST:g})")
        return array


@dataclass(frozen=True, kw_only=True)
class Family(BaseFamily):
    """A family whose module defines a `Kernel`.

    Attributes:
        m_step: EM's step on one dimension.
        draw: What `simulate` calls for each segment.
    """

    m_step: MStep
    draw: Draw

    def __post_init__(self) -> None:
        # numba would report this much later, in a long typing error.
        if absent := [name for name in KERNEL_MEMBERS if not hasattr(self.kernel, name)]:
            raise TypeError(f"{self.module} must define {', '.join(absent)} before its FAMILY")

    @property
    def kernel(self) -> ModuleType:
        return sys.modules[self.module]

    def joint(self, dims: int) -> ModuleType:
        """The kernel module that joins so many dimensions."""
        correlated = self._correlation(dims)
        return correlated.joint if correlated else independent

    def prior_records(self, prior: Mapping[str, Any] | None, dims: int) -> tuple[Struct, Floats]:
        """The kernel's prior for each dimension, and the off-diagonal part of a rate matrix."""
        records, cross_rates = np.zeros(dims, self.kernel.PRIOR), np.zeros((dims, dims))
        if prior is None:
            correlated = self._correlation(dims)
            prior = correlated.learnt(dims) if correlated else self.kernel.LEARNT
        for key, value in prior.items():
            if np.ndim(value) == 2:
                cross_rates, value = value - np.diag(np.diag(value)), np.diag(value)
            records[key] = value
        return records, cross_rates

    def next_prior(self, found: Brackets, priors: Struct, firsts: Struct) -> Prior:
        """The M-step on all dimensions, each of which has a record in `priors` and in `firsts`."""
        if correlated := self._correlation(len(priors)):
            return correlated.m_step(found, priors, firsts)
        tables = np.split(found.rows, len(priors), axis=1)
        fitted = [
            self.m_step(found._replace(rows=rows), prior, first)
            for rows, prior, first in zip(tables, priors, firsts, strict=True)
        ]
        return fitted[0] if len(fitted) == 1 else {k: [one[k] for one in fitted] for k in fitted[0]}

    def draw_segment(self, prior: Prior, steps: int, dims: int, rng: np.random.Generator) -> Drawn:
        return (self._correlation(dims) or self).draw(prior, steps, dims, rng)
