"""What a running pipeline shows to the sinks that watch it."""

from collections.abc import Callable

from ..emit.counts import Summary
from ..protocols import BackloggedSource
from ..settings import Settings


class RunStatus:
    """Times are those of `time.monotonic`.

    Attributes:
        arrived_at: When the source gave its latest batch.
        checkpointed_at: When this run last made its state durable.
    """

    def __init__(self, source: object, settings: Settings, summary: Callable[[], Summary]) -> None:
        self._source, self.settings, self._summary = source, settings, summary
        self.arrived_at: float | None = None
        self.checkpointed_at: float | None = None

    @property
    def summary(self) -> Summary:
        return self._summary()

    @property
    def behind(self) -> int | None:
        """How many records the source holds that have not been read, if it can tell."""
        return self._source.behind if isinstance(self._source, BackloggedSource) else None
