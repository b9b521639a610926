"""Checks of the arguments that the river adapters share."""

import reprlib
from collections.abc import Hashable, Sequence
from typing import Any

from ...errors import BadTypeError, BadValueError
from ...filters.base import Filter

On = Hashable | Sequence[Hashable] | None


def check_filter(filter: Any) -> Filter | None:
    if filter is None or isinstance(filter, Filter):
        return filter
    raise BadTypeError(
        f"expected a filter such as Changepoint(), not {reprlib.repr(filter)}", setting="filter"
    )


def names_in(on: Any) -> tuple[Hashable, ...]:
    """`on` as a tuple, which is empty for None."""
    if on is None:
        return ()
    names = tuple(on) if isinstance(on, list | tuple) else (on,)
    if not names or not all(isinstance(name, Hashable) for name in names):
        raise BadValueError(
            f"on must name a feature, or be a list of names; not {reprlib.repr(on)}", setting="on"
        )
    return names
