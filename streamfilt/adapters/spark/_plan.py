"""The query plan, and the functions that Spark's workers run."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, groupby
from operator import itemgetter
from typing import Any

import pyarrow as pa
from pyspark import TaskContext
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, Row, functions, types
from pyspark.sql.streaming.stateful_processor import StatefulProcessor, StatefulProcessorHandle

from ...errors import BadTypeError, BadValueError
from ._buckets import Bucket, BucketSpec, advance
from ._rows import Layout, in_order, parcelled, routed

_COMMON = "type string, id string, key string, filter string, index long, time string"
_LINES = "lines string"
_PROVIDER = "spark.sql.streaming.stateStore.providerClass"
_ROCKSDB = "org.apache.spark.sql.execution.streaming.state.RocksDBStateStoreProvider"

_NUMBERS = (types.NumericType, types.BooleanType, types.StringType)
_DATES = (types.TimestampType, types.TimestampNTZType, types.DateType)
_FITTING: dict[str, tuple[Any, ...]] = {
    "value": _NUMBERS,
    "key": _NUMBERS + _DATES,
    "time": (types.NumericType, types.StringType, *_DATES),
    "order": _NUMBERS + _DATES,
}


def plan(frame: DataFrame, layout: Layout, spec: BucketSpec) -> DataFrame:
    if not isinstance(frame, DataFrame):
        raise TypeError(f"expected a Spark DataFrame, not {type(frame).__name__}")
    columns = [_column(frame, role, name) for role in _FITTING for name in getattr(layout, role)]
    chosen = frame.select(*(column.alias(f"c{i}") for i, column in enumerate(columns)))
    lines = (_streaming if frame.isStreaming else _batch)(chosen, layout, spec)
    events = lines.select(functions.explode(functions.split("lines", "\n")).alias("json"))
    parsed = events.select(functions.from_json("json", _COMMON).alias("event"), "json")
    return parsed.select("event.*", "json")


def _column(frame: DataFrame, role: str, name: str) -> Any:
    """A column by its very name, or else by a path into structs."""
    quoted = "`" + name.replace("`", "``") + "`"
    column = functions.col(quoted if name in frame.columns else name)
    try:
        kind = frame.select(column).schema[0].dataType
    except AnalysisException:
        raise BadValueError(
            f"{role} names {name!r}, which is not one column among {', '.join(frame.columns)}",
            setting=role,
        ) from None
    inner = kind.elementType if role == "value" and isinstance(kind, types.ArrayType) else kind
    if not isinstance(inner, _FITTING[role]):
        raise BadTypeError(
            f"the column {name!r} is of type {kind.simpleString()}, which cannot be the {role}",
            "cast or parse it first",
            setting=role,
        )
    return column


def _route(layout: Layout, spec: BucketSpec, batches: Iterable[Any]) -> Iterator[Any]:
    task = TaskContext.get()
    return routed(layout, spec, task.partitionId() if task else 0, batches)


def _batch(chosen: DataFrame, layout: Layout, spec: BucketSpec) -> DataFrame:
    """Spark does the sorting, on disk if need be, so a bucket may be larger than memory."""
    kinds = [field.dataType for field in chosen.schema.fields[len(layout.read) :]]
    kinds = [*(kinds or [types.LongType()] * 2), types.LongType()]
    schema = types.StructType([
        types.StructField("bucket", types.IntegerType()),
        *map(types.StructField, layout.ranks, kinds),
        types.StructField("row", types.BinaryType()),
    ])  # fmt: skip
    rows = chosen.mapInArrow(partial(_route, layout, spec), schema).repartition("bucket")
    ordered = rows.sortWithinPartitions("bucket", *layout.ranks).select("bucket", "row")
    return ordered.mapInArrow(partial(_run_whole, spec), _LINES)


def _run_whole(spec: BucketSpec, batches: Iterable[Any]) -> Iterator[Any]:
    pairs = chain.from_iterable(zip(*batch.to_pydict().values(), strict=True) for batch in batches)
    for number, group in groupby(pairs, itemgetter(0)):
        bucket = Bucket(spec, number)
        for lines in chain(bucket.take(map(itemgetter(1), group)), bucket.finish()):
            yield pa.record_batch([pa.array([lines])], ["lines"])


def _streaming(chosen: DataFrame, layout: Layout, spec: BucketSpec) -> DataFrame:
    settings = chosen.sparkSession.conf
    if "HDFSBacked" in (settings.get(_PROVIDER) or ""):  # the default, which this operator refuses
        settings.set(_PROVIDER, _ROCKSDB)
    parcels = chosen.mapInArrow(
        lambda batches: parcelled(_route(layout, spec, batches)), "bucket int, parcel binary"
    )
    return parcels.groupBy("bucket").transformWithState(
        _Processor(layout, spec), _LINES, outputMode="Append", timeMode="None"
    )


class _Processor(StatefulProcessor):
    """Also the `Store` of the bucket that Spark has in hand."""

    def __init__(self, layout: Layout, spec: BucketSpec) -> None:
        self._layout, self._spec = layout, spec

    def init(self, handle: StatefulProcessorHandle) -> None:
        schema = types.StructType([types.StructField("content", types.BinaryType())])
        self._values = {name: handle.getValueState(name, schema) for name in ("head", "snapshot")}
        self._journal = handle.getListState("journal", schema)

    def handleInputRows(self, key: Any, rows: Any, timerValues: Any) -> Iterator[Row]:
        ordered = in_order(self._layout, (row["parcel"] for row in rows))
        return (Row(lines=lines) for lines in advance(self._spec, key[0], ordered, self))

    def read(self, name: str) -> bytes | None:
        stored = self._values[name].get()
        return None if stored is None else bytes(stored[0])

    def write(self, name: str, content: bytes) -> None:
        self._values[name].update((content,))

    def journal(self) -> Iterator[bytes]:
        return (bytes(entry[0]) for entry in self._journal.get())

    def append(self, entry: bytes) -> None:
        self._journal.appendValue((entry,))

    def clear_journal(self) -> None:
        self._journal.clear()
