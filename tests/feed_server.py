"""A real websocket server on loopback that plays scripts, and ways to read a source from it.

    with FeedServer([trade, DROP], Http(503), ["rubbish", trade, STALL]) as server:
        source = WebSocketSource(f"binance://btcusdt?endpoint={server.url}")

Each connection gets the next script. After its script, or with none left, a connection stays open
and says nothing but pongs. The server has its own thread, so it can also serve a subprocess.
"""

import asyncio
import json
import logging
import random
import threading
from contextlib import aclosing, suppress
from dataclasses import dataclass

import pytest
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

from streamfilt.engine.records import Batch, Gap, Record, Rejected
from streamfilt.errors import StreamError
from streamfilt_connectors import WebSocketSource
from streamfilt_connectors._feeds import reader

DROP = object()
"""Cut the connection with no closing handshake, once all that was sent has arrived."""

STALL = object()
"""Stop reading and writing, as a dead link does: pings go unanswered."""

HEAR = object()
"""Wait for a message from the client, and add it to `heard`."""

RUBBISH = ["<html>502</html>", '{"data": {"p": "1', b"\xff\xfe\x00", "[" * 500, "null", "17 18"]


@dataclass
class Close:
    code: int
    reason: str = ""


@dataclass
class Pause:
    seconds: float


@dataclass
class Http:
    """In place of a script: turn the handshake away."""

    status: int
    retry_after: str | None = None


class FeedServer:
    """A script is an iterable of the steps above, and of text, bytes or JSON values to send.

    Attributes:
        url: ws://127.0.0.1:PORT, or wss:// if `ssl` is given.
        requests: Each handshake's request.
        heard: The messages that `HEAR` took.
        sent: How many messages have been sent.
    """

    def __init__(self, *scripts, ssl=None, port=0):
        self._scripts, self._ssl, self.port = iter(scripts), ssl, port
        self.requests, self.heard, self.sent = [], [], 0
        self._connections = []

    def __enter__(self):
        ready = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(ready)), daemon=True)
        self._thread.start()
        assert ready.wait(30)
        return self

    def __exit__(self, *exception):
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(30)

    async def _serve(self, ready):
        self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
        async with serve(
            self._play,
            "127.0.0.1",
            self.port,
            ssl=self._ssl,
            process_request=self._admit,
            ping_interval=None,
            max_queue=None,  # Unheard messages must not hold up the closing handshake.
            logger=logging.Logger("feed server", logging.ERROR),
        ) as server:
            self.port = server.sockets[0].getsockname()[1]
            self.url = f"{'wss' if self._ssl else 'ws'}://127.0.0.1:{self.port}"
            ready.set()
            await self._stop.wait()
            for connection in self._connections:
                if not connection.transport.is_closing():
                    connection.transport.abort()

    def _admit(self, connection, request):
        self.requests.append(request)
        self._connections.append(connection)
        connection.script = script = next(self._scripts, [])
        if not isinstance(script, Http):
            return None
        response = connection.respond(script.status, "")
        if script.retry_after:
            response.headers["Retry-After"] = script.retry_after
        return response

    async def _play(self, connection):
        with suppress(ConnectionClosed):
            for step in connection.script:
                if step is DROP:
                    await (await connection.ping())
                    connection.transport.abort()
                elif step is STALL:
                    connection.transport.pause_reading()
                elif step is HEAR:
                    self.heard.append(await connection.recv())
                elif isinstance(step, Close):
                    await connection.close(step.code, step.reason)
                elif isinstance(step, Pause):
                    with suppress(TimeoutError):
                        await asyncio.wait_for(connection.wait_closed(), step.seconds)
                else:
                    text = step if isinstance(step, str | bytes) else json.dumps(step)
                    await connection.send(text)
                    self.sent += 1
        await connection.wait_closed()


def unreliable(messages, seed, breaks=6):
    """Scripts that play the messages with rubbish among them, and drop, stall or close.

    After each break they skip some messages or go back over some. The last tenth is never skipped.
    """
    generator = random.Random(seed)
    reach = max(len(messages) // 10, 1)
    endings = [DROP, STALL, Close(1001, "going away"), DROP, Close(1011), DROP]
    scripts, start = [], 0
    for turn, end in enumerate(sorted(generator.sample(range(1, 8 * reach), breaks))):
        script = list(messages[start:end])
        script.insert(generator.randint(0, len(script)), RUBBISH[turn % len(RUBBISH)])
        scripts.append([*script, endings[turn % len(endings)]])
        start = max(0, end + generator.choice([-1, 1]) * generator.randint(0, reach))
    return [*scripts, list(messages[start:])]


END = "the end"
"""Rubbish to put last in a script. `Listening` stops at its rejection, and leaves that out."""


class Listening:
    """What a source yields, up to `END` or an error."""

    def __init__(self, source):
        self.batches, self.source = [], source

    def run(self):
        return asyncio.run(self.listen())

    async def listen(self):
        async with asyncio.timeout(30), aclosing(aiter(self.source)) as batches:
            async for batch in batches:
                assert type(batch) is Batch
                assert batch.position is not None
                self.batches.append(batch)
                if any(map(_is_end, batch)):
                    return self
        raise AssertionError("a feed has no end of its own")

    @property
    def items(self):
        return [item for batch in self.batches for item in batch if not _is_end(item)]

    @property
    def records(self):
        return [item for item in self.items if isinstance(item, Record)]

    @property
    def gaps(self):
        return [item for item in self.items if isinstance(item, Gap)]

    @property
    def rejected(self):
        return [item for item in self.items if isinstance(item, Rejected)]

    @property
    def values(self):
        return [record.value for record in self.records]

    @property
    def notes(self):
        return "\n".join(self.source.notes)


def _is_end(item):
    return isinstance(item, Rejected) and item.text == END


def pointed_at(server, url):
    """An exchange's URL, or what follows the port in a ws:// one, aimed at the server."""
    if "://" not in url:
        return server.url + url
    return f"{url}{'&' if '?' in url else '?'}endpoint={server.url}"


def play(url, *scripts, position=None, **options):
    """Serve the scripts, and read them up to `END`, with only a moment between connections."""
    with FeedServer(*scripts) as server, pytest.MonkeyPatch.context() as patch:
        patch.setattr(reader, "LONGEST_DELAY", 0.002)
        source = WebSocketSource(pointed_at(server, url), **options)
        if position is not None:
            source.resume(position)
        heard = Listening(source).run()
    heard.server = server
    return heard


def refusal(url, *scripts, **options):
    """The one-line error that playing the scripts ends in."""
    with pytest.raises(StreamError) as caught:
        play(url, *scripts, **options)
    assert str(caught.value).isprintable()
    return str(caught.value)


def binance_trade(id, price=None, symbol="BTCUSDT"):
    """Unless given, the price is the id. The time is `id` seconds into 2026."""
    time = 1_767_225_600_000 + 1000 * id
    price = str(id) if price is None else price
    data = {"e": "trade", "E": time + 7, "s": symbol, "t": id, "p": price, "q": "0.5", "T": time}
    return {"stream": f"{symbol.lower()}@trade", "data": data}
