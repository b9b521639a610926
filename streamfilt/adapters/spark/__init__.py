"""The engine on a Spark cluster. docs/spark.md describes it.

Rows are read as a file's are, grouped by a hash bucket of their keys, put in order, and given to
one engine for each bucket. A group for each key would cost Spark milliseconds for every key.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

from ..._extras import require
from ...engine.settings import Filters, Options

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

__all__ = ["run_filters"]


def run_filters(
    frame: "DataFrame",
    filters: Filters | None = None,
    *,
    value: str | Sequence[str],
    key: str | None = None,
    time: str | None = None,
    order: str | Sequence[str] | None = None,
    buckets: int = 64,
    decimal: str | None = None,
    date_order: str | None = None,
    **options: Unpack[Options],
) -> "DataFrame":
    """The events of a streaming or batch DataFrame, as a DataFrame of the same kind.

    Its columns are `type`, `id`, `key`, `filter`, `index`, `time`, and `json`: the whole event.

    Args:
        frame: The rows.
        filters: As for `Pipeline`. None means one `Changepoint()`.
        value: The column of observations, or several that make a vector.
        key: The column that says which series a row belongs to. None means one series.
        time: The column of times.
        order: The columns that put rows in order. None means by `time`.
        buckets: How many groups the keys are hashed into, and so the most tasks that run at once.
        decimal, date_order: As the flags, for columns of text.
        **options: The engine's settings, such as `emit`, `bar`, `join` and `lag`.
    """
    require("spark")
    from ._buckets import BucketSpec
    from ._plan import plan
    from ._rows import Layout

    spec = BucketSpec.of(filters, options, buckets)
    layout = Layout.of(value, key, time, order, decimal, date_order)
    return plan(frame, layout, replace(spec, column_names=layout.value))
