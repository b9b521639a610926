"""Rows of a Parquet file as cells. pyarrow is imported only when one is read."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from streamfilt._extras import how_to_install
from streamfilt.errors import StreamError
from streamfilt_connectors._files.input import Input
from streamfilt_connectors._files.order import Progressing, oldest_first
from streamfilt_connectors._files.resume import START_AGAIN, AtItem, Position
from streamfilt_connectors._tables.convert import Converter
from streamfilt_connectors._tables.table import SAMPLE_ROWS, Block, Options

PARQUET = b"PAR1"
_BATCH_ROWS = 4096
_BUFFER_BYTES = 1 << 20


def read_parquet(
    source: Input,
    options: Options,
    note: Callable[[str], None],
    named: Callable[[list[str]], None],
    start: Position | None,
) -> Progressing:
    """All that follows the position, oldest first. `named` is as for `Text`."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise StreamError("reading Parquet needs pyarrow", how_to_install("parquet")) from None
    if not isinstance(start, AtItem | None):
        raise StreamError("it is a Parquet file, but text was read", START_AGAIN, setting="state")
    try:
        with source.as_file() as file:
            parquet = pyarrow.parquet.ParquetFile(file, buffer_size=_BUFFER_BYTES, pre_buffer=False)
            rows, groups = parquet.metadata.num_rows, range(parquet.num_row_groups)
            if not rows:
                raise StreamError("it has no rows")
            converter = Converter(_ParquetTable(parquet, source), lambda: groups, options, note)
            named(converter.value_names)
            batches = ((batch, row / rows) for batch, row in converter.batches(groups))
            yield from oldest_first(batches, note, start)
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        if getattr(error, "errno", None):
            raise
        cause = " ".join(str(error).split())[:200]
        raise StreamError(
            f"the Parquet file is damaged or cut short ({cause})", "fetch or export it again"
        ) from None


class _ParquetTable:
    """A `CellTable` whose pieces are the numbers of row groups, and whose lines are rows."""

    noun = "column"
    usual_decimal: str | None = "."
    hint = ""

    def __init__(self, parquet: Any, source: Input) -> None:
        self._parquet = parquet
        self._source = source
        opening = next(parquet.iter_batches(SAMPLE_ROWS, use_threads=False), None)
        if opening is None:
            raise OSError("the rows that it lists are not there")
        leaves = list(_leaves(opening))
        self._paths = [path for path, _ in leaves]
        # pandas stores an index that has no name under one of its own.
        self.names = ["" if p[0].startswith("__index_level_") else ".".join(p) for p in self._paths]
        self.sample = list(map(list, zip(*(_cells(array) for _, array in leaves), strict=True)))

    def blocks(
        self, pieces: Iterable[int], needed: Sequence[int], optional: Sequence[int]
    ) -> Iterator[Block]:
        paths = {i: self._paths[i] for i in sorted((*needed, *optional))}
        tops = list(dict.fromkeys(path[0] for path in paths.values()))
        first = 1
        for group in pieces:
            for rows in self._parquet.iter_batches(_BATCH_ROWS, [group], tops, use_threads=False):
                self._source.check_open()
                arrays = dict(_leaves(rows))
                columns = {i: _cells(arrays[path]) for i, path in paths.items()}
                numbers = range(first, first + len(rows))
                yield Block(numbers, partial(_text, list(columns.values())), dict(columns))
                first = numbers.stop


def _text(columns: list[list[Any]], row: int) -> str:
    return ",".join("" if cells[row] is None else str(cells[row]) for cells in columns)


def _leaves(rows: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
    """The columns by path, with structs opened up."""
    import pyarrow as pa

    def walk(path: tuple[str, ...], array: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
        if pa.types.is_struct(array.type):
            for field, child in zip(array.type, array.flatten(), strict=True):
                yield from walk((*path, field.name), child)
        else:
            yield path, array

    for name, array in zip(rows.schema.names, rows.columns, strict=True):
        yield from walk((name,), array)


def _cells(array: Any) -> list[Any]:
    """A column as JSON would give it: numbers, text, lists and None."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    kind = array.type
    if pa.types.is_timestamp(kind) or pa.types.is_time(kind):
        zoned = getattr(kind, "tz", None)
        text = (array.cast(pa.timestamp(kind.unit)) if zoned else array).cast(pa.string())
        text = pc.replace_substring_regex(text, r"\.?(000)+$", "")
        array = pc.binary_join_element_wise(text, "Z", "") if zoned else text
    elif pa.types.is_date(kind):
        array = array.cast(pa.string())
    elif pa.types.is_duration(kind):
        array = pc.binary_join_element_wise(array.cast(pa.string()), kind.unit, " ")
    elif pa.types.is_decimal(kind):
        # By way of text, since Arrow's own cast does not always give the nearest float.
        texts = array.cast(pa.string()).to_pylist()
        return [text and (float(text) if kind.scale else int(text)) for text in texts]
    elif hasattr(kind, "value_type") and not pa.types.is_map(kind):
        flat = iter(_cells(array.flatten()))
        lengths = pc.list_value_length(array).to_pylist()
        return [None if n is None else [next(flat) for _ in range(n)] for n in lengths]
    elif pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        return [None if raw is None else raw.decode(errors="replace") for raw in array.to_pylist()]
    elif pa.types.is_floating(kind):
        array = array.cast(pa.float64())
    cells: list[Any] = array.to_pylist()
    return cells
