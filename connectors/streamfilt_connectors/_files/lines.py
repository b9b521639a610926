"""An input as numbered lines of text."""

import codecs
import json
import re
import zlib
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

from streamfilt.errors import StreamError
from streamfilt_connectors._cells.quoting import MAX_LINE, TOO_LONG
from streamfilt_connectors._files.input import READ_BYTES, Input
from streamfilt_connectors._files.unpack import GZIP, ZIP, Damaged, unpacked

Mark = tuple[int, int, int | None]
"""A line's number, a checksum of the text up to its end, and its length if it had no newline."""

_MAX_PEEK = 4 * MAX_LINE
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]|\x00.*\x00")
_SIGNATURES = {
    GZIP: ("compressed twice", "unpack it first"),
    b"\x28\xb5\x2f\xfd": ("zstd data", "unpack it first"),
    b"\xfd7zX": ("xz data", "unpack it first"),
    b"BZh9": ("bzip2 data", "unpack it first"),
    ZIP: ("a zip archive or a workbook, in a pipe or packed again", "unpack it, or name the file"),
    b"\xd0\xcf\x11\xe0": ("an xls workbook", "save it as CSV"),
    b"PAR1": ("Parquet, in a pipe or packed again", "unpack it, or name the file"),
    b"%PDF": ("a PDF file", "give CSV or JSON lines"),
}


@dataclass
class Chunk:
    """Lines that arrived together.

    Attributes:
        first: The number of the first.
        text: The lines, each followed by a line feed.
        count: How many they are.
        ended: False for a last line that had no newline of its own.
    """

    first: int
    text: str
    count: int
    ended: bool = True

    @classmethod
    def of(cls, first: int, text: str) -> "Chunk":
        if len(text) <= READ_BYTES:
            return cls(first, text, text.count("\n"))
        from streamfilt_connectors._cells.bulk import count_lines

        chunk = cls(first, text, 0)
        chunk.count = count_lines(chunk.data)
        return chunk

    @property
    def last(self) -> int:
        return self.first + self.count - 1

    @cached_property
    def lines(self) -> list[str]:
        lines = self.text.split("\n")
        lines.pop()
        return lines

    @cached_property
    def data(self) -> bytes:
        return self.text.encode(errors="surrogatepass")

    def line(self, position: int) -> str:
        return self.lines[position]

    def since(self, line: int) -> "Chunk":
        return self if line <= self.first else self._part(line, self.lines[line - self.first :])

    def until(self, line: int) -> "Chunk":
        if line >= self.last:
            return self
        return self._part(self.first, self.lines[: max(line + 1 - self.first, 0)])

    def checksum(self, before: int) -> int:
        return zlib.crc32(self.data, before)

    def _part(self, first: int, lines: list[str]) -> "Chunk":
        return Chunk(first, "\n".join([*lines, ""]), len(lines))


