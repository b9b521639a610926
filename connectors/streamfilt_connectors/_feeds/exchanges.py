"""Binance, Coinbase and Kraken."""

import json
import re
import time
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple
from urllib.parse import unquote, urlsplit

from streamfilt.errors import StreamError
from streamfilt_connectors._cells.names import Names
from streamfilt_connectors._cells.paths import ABSENT, Field, field_names, value_fields
from streamfilt_connectors._feeds import cells
from streamfilt_connectors._feeds.dialect import (
    Dialect,
    Dropped,
    Notice,
    Reached,
    Reading,
    Refused,
    Tick,
    Unreadable,
    check_count,
    read_timeout,
)
from streamfilt_connectors._settings import read_settings

MAX_SYMBOLS = 1024

QUIET_NOTICE = 30.0
"""After how many seconds the user is told of symbols that have had no record."""

_SETTINGS = ("channel", "endpoint", "timeout")
_PASSING_FAULT = re.compile(r"\brate\b|slow|too many|unavailable|busy|internal|mainten", re.I)


class Channel(NamedTuple):
    """The fields of one kind of record.

    Attributes:
        price: The price is the mean of these.
        time: If this is None, or lacking from a quote, the time of arrival stands in.
        counts: Whether `id` goes up by one, and not merely up.
    """

    price: tuple[str, ...]
    time: str | None
    id: str | None
    counts: bool = False


class Exchange(Dialect):
    """Reads `scheme://SYMBOL,SYMBOL?setting=value`. The first of `channels` is the default."""

    title: ClassVar[str]
    endpoint: ClassVar[str]
    example: ClassVar[str]
    spelling: ClassVar[str]
    symbol_field: ClassVar[str]
    channels: ClassVar[Mapping[str, Channel]]
    timeout = 10.0

    def __init__(self, location: str, value: Names | None) -> None:
        listed, _, query = location.partition("?")
        settings = read_settings(query, _SETTINGS, "it takes channel=, endpoint= and timeout=")
        super().__init__(settings.get("endpoint", self.endpoint))
        self.name = f"{self.title} at {self.name}" if "endpoint" in settings else self.title
        self.mend = f"check the symbols, written as in {self.example}, and any ?endpoint="
        self.timeout = read_timeout(settings.get("timeout", self.timeout))
        self.symbols = self._read_symbols(listed)
        self.channel = self._read_channel(settings.get("channel"))
        self._layout = layout = self.channels[self.channel]
        self.counts = layout.counts
        self._chosen = value not in (None, "price")
        self._values = value_fields(value if value is not None and self._chosen else layout.price)
        self._time = Field(layout.time, "--time") if layout.time else None
        self._id = Field(layout.id, "--id") if layout.id else None
        if self._chosen:
            self.value_names = tuple(field.name for field in self._values)
        paths = ",".join(field.name for field in self._values)
        self.identity = f"{self.title} {self.channel} at {self.host} --value {paths}"
        self._heard = dict.fromkeys(self.symbols, False)
        self._began: float | None = None
        self._told_of_quiet = False

    def _read_symbols(self, listed: str) -> tuple[str, ...]:
        names = unquote(listed).rstrip("/").upper().split(",")
        symbols = tuple(dict.fromkeys(map(str.strip, names)))
        if len(symbols) > MAX_SYMBOLS:
            raise StreamError(
                f"a feed takes up to {MAX_SYMBOLS:,} symbols", "split them among runs"
            )
        for symbol in symbols:
            if not re.fullmatch(r"[\w./-]{0,40}", symbol) or re.search("[:@]", listed):
                raise StreamError(
                    f"a {self.title} URL holds symbols and then settings, with no login",
                    f"write it as {self.example}?channel={next(iter(self.channels))}",
                )
            if not re.fullmatch(self.spelling, symbol):
                raise StreamError(
                    f"{symbol!r} is not spelt as {self.title} symbols are",
                    f"write them as in {self.example}",
                )
        return symbols

    def _read_channel(self, wanted: str | None) -> str:
        for channel in self.channels:
            if wanted is None or wanted.lower() == channel.lower():
                return channel
        raise StreamError(
            f"that channel of {self.title} is not read",
            f"choose from {', '.join(self.channels)}",
            setting="channel",
        )

    @abstractmethod
    def _read(self, message: dict[str, Any]) -> Iterator[Reading]: ...

    def read(self, message: Any) -> Iterator[Reading]:
        if not isinstance(message, dict):
            raise self._foreign()
        yield from self._read(message)
        self._began = self._began or time.monotonic()
        if not self._told_of_quiet and time.monotonic() - self._began >= QUIET_NOTICE:
            self._told_of_quiet = True
            if quiet := [symbol for symbol, heard in self._heard.items() if not heard]:
                names = ", ".join(quiet[:10]) + (" and more" if quiet[10:] else "")
                yield Notice(f"nothing has come yet for {names}; misspelt, or seldom traded?")

    def _records(self, items: Sequence[Any]) -> Iterator[Reading]:
        for item in items:
            try:
                if not isinstance(item, dict):
                    raise self._foreign()
                symbol = cells.read_key(item.get(self.symbol_field))
                if symbol in self._heard:
                    yield self._tick(item, symbol)
                    self._heard[symbol] = True
            except StreamError:
                raise
            except ValueError as error:
                yield Unreadable(str(error), item)

    def _tick(self, item: dict[str, Any], symbol: str) -> Tick:
        numbers = [self._number(item, field) for field in self._values]
        value: Any = numbers if self._chosen and numbers[1:] else sum(numbers) / len(numbers)
        id = cells.read_id(self._id.pick(item)) if self._id else None
        if isinstance(id, str):
            raise ValueError("the id is not a whole number")
        stamp = self._time.pick(item) if self._time else ABSENT
        moment = None if stamp is ABSENT else cells.read_time(stamp, self._times)
        if moment is None and self.counts:
            raise ValueError("the trade has no time")
        return Tick(value, symbol, moment or cells.now(), id, moment is not None)

    def _number(self, item: dict[str, Any], field: Field) -> float:
        cell = field.pick(item)
        if cell is ABSENT and self._chosen and not any(self._heard.values()):
            raise field.lacking_in(list(map(self.mask.line, field_names(item))))
        number = None if cell is ABSENT else cells.read_number(cell)
        if number is None or (isinstance(cell, bool) and not self._chosen):
            raise ValueError(f"no number in the field {field.name!r}")
        return number

    def _foreign(self) -> ValueError:
        return ValueError(f"it is not a {self.title} message")

    def _fault(self, *words: object, final: bool) -> Exception:
        text = self.mask.line(": ".join(str(word) for word in words if word))
        if _PASSING_FAULT.search(text):
            return Dropped(f"the server reported '{text}'")
        if final:
            return StreamError(f"the subscription was refused ({text})", self.mend)
        return Refused(f"the server reported '{text}'")


