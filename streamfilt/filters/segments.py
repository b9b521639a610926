"""`Changepoint`'s families as users meet them: their priors and the values they take."""

import functools
import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np

from ..fitting.checks import is_positive_definite
from ..kernels.memory import Floats, Struct
from .arguments import one_of
from .observations import LARGEST, Shape

MOST_DIMENSIONS = 1000
MOST_JOINT_DIMENSIONS = 100

_SIGNED = ("mean", "slope")


@dataclass(frozen=True)
class Family:
    """`keys` are what a prior must hold, and `optional` what it may. A family of whole numbers
    from 0 has a `largest` one."""

    name: str
    keys: tuple[str, ...]
    optional: Mapping[str, float] = field(default_factory=dict)
    largest: float | None = None
    outlier_rate: float = 0.02

    @property
    def kernel(self) -> ModuleType:
        return _kernel_module(self.name)

    def is_joint(self, dims: int) -> bool:
        """Whether dimensions may be correlated within a segment."""
        return self.name == "normal" and dims > 1

    def joint(self, dims: int) -> ModuleType:
        most = MOST_JOINT_DIMENSIONS if self.is_joint(dims) else MOST_DIMENSIONS
        if dims > most:
            raise ValueError(
                f"the {self.name} family takes vectors of at most {most}, not {dims}; "
                "a series goes to update_many"
            )
        return _kernel_module("wishart" if self.is_joint(dims) else "independent")

    def refuses(self, series: Floats) -> Any:
        """Which values are not counts, in a family of counts."""
        if self.largest is None:
            return np.False_
        return (series < 0) | (series > self.largest) | (series > np.floor(series))

    def check_values(self, series: Floats) -> None:
        if (wrong := self.refuses(series)).any():
            raise ValueError(
                f"the {self.name} family takes whole numbers from 0 to {self.largest:g}, "
                f"not {series[wrong][0]:g}"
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
        most_axes = {"strength": 0, "shape": 0, "rate": 2}.get(key, 1) if self.is_joint(2) else 1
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
        elif key not in _SIGNED and not (array >= 1 / LARGEST).all():
            raise ValueError(f"the prior's {key} must be positive (at least {1 / LARGEST:g})")
        return array

    def prior_records(self, prior: Mapping[str, Any] | None, dims: int) -> tuple[Struct, Floats]:
        """The kernel's prior for each dimension, and the off-diagonal part of a rate matrix."""
        records, cross_rates = np.zeros(dims, self.kernel.PRIOR), np.zeros((dims, dims))
        for key, value in (prior or self.kernel.LEARNT).items():
            if np.ndim(value) == 2:
                cross_rates, value = value - np.diag(np.diag(value)), np.diag(value)
            records[key] = value
        if prior is None and self.is_joint(dims):
            records["shape"] += dims - 1  # a covariance has more to be unsure of than a variance
        return records, cross_rates


@functools.cache
def _kernel_module(name: str) -> ModuleType:
    return importlib.import_module(f"streamfilt.kernels.families.{name}")


_NORMAL_GAMMA = ("mean", "strength", "shape", "rate")

FAMILIES = {
    family.name: family
    for family in (
        Family("trend", _NORMAL_GAMMA, optional={"slope": 0.0, "slope_strength": 500.0}),
        Family("normal", _NORMAL_GAMMA),
        Family("mean", ("mean", "var", "noise_var")),
        Family("variance", ("shape", "rate")),
        Family("poisson", ("shape", "rate"), largest=1e12),
        # A rare 1 is what the rate is learnt from, so none may be set aside.
        Family("bernoulli", ("alpha", "beta"), largest=1.0, outlier_rate=0.0),
    )
}
