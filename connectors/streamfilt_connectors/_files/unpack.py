"""The bytes inside gzip data or a zip archive, in pieces of a bounded size."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import PurePosixPath

from streamfilt.errors import StreamError
from streamfilt_connectors._files.input import READ_BYTES, Input

GZIP = b"\x1f\x8b"
ZIP = b"PK\x03\x04"
_GZIP_WINDOW = 16 + zlib.MAX_WBITS
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_LISTED = 10
_TABLES = (".csv", ".tsv", ".jsonl", ".ndjson")


class Damaged(StreamError):
    """The input cannot be unpacked beyond this point."""


def unpacked(source: Input, *, survey: bool) -> Iterator[bytes]:
    """The input's bytes, unpacked if they are packed."""
    if source.starts_with(ZIP):
        yield from _unzip(source, survey)
        return
    pieces = source.pieces(survey=survey)
    head = next(pieces, b"")
    if head == GZIP[:1]:
        head += next(pieces, b"")
    pieces = chain([head], pieces)
    yield from _gunzip(pieces) if head.startswith(GZIP) else pieces


def _gunzip(pieces: Iterator[bytes]) -> Iterator[bytes]:
    member = None
    for data in pieces:
        more = False
        # Members may follow one another, and zeros may pad the last.
        while (data := data if member else data.lstrip(b"\0")) or more:
            member = member or zlib.decompressobj(_GZIP_WINDOW)
            before = member.copy()
            try:
                text = member.decompress(data, READ_BYTES)
            except zlib.error as error:
                # zlib drops what it unpacked in the failing call, so go up to the fault again.
                yield b"".join(_salvage(before, data))
                raise Damaged(
                    f"the gzip data is damaged ({str(error).rpartition(': ')[2]}), and rows "
                    "before the fault may be wrong too",
                    "fetch the file again",
                ) from None
            yield text
            data, more = member.unconsumed_tail, len(text) == READ_BYTES
            if member.eof:
                data, more, member = member.unused_data, False, None
    if member:
        raise Damaged(
            "the gzip data is cut short", "fetch the file again, or wait until it is whole"
        )


def _salvage(member: "zlib._Decompress", data: bytes) -> Iterator[bytes]:
    with suppress(zlib.error):
        for i in range(len(data)):
            yield member.decompress(data[i : i + 1])


def _unzip(source: Input, survey: bool) -> Iterator[bytes]:
    try:
        with source.as_file() as file, zipfile.ZipFile(file) as archive:
            entry, done = _only_table(archive), 0
            with archive.open(entry) as member:
                while data := member.read(READ_BYTES):
                    source.check_open()
                    done += len(data)
                    if not survey:
                        source.progress = done / entry.file_size
                    yield data
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeError) as error:
        raise Damaged(
            f"the zip archive is damaged or cut short ({error})", "fetch the file again"
        ) from None


def _only_table(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    if not _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
        raise StreamError("it is an xlsx or ods workbook", "save it as CSV")
    # macOS adds hidden files to the archives that it makes.
    files = [
        entry
        for entry in archive.infolist()
        if not entry.is_dir() and not PurePosixPath(entry.filename).name.startswith(".")
    ]
    tables = [entry for entry in files if entry.filename.lower().endswith(_TABLES)] or files
    if len(tables) != 1:
        held = ", ".join(repr(entry.filename) for entry in tables[:_LISTED]) or "no files"
        raise StreamError(f"the zip archive holds {held}", "unpack it and name one table")
    if tables[0].flag_bits & 1:
        raise StreamError("the zip archive has a password", "unpack it first")
    # zipfile sets no bound on what the other methods unpack at once.
    if tables[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise StreamError("the zip archive is not compressed with deflate", "unpack it first")
    return tables[0]