class Lines:
    """The lines of one input. A file can be read any number of times, a pipe once.

    Attributes:
        horizon: If set, `survey` and `peek` stop at this line.
        length: The number of lines, once a survey has come to the end.
        damage: Why a survey ended early, if one did. `read` raises it after the good lines.
    """

    def __init__(self, source: Input, encoding: str | None) -> None:
        self.source = source
        self.seekable = source.seekable
        self._encoding = encoding
        self._held: deque[Chunk] = deque()
        self._pipe = self._chunks(survey=False)
        self._latest = Chunk(1, "", 0)
        self._checksums = 0, 0  # Before and after the latest chunk.
        self.horizon: int | None = None
        self.length: int | None = None
        self.damage: Damaged | None = None

    def read(self, first: int = 1) -> Iterator[Chunk]:
        """A file from this line on, or what is left of a pipe."""
        if self.seekable:
            for whole in self._chunks(survey=False):
                before = self._checksums[1]
                self._latest, self._checksums = whole, (before, whole.checksum(before))
                if whole.last >= first:
                    yield whole.since(first)
            return
        while chunk := self._held.popleft() if self._held else next(self._pipe, None):
            yield chunk

    def mark(self, line: int) -> Mark:
        """Identifies a file as far as a line that `read` has given, or a little further."""
        chunk, (before, after) = self._latest, self._checksums
        if line < chunk.last:
            return max(line, chunk.first - 1), chunk.until(line).checksum(before), None
        return line, after, None if chunk.ended else len(chunk.text) - 1

    def unread(self, chunk: Chunk) -> None:
        """Give lines back to a pipe."""
        self._held.appendleft(chunk)

    def survey(self, *, whole: bool = False) -> Iterator[Chunk]:
        """A file from its start, without disturbing `read`. A pipe gives nothing.

        Unless `whole`, the half-written last line of a followed file is left out.
        """
        if not self.seekable:
            return
        last = 0
        try:
            for chunk in self._chunks(survey=True):
                if self.source.growing and not (chunk.ended or whole):
                    break
                if self.horizon is not None and chunk.last >= self.horizon:
                    yield chunk.until(self.horizon)
                    return
                last = chunk.last
                yield chunk
        except Damaged as damage:
            self.damage = damage
        self.length = last

    def peek(self) -> Iterator[tuple[int, str]]:
        """The opening lines that are not blank, with their numbers. `read` will repeat them."""
        size = 0
        for chunk in self.survey() if self.seekable else self._holding():
            for number, line in enumerate(chunk.lines, chunk.first):
                size += len(line) + 1
                if size > _MAX_PEEK:
                    return
                if line.strip():
                    yield number, line

    def _holding(self) -> Iterator[Chunk]:
        yield from list(self._held)
        for chunk in self._pipe:
            self._held.append(chunk)
            yield chunk

    def _chunks(self, *, survey: bool) -> Iterator[Chunk]:
        return _split(_decode(unpacked(self.source, survey=survey), self._encoding))


def _decode(pieces: Iterator[bytes], encoding: str | None) -> Iterator[str]:
    head = b""
    for piece in pieces:
        head += piece
        if len(head) >= 4 or (b"\0" not in head and (b"\n" in head or b"\r" in head)):
            break
    for signature, (kind, fix) in _SIGNATURES.items():
        if head.startswith(signature):
            raise StreamError(f"it is {kind}", fix)
    detected = json.detect_encoding(head[:4])
    if encoding is None or head.startswith((codecs.BOM_UTF8, codecs.BOM_LE, codecs.BOM_BE)):
        encoding = detected
    # A stray byte in a column that nobody asked for should not stop the run.
    try:
        yield from codecs.iterdecode(chain([head], pieces), encoding, "replace")
    except UnicodeError as error:
        raise StreamError(
            f"it is not {encoding} text ({error})", "check --encoding", setting="encoding"
        ) from error


def _split(texts: Iterable[str]) -> Iterator[Chunk]:
    number, partial = 1, ""
    after_return = skipping = False
    for text in texts:
        # A line ends at its CR, so that it is not held back to see whether LF follows.
        start = 1 if after_return and text[0] == "\n" else 0
        after_return = text[-1] == "\r"
        text = text[start:]
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if skipping:
            _, found, text = text.partition("\n")
            skipping = not found
        end = text.rfind("\n") + 1
        whole, partial = (partial + text[:end], text[end:]) if end else ("", partial + text)
        if len(partial) > MAX_LINE:
            whole, partial, skipping = partial + "\n", "", True
        if len(whole) > MAX_LINE:
            line, _, rest = whole.partition("\n")
            whole = f"{line[: MAX_LINE + 1]}\n{rest}"
        if whole:
            if number == 1:
                _check_first(whole.partition("\n")[0])
            yield (chunk := Chunk.of(number, whole))
            number += chunk.count
    if partial:
        if number == 1:
            _check_first(partial)
        yield Chunk(number, partial + "\n", 1, ended=False)


def _check_first(line: str) -> None:
    if _CONTROL.search(line[:1000].rstrip("\0") or line[:2]):
        raise StreamError(
            "it is binary, not CSV or JSON lines",
            "if it is text, pass --encoding",
            setting="encoding",
        )
    if len(line) > MAX_LINE:
        raise StreamError(f"line 1: {TOO_LONG}", "give one record a line")