class Binance(Exchange):
    title = "Binance"
    endpoint = "wss://stream.binance.com:9443"
    example = "binance://btcusdt,ethusdt"
    spelling = r"[^\W_]+"
    symbol_field = "s"
    channels: ClassVar = {
        "trade": Channel(("p",), "T", "t", counts=True),
        "aggTrade": Channel(("p",), "T", "a", counts=True),
        "ticker": Channel(("c",), "E", "E"),  # Here "p" is the day's change.
        "bookTicker": Channel(("b", "a"), None, "u"),
        "kline_1m": Channel(("k.c",), "k.T", "k.t"),
    }
    timeout = 60.0  # It sends no heartbeat.
    regional = "?endpoint=wss://stream.binance.us:9443 in the United States"

    _EVENTS: ClassVar = {"ticker": "24hrTicker", "kline_1m": "kline"}

    def __init__(self, location: str, value: Names | None) -> None:
        super().__init__(location, value)
        parts = urlsplit(self.url)
        path = "/stream" if parts.path.rstrip("/") in ("", "/ws") else parts.path
        streams = "/".join(f"{symbol.lower()}@{self.channel}" for symbol in self.symbols)
        query = f"{parts.query}&streams={streams}".lstrip("&")
        self.url = parts._replace(path=path, query=query).geturl()
        self._event = self._EVENTS.get(self.channel, self.channel)
        self._silences = 0

    def greeting(self, again: bool) -> list[str]:
        return []

    def on_silence(self) -> str | None:
        self._silences += 1
        if self._began is not None:
            return None
        silence = StreamError(
            f"nothing came in {self.timeout:g} s, which is how Binance answers an unknown symbol",
            "check the spelling, or raise ?timeout= for one that is seldom traded",
            setting="timeout",
        )
        # One silence may be the connection's fault.
        if self._silences > 1:
            raise silence
        return str(silence)

    def _read(self, message: dict[str, Any]) -> Iterator[Reading]:
        if "error" in message or "code" in message:
            error = message.get("error", message)
            raise self._fault(error.get("msg") if isinstance(error, dict) else error, final=False)
        if "result" in message:
            return
        data = message.get("data", message)
        if not isinstance(data, dict):
            raise self._foreign()
        # Of the messages with no event name, a quote has a bid and a book has an update id.
        event = data.get("e", "bookTicker" if "b" in data else data.get("lastUpdateId"))
        if event is None:
            raise self._foreign()
        still_open = isinstance(candle := data.get("k"), dict) and not candle.get("x")
        if event == self._event and not still_open:
            yield from self._records([data])


