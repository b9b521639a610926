"""Checks of arguments that the samplers and the filters share."""

import numbers
import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import BadTypeError, BadValueError, about


def whole(name: str, value: Any, least: int, most: int) -> int:
    if type(value) is not int and (
        isinstance(value, bool) or not isinstance(value, numbers.Integral)
    ):
        raise BadTypeError(about(name, f"must be a whole number, not {reprlib.repr(value)}"))
    if not least <= int(value) <= most:
        raise BadValueError(about(name, f"must be from {least:,} to {most:,}, not {value}"))
    return int(value)


def is_positive_definite(matrix: NDArray[np.float64]) -> bool:
    """Only the lower triangle is read."""
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
