"""The live page's HTTP server, on a thread and an event loop of its own."""

import asyncio
import errno
import functools
import ipaddress
import logging
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import msgspec
from aiohttp import web
from prometheus_client.exposition import choose_encoder

from ..errors import StreamError
from .metrics import Meter

_FRESH_SECONDS = 0.25
"""An answer is reused for this long, so more browsers take little more time from the stream."""

_STATIC = Path(__file__).with_name("static")
_HEADERS = {
    # The chart library sets styles inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_encode = msgspec.json.Encoder(enc_hook=lambda array: array.tolist()).encode

# A client's malformed request is answered with 400, and is no news to whoever runs the stream.
_log = logging.getLogger("streamfilt.page")
_log.addHandler(logging.NullHandler())


def _listen(host: str, port: int) -> socket.socket:
    if isinstance(port, bool) or not isinstance(port, int) or not 0 <= port <= 65535:
        raise StreamError(f"a port is a whole number up to 65535, such as 8000; not {port!r}")
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        return socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        cause = {
            errno.EADDRINUSE: "the port is in use; choose another, or 0 for any free one",
            errno.EACCES: "that port needs privileges; choose one above 1023",
        }.get(getattr(error, "errno", 0), "this machine has no such address; check the host")
        raise StreamError(f"cannot serve on {host}:{port}: {cause}") from None


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def _chart_library() -> Path:
    """Found without importing plotly, which is slow."""
    spec = find_spec("plotly")
    assert spec is not None
    return Path(spec.origin or "").with_name("package_data") / "plotly.min.js"


class Server:
    def __init__(
        self,
        host: str,
        port: int,
        overview: Callable[[str], Any],
        chart: Callable[[str | None, str | None, bool], Any],
        meter: Meter,
    ) -> None:
        self._socket, self._host, self._meter = _listen(host, port), host.lower(), meter
        address, port = self._socket.getsockname()[:2]
        self.is_private = _is_loopback(address)
        shown = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
        self.url = f"http://[{shown}]:{port}/" if ":" in shown else f"http://{shown}:{port}/"
        self._overview, self._chart = overview, chart
        self._answer = functools.lru_cache(32)(lambda _, ask, *words: _encode(ask(*words)))
        self._loop, self._stop = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._run, name="streamfilt-page", daemon=True)
        self._thread.start()

    def close(self) -> None:
        with suppress(RuntimeError):  # closed already
            self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join()

    def _run(self) -> None:
        with self._socket, asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        app = web.Application(middlewares=[self._guard])
        files = {f"/{name}": _STATIC / name for name in ("page.js", "chart.js", "page.css")}
        files |= {"/": _STATIC / "index.html", "/plotly.min.js": _chart_library()}
        for route, path in files.items():
            app.router.add_get(route, functools.partial(_file, path))
        app.router.add_get("/data/overview", self._send_overview)
        app.router.add_get("/data/chart", self._send_chart)
        app.router.add_get("/metrics", self._send_metrics)
        app.router.add_get("/healthz", self._send_health)
        # A key may be 1,000 characters of 4 bytes, each written as 3 in a URL.
        runner = web.AppRunner(
            app, access_log=None, logger=_log, shutdown_timeout=0.1, max_line_size=16384
        )
        await runner.setup()
        await web.SockSite(runner, self._socket).start()
        await self._stop.wait()
        connections = (
            [each.transport for each in runner.server.connections] if runner.server else []
        )
        for transport in filter(None, connections):
            transport.abort()  # closing would wait for a browser that does not read
        await runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Any) -> web.StreamResponse:
        """Another site can point its own name at this machine, but cannot forge the Host."""
        host = request.headers.get("Host", "localhost").lower()
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        if self.is_private and not _is_loopback(name) and name != self._host:
            return web.Response(status=403, text=f"This page answers only as {self.url}\n")
        response: web.StreamResponse = await handler(request)
        response.headers.update(_HEADERS)
        return response

    def _json(self, ask: Callable[..., Any], *words: Any) -> web.Response:
        body = self._answer(time.monotonic() // _FRESH_SECONDS, ask, *words)
        return web.Response(body=body, content_type="application/json")

    async def _send_overview(self, request: web.Request) -> web.Response:
        return self._json(self._overview, request.query.get("search", ""))

    async def _send_chart(self, request: web.Request) -> web.Response:
        query = request.query
        return self._json(self._chart, query.get("key"), query.get("filter"), "latest" in query)

    async def _send_metrics(self, request: web.Request) -> web.Response:
        encode, kind = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(self._meter.registry), headers={"Content-Type": kind})

    async def _send_health(self, request: web.Request) -> web.Response:
        status = self._meter.status()
        return web.json_response({"status": status}, status=503 if status == "stalled" else 200)


async def _file(path: Path, request: web.Request) -> web.FileResponse:
    kinds = {".js": "text/javascript", ".css": "text/css", ".html": "text/html"}
    # Windows takes types from its registry, where .js is often plain text.
    return web.FileResponse(path, headers={"Content-Type": f"{kinds[path.suffix]}; charset=utf-8"})
