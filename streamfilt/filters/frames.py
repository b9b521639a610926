"""A filter's columns as a pandas or polars DataFrame. Neither is imported until it is asked for."""

import functools
import importlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LIBRARIES = ("pandas", "polars")


def library_of(data: Any) -> str | None:
    """Whether this is from "pandas" or "polars", or of a subclass of one of their types."""
    return _library_of_type(data.__class__)


@functools.lru_cache(maxsize=64)
def _library_of_type(kind: type) -> str | None:
    homes = (base.__module__.partition(".")[0] for base in kind.__mro__)
    return next((home for home in homes if home in _LIBRARIES), None)


def _load(library: str) -> Any:
    try:
        return importlib.import_module(library)
    except ImportError:
        raise ImportError(f"to_{library} needs {library}; run pip install {library}") from None


class Table(dict[str, NDArray[Any]]):
    """A dict of arrays, each with a row for each observation."""

    _index: Any = None

    def to_pandas(self) -> Any:
        """A DataFrame, on the index of the observations if they came from pandas.

        A field with several numbers becomes columns such as `mean_0` and `mean_1`.
        """
        return _load("pandas").DataFrame(self._flat(), index=self._index)

    def to_polars(self) -> Any:
        """A DataFrame with the columns of `to_pandas`."""
        return _load("polars").DataFrame({k: v.copy() for k, v in self._flat().items()})

    def _flat(self) -> dict[str, NDArray[Any]]:
        return {
            "_".join([name, *map(str, place)]): column[(slice(None), *place)]
            for name, column in zip(self, map(np.asarray, self.values()), strict=True)
            for place in np.ndindex(column.shape[1:])
        }


def framed(columns: dict[str, NDArray[Any]], ys: Any = None) -> Table:
    """The columns as users get them. ys are the observations of their rows, if there are any."""
    table = Table(columns)
    if library_of(ys) == "pandas":
        table._index = getattr(ys, "index", None)
    return table
