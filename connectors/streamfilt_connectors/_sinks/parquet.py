"""Events as a Parquet file. pyarrow is imported only when such a sink is made."""

import os
import shutil
from contextlib import suppress

from streamfilt._extras import how_to_install
from streamfilt.errors import StreamError
from streamfilt_connectors._sinks.formats import JsonLinesSink
from streamfilt_connectors._sinks.output import sync_folder_of


class ParquetSink(JsonLinesSink):
    """Writes one row an event, with a typed column for each field, when it is closed.

    Until then the events go to the file `path + ".spool"` as JSON lines, since Parquet can be
    neither added to nor cut back. The spool is deleted on closing, unless `commit` or `resume`
    has tied a checkpoint to it. A sink that was never used leaves an older file as it was.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._target = os.fspath(path)
        try:
            from streamfilt_connectors._sinks.tabulate import write_parquet
        except ImportError:
            raise StreamError("writing Parquet needs pyarrow", how_to_install("parquet")) from None
        if self._target == "-" or (os.path.exists(path) and not os.path.isfile(path)):
            raise StreamError(f"cannot write Parquet to {self._target}", "name a plain file")
        super().__init__(f"{self._target}.spool")
        self._write_parquet = write_parquet
        self._keeps_spool = False

    async def aclose(self) -> None:
        """Put the Parquet file in place, all at once."""
        # After a failed write the spool may end within a line.
        converts = self._worker is not None and self._failure is None
        try:
            if converts:
                await self._run(self._convert)
        finally:
            await super().aclose()

    async def _append(self) -> None:
        await self._run(self._check_spool)
        self._keeps_spool = True
        await super()._append()

    def _check_spool(self) -> None:
        if os.path.exists(self._target) and not os.path.exists(self._path):
            raise StreamError(
                f"cannot add to {self._target}: {self._path} is missing",
                "put it back, or name another file",
            )

    def _commit(self) -> dict[str, int] | None:
        self._keeps_spool = True
        return super()._commit()

    def _resume(self, position: object) -> None:
        self._keeps_spool = True
        super()._resume(position)

    def _convert(self) -> None:
        if self._file is None:
            return
        self._close()
        target = os.path.realpath(self._target)
        draft = f"{target}.new"
        try:
            with open(self._path, "rb") as spool, open(draft, "wb") as file:
                with suppress(OSError):  # there may be no older file, or no modes
                    shutil.copymode(target, draft)
                self._write_parquet(spool, file)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        except OSError as error:
            raise StreamError(
                f"cannot write {self._target}: {error.strerror or error}",
                f"mend that and run again, or take the events from {self._path} as JSON lines",
            ) from error
        finally:
            with suppress(OSError):
                os.unlink(draft)
        sync_folder_of(target)
        if not self._keeps_spool:
            os.unlink(self._path)
