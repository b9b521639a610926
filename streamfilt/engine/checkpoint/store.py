"""A folder that holds one checkpoint, for one writer at a time."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import StreamError
from ...filters import snapshots
from ..columns import Key
from ..core import Engine, OtherSettings

_NAME = "checkpoint"


class Positions(NamedTuple):
    """Where the source and each resumable sink stood.

    `finished` means that the source ended there, and that the closing events were delivered too.
    """

    source: Any
    sinks: list[Any]
    finished: bool


def has_checkpoint(folder: str | os.PathLike[str]) -> bool:
    return os.path.exists(Path(folder, _NAME))


class Store:
    """The checkpoint is one file, replaced whole by a rename, so it is never half written."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        from filelock import FileLock  # slow to import, and most runs keep no state

        self.folder = Path(folder)
        self._path = self.folder / _NAME
        # The system frees this lock however the process ends.
        self._lock = FileLock(self.folder / "lock", timeout=0, thread_local=False)
        self._common = b""
        self._keys: dict[Key, bytes] = {}

    def open(self, engine: Engine) -> Positions | None:
        """Take the folder, and load its checkpoint into a fresh engine if it has one."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
            data = self._path.read_bytes() if os.path.lexists(self._path) else None
        except TimeoutError:
            cause = f"another run is using the state in {self.folder}"
            raise StreamError(cause, "stop it, or name another folder", setting="state") from None
        except FileExistsError:
            cause = f"--state takes a folder, but {self.folder} is a file"
            raise StreamError(cause, setting="state") from None
        except OSError as error:
            cause = f"cannot use {self.folder}: {error.strerror or error}"
            raise StreamError(cause, setting="state") from error
        if data is None:
            return None
        try:
            saved = snapshots.unpack(data)
            self._common, self._keys = saved["common"], saved["keys"]
            engine.load(self._common, self._keys.values())
            return Positions(**saved["positions"])
        except OtherSettings as change:
            raise self.mismatch(str(change)) from None
        except (ValueError, KeyError, TypeError) as error:
            raise StreamError(
                f"cannot resume from {self._path}: {error}",
                "it was left as it is. "
                "Restore it from a backup, or name a new --state folder to start afresh",
                setting="state",
            ) from error

    def mismatch(self, change: str) -> StreamError:
        return StreamError(
            f"the state in {self.folder} was made with other settings: {change}",
            "put that back, or name a new --state folder to start afresh",
            setting="state",
        )

    def take(self, engine: Engine) -> None:
        """Note the engine's state for `write`."""
        self._common, changed = engine.save()
        for key, state in changed.items():
            if state is None:
                del self._keys[key]
            else:
                self._keys[key] = state

    def write(self, positions: Positions) -> None:
        content = {"positions": positions._asdict(), "common": self._common, "keys": self._keys}
        try:
            data = snapshots.pack(content)
        except (TypeError, ValueError, OverflowError) as error:
            raise StreamError(
                "a source's or sink's position must be plain data, such as text, ints and "
                f"lists of those: {error}"
            ) from error
        draft = self._path.with_suffix(".new")
        try:
            with open(draft, "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, self._path)
            _sync_folder(self.folder)
        except OSError as error:
            with suppress(OSError):
                draft.unlink()
            raise StreamError(
                f"cannot write a checkpoint in {self.folder}: {error.strerror or error}",
                "the last one is intact, so make room and run the same command again",
                setting="state",
            ) from error

    def close(self) -> None:
        self._lock.release()


def _sync_folder(folder: Path) -> None:
    """Make a rename durable. Windows cannot open a folder, and needs no such step."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
