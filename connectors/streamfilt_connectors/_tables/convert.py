"""Raw cells into records, the same way for every format."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, repeat
from typing import Any

from streamfilt.engine.records import Batch, Record, RecordColumns
from streamfilt.errors import BadValueError, StreamError, wrapped
from streamfilt_connectors._cells import BULK_ROWS
from streamfilt_connectors._cells.dates import is_label
from streamfilt_connectors._cells.keys import read_key, read_keys
from streamfilt_connectors._cells.names import fold
from streamfilt_connectors._cells.numbers import Numbers, is_missing
from streamfilt_connectors._cells.times import Times
from streamfilt_connectors._tables.columns import choose_columns, join_time
from streamfilt_connectors._tables.table import Block, CellTable, Options, reject


class Converter:
    """Reads a table's chosen columns: a column at a time if all is plain, else row by row."""

    def __init__(
        self,
        table: CellTable,
        survey: Callable[[], Iterable[Any]],
        options: Options,
        note: Callable[[str], None],
    ) -> None:
        self._table = table
        self._columns = columns = choose_columns(table, options, note)
        self._time_is_needed = options.time is not None
        self._note = note
        self._lost_a_time = False
        # JSON has no footers, and its lines often leave a field out.
        self._has_footers = table.noun == "column"
        self._notes_blanks = self._has_footers and bool(columns.time)
        self._numbers = Numbers(
            options.decimal,
            table.usual_decimal,
            lambda: map(self._value_cells, self._blocks(survey())),
            [cell for row in table.sample for cell in row],
        )
        self._times = Times(
            columns.time_kind,
            options.date_order,
            lambda: chain.from_iterable(map(self._time_cells, self._blocks(survey()))),
            note,
        )

    @property
    def choices(self) -> tuple[object, ...]:
        """Which columns are read, and as what."""
        columns, names = self._columns, self._table.names
        roles = columns.value, columns.key, columns.time
        return columns.time_kind, *([names[i] for i in role] for role in roles)

    @property
    def value_names(self) -> list[str]:
        """A column with no name goes by its number from 1, as it does in --value."""
        return [self._table.names[i] or str(i + 1) for i in self._columns.value]

    @property
    def notation(self) -> tuple[str | None, str | None, bool]:
        """All that the rows so far have decided about how later ones are read."""
        return self._numbers.mark, self._times.order, self._times.searched

    @notation.setter
    def notation(self, state: tuple[str | None, str | None, bool]) -> None:
        self._numbers.mark = self._numbers.mark or state[0]
        self._times.order = self._times.order or state[1]
        self._times.searched = state[2]

    def batches(self, pieces: Iterable[Any]) -> Iterator[tuple[Batch | RecordColumns, int]]:
        """Each batch, with the last line that went into it."""
        for block in self._blocks(pieces):
            batch: Batch | RecordColumns | None = self._from_scalars(block) or self._by_column(
                block
            )
            if batch is None:
                batch = Batch()
                try:
                    self._by_part(block, batch)
                except StreamError:
                    # The rows before the fault go out however the input was cut into chunks.
                    if batch:
                        yield batch, block.lines[len(batch)] - 1
                    raise
            if batch:
                yield batch, block.lines[-1] + block.overhang

    def _blocks(self, pieces: Iterable[Any]) -> Iterator[Block]:
        needed, time = self._columns.value + self._columns.key, self._columns.time
        if self._time_is_needed:
            return self._table.blocks(pieces, needed + time, [])
        return self._table.blocks(pieces, needed, time)

    def _value_cells(self, block: Block) -> Iterator[Any]:
        return chain.from_iterable(block.columns[i] for i in self._columns.value)

    def _time_cells(self, block: Block) -> Sequence[Any]:
        parts = [block.columns[i] for i in self._columns.time]
        if len(parts) == 1:
            return parts[0]
        names = [fold(self._table.names[i]) for i in self._columns.time]
        return list(map(join_time, repeat(names), *parts))

    def _from_scalars(self, block: Block) -> RecordColumns | None:
        """If they are not all plain, the block is left with its cells decoded."""
        if not block.scanned:
            return None
        columns, absent = self._columns, [None] * len(block.lines)
        scalars: dict[int, Any] = block.columns
        with suppress(ValueError):
            parts = [scalars[i].as_floats() for i in columns.value]
            keys = scalars[columns.key[0]].as_keys() if columns.key else absent
            times = self._times.read_scalars(scalars[columns.time[0]]) if columns.time else absent
            if len(columns.time) < 2 and not any(part is None for part in parts):
                values = parts[0] if len(parts) == 1 else _vectors([p.tolist() for p in parts])
                return RecordColumns(values, keys, times, block.lines)
        block.columns = {i: each.cells for i, each in scalars.items()}
        return None

    def _by_column(self, block: Block) -> RecordColumns | None:
        if block.faults:
            return None
        columns, absent = self._columns, [None] * len(block.lines)
        try:
            parts = [self._numbers.read_plain(block.columns[i]) for i in columns.value]
            keys = read_keys(block.columns[columns.key[0]]) if columns.key else absent
            times = self._times.read_all(self._time_cells(block)) if columns.time else absent
        except (ValueError, OverflowError):
            return None
        if self._notes_blanks and None in times:
            return None
        values = parts[0] if len(parts) == 1 else _vectors(parts)
        return RecordColumns(values, keys, times, block.lines)

    def _by_part(self, block: Block, batch: Batch) -> None:
        """An odd row slows only its neighbours."""
        for part in block.parts(BULK_ROWS):
            if len(block.lines) > BULK_ROWS and (records := self._by_column(part)):
                batch += records
            else:
                self._by_row(part, batch)

    def _by_row(self, block: Block, batch: Batch) -> None:
        columns = self._columns
        values = [block.columns[i] for i in columns.value]
        keys = block.columns[columns.key[0]] if columns.key else None
        times = self._time_cells(block) if columns.time else None
        for row, line in enumerate(block.lines):
            if row in block.faults:
                batch.append(reject(line, block.faults[row], block.text(row)))
                continue
            try:
                time = self._read_time(times[row], line) if times else None
                key = read_key(keys[row]) if keys else None
                cell = values[0][row] if len(values) == 1 else [part[row] for part in values]
                batch.append(Record(self._read_value(cell), key, time, line))
                if self._notes_blanks and times and is_missing(times[row]):
                    self._notes_blanks = False
                    self._note(
                        f"line {line} has no time, and such rows are kept; "
                        "if it is a total, take it out"
                    )
            except ValueError as error:
                try:
                    if isinstance(error, StreamError):
                        raise
                    if block.check:
                        block.check(block.text(row))
                except StreamError as fault:
                    raise wrapped(StreamError, fault, f"line {line}") from None
                batch.append(reject(line, str(error), block.text(row)))

    def _read_time(self, cell: object, line: int) -> str | None:
        """A column that was only guessed to hold times must not cost a row its value."""
        try:
            return self._times.read(cell)
        except ValueError as error:
            if self._time_is_needed or isinstance(error, StreamError):
                raise
            if self._has_footers and is_label(cell):
                raise BadValueError(
                    f"{error}, so the row is taken for a footer or heading",
                    "see --time",
                    setting="time",
                ) from None
            if not self._lost_a_time:
                self._lost_a_time = True
                self._note(
                    f"line {line}: {error}; such rows are kept with no time, "
                    "and --time none turns times off"
                )
            return None

    def _read_value(self, cell: object) -> float | list[float | None] | None:
        if isinstance(cell, list) and cell:
            return list(map(self._numbers.read, cell))
        return self._numbers.read(cell)


def _vectors(parts: Sequence[Sequence[Any]]) -> list[list[Any]]:
    return list(map(list, zip(*parts, strict=True)))
