"""The live page: a sink that remembers a run, for a server on another thread to show."""

import asyncio
import threading
from collections import deque
from collections.abc import Sequence
from heapq import nsmallest
from typing import TYPE_CHECKING, Any, Self

from .._extras import require
from ..engine.protocols import Event
from .chart import Chart
from .compose import Naming, compose
from .recorder import Recorder

if TYPE_CHECKING:
    from ..engine.run.status import RunStatus

_MOST_ALARMS = 100
_MOST_LISTED = 200
_COMMON = ("step", "smoothed")


class LivePage:
    """A sink that serves a page of charts, `/metrics` and `/healthz`, from now until `close`.

    It outlasts the run, so that the result can be looked at. Browsers ask for what they want on
    another thread, and the stream never waits for them.

    Args:
        port: 0 takes a free one.
        host: The address to listen on. Whoever can reach it can see the data.

    Attributes:
        url: Where the page is.
    """

    def __init__(self, port: int = 8000, host: str = "127.0.0.1") -> None:
        require("serve")
        from .metrics import Meter
        from .server import Server

        self.wants = frozenset({"step", "change", "refit", "gap", "rejected"})
        self._title = ""
        self._namings: dict[str | None, Naming] = {None: Naming()}
        self._recorder, self._meter, self._lock = Recorder(live=True), Meter(), threading.Lock()
        self._alarms = deque[Event](maxlen=_MOST_ALARMS)
        self._problem: Event | None = None
        self._server = Server(host, port, self._overview, self._chart, self._meter)
        self.url = self._server.url

    def watch_run(self, status: "RunStatus") -> None:
        """Take the counts, the latency, the backlog and the checkpoint's age from this run,
        and its `smoothed` events if it makes them."""
        self._meter.runs.append(status)
        settings = status.settings
        self.wants |= settings.event_types
        self._namings[None] = self._namings[None]._replace(transform=settings.transform)

    async def send(self, events: Sequence[Event]) -> None:
        rare = [event for event in events if event["type"] not in _COMMON]
        self._meter.take(events, rare)
        with self._lock:
            self._recorder.take(events)
            for event in rare:
                if event["type"] == "change":
                    measure = self._recorder.forms[event["filter"]].measure
                    self._alarms.appendleft(event | {"measure": measure})
                elif event["type"] != "refit":
                    self._problem = event
        if self._recorder.is_due:
            await asyncio.to_thread(self._settle)

    def _settle(self) -> None:
        with self._lock:
            self._recorder.settle()

    async def aclose(self) -> None:
        """The run has ended. The page says so, and stays up."""
        self._meter.closed += 1

    def close(self) -> None:
        """Stop serving, and free the port."""
        self._server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _overview(self, search: str) -> dict[str, Any]:
        """The counts, the alarms, and the keys that contain some text, busiest first."""
        with self._lock:
            traces, alarms = list(self._recorder.traces.values()), list(self._alarms)
        search = search.casefold()
        found = [trace for trace in traces if search in (trace.key or trace.name).casefold()]
        listed = nsmallest(_MOST_LISTED, found, key=lambda t: (-t.changes, t.key or "", t.name))
        return {
            "title": self._title,
            "status": self._meter.status(),
            "totals": self._meter.totals(),
            "keys": [{"key": t.key, "filter": t.name, "changes": t.changes} for t in listed],
            "unlisted": len(found) - len(listed),
            "crowded": self._recorder.crowded,
            "alarms": alarms,
            "problem": self._problem,
        }

    def _chart(self, key: str | None, name: str | None, latest: bool) -> Chart | None:
        """A key that there was no room for is charted from now on. No name means any filter."""
        with self._lock:
            trace = self._recorder.ask((key, name or next(iter(self._recorder.forms), "")))
            naming = self._namings.get(key, self._namings[None])
            return None if trace is None else compose(trace, naming, latest=latest)
