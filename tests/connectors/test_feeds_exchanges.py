"""Each exchange's messages, written here."""

import json
from datetime import UTC, datetime

import pytest

from streamfilt.engine.records import Gap, Record
from streamfilt.errors import StreamError
from streamfilt_connectors import WebSocketSource
from streamfilt_connectors._feeds import exchanges
from tests.feed_server import DROP, END, HEAR, RUBBISH, binance_trade, play, refusal

NOON = "2026-01-01T12:00:00.000001Z"


def match(id, kind="match"):
    fields = {"trade_id": id, "sequence": 50 * id, "price": str(id), "time": NOON}
    return {"type": kind, "product_id": "BTC-USD", **fields}


def heartbeat(id):
    return {"type": "heartbeat", "product_id": "BTC-USD", "last_trade_id": id, "time": NOON}


def kraken(*ids, kind="update"):
    trades = [{"symbol": "BTC/USD", "price": id, "trade_id": id, "timestamp": NOON} for id in ids]
    return {"channel": "trade", "type": kind, "data": trades}


def test_binance_subscribes_in_the_url_and_reads_trades():
    others = [{"result": None, "id": 1}, {"data": {"e": "depthUpdate", "s": "BTCUSDT", "b": []}}]
    unasked = binance_trade(9, symbol="SOLUSDT")
    bare = binance_trade(2, "1773.38", "ETHUSDT")["data"]
    heard = play("binance://BTCusdt,ethusdt", [*others, binance_trade(1), unasked, bare, END])
    assert heard.server.requests[0].path == "/stream?streams=btcusdt@trade/ethusdt@trade"
    assert heard.items == [
        Record(1.0, "BTCUSDT", "2026-01-01T00:00:01Z"),
        Record(1773.38, "ETHUSDT", "2026-01-01T00:00:02Z"),
    ]
    assert heard.source.progress is None


def test_a_binance_ticker_gives_the_price_not_the_change():
    data = {"e": "24hrTicker", "E": 1_767_225_600_250, "s": "BTCUSDT", "p": "-12.5", "c": "63000"}
    heard = play("binance://btcusdt?channel=ticker", [{"data": data}, {"data": data}, END])
    assert heard.items == [Record(63000.0, "BTCUSDT", "2026-01-01T00:00:00.250Z")]


def test_a_binance_quote_is_the_middle_at_the_time_of_arrival():
    def quote(id):
        return {"data": {"u": id, "s": "BTCUSDT", "b": "10", "B": "7", "a": "11", "A": "9"}}

    before = datetime.now(UTC)
    scripts = [quote(5), quote(9), DROP], [quote(5), quote(9), quote(30), END]
    heard = play("binance://btcusdt?channel=bookticker", *scripts)
    assert heard.values == [10.5] * 3
    assert before <= datetime.fromisoformat(heard.records[0].time) <= datetime.now(UTC)
    assert [(gap.cause, gap.missed) for gap in heard.gaps] == [("the connection dropped", None)]
    both = play("binance://btcusdt?channel=bookTicker", [quote(5), END], value="b,a")
    assert both.values == [[10.0, 11.0]]


def test_binance_aggregates_count_by_their_own_id_and_candles_when_closed():
    def aggregate(id):
        return binance_trade(id)["data"] | {"e": "aggTrade", "a": id, "t": None, "f": 10 * id}

    def candle(price, closed):
        inner = {"t": 1_767_225_600_000, "T": 1_767_225_659_999, "c": price, "x": closed}
        return {"e": "kline", "s": "BTCUSDT", "k": inner}

    script = [aggregate(1), candle("5", False), aggregate(2), candle("6", True), aggregate(4), END]
    heard = play("binance://btcusdt?channel=aggTrade", script)
    assert (heard.values, [gap.first_id for gap in heard.gaps]) == ([1, 2, 4], [3])
    heard = play("binance://btcusdt?channel=kline_1m", script)
    assert heard.items == [Record(6.0, "BTCUSDT", "2026-01-01T00:00:59.999Z")]


