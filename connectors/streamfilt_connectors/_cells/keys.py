"""Cells as the keys of series."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from streamfilt.errors import BadValueError
from streamfilt_connectors._cells.quoting import UNDECODED, show

_GARBLED = re.compile(f"[{UNDECODED}\ud800-\udfff]")


def read_keys(cells: Sequence[Any]) -> list[str]:
    with suppress(TypeError):
        if "".join(cells).isascii() and all(keys := list(map(str.strip, cells))):
            return keys
    return list(map(read_key, cells))


def read_key(cell: object) -> str:
    if isinstance(cell, int | float):
        return str(cell).lower()
    if isinstance(cell, list | dict):
        raise ValueError(f"the key {show(cell)} is not text or a number")
    if not isinstance(cell, str) or not (key := cell.strip()):
        raise ValueError("the key is empty")
    if key.isascii():
        return key
    # Two keys that lost their accents in decoding could merge into one series.
    if _GARBLED.search(key):
        raise BadValueError(
            f"the key {show(key)} could not be decoded", "pass --encoding", setting="encoding"
        )
    return unicodedata.normalize("NFC", key)
