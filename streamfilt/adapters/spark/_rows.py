"""Turns Arrow batches into packed rows, each with its bucket and its place in the order."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamfilt_connectors._cells.dates import DATE_ORDERS
from streamfilt_connectors._files import parquet as _parquet
from streamfilt_connectors._tables.convert import Converter
from streamfilt_connectors._tables.table import Block, Options

from ... import clock
from ...engine.records import Record
from ...errors import BadTypeError, BadValueError, StreamError, about, root_cause
from ...filters.arguments import one_of
from ._buckets import BucketSpec, pack_row

_NANOSECONDS = re.compile(r"\.\d{6}(\d{1,3})")
_PARCELLED_ROWS = 200_000


@dataclass(frozen=True)
class Layout:
    """The columns that are read. They reach the workers in this order."""

    value: tuple[str, ...]
    key: tuple[str, ...]
    time: tuple[str, ...]
    order: tuple[str, ...]
    decimal: str | None
    date_order: str | None

    @classmethod
    def of(cls, value: Any, key: Any, time: Any, order: Any, decimal: Any, date_order: Any) -> Self:
        layout = cls(
            _names("value", value, several=True),
            _names("key", key, several=False),
            _names("time", time, several=False),
            _names("order", order, several=True),
            decimal and one_of("decimal mark", decimal, (".", ","), setting="decimal"),
            date_order and one_of("date order", date_order, DATE_ORDERS, setting="date_order"),
        )
        if not layout.value:
            raise BadValueError(about("value", "must name at least one column"))
        if not (layout.time or layout.order):
            raise BadValueError(
                "a DataFrame's rows have no order of their own",
                "give time or order",
                setting="order",
            )
        return layout

    @property
    def read(self) -> tuple[str, ...]:
        return self.value + self.key + self.time

    @property
    def ranks(self) -> list[str]:
        """The columns by which a bucket's rows are sorted."""
        return [*(f"rank{i}" for i in range(len(self.order) or 2)), "arrival"]


def _names(role: str, given: Any, *, several: bool) -> tuple[str, ...]:
    if given is None:
        return ()
    names = tuple(given) if several and isinstance(given, list | tuple) else (given,)
    if not all(isinstance(name, str) for name in names):
        raise BadTypeError(
            f"{role} takes a column's name{', or a list' * several}; not {given!r}", setting=role
        )
    return names


class _ArrowTable:
    """Arrow batches for the file readers' `Converter`, so that cells mean what they do in a file.

    It has no sample: a guess from one would differ from task to task.
    """

    noun = "column"
    usual_decimal: str | None = "."
    hint = ""

    def __init__(self, width: int) -> None:
        self.names = [f"c{i}" for i in range(width)]
        self.sample: list[list[Any]] = []

    def blocks(
        self, pieces: Iterable[Any], needed: Sequence[int], optional: Sequence[int]
    ) -> Iterator[Block]:
        for batch in pieces:
            cells = [_parquet._cells(column) for column in batch.columns[: len(self.names)]]
            yield Block(range(len(batch)), partial(_parquet._text, cells), dict(enumerate(cells)))


def _convert(layout: Layout, batch: Any) -> list[Any]:
    table = _ArrowTable(len(layout.read))
    value, rest = table.names[: len(layout.value)], table.names[len(layout.value) :]
    key, time = rest[0] if layout.key else None, rest[-1] if layout.time else "none"
    options = Options(value, key, time, decimal=layout.decimal, date_order=layout.date_order)
    converter = Converter(table, tuple, options, lambda note: None)
    try:
        return [item for items, _ in converter.batches([batch]) for item in items]
    except StreamError as error:  # it speaks of a file's lines and of flags
        fix = "give date_order or decimal, or cast the column"
        raise StreamError(root_cause(error), fix, setting=error.setting) from None


def routed(
    layout: Layout, spec: BucketSpec, partition: int, batches: Iterable[Any]
) -> Iterator[Any]:
    """Batches with the columns `bucket`, the layout's `ranks`, and `row`."""
    route, arrival, latest = spec.router(), partition << 36, (-(2**63), 0)
    for batch in filter(len, batches):
        items = _convert(layout, batch)
        ranks = batch.columns[len(layout.read) :]
        if not layout.order:
            # A row with no time stays behind the one that it followed.
            moments = [latest := _moment(item) or latest for item in items]
            ranks = [pa.array(part, pa.int64()) for part in zip(*moments, strict=True)]
        buckets = pa.array([route(i.key) if type(i) is Record else 0 for i in items], pa.int32())
        arrivals = pa.array(np.arange(arrival, arrival := arrival + len(items), dtype=np.int64))
        rows = pa.array(map(pack_row, items), pa.binary(), size=len(items))
        made = pa.record_batch([buckets, *ranks, arrivals, rows], ["bucket", *layout.ranks, "row"])
        yield made.filter(buckets.is_valid())


def _moment(item: Any) -> tuple[int, int] | None:
    """Microseconds, and the nanoseconds beyond them."""
    if (time := getattr(item, "time", None)) is None:
        return None
    finer = _NANOSECONDS.search(time) if len(time) > 26 else None
    return clock.instant(time), int(finer[1].ljust(3, "0")) if finer else 0


def parcelled(batches: Iterable[Any]) -> Iterator[Any]:
    """Routed rows as a `parcel` for each `bucket`. Spark's stateful operator is slow by the row."""
    held: list[Any] = []
    for batch in batches:
        held.append(batch)
        if sum(map(len, held)) >= _PARCELLED_ROWS:
            yield _parcels(held)
            held = []
    if held:
        yield _parcels(held)


def _parcels(batches: list[Any]) -> Any:
    table = pa.Table.from_batches(batches).sort_by("bucket")
    numbers, firsts, counts = np.unique(table["bucket"], return_index=True, return_counts=True)
    parcels = []
    for first, count in zip(firsts, counts, strict=True):
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table.slice(first, count))
        parcels.append(sink.getvalue().to_pybytes())
    columns = [pa.array(numbers, pa.int32()), pa.array(parcels, pa.binary())]
    return pa.record_batch(columns, ["bucket", "parcel"])


def in_order(layout: Layout, parcels: Iterable[bytes]) -> list[bytes]:
    """The rows of one bucket's parcels, sorted as Spark would: with nulls first."""
    table = pa.concat_tables(pa.ipc.open_stream(parcel).read_all() for parcel in parcels)
    keys: list[Any] = [
        key for name in layout.ranks for key in (table[name].is_valid(), table[name])
    ]
    sortable = pa.table(keys, list(map(str, range(len(keys)))))
    places = pc.sort_indices(sortable, [(name, "ascending") for name in sortable.column_names])
    return list(table["row"].take(places).to_pylist())