def test_a_gap_names_the_trades_between_two_connections():
    scripts = [binance_trade(1), binance_trade(2), DROP], [*map(binance_trade, [2, 1, 6]), END]
    heard = play("binance://btcusdt", *scripts)
    since, until = "2026-01-01T00:00:02Z", "2026-01-01T00:00:06Z"
    assert heard.items[2] == Gap("the connection dropped", "BTCUSDT", 3, since, until, 3, 5)
    assert heard.values == [1, 2, 6]


def test_a_reconnection_that_lost_nothing_is_no_gap_but_an_unseen_key_may_have_lost():
    second = [binance_trade(2), binance_trade(40, symbol="ETHUSDT"), END]
    heard = play("binance://btcusdt,ethusdt", [binance_trade(1), DROP], second)
    assert [(gap.key, gap.missed, gap.last_id) for gap in heard.gaps] == [("ETHUSDT", None, 39)]


@pytest.mark.parametrize("price", ["abc", "", "NaN", "inf", "1e999", True, [1], {"a": 1}])
def test_a_bad_trade_is_rejected_and_covered(price):
    script = [binance_trade(1), binance_trade(2, price), binance_trade(3), END]
    heard = play("binance://btcusdt", script)
    assert heard.values == [1, 3]
    assert [bad.where for bad in heard.rejected] == ["message 2"]
    assert [(gap.first_id, gap.last_id) for gap in heard.gaps] == [(2, 2)]


@pytest.mark.parametrize(
    ("url", "good"),
    [
        ("binance://btcusdt", binance_trade(7)),
        ("coinbase://BTC-USD", match(7)),
        ("kraken://BTC/USD", kraken(7)),
    ],
)
def test_no_damage_to_a_message_stops_the_feed_or_invents_a_price(url, good):
    def damaged(node):
        yield from (None, True, -1, 2**70, "\ud800", [], [[]], {}, {"x": 1})
        for name in node if isinstance(node, dict) else ():
            yield {other: node[other] for other in node if other != name}
            if name not in ("p", "price"):
                yield from (node | {name: child} for child in damaged(node[name]))
        if isinstance(node, list):
            yield from ([child] for child in damaged(node[0]))

    heard = play(url, [*RUBBISH, *map(json.dumps, damaged(good)), good, END])
    assert heard.values == [7]
    assert [bad.where for bad in heard.rejected[:6]] == [f"message {n}" for n in range(1, 7)]


def test_coinbase_counts_by_trade_id_and_drops_a_repeated_last_match():
    first = [HEAR, {"type": "subscriptions"}, match(5, "last_match"), match(6), DROP]
    second = [HEAR, match(6, "last_match"), match(7, "ticker"), heartbeat(6), match(7), END]
    heard = play("coinbase://btc-usd", first, second)
    assert heard.items == [Record(float(id), "BTC-USD", NOON) for id in (5, 6, 7)]
    request = {
        "type": "subscribe",
        "product_ids": ["BTC-USD"],
        "channels": ["matches", "heartbeat"],
    }
    assert list(map(json.loads, heard.server.heard)) == [request] * 2


def test_coinbase_heartbeats_show_a_loss_with_no_further_trade():
    early = [match(1), heartbeat(2), match(2), heartbeat(2)]
    heard = play("coinbase://BTC-USD", [*early, *[heartbeat(4)] * 3, END])
    assert heard.values == [1, 2]
    assert [(gap.first_id, gap.last_id, gap.until) for gap in heard.gaps] == [(3, 4, None)]


def test_kraken_reads_several_trades_a_message_and_fills_a_gap_from_a_snapshot():
    chatter = [{"channel": "heartbeat"}, {"method": "subscribe", "success": True}]
    second = [HEAR, kraken(5, 4, 3, 2, kind="snapshot"), kraken(6), END]
    heard = play("kraken://BTC/USD,eth/usd", [HEAR, *chatter, kraken(1, 2, 3), DROP], second)
    assert heard.values == [1, 2, 3, 4, 5, 6]
    assert len(heard.items) == 6
    params = {"channel": "trade", "symbol": ["BTC/USD", "ETH/USD"]}
    assert list(map(json.loads, heard.server.heard)) == [
        {"method": "subscribe", "params": params | {"snapshot": again}} for again in (False, True)
    ]


