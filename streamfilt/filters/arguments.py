"""Checks of constructor arguments, whose messages name the argument."""

import difflib
import numbers
import reprlib
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import BadTypeError, BadValueError, Phrase, UnknownChoiceError, about
from ..fitting.checks import whole as whole

Floats = NDArray[np.float64]

MOST_STEPS = 10**8


def one_of(name: str, value: Any, choices: Collection[str], *, setting: str | None = None) -> str:
    """`name` is what a message calls the value. If it is one word, it is the default setting."""
    if isinstance(value, str) and value in choices:
        # The choice itself, since a snapshot cannot hold numpy's kind of string.
        return value if type(value) is str else next(one for one in choices if one == value)
    close = difflib.get_close_matches(str(value).lower(), list(choices), n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"
    setting = setting or (name if name.isidentifier() else None)
    error = UnknownChoiceError(f"unknown {name} {reprlib.repr(value)}", hint, setting=setting)
    error.given = value if isinstance(value, str) else None  # anything else may not pickle
    raise error


def names_among(
    name: str, values: Collection[str], choices: Collection[str], *, setting: str | None = None
) -> set[str]:
    """Some of the choices. A lone string is one of them, not its letters."""
    listed = [values] if isinstance(values, str) else values
    return {one_of(name, value, choices, setting=setting) for value in listed}


def within(name: str, value: Any, least: float, below: float) -> float:
    if type(value) is not float and (
        isinstance(value, bool) or not isinstance(value, numbers.Real)
    ):
        raise BadTypeError(about(name, f"must be a number, not {reprlib.repr(value)}"))
    if not least <= float(value) < below:
        raise BadValueError(
            about(name, f"must be at least {least:g} and below {below:g}, not {value}")
        )
    return float(value)


def table(name: str, value: Any) -> Floats:
    """A number, or nested lists of them, all finite."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise BadValueError(
            Phrase("the rows of ", about(name, "must all have one length"))
        ) from None
    if array.dtype.kind not in "fiu":
        raise BadTypeError(about(name, f"must hold numbers, not {reprlib.repr(value)}"))
    if not (np.abs(array) <= 1e200).all():
        raise BadValueError(about(name, "must be finite"))
    return array.astype(np.float64)


def chances(name: str, value: Any, shape: tuple[int, ...]) -> Floats:
    """Probabilities that sum to 1 along the last axis."""
    array = table(name, value)
    if array.shape != shape:
        raise BadValueError(
            about(name, f"must have the shape {shape}, for the regimes; not {array.shape}")
        )
    if (array < 0).any() or (np.abs(array.sum(axis=-1) - 1.0) > 1e-6).any():
        raise BadValueError(about(name, "must hold probabilities, and each row must sum to 1"))
    return array


def covariance(name: str, matrix: Floats) -> None:
    deviations = np.sqrt(np.abs(np.diag(matrix)))
    scaled = matrix / np.outer(*[np.where(deviations > 0, deviations, 1.0)] * 2)
    if not np.allclose(scaled, scaled.T, atol=1e-8) or (np.linalg.eigvalsh(scaled) < -1e-8).any():
        raise BadValueError(about(name, "must be symmetric and positive semidefinite"))


def copied(argument: Any) -> Any:
    """A deep copy of a checked argument, which is plain data."""
    if type(argument) is dict:
        return {key: copied(value) for key, value in argument.items()}
    if type(argument) is list:
        return [copied(value) for value in argument]
    return argument
