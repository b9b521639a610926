"""What differs from one feed to another: where it is, what it is sent, and what it says."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

import msgspec
from websockets.exceptions import InvalidURI
from websockets.uri import parse_uri

from streamfilt.errors import StreamError
from streamfilt_connectors._cells.times import Times
from streamfilt_connectors._feeds.masking import Mask

MAX_RECORDS = 10_000
"""How many records one message may hold."""


class Tick(msgspec.Struct, frozen=True, gc=False):
    """A record as it arrived, which may yet prove a duplicate.

    Attributes:
        timed: Whether `time` is the feed's own, and so the same in a duplicate.
    """

    value: float | list[float | None] | None
    key: str | None
    time: str | None
    id: int | str | None
    timed: bool


class Reached(msgspec.Struct, frozen=True, gc=False):
    """The feed's word that it has sent all of a key's records up to this id."""

    key: str
    id: int


class Unreadable(msgspec.Struct, frozen=True, gc=False):
    """One bad record in a message whose others may be good."""

    cause: str
    part: Any


class Notice(msgspec.Struct, frozen=True, gc=False):
    """Something to tell the user."""

    text: str


Reading = Tick | Reached | Unreadable | Notice


class Dropped(Exception):
    """The connection is of no more use, but another may be. The message is the cause."""


class Refused(Dropped):
    """The server objects to something, perhaps for good."""


class Silent(Dropped):
    """No message came for too long."""


class Dialect(ABC):
    """One feed's address and messages.

    Attributes:
        name: The feed as messages name it, with no path, query or password.
        identity: What must be the same for a saved position to apply.
        value_names: The fields that the user chose for the value.
        symbols: The keys to expect, if they are known.
        counts: Whether whole-number ids go up by one within a key, so that a jump is a loss.
        timeout: How many seconds may pass with no message.
        mend: What to check when the server refuses.
        regional: An address to try where the usual one is barred.
    """

    identity: str
    value_names: tuple[str, ...] = ()
    symbols: tuple[str, ...] = ()
    counts = True
    timeout: float
    mend: str
    regional = ""

    def __init__(self, url: str, secret_messages: tuple[str, ...] = ()) -> None:
        try:
            if not url.isprintable() or " " in url:
                raise ValueError
            address = parse_uri(url)
            address.host.encode("idna")
            if urlsplit(url).port == 0:
                raise ValueError
        except (InvalidURI, ValueError):
            raise StreamError(
                "the websocket URL is not valid",
                "write it as wss://host:port/path, with any login as user:password@host and any "
                "space as %20",
            ) from None
        self.url, self.host = url, address.host
        self.name = f"{self.host}:{address.port}"
        self.mask = Mask(url, secret_messages)
        self._times = Times.of_messages()

    @abstractmethod
    def greeting(self, again: bool) -> list[str]:
        """What to send on connecting. `again` means that records may have been missed."""

    @abstractmethod
    def read(self, message: Any) -> Iterator[Reading]:
        """What a decoded message holds.

        Raises:
            ValueError: It is rubbish.
            Dropped: The server reports a fault.
            StreamError: Connecting again would not help.
        """

    def on_silence(self) -> str | None:
        """A note on a connection that fell silent. Raises StreamError to give up."""
        return None


def check_count(records: int) -> None:
    if records > MAX_RECORDS:
        raise ValueError(f"the message holds more than the limit of {MAX_RECORDS:,} records")


def read_timeout(given: str | float) -> float:
    try:
        if (seconds := float(given)) > 0:
            return seconds
    except (TypeError, ValueError):
        pass
    raise StreamError("timeout must be a number of seconds above 0, or inf", setting="timeout")
