"""The source that every feed is read through."""

import asyncio
from collections.abc import AsyncGenerator, Sequence
from typing import Any

from streamfilt.engine.records import Batch
from streamfilt.errors import StreamError, wrapped
from streamfilt_connectors._feeds.dedup import Deduplicator
from streamfilt_connectors._feeds.dialect import Dialect, Notice, Reached, Tick, read_timeout
from streamfilt_connectors._feeds.exchanges import EXCHANGES
from streamfilt_connectors._feeds.general import General, Message
from streamfilt_connectors._feeds.reader import Break, Inbox, Item, Reader

SCHEMES = (*EXCHANGES, "ws", "wss")

MAX_NOTES = 50


class WebSocketSource:
    """Records from a live feed. It reconnects, drops duplicates and marks what it missed.

    Nothing is opened until the source is iterated, and the iteration has no end of its own.

    Args:
        url: "binance://btcusdt,ethusdt", "coinbase://BTC-USD", "kraken://BTC/USD", or a "ws://"
            or "wss://" address that sends JSON. An exchange takes only `value` and `timeout`.
        value: A dotted path such as "data.price". Several, as a list or with commas between them,
            make a vector. A message without it is passed over.
        key: The field that says which series a record belongs to.
        time: The field of times. None means the time of arrival, and "none" no time.
        subscribe: What to send on each connection: text, a mapping, or a list of those.
        id: The field that tells records apart. Whole numbers must go up by one within a key.
        timeout: After how many seconds with no message to reconnect.

    Attributes:
        progress: None, as a feed has no end.
        notes: What the user should be told. A new one is followed by a batch, perhaps empty.
        column_names: The fields of the value.
    """

    def __init__(
        self,
        url: str,
        *,
        value: str | int | Sequence[str | int] | None = None,
        key: str | int | None = None,
        time: str | int | None = None,
        subscribe: Message | Sequence[Message] | None = None,
        id: str | int | None = None,
        timeout: float | None = None,
    ) -> None:
        scheme, mark, location = url.strip().partition("://")
        scheme = scheme.lower()
        if not mark or scheme not in SCHEMES:
            raise StreamError(f"a feed's URL starts with one of {'://, '.join(SCHEMES)}://")
        self._dialect: Dialect
        if scheme in EXCHANGES:
            given = {"--key": key, "--time": time, "--subscribe": subscribe, "--id": id}
            if flags := [flag for flag, option in given.items() if option is not None]:
                raise StreamError(
                    f"{scheme}:// sets {flags[0]} itself", "drop it, or give a wss:// URL instead"
                )
            self._dialect = EXCHANGES[scheme](location, value)
        else:
            self._dialect = General(f"{scheme}://{location}", value, key, time, subscribe, id)
        if timeout is not None:
            self._dialect.timeout = read_timeout(timeout)
        self.progress: float | None = None
        self.notes: list[str] = []
        self.column_names = list(self._dialect.value_names)
        self._dedup = Deduplicator(self._dialect, self._note)

    def resume(self, position: Any) -> None:
        """Carry on from a batch's `position`: drop what came before it, and mark what is missed."""
        dedup = Deduplicator(self._dialect, self._note)
        dedup.load(position)
        self._dedup = dedup

    async def __aiter__(self) -> AsyncGenerator[Batch, None]:
        inbox = Inbox()
        reader = Reader(self._dialect, inbox, resumed=self._dedup.breaks > 0)
        reading = asyncio.create_task(reader.run())
        reading.add_done_callback(lambda _: inbox.end())
        try:
            while True:
                await inbox.wait()
                ended, told = reading.done(), len(self.notes)
                batch = self._batch(inbox.take())
                if batch or len(self.notes) > told:
                    batch.position = self._dedup.position()
                    yield batch
                if ended:
                    reading.result()
        except StreamError as error:
            raise wrapped(StreamError, error, self._dialect.name) from None
        finally:
            self._dedup.interrupt("reading was stopped")
            reading.cancel()
            await asyncio.gather(reading, return_exceptions=True)

    def _batch(self, items: list[Item]) -> Batch:
        batch = Batch()
        for item in items:
            if isinstance(item, Tick):
                self._dedup.take(item, batch)
            elif isinstance(item, Reached):
                self._dedup.reach(item, batch)
            elif isinstance(item, Break):
                self._dedup.interrupt(item.cause)
            elif isinstance(item, Notice):
                self._note(item.text)
            else:
                batch.append(item)
        return batch

    def _note(self, text: str) -> None:
        # Readers keep their place in the list, so old notes cannot make way for new ones.
        if len(self.notes) == MAX_NOTES - 1:
            text = "further notes are left out"
        text = f"{self._dialect.name}: {text}"
        if len(self.notes) < MAX_NOTES and text not in self.notes:
            self.notes.append(text)
