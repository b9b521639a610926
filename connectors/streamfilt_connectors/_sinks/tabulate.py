"""Events as JSON lines into Parquet, a piece at a time: one pass for the types, one to write."""

import json
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, BinaryIO

import msgspec
import pyarrow as pa
import pyarrow.parquet

from streamfilt_connectors._sinks.column_types import Column, Survey
from streamfilt_connectors._sinks.timestamps import timestamps

_PIECE_BYTES = 8 << 20
"""Each piece of the lines becomes a row group."""

_NULLABLE_IN_PANDAS = {pa.int64(): ("int64", "Int64"), pa.bool_(): ("bool", "boolean")}
_DECODER = msgspec.json.Decoder()


def write_parquet(lines: BinaryIO, file: BinaryIO) -> None:
    survey = Survey()
    for piece in _pieces(lines):
        survey.add(piece)
    columns = survey.columns()
    schema = pa.schema([(c.name, c.type) for c in columns], _for_pandas(columns))
    # Ids and most floats never repeat, and trying a dictionary on them is slow.
    repeating = [c.name for c in columns if c.name != "id" and c.type == pa.string()]
    with pyarrow.parquet.ParquetWriter(file, schema, use_dictionary=repeating) as writer:
        for piece in _pieces(lines):
            writer.write_table(pa.table(_arrays(_DECODER.decode_lines(piece), columns), schema))


def _pieces(lines: BinaryIO) -> Iterator[bytes]:
    lines.seek(0)
    while piece := lines.read(_PIECE_BYTES):
        yield piece + lines.readline()


def _arrays(events: list[dict[str, Any]], columns: list[Column]) -> list[Any]:
    """Arrow takes the dicts apart. Python visits only the cells of columns that need recasting."""
    for column in columns:
        if column.is_mixed:
            name, recast = column.name, partial(_recast, column.type)
            for event in events:
                if name in event:
                    event[name] = recast(event[name])
    timed = [pa.types.is_timestamp(column.type) for column in columns]
    read = [(c.name, pa.string() if t else c.type) for c, t in zip(columns, timed, strict=True)]
    arrays = pa.array(events, pa.struct(read)).flatten()
    return [
        timestamps(array, column.type) if is_time else array
        for array, column, is_time in zip(arrays, columns, timed, strict=True)
    ]


def _recast(kind: Any, cell: Any) -> Any:
    if cell is None:
        return None
    if pa.types.is_list(kind):
        parts = cell if isinstance(cell, list) else [cell]
        return [_recast(kind.value_type, part) for part in parts]
    if pa.types.is_string(kind):
        return cell if isinstance(cell, str) else msgspec.json.encode(cell).decode()
    return int(cell) if type(cell) is bool and not pa.types.is_boolean(kind) else cell


def _for_pandas(columns: Iterable[Column]) -> dict[str, str]:
    """Without this, pandas reads integers with nulls as floats, and booleans as objects."""
    described = [
        {"name": column.name, "field_name": column.name, "metadata": None}
        | dict(zip(("pandas_type", "numpy_type"), _NULLABLE_IN_PANDAS[column.type], strict=True))
        for column in columns
        if column.type in _NULLABLE_IN_PANDAS
    ]
    return {"pandas": json.dumps({"index_columns": [], "column_indexes": [], "columns": described})}
