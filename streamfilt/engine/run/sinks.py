"""Turns whatever a user gives as a sink into one, and sends it its events in the form it takes."""

import inspect
from collections.abc import Callable, Collection, Sequence
from typing import Any

from ..defaults import EVENTS_AT_ONCE
from ..emit.merge import EventBatch
from ..protocols import ColumnSink, Event, JsonLinesWriter, SelectiveSink, Sink, stands_in


def as_sink(sink: Sink | Callable[[Event], object]) -> Sink:
    return sink if isinstance(sink, Sink) else _Callback(sink)


def own_types(sink: Sink) -> Collection[str] | None:
    """The event types that a sink asks for, if it does."""
    return sink.wants if isinstance(sink, SelectiveSink) else None


def of_types(types: Collection[str], events: list[Event]) -> list[Event]:
    return [event for event in events if event["type"] in types]


class Outlet:
    """A sink, with its hooks looked up once. `emit` has the types that it gets by default."""

    def __init__(self, sink: Sink, emit: Collection[str]) -> None:
        self.sink, self._emit = sink, emit
        self._hooks: Any = sink
        self._selective = own_types(sink) is not None
        self.takes_json = isinstance(sink, JsonLinesWriter) and stands_in(
            sink, "send_json_lines", "send"
        )
        self._takes_columns = isinstance(sink, ColumnSink)

    @property
    def types(self) -> Collection[str]:
        return self._hooks.wants if self._selective else self._emit

    async def send(self, events: EventBatch) -> None:
        events = events.only(self.types)
        if self.takes_json:
            await self._hooks.send_json_lines(events.json_lines())
        elif self._takes_columns:
            await self._hooks.send_columns(events)
        else:
            dicts = events.dicts()
            for first in range(0, len(dicts) or 1, EVENTS_AT_ONCE):
                await self.sink.send(dicts[first : first + EVENTS_AT_ONCE])


class _Callback:
    """A sink made of a function of one event."""

    def __init__(self, function: Callable[[Event], object]) -> None:
        if not callable(function):
            raise TypeError(f"a sink has send and aclose, or is a function; got {function!r}")
        self._function = function

    async def send(self, events: Sequence[Event]) -> None:
        for event in events:
            if inspect.isawaitable(result := self._function(event)):
                await result

    async def aclose(self) -> None:
        pass
