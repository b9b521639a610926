"""ws:// feeds: field paths, ids, positions and secrets."""

import json
import logging
import traceback

import msgspec
import pytest

from streamfilt.engine.protocols import ResumableSource
from streamfilt.engine.records import Gap, Record
from streamfilt.errors import StreamError
from streamfilt_connectors import WebSocketSource
from streamfilt_connectors._feeds import dedup, general
from tests.feed_server import DROP, END, HEAR, Close, Http, Pause, binance_trade, play, refusal


def at(second):
    return f"2026-01-01T00:00:{second:02d}Z"


def row(n, **fields):
    return {"v": n, "k": "a", "t": at(n), "n": n} | fields


def stored(heard):
    return msgspec.msgpack.decode(msgspec.msgpack.encode(heard.batches[-1].position))


def test_it_subscribes_on_each_connection_and_passes_over_chatter():
    chatter = [{"type": "ack"}, {"error": None, "id": 1}, "pong", "", [], [7, "hb"]]
    scripts = [HEAR, HEAR, *chatter, row(1), DROP], [HEAR, HEAR, row(2), END]
    heard = play("/live", *scripts, value="v", key="k", time="t", subscribe=["hi", {"op": "sub"}])
    assert heard.server.heard == ["hi", '{"op": "sub"}'] * 2
    assert heard.items == [
        Record(1.0, "a", at(1)),
        Gap("the connection dropped", since=at(1), until=at(2)),
        Record(2.0, "a", at(2)),
    ]


@pytest.mark.parametrize(
    ("message", "value", "expected"),
    [
        ({"data": {"Last_Price": "1,234.5"}}, "data.last price", [1234.5]),
        ({"p": 1, "P": 2}, "P", [2]),
        ({"P": 2}, "p", []),
        ({"cpu.load": 3}, "cpu.load", [3]),
        ({"data": [{"p": 1}, {"q": 0}, {"p": 2}]}, "data.p", [1, 2]),
        ({"data": [{"p": 1}, {"p": 2}]}, "data.0.p", [1]),
        ([{"p": 1}, {"p": 2}], "p", [1, 2]),
        ([42, [["5.5", "x"], ["6.5", "y"]]], "2.*.0", [5.5, 6.5]),
        ({"b": 1, "a": None}, "b,a", [[1, None]]),
        ({"v": [1, "2"]}, "v", [[1, 2]]),
        ({"v": None}, "v", [None]),
        (b'{"v": 4}', "v", [4]),
        ("1.5", None, [1.5]),
        ([1, 2], None, [[1, 2]]),
        ({"value": 8}, None, [8]),
    ],
)
def test_field_paths(message, value, expected):
    heard = play("/", [message, END], value=value, time="none")
    assert heard.items == [Record(each) for each in expected]


def test_a_field_outside_an_array_is_shared_and_one_bad_item_costs_only_itself():
    message = {"s": 7, "data": [{"p": 1}, {"p": "x"}, {"p": 3}]}
    heard = play("/", [message, END], value="data.p", key="s", time="none")
    assert heard.records == [Record(1.0, "7"), Record(3.0, "7")]
    assert [bad.cause for bad in heard.rejected] == ["the value is not a finite number"]


def test_times_come_out_in_utc():
    times = [1767225601, "1767225601000", "2026-01-01T02:00:01+02:00", "2026-01-01 00:00:01"]
    heard = play("/", [*(row(1, t=time) for time in times), END], value="v", time="t")
    assert [record.time for record in heard.items] == [at(1)] * 4


def test_bad_records_and_limits():
    causes = {
        "no field 'k' for --key": {"v": 1, "t": at(1), "n": 1},
        "the time is neither": row(1, t="soon"),
        "the key is neither": row(1, k=None),
        "limit of 256 characters": row(1, k="k" * 257),
        "the id is neither": row(1) | {"n": None},
        "limit of 100 levels": "[" * 101 + "]" * 101,
        "limit of 10,000 records": [{}] * 10_001,
        "the server answered": {"type": "error", "message": "hiccup"},
    }
    script = [row(1), *causes.values(), row(2), END]
    heard = play("/", script, value="v", key="k", time="t", id="n")
    assert heard.values == [1, 2]
    for words, bad in zip(causes, heard.rejected, strict=True):
        assert words in bad.cause
        assert len(bad.text) <= 200


def test_a_wrong_path_is_told_and_then_refused(monkeypatch):
    script = [{"data": {"price": 1}}] * 20
    assert "did you mean 'data.price'?" in play("/", [*script, END], value="price").notes
    assert "--value; the fields are 'data.price'" in refusal("/", script)
    text = refusal("/", [{"v": 1, "symbol": "a"}] * 100, value="v", key="symbl")
    assert "--key (did you mean 'symbol'?)" in text
    monkeypatch.setattr(general, "MAX_SEARCH", 20)
    assert "did you mean 'data.price'?" in refusal("/", script, value="price")
    assert "check the URL and --subscribe" in play("/#timeout=0.02", [], [END], value="v").notes


@pytest.mark.parametrize("options", [{"subscribe": "{op: sub}"}, {"value": "a..b"}, {"key": ""}])
def test_bad_options(options):
    with pytest.raises(StreamError, match=f"--{next(iter(options))}"):
        WebSocketSource("ws://127.0.0.1:1", **options)


def test_ids_count_within_a_key():
    first = [row(1), row(7, k="b"), row(2), row(2), row(5), DROP]
    heard = play("/", first, [row(5), row(8, k="b"), END], value="v", key="k", time="t", id="n")
    assert heard.values == [1, 7, 2, 5, 8]
    assert [(gap.key, gap.first_id, gap.last_id) for gap in heard.gaps] == [("a", 3, 4)]