class Coinbase(Exchange):
    title = "Coinbase"
    endpoint = "wss://ws-feed.exchange.coinbase.com"
    example = "coinbase://BTC-USD,ETH-USD"
    spelling = r"\w+(-\w+)+"
    symbol_field = "product_id"
    # "sequence" counts book events too, and one ticker can stand for several trades.
    channels: ClassVar = {
        "matches": Channel(("price",), "time", "trade_id", counts=True),
        "ticker": Channel(("price",), "time", "trade_id"),
    }

    def greeting(self, again: bool) -> list[str]:
        self._announced: dict[str, int] = {}
        channels = [self.channel, "heartbeat"]
        return [
            json.dumps({"type": "subscribe", "product_ids": self.symbols, "channels": channels})
        ]

    def _read(self, message: dict[str, Any]) -> Iterator[Reading]:
        kind = message.get("type")
        if kind in (("match", "last_match") if self.counts else ("ticker",)):
            yield from self._records([message])
        elif kind == "heartbeat" and self.counts:
            symbol, id = str(message.get("product_id")), message.get("last_trade_id")
            if symbol in self._heard and type(id) is int and 0 <= id < 2**63:
                # A heartbeat might overtake its trade, so that is given until the next one.
                if symbol in self._announced:
                    yield Reached(symbol, min(id, self._announced[symbol]))
                self._announced[symbol] = id
        elif kind == "error":
            words = message.get("message"), message.get("reason")
            raise self._fault(*words, final="subscribe" in str(words[0]).lower())
        elif not isinstance(kind, str):
            raise self._foreign()


class Kraken(Exchange):
    title = "Kraken"
    endpoint = "wss://ws.kraken.com/v2"
    example = "kraken://BTC/USD,ETH/USD"
    spelling = r"[\w.]+/[\w.]+"
    symbol_field = "symbol"
    channels: ClassVar = {
        "trade": Channel(("price",), "timestamp", "trade_id", counts=True),
        "ticker": Channel(("last",), "timestamp", None),
    }

    def greeting(self, again: bool) -> list[str]:
        # A snapshot repeats the latest trades, which can fill a short gap.
        params = {"channel": self.channel, "symbol": self.symbols, "snapshot": again}
        return [json.dumps({"method": "subscribe", "params": params})]

    def _read(self, message: dict[str, Any]) -> Iterator[Reading]:
        if message.get("success") is False or message.get("error"):
            raise self._fault(message.get("error"), message.get("symbol"), final=True)
        if message.get("channel") == self.channel:
            items = message.get("data")
            if not isinstance(items, list):
                raise self._foreign()
            check_count(len(items))
            if all(isinstance(item, dict) and type(item.get("trade_id")) is int for item in items):
                items = sorted(items, key=lambda item: item["trade_id"])
            yield from self._records(items)
        elif "channel" not in message and "method" not in message:
            raise self._foreign()


EXCHANGES: dict[str, type[Exchange]] = {"binance": Binance, "coinbase": Coinbase, "kraken": Kraken}