def test_a_kraken_ticker():
    ticker = {"channel": "ticker", "data": [{"symbol": "BTC/USD", "last": 5.5, "change": -1}]}
    assert play("kraken://BTC/USD?channel=ticker", [kraken(1), ticker, END]).values == [5.5]


def test_an_unknown_symbol_stops_the_run():
    error = {"type": "error", "message": "Failed to subscribe", "reason": "BTC-USB is not valid"}
    assert "BTC-USB is not valid); check the symbols" in refusal("coinbase://BTC-USB", [error])
    error = {"method": "subscribe", "success": False, "error": "Currency pair not supported"}
    text = refusal("kraken://BTC/USD,XBT/USD", [kraken(1), error | {"symbol": "XBT/USD"}])
    assert "not supported: XBT/USD); check the symbols" in text
    assert "Invalid request" in refusal(
        "binance://btcusdt", [{"code": 2, "msg": "Invalid request"}]
    )
    assert "unknown symbol; check the spelling" in refusal("binance://btcusbt?timeout=0.05")


def test_one_quiet_symbol_among_others_is_noted(monkeypatch):
    monkeypatch.setattr(exchanges, "QUIET_NOTICE", 0)
    heard = play("binance://btcusdt,ethusbt", [binance_trade(1), END])
    assert "nothing has come yet for ETHUSBT;" in heard.notes


def test_a_passing_fault_is_tried_again():
    busy = {"method": "subscribe", "success": False, "error": "Exceeded msg rate"}
    assert play("kraken://BTC/USD", [busy], [kraken(1), END]).values == [1]
    slow = {"type": "error", "message": "ErrSlowConsume"}
    assert play("coinbase://BTC-USD", [match(1), slow], [match(2), END]).values == [1, 2]


def test_value_chooses_another_field_of_a_trade():
    script = [binance_trade(3), END]
    assert play("binance://btcusdt", script, value="q").values == [0.5]
    assert play("binance://btcusdt", script, value="price").values == [3]
    assert "no field 'size' for --value" in refusal("binance://btcusdt", script, value="size")


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("binance://", "as in binance://btcusdt"),
        ("binance://BTC-USDT", "'BTC-USDT' is not spelt"),
        ("binance://btcusdt@aggTrade", "channel="),
        ("binance://btcusdt?channel=depth", "choose from trade, aggTrade"),
        ("binance://btcusdt?chanel=trade", "it takes channel="),
        ("binance://btcusdt?endpoint=", "empty"),
        ("binance://btcusdt?endpoint=http://127.0.0.1", "not valid"),
        ("binance://btcusdt?timeout=nan", "above 0"),
        pytest.param("binance://" + ",".join(f"a{n}" for n in range(1025)), "1,024", id="many"),
        ("coinbase://BTCUSD", "as in coinbase://BTC-USD"),
        ("kraken://BTC-USD", "as in kraken://BTC/USD"),
        ("bybit://btcusdt", "starts with one of binance://"),
        ("ws://", "not valid"),
        ("ws://127.0.0.1:port", "not valid"),
        ("ws://127.0.0.1:0", "not valid"),
        ("ws://[::1", "not valid"),
        ("ws://127.0.0.1/a b", "not valid"),
        ("ws://127.0.0.1/#top", "only timeout="),
    ],
)
def test_a_bad_url_is_refused_before_connecting(url, words):
    with pytest.raises(StreamError, match=words):
        WebSocketSource(url)


def test_an_exchange_sets_its_own_fields():
    with pytest.raises(StreamError, match="sets --key itself"):
        WebSocketSource("kraken://BTC/USD", key="symbol")