def test_ids_that_start_again_are_told_from_duplicates_by_time():
    scripts = [row(1) | {"n": 500}, DROP], [row(2) | {"n": 1}, row(3) | {"n": 2}, END]
    heard = play("/", *scripts, value="v", time="t", id="n")
    assert heard.values == [1, 2, 3]
    assert heard.gaps == [Gap("the feed's ids started again", since=at(1), until=at(2))]
    assert "pass --time" in play("/", *scripts, value="v", id="n").notes


@pytest.mark.parametrize("options", [{"id": "uuid"}, {"time": "t"}])
def test_with_no_numbers_a_restart_drops_repeats_and_marks_a_possible_gap(options):
    rows = [row(n, uuid=f"x-{n}") for n in range(5)]
    first = play("/", [*rows[:3], END], value="v", **options)
    second = play("/", [*rows[1:], END], position=stored(first), value="v", **options)
    assert second.values == [3, 4]
    assert [(gap.cause, gap.missed) for gap in second.gaps] == [("the run was restarted", None)]
    assert second.gaps[0].since == first.records[-1].time


def test_equal_records_on_one_connection_are_not_duplicates():
    assert play("/", [row(1), row(1), END], value="v", time="t").values == [1, 1]


def test_each_position_stays_as_it_was():
    messages = [[row(1, k=f"key {n}") for n in range(500)], row(2, k="key 0"), END]
    options = {"value": "v", "key": "k", "id": "n"}
    heard = play("/", [messages[0], Pause(0.1), *messages[1:]], **options)
    assert isinstance(heard.source, ResumableSource)
    taken = 0
    for batch in heard.batches:
        hash(batch.position)  # raises if any part could change
        taken += len(batch)
        assert (
            play("/", messages, position=batch.position, **options).values == heard.values[taken:]
        )


def test_what_is_remembered_is_bounded(monkeypatch):
    monkeypatch.setattr(dedup, "MAX_KEYS", 10)
    monkeypatch.setattr(dedup, "RECENT", 10)
    rows = [row(1, k=n, uuid=f"x-{n}") for n in range(2000)]
    heard = play("/", [rows, rows[-10:], END], value="v", key="k", id="uuid")
    assert len(heard.items) == 2000
    assert len(msgspec.msgpack.encode(heard.batches[-1].position)) < 1000


def test_a_position_of_another_input_is_refused():
    position = stored(play("binance://btcusdt", [binance_trade(1), END]))
    for url in ["binance://ethusdt", "binance://btcusdt?channel=aggTrade", "kraken://BTC/USD", "/"]:
        assert "start afresh" in refusal(url, position=position)
    for other in [17, {"offset": 5}, position[:3], ["feed 2", *position[1:]]]:
        assert "not of a websocket feed" in refusal("binance://btcusdt", position=other)
    heard = play("binance://btcusdt,ethusdt", [binance_trade(2), END], position=position)
    assert heard.items == [Record(2.0, "BTCUSDT", at(2))]


SECRETS = ["pathS3CRET", "queryS3CRET", "S3CRET/é+key", "bearerS3CRET"]
PATH = "/ws/pathS3CRET?token=queryS3CRET"
SUBSCRIBE = {"op": "login", "args": ["S3CRET/é+key", "Bearer bearerS3CRET"]}


def test_secrets_that_a_server_repeats_are_masked(caplog):
    caplog.set_level(logging.DEBUG)
    echoes = [f"bad {' '.join(SECRETS)}", {"v": json.dumps(SUBSCRIBE)}, {"error": SUBSCRIBE}]
    cut_in_two = [{"v": "x" * n + "queryS3CRET" + "x" * 99} for n in (15, 20, 185, 190)]
    names = [dict.fromkeys(SECRETS, 1)] * 5
    first = [*names, row(1), *echoes, *cut_in_two, Close(4001, f"expired: {SECRETS[1]}")]
    heard = play(PATH, first, [row(2), END], value="v", subscribe=SUBSCRIBE)
    assert heard.server.requests[0].path == PATH
    assert len(heard.rejected) == 7
    assert heard.gaps[0].cause == "the server closed the connection (4001 expired: ***)"
    told = repr([heard.items, heard.notes, heard.batches[-1].position, heard.source, caplog.text])
    assert "S3C" not in told
    assert "query" not in told


@pytest.mark.parametrize(
    "script", [Http(401), [{"error": SECRETS}], [Close(1008, SECRETS[2])]], ids=str
)
def test_secrets_stay_out_of_errors(script):
    with pytest.raises(StreamError) as caught:
        play(PATH, script, value="v", subscribe=SUBSCRIBE)
    assert "S3C" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    "url",
    [
        "ws://S3CRET@127.0.0.1",
        "ws://me:S3CRET/x@127.0.0.1",
        "https://127.0.0.1/S3CRET",
        "binance://me:S3CRET@btcusdt",
        "binance://btcusdt?S3CRET",
        "kraken://BTC/USD?endpoint=ws://127.0.0.1:S3CRET",
    ],
)
def test_a_bad_url_is_not_repeated(url):
    with pytest.raises(StreamError) as caught:
        WebSocketSource(url)
    assert "S3C" not in "".join(traceback.format_exception(caught.value))


def test_a_feed_does_not_take_its_date_order_from_another():
    def times(*days):
        heard = play("/", [*(row(1, t=day) for day in days), row(2), END], value="v", time="t")
        return [record.time[:10] for record in heard.records[:-1]]

    assert times("13/02/2024", "01/03/2024") == ["2024-02-13", "2024-03-01"]
    assert times("02/13/2024", "01/03/2024") == ["2024-02-13", "2024-01-03"]
    assert times("01/03/2024") == []
