"""Sources and sinks for streamfilt. docs/inputs.md says what is read, and how."""

import importlib
from typing import TYPE_CHECKING, Any

from streamfilt_connectors._files.sources import CsvSource, JsonLinesSource, StdinSource
from streamfilt_connectors._open import open_sink, open_source
from streamfilt_connectors._sinks.formats import CsvSink, JsonLinesSink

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


def __getattr__(name: str) -> Any:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_ON_FIRST_USE[name]}"), name)
