"""One connection: opening it, noticing its silence, and saying why it ended."""

import asyncio
import logging
import os
import socket
import ssl
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager, suppress

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import (
    ConnectionClosed,
    InvalidMessage,
    InvalidStatus,
    WebSocketException,
)
from websockets.frames import CloseCode

from streamfilt.errors import StreamError
from streamfilt_connectors._feeds.dialect import Dialect, Dropped, Refused, Silent

MAX_MESSAGE = 4_000_000
"""In bytes."""

PING_AFTER = 10.0
"""How many quiet seconds pass before a ping, and how many more the answer may take."""

_OPEN_TIMEOUT = 10.0
_CLOSE_TIMEOUT = 0.2
_GRACE = 0.05
_LONGEST_RETRY_AFTER = 3600
_REFUSALS = {CloseCode.UNSUPPORTED_DATA, CloseCode.INVALID_DATA, CloseCode.POLICY_VIOLATION}
_MENDS = {
    401: "check the login or token",
    403: "check the login or token, and that this address and region are allowed",
    404: "check the URL's path",
    418: "this address is banned for connecting too often, so wait before trying again",
    451: "the service is closed to this region, so use one that is open to it",
}

# The library's log would show the URL and every frame sent.
_NO_LOG = logging.Logger("streamfilt.feeds", logging.CRITICAL + 1)


class TooLarge(Dropped):
    """The protocol has no way to skip a message, so one past the limit costs the connection."""


class Throttled(Dropped):
    """The server asks for a pause."""

    def __init__(self, cause: str, seconds: float) -> None:
        super().__init__(cause)
        self.seconds = seconds


@asynccontextmanager
async def connected(dialect: Dialect) -> AsyncIterator[ClientConnection]:
    """An open connection. Its faults come out as `Dropped` or, if lasting, as `StreamError`."""
    try:
        connection = await connect(
            dialect.url,
            compression=None,  # One read of a compressed stream could swell past any bound.
            max_size=MAX_MESSAGE,
            max_queue=8,
            ping_interval=None,  # The library's own would time out behind a slow consumer.
            open_timeout=_OPEN_TIMEOUT,
            close_timeout=_CLOSE_TIMEOUT,
            logger=_NO_LOG,
        )
    except (OSError, EOFError, ValueError, ImportError, WebSocketException) as error:
        raise _why_not_opened(error, dialect) from None
    try:
        yield connection
    except ConnectionClosed as closed:
        raise _why_closed(closed, dialect) from None
    finally:
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(_CLOSE_TIMEOUT):
                    await connection.close()
        finally:
            connection.transport.abort()
            await connection.wait_closed()


async def send(connection: ClientConnection, texts: list[str]) -> None:
    # A server may speak and close first. `receive` gives what it said, and then the closing.
    with suppress(ConnectionClosed):
        for text in texts:
            await connection.send(text)


async def receive(connection: ClientConnection, timeout: float) -> bytes:  # noqa: ASYNC109
    """The next message. Pings find a dead link early, and `timeout` a server that only pongs."""
    left = timeout
    pong: Awaitable[float] | None = None
    while True:
        # A blocked event loop wakes to its timers and its data together, hence the second look.
        for seconds in (min(left, PING_AFTER), _GRACE):
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    return await connection.recv(decode=False)
        if (left := left - PING_AFTER) <= 0:
            raise Silent(f"the connection was silent for {timeout:g} s")
        if pong is not None and not asyncio.ensure_future(pong).done():
            raise Dropped("the connection stopped answering pings")
        with suppress(ConnectionClosed):
            pong = await connection.ping()


def _why_not_opened(error: Exception, dialect: Dialect) -> Exception:
    if isinstance(error, InvalidStatus):
        return _why_turned_away(error, dialect)
    if isinstance(error, ssl.SSLCertVerificationError):
        return Refused(
            f"its certificate is not trusted ({error.verify_message}); "
            "SSL_CERT_FILE can name a private authority"
        )
    if isinstance(error, ssl.SSLError) and error.reason == "WRONG_VERSION_NUMBER":
        return Refused("it does not speak TLS, so it may need ws:// in place of wss://")
    if isinstance(error, socket.gaierror):
        return Dropped("its name could not be looked up")
    if isinstance(error, TimeoutError):
        return Dropped("connecting timed out")
    if isinstance(error, InvalidMessage | EOFError):
        return Dropped("it did not answer as a websocket server does")
    if isinstance(error, OSError):
        plain = error.errno and not isinstance(error, ssl.SSLError)
        cause = os.strerror(error.errno or 0).lower() if plain else dialect.mask.line(error)
        return Dropped(f"could not connect ({cause or 'closed at once'})")
    if isinstance(error, ImportError):
        return StreamError("a SOCKS proxy is set, which needs: pip install python-socks")
    # These errors can quote a redirect's or a proxy's address, password and all.
    return Dropped(f"the handshake failed ({type(error).__name__})")


def _why_turned_away(error: InvalidStatus, dialect: Dialect) -> Exception:
    status = error.response.status_code
    cause = f"the server answered HTTP {status}"
    if status in (408, 429) or status >= 500:
        asked = "".join(error.response.headers.get_all("Retry-After")[:1])[:9]
        return Throttled(cause, min(int(asked), _LONGEST_RETRY_AFTER) if asked.isdecimal() else 0)
    if status < 400:
        return Refused(f"{cause}, as a web page does and a websocket does not")
    mend = _MENDS.get(status, dialect.mend)
    if status == 451 and dialect.regional:
        mend += f", such as {dialect.regional}"
    return StreamError(cause, mend)


def _why_closed(closed: ConnectionClosed, dialect: Dialect) -> Dropped:
    if closed.sent and closed.sent.code == CloseCode.MESSAGE_TOO_BIG and not closed.rcvd_then_sent:
        return TooLarge(f"a message was larger than the limit of {MAX_MESSAGE:,} bytes")
    if not closed.rcvd:
        return Dropped("the connection dropped")
    code, reason = int(closed.rcvd.code), dialect.mask.line(closed.rcvd.reason)
    cause = f"the server closed the connection ({f'{code} {reason}'.strip()})"
    return Refused(cause) if code in _REFUSALS or code >= 3000 else Dropped(cause)
