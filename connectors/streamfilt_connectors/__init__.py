"""Sources and sinks for streamfilt. docs/inputs.md says what is read, and how."""

from typing import TYPE_CHECKING

from streamfilt._lazy import exports
from streamfilt_connectors._files.sources import CsvSource, JsonLinesSource, StdinSource
from streamfilt_connectors._open import open_sink, open_source
from streamfilt_connectors._sinks.formats import CsvSink, JsonLinesSink
from streamfilt_connectors._sinks.parquet import ParquetSink

if TYPE_CHECKING:
    from streamfilt_connectors._feeds.source import WebSocketSource
    from streamfilt_connectors._kafka.sink import KafkaSink
    from streamfilt_connectors._kafka.source import KafkaSource

__all__ = [
    "CsvSink",
    "CsvSource",
    "JsonLinesSink",
    "JsonLinesSource",
    "KafkaSink",
    "KafkaSource",
    "ParquetSink",
    "StdinSource",
    "WebSocketSource",
    "open_sink",
    "open_source",
]

_ON_FIRST_USE = {
    "KafkaSink": "_kafka.sink",
    "KafkaSource": "_kafka.source",
    "WebSocketSource": "_feeds.source",
}
"""Their libraries are slow to import."""

__getattr__, __dir__ = exports(__name__, _ON_FIRST_USE)
