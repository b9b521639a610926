"""When a key is smoothed and refitted. It all happens at fixed indices, so replays agree.

Each function takes `end`, the count of the key's observations so far.
"""

import zlib

from ..columns import Key
from ..settings import Settings


class Schedule:
    def __init__(self, settings: Settings) -> None:
        self.smooth_every = settings.smooth_every if settings.smooths else 0
        self.lag, self.window, self.refit_every = (
            settings.lag,
            settings.window,
            settings.refit_every,
        )

    def delay_of(self, key: Key) -> int:
        """For how many observations a staggered key's smoothing waits its turn.

        Keys that tick in unison would otherwise all be smoothed at once. The wait changes no
        event's content: the smoother still sees only the observations from before it.
        """
        return zlib.crc32((key or "").encode()) % max(self.smooth_every // 2, 1)

    def smoothed_end(self, end: int) -> int:
        """The `end` at which smoothing last fell due."""
        return end - end % self.smooth_every

    def refit_begins(self, end: int) -> bool:
        return bool(self.refit_every) and end % self.refit_every == 0

    def takeover(self, begun: int) -> int:
        """A tenth of the time between refits lets the work finish while the stream goes on."""
        return begun + max(self.refit_every // 10, 1)

    def next_window(self, end: int) -> int:
        """The first index that the next refit will use."""
        return _next_multiple(self.refit_every, end) - self.window if self.refit_every else end

    def next_due(self, end: int, delay: int) -> list[int]:
        """When smoothing and a refit next begin, of those that are on."""
        due = [_next_multiple(self.refit_every, end)] if self.refit_every else []
        if self.smooth_every:
            due.append(_next_multiple(self.smooth_every, max(end - delay, 0)) + delay)
        return due


def _next_multiple(period: int, count: int) -> int:
    return count - count % period + period
