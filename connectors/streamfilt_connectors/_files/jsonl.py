"""Lines of JSON into cells."""

import re
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from operator import attrgetter
from typing import Any

import msgspec

from streamfilt.engine.records import Batch
from streamfilt.errors import StreamError, wrapped
from streamfilt_connectors._cells import BULK_ROWS
from streamfilt_connectors._cells.decoding import (
    MAX_DEPTH,
    ColumnDecoder,
    Path,
    decode,
    is_plain_name,
    limit_passed,
)
from streamfilt_connectors._cells.names import Names, as_list, fold, matches, split_names, unknown
from streamfilt_connectors._cells.quoting import show
from streamfilt_connectors._files.lines import Chunk, Lines
from streamfilt_connectors._tables.table import SAMPLE_ROWS, Block, NoRows, Options, reject

MAX_SEARCH = 10_000
"""How many lines may go by before one holds the wanted fields."""

SCAN_FROM = 15_000
"""Before this line the scanner is not tried, as loading it would cost more than it saves."""

_MAX_FIELDS = 1000
_MAX_SAMPLE_CHARACTERS = 4_000_000
_DOCUMENT = re.compile(r"[\[{]$|\[\s*\{")
_ABSENT = object()


def _pick(item: Any, path: Path) -> Any:
    for step in path:
        if isinstance(step, str):
            item = item.get(step, _ABSENT) if isinstance(item, dict) else _ABSENT
        else:
            item = item[step] if isinstance(item, list) and step < len(item) else _ABSENT
    return item


def _wanted(options: Options) -> dict[str, Names | None]:
    """The fields that a line must have, by flag."""
    time = None if options.declines_time else options.time
    return {"--value": options.value, "--key": options.key, "--time": time}


def _paths(item: Any, options: Options) -> dict[str, Path]:
    """The fields of one line, by dotted name."""
    wanted = fold(",".join(name for names in _wanted(options).values() for name in as_list(names)))

    def walk(node: Any, path: Path) -> Iterator[tuple[str, Path]]:
        name = ".".join(map(str, path))
        if isinstance(node, dict):
            for step, child in node.items():
                yield from walk(child, (*path, step))
            return
        yield name, path
        # An array is one vector, unless the user reaches into it.
        if isinstance(node, list) and f"{fold(name)}." in wanted:
            for index, child in enumerate(node):
                yield from walk(child, (*path, index))

    if isinstance(item, dict):
        return dict(islice(walk(item, ()), _MAX_FIELDS))
    if isinstance(item, list) and wanted:
        return {str(i + 1): (i,) for i in range(min(len(item), _MAX_FIELDS))}
    return {"1" if wanted else "value": ()}


class JsonTable:
    """A `CellTable` of JSON values, whose columns are the fields seen in the opening lines."""

    noun = "field"
    usual_decimal: str | None = "."
    hint = ""

    def __init__(self, items: Sequence[Any], options: Options) -> None:
        paths: dict[str, Path] = {}
        for item in items:
            # One stray number among objects is a bad line, not another field.
            if isinstance(item, dict) == isinstance(items[0], dict) and len(paths) < _MAX_FIELDS:
                paths |= _paths(item, options)
        self.names = list(paths)
        self._paths = list(paths.values())
        rows = ([_pick(item, path) for path in self._paths] for item in items)
        self.sample = [[None if cell is _ABSENT else cell for cell in row] for row in rows]

    def blocks(
        self, chunks: Iterable[Chunk], needed: Sequence[int], optional: Sequence[int]
    ) -> Iterator[Block]:
        paths = {i: self._paths[i] for i in (*needed, *optional)}
        decoder = _LineDecoder(paths.values())
        whole = ColumnDecoder(list(paths.values()))
        for chunk in chunks:
            span = range(chunk.first, chunk.last + 1)
            if scalars := _scanned(chunk, list(paths.values())):
                yield Block(span, chunk.line, dict(zip(paths, scalars, strict=True)), scanned=True)
                continue
            if chunk.count >= BULK_ROWS and (columns := whole.from_lines(chunk.data, chunk.count)):
                yield Block(span, chunk.line, dict(zip(paths, columns, strict=True)))
                continue
            first, lines = chunk.first, chunk.lines
            numbers: Sequence[int] = range(first, first + len(lines))
            faults: dict[int, str] = {}
            items = decoder.decode_all(lines)
            if items is None:
                numbers = [n for n, line in enumerate(lines, first) if _has_content(line)]
                lines = [lines[n - first] for n in numbers]
                items = decoder.decode_each(lines, faults)
            block = Block(numbers, lines.__getitem__, {}, faults)
            for i, path in paths.items():
                cells = decoder.column(items, path)
                if _ABSENT in cells:
                    for row, cell in enumerate(cells):
                        if cell is _ABSENT:
                            cells[row] = None
                            if i in needed:
                                faults.setdefault(row, f"no field {show(self.names[i])}")
                block.columns[i] = cells
            if lines:
                yield block


def _scanned(chunk: Chunk, paths: list[Path]) -> Sequence[Sequence[Any]] | None:
    if chunk.last < SCAN_FROM or chunk.count < BULK_ROWS:
        return None
    from streamfilt_connectors._cells.scalars import scan

    return scan(chunk.data, chunk.count, lambda item: [_pick(item, path) for path in paths])


