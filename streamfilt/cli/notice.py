"""What a command says of compiling. The kernels log a notice each, and a run needs several."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_log = logging.getLogger("streamfilt")


@contextmanager
def one_notice() -> Iterator[None]:
    """Let the first notice speak for all, and drop the others."""
    first = threading.Lock()  # refits compile on threads of their own

    def keep(record: logging.LogRecord) -> bool:
        if (outlook := getattr(record, "compile_outlook", None)) is None:
            return True
        record.msg = "streamfilt: compiling for first use, with a few pauses; %s"
        record.args = (outlook,)
        return first.acquire(blocking=False)

    _log.addFilter(keep)
    try:
        yield
    finally:
        _log.removeFilter(keep)


def no_notice() -> None:
    """For a process whose user has been told already."""
    _log.disabled = True
