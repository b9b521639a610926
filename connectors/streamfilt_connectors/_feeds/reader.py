"""Stays connected, and fills a bounded inbox with what the messages hold."""

import asyncio
import json
import random
import time
from typing import NamedTuple, NoReturn

from streamfilt.engine.records import Rejected
from streamfilt.errors import StreamError
from streamfilt_connectors._cells.decoding import decode
from streamfilt_connectors._feeds.connection import Throttled, TooLarge, connected, receive, send
from streamfilt_connectors._feeds.dialect import (
    Dialect,
    Dropped,
    Notice,
    Reached,
    Refused,
    Silent,
    Tick,
    Unreadable,
)

FIRST_DELAY = 1.0
LONGEST_DELAY = 30.0
STEADY = 30.0
"""Only a connection that lasts this long resets the delay, so a flapping server is not flooded."""

FIRST_TRIES = 8
"""How often a feed that has never worked is tried."""

MAX_REFUSALS = 3
"""How many refusals in a row stop a feed that has worked."""

INBOX_ITEMS = 10_000
INBOX_BYTES = 4_000_000

_PLEASANTRIES = {"", "ping", "pong", "heartbeat", "ok"}


class Break(NamedTuple):
    """A connection ended here."""

    cause: str


Item = Tick | Reached | Notice | Rejected | Break


class Inbox:
    """Items that have arrived. While it is full, the socket is not read."""

    def __init__(self) -> None:
        self._items: list[Item] = []
        self._bytes = 0
        self._filled, self._emptied = asyncio.Event(), asyncio.Event()

    async def put(self, items: list[Item], size: int = 0) -> None:
        self._items += items
        self._bytes += size
        self._filled.set()
        if len(self._items) >= INBOX_ITEMS or self._bytes >= INBOX_BYTES:
            self._emptied.clear()
            await self._emptied.wait()

    def end(self) -> None:
        """Let `wait` return, though nothing has been put."""
        self._filled.set()

    async def wait(self) -> None:
        await self._filled.wait()

    def take(self) -> list[Item]:
        items, self._items, self._bytes = self._items, [], 0
        self._filled.clear()
        self._emptied.set()
        return items


class Backoff:
    """Delays that double, each cut by up to half so that many clients do not return as one."""

    def __init__(self, generator: random.Random) -> None:
        self._generator = generator
        self._ceiling = 0.0

    def delay(self, lasted: float) -> float:
        doubled = 0.0 if lasted >= STEADY else 2 * self._ceiling
        self._ceiling = min(max(doubled, FIRST_DELAY), LONGEST_DELAY)
        return self._ceiling * self._generator.uniform(0.5, 1.0)


class Reader:
    """Reads one feed, through any number of connections.

    Args:
        resumed: Whether the feed was read before, so that its address is known to be good.
    """

    def __init__(self, dialect: Dialect, inbox: Inbox, resumed: bool) -> None:
        self._dialect, self._inbox, self._resumed = dialect, inbox, resumed
        self._messages = 0
        self._worked = False  # whether any connection has given a record
        self._working = False  # whether this one has
        self._opened: float | None = None
        self._failures = self._refusals = 0

    async def run(self) -> NoReturn:
        backoff = Backoff(random.Random())
        while True:
            self._opened, self._working = None, False
            try:
                await self._listen()
            except Dropped as fault:
                lasted = 0.0 if self._opened is None else time.monotonic() - self._opened
                pause = fault.seconds if isinstance(fault, Throttled) else 0
                self._give_up_if_hopeless(fault, lasted)
                await self._inbox.put(self._account_of(fault))
            await asyncio.sleep(pause + backoff.delay(lasted))

    async def _listen(self) -> NoReturn:
        dialect = self._dialect
        async with connected(dialect) as connection:
            self._opened = time.monotonic()
            await send(connection, dialect.greeting(again=self._worked or self._resumed))
            while True:
                data = await receive(connection, dialect.timeout)
                if items := self._read(data):
                    await self._inbox.put(items, len(data))

    def _give_up_if_hopeless(self, fault: Dropped, lasted: float) -> None:
        mend = self._dialect.mend
        refused = isinstance(fault, Refused) and not self._working
        self._refusals = self._refusals + 1 if refused else 0
        if self._refusals >= (MAX_REFUSALS if self._worked else 1):
            raise StreamError(str(fault), mend)
        self._failures = 0 if lasted >= STEADY else self._failures + 1
        if self._failures >= FIRST_TRIES and not (self._worked or self._resumed):
            raise StreamError(f"no record in {FIRST_TRIES} tries: {fault}", mend)

    def _account_of(self, fault: Dropped) -> list[Item]:
        items: list[Item] = []
        if isinstance(fault, TooLarge):
            self._messages += 1
            items.append(self._rejected(str(fault), ""))
        if isinstance(fault, Silent) and (advice := self._dialect.on_silence()):
            items.append(Notice(advice))
        if self._opened is not None:
            items.append(Break(str(fault)))
        return [*items, Notice(f"{fault}; trying again")]

    def _read(self, data: bytes) -> list[Item]:
        self._messages += 1
        items: list[Item] = []
        try:
            text = data.decode()
            if len(text) < 16 and text.strip().strip('"').lower() in _PLEASANTRIES:
                return items
            message = decode(text)
            for reading in self._dialect.read(message):
                if isinstance(reading, Unreadable):
                    part = text if reading.part is message else json.dumps(reading.part)
                    items.append(self._rejected(reading.cause, part))
                else:
                    items.append(reading)
                    if isinstance(reading, Tick):
                        self._worked = self._working = True
        except Refused as refusal:
            if not self._working:
                raise
            items.append(self._rejected(str(refusal), text))
        except UnicodeDecodeError:
            items.append(self._rejected("the message is not UTF-8", data.decode(errors="replace")))
        except StreamError:
            raise
        except ValueError as error:
            items.append(self._rejected(str(error), text))
        return items

    def _rejected(self, cause: str, text: str) -> Rejected:
        return Rejected(f"message {self._messages}", cause, self._dialect.mask.excerpt(text))