class _LineDecoder:
    """Decodes only the top-level fields in use, which is much faster than building dicts."""

    def __init__(self, paths: Iterable[Path]) -> None:
        tops = dict.fromkeys(path[0] if path else None for path in paths)
        self._attributes = {top: f"field{i}" for i, top in enumerate(tops)}
        self._struct: Any = None
        if all(map(is_plain_name, tops)):
            self._struct = msgspec.defstruct(
                "Line",
                [(attribute, Any, _ABSENT) for attribute in self._attributes.values()],
                rename={attribute: str(top) for top, attribute in self._attributes.items()},
                gc=False,
            )
        self._decode = msgspec.json.Decoder(self._struct or Any).decode

    def decode_all(self, lines: list[str]) -> list[Any] | None:
        """None if any line needs `decode_each`."""
        if max(map(len, lines)) > 2 * MAX_DEPTH and any(map(limit_passed, lines)):
            return None
        try:
            return list(map(self._decode, lines))
        except (msgspec.DecodeError, UnicodeError):
            return None

    def decode_each(self, lines: list[str], faults: dict[int, str]) -> list[Any]:
        """Puts the cause for each bad line in `faults`. One slows only its neighbours."""
        items: list[Any] = []
        for start in range(0, len(lines), BULK_ROWS):
            part = lines[start : start + BULK_ROWS]
            careful = (self._decode_one(line, row, faults) for row, line in enumerate(part, start))
            items += self.decode_all(part) or careful
        return items

    def _decode_one(self, line: str, row: int, faults: dict[int, str]) -> Any:
        if quick := self.decode_all([line]):
            return quick[0]
        try:
            item = decode(line)
        except ValueError as error:
            item, faults[row] = None, str(error)
        if self._struct is None:
            return item
        return self._struct(*(_pick(item, (str(top),)) for top in self._attributes))

    def column(self, items: list[Any], path: Path) -> list[Any]:
        if self._struct is not None:
            items, path = list(map(attrgetter(self._attributes[path[0]]), items)), path[1:]
        return [_pick(item, path) for item in items] if path else items


def _has_content(line: str) -> bool:
    return bool(line.strip()) and not line.startswith("```")


def _fields_lacking(item: Any, options: Options, known: dict[str, None]) -> tuple[str, str] | None:
    """The first wanted field that the line lacks, and its flag. Adds its fields to `known`."""
    names = list(_paths(item, options))
    if len(known) < _MAX_FIELDS:
        known |= dict.fromkeys(names)
    for flag, wanted in _wanted(options).items():
        for name in split_names(wanted, names):
            # Feeds use both "t" and "T", so another case will do only if it cannot be a mix-up.
            if name not in names and (len(name.rpartition(".")[2]) < 2 or not matches(name, names)):
                return name, flag
    if not names:
        return "value", "--value"
    return None


def find_fields(lines: Lines, options: Options) -> Generator[Batch, None, JsonTable]:
    """Find the first line with the wanted fields; feeds often open with other messages.

    A pipe cannot go back, so the lines before that one are yielded as rejected.
    """
    known: dict[str, None] = {}
    lacking, broken, searched = None, "", 0
    for chunk in lines.survey() if lines.seekable else lines.read():
        passed = Batch()
        for number, text in enumerate(chunk.lines, chunk.first):
            if not _has_content(text):
                continue
            if not searched and _DOCUMENT.match(text.strip()):
                raise StreamError(
                    "it is one JSON document, not one value a line", "convert it with jq -c '.[]'"
                )
            searched += 1
            if searched > MAX_SEARCH:
                break
            try:
                item = decode(text)
            except ValueError as error:
                broken = broken or f"line {number}: {error}"
                passed.append(reject(number, str(error), text))
                continue
            if absent := _fields_lacking(item, options, known):
                # A line that got as far as the key or the time says more than one without a value.
                lacking = absent if not lacking or absent[1] != "--value" else lacking
                passed.append(reject(number, f"no field {show(absent[0])}", text))
                continue
            if lines.seekable:
                return JsonTable(list(_sample(lines, number, options)), options)
            lines.unread(chunk.since(number))
            if passed:
                yield passed
            return JsonTable([item], options)
        if passed and not lines.seekable:
            yield passed
        if searched > MAX_SEARCH:
            break
    failure = StreamError if searched > MAX_SEARCH else NoRows
    if lacking and known:
        raise wrapped(failure, unknown(lacking[0], list(known), "field", lacking[1]))
    raise failure(
        f"found no JSON values ({broken or 'no fields'})", "check --format", setting="format"
    )


def _sample(lines: Lines, start: int, options: Options) -> Iterator[Any]:
    size = 0
    for chunk in lines.survey():
        for number, text in enumerate(chunk.lines, chunk.first):
            if number < start:
                continue
            with suppress(ValueError):
                if not _fields_lacking(item := decode(text), options, {}):
                    yield item
            size += len(text)
            if number + 1 >= start + SAMPLE_ROWS or size > _MAX_SAMPLE_CHARACTERS:
                return
