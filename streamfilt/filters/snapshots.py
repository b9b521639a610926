"""The snapshot format: a magic word, a version, a CRC-32, and a MessagePack body.

State is stored by field name, not as a copy of memory, so a kernel may change its layout without
a new version. docs/architecture.md says what a new version needs.
"""

import struct
import zlib
from typing import Any

import msgspec
import numpy as np

from ..kernels import components
from ..kernels.memory import Floats, Struct

VERSION = 2
"""docs/architecture.md says how each version differs from the one before."""

_MAGIC = b"streamfilt"
_HEADER = struct.Struct(f"<{len(_MAGIC)}sHI")


def pack(content: dict[str, Any]) -> bytes:
    body = msgspec.msgpack.encode(content)
    return _HEADER.pack(_MAGIC, VERSION, zlib.crc32(body)) + body


def unpack(snapshot: bytes) -> Any:
    if not isinstance(snapshot, bytes | bytearray | memoryview):
        raise TypeError(f"a snapshot is bytes, not {type(snapshot).__name__}")
    snapshot = bytes(snapshot)
    if len(snapshot) < _HEADER.size or not snapshot.startswith(_MAGIC):
        raise ValueError("these bytes are not a streamfilt snapshot")
    _, version, checksum = _HEADER.unpack_from(snapshot)
    if not 1 <= version <= VERSION:
        raise ValueError(
            f"the snapshot has format version {version}, and this streamfilt reads up to version "
            f"{VERSION}; upgrade streamfilt if a newer one wrote it"
        )
    body = snapshot[_HEADER.size :]
    if zlib.crc32(body) != checksum:
        raise ValueError("the snapshot is damaged: its checksum does not match")
    return msgspec.msgpack.decode(body)


def save_fields(records: Struct, names: tuple[str, ...] | None = None) -> dict[str, Any]:
    """Each field's values, one for each record."""
    fields = dict(zip(records.dtype.names, zip(*records.tolist(), strict=True), strict=True))
    return fields if names is None else {name: fields[name] for name in names}


def load_fields(
    records: Struct, saved: dict[str, Any], names: tuple[str, ...] | None = None
) -> None:
    for name in names or records.dtype.names:
        records[name] = saved[name]


def save_floats(array: Floats) -> bytes:
    return array.astype("<f8", copy=False).tobytes()


def load_floats(array: Floats, saved: bytes) -> None:
    array[:] = np.frombuffer(saved, "<f8").reshape(array.shape)


def save_components(memory: Floats) -> tuple[int, bytes]:
    """How many components a regime has, and their table."""
    table = components.read(memory)
    return table.shape[1], save_floats(table)


def load_components(memory: Floats, count: int, saved: bytes) -> None:
    if count:
        components.write(memory, np.frombuffer(saved, "<f8").reshape(-1, count))
