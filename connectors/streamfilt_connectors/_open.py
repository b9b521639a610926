"""From a path or a URL to its source or sink."""

import os
import re
from collections.abc import AsyncIterable, Collection, Iterable
from pathlib import PurePath
from typing import Any, Unpack

from streamfilt.engine.protocols import Sink
from streamfilt.engine.records import Batch
from streamfilt.errors import StreamError
from streamfilt_connectors._files.sources import FileSource, Keywords
from streamfilt_connectors._sinks.formats import CsvSink, JsonLinesSink
from streamfilt_connectors._sinks.parquet import ParquetSink

_URL = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]+)://")
_FORMATS = {".csv": "csv", ".tsv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl"}
_FEED_ONLY = ("subscribe", "id")
_PACKED = (".gz", ".zip", ".zst", ".bz2", ".xz")
_NOT_WRITTEN = (".tsv", ".xls", ".xlsx")


def open_source(
    location: str | os.PathLike[str],
    *,
    format: str | None = None,
    follow: bool | None = None,
    group: str | None = None,
    subscribe: Any = None,
    id: str | int | None = None,
    **options: Unpack[Keywords],
) -> AsyncIterable[Batch]:
    """The source for a path, for the URL of a feed or a topic, or for standard input if it is "-".

    `format` is "csv" or "jsonl". Without it the extension tells, or else the first line. Gzip,
    zip and Parquet are known by their content. `subscribe` and `id` are for `WebSocketSource`,
    `group` for `KafkaSource`, and the other options are those of `CsvSource`. Unless `follow` says
    otherwise, a topic is followed and a file is not. Nothing is opened until the source is read.
    """
    path = os.fspath(location)
    given: dict[str, Any] = {"format": format, "follow": follow or None, **options}
    given |= {"subscribe": subscribe, "id": id, "group": group}
    given = {name: value for name, value in given.items() if value is not None}
    match _scheme(path):
        case None:
            _refuse(given.keys() & {*_FEED_ONLY, "group"}, "a file")
            format = _FORMATS.get(_suffix(path.removesuffix(".gz"))) if format is None else format
            return FileSource(None if path == "-" else path, format, bool(follow), options)
        case "binance" | "coinbase" | "kraken" | "ws" | "wss":
            from streamfilt_connectors._feeds.source import WebSocketSource

            _refuse(given.keys() - {"value", "key", "time", *_FEED_ONLY}, "a feed")
            return WebSocketSource(path, **given)
        case "kafka":
            from streamfilt_connectors._kafka.source import KafkaSource

            _refuse(given.keys() - {"value", "key", "time", "follow", "group"}, "a topic")
            given["follow"] = follow is not False
            return KafkaSource(path, **given)
        case scheme:
            raise StreamError(
                f"cannot read {scheme}:// URLs, only kafka, binance, coinbase, kraken, ws and wss",
                "pipe the data in with '-'",
            )


def _refuse(options: Collection[str], source: str) -> None:
    if options:
        name = min(options)
        raise StreamError(
            f"--{name.replace('_', '-')} means nothing for {source}", "drop it", setting=name
        )


def open_sink(location: str | os.PathLike[str], *, columns: Iterable[str] | None = None) -> Sink:
    """The sink for a path: CSV or Parquet if it ends in .csv or .parquet, else JSON lines.

    "-" is standard output, and a kafka:// URL gives a `KafkaSink`. `columns` is for `CsvSink`.
    Nothing is opened until the sink is used.
    """
    path = os.fspath(location)
    match _scheme(path):
        case None:
            return _file_sink(path, columns)
        case "kafka":
            from streamfilt_connectors._kafka.sink import KafkaSink

            return KafkaSink(path)
        case scheme:
            raise StreamError(
                f"cannot write to {scheme}:// URLs",
                "give a file, a kafka:// URL, or '-' for a pipe",
            )


def _file_sink(path: str, columns: Iterable[str] | None) -> Sink:
    suffix = _suffix(path)
    if suffix in _PACKED:
        raise StreamError(
            f"cannot write {path}: a compressed file could not be resumed",
            "write a .jsonl or .csv file and compress it afterwards, or pipe standard output into "
            "gzip",
        )
    if suffix in _NOT_WRITTEN:
        raise StreamError(
            f"cannot write {suffix} files", "end the name in .csv, .jsonl or .parquet"
        )
    if suffix == ".parquet":
        return ParquetSink(path)
    return CsvSink(path, columns=columns) if suffix == ".csv" else JsonLinesSink(path)


def _scheme(location: str) -> str | None:
    url = _URL.match(location)
    return url[1].lower() if url else None


def _suffix(path: str) -> str:
    return PurePath(path).suffix.lower()
