"""Reconnecting, giving up, silence, back pressure and closing."""

import asyncio
import random
import shutil
import socket
import ssl
import subprocess
import time
from contextlib import aclosing
from itertools import accumulate, repeat

import pytest

from streamfilt.errors import StreamError
from streamfilt_connectors import WebSocketSource
from streamfilt_connectors._feeds import connection, reader, source
from tests.feed_server import (
    DROP,
    END,
    STALL,
    Close,
    FeedServer,
    Http,
    Listening,
    Pause,
    binance_trade,
    play,
    refusal,
)


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(reader, "LONGEST_DELAY", 0.002)


@pytest.mark.parametrize(
    ("status", "words"),
    [(451, "stream.binance.us"), (403, "token"), (404, "path"), (400, "check"), (200, "web page")],
)
def test_an_http_refusal_stops_the_run_at_once(status, words):
    text = refusal("binance://btcusdt", Http(status), [END])
    assert f"HTTP {status}" in text
    assert words in text


def test_what_came_before_an_error_is_delivered(quick):
    with FeedServer(["1", "2", DROP], Http(401)) as server:
        heard = Listening(WebSocketSource(server.url))
        with pytest.raises(StreamError, match="HTTP 401"):
            heard.run()
    assert heard.values == [1, 2]


def test_what_a_server_says_before_the_subscription_is_sent_is_kept():
    script = [*map(str, range(50)), Close(1001)]
    assert play("/", script, [END], subscribe=["hello"] * 500).values == list(range(50))


def test_a_busy_server_is_tried_again_when_it_asks():
    began = time.monotonic()
    heard = play("/", Http(503), Http(429, retry_after="1"), ["1", END])
    assert time.monotonic() - began >= 1
    assert len(heard.items) == 1
    assert "HTTP 429; trying again" in heard.notes


def test_a_refusal_is_final_at_first_and_after_three_in_a_row_later():
    no = [Close(4003, "bad\ntoken")]
    assert "(4003 bad token); check the URL and --subscribe" in refusal("/", no, [END])
    assert "no such topic" in refusal("/", [{"error": "no such topic"}], [END], value="v")
    assert play("/", ["1", *no], no, no, ["2", END]).values == [1, 2]
    assert "4003" in refusal("/", ["1", *no], no, no, no, [END])


def test_a_first_connection_that_fails_is_told_at_once_and_given_up(quick):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        heard = Listening(WebSocketSource(f"ws://me:S3CRET@127.0.0.1:{deaf.getsockname()[1]}"))
        with pytest.raises(StreamError, match=r"^127.0.0.1:\d+: no record in 8 tries: .*refused"):
            heard.run()
    assert heard.batches == [[]]
    assert heard.notes.endswith("could not connect (connection refused); trying again")
    assert "S3CRET" not in heard.notes


def test_a_feed_that_has_worked_is_never_given_up():
    outage = [Http(502)] * 20
    first = play("/", ["1", DROP], *outage, ["2", END])
    assert (first.values, len(first.gaps)) == ([1, 2], 1)
    assert play("/", *outage, ["3", END], position=first.batches[-1].position).values == [3]


def test_notes_are_bounded():
    heard = play("/", *(["1", Close(1011, f"fault {n}")] for n in range(60)), ["1", END])
    assert len(heard.source.notes) == source.MAX_NOTES
    assert heard.notes.endswith("further notes are left out")
    assert len(heard.gaps) == 60


@pytest.mark.parametrize("lifetimes", [[0], [1], [30], *([0] * n + [30] for n in range(1, 8))])
def test_reconnecting_keeps_within_the_tightest_limit_of_150_in_ten_minutes(lifetimes):
    backoff = reader.Backoff(random.Random(0))
    starts = accumulate(lasted + backoff.delay(lasted) for lasted in lifetimes * 1000)
    assert sum(start < 600 for start in starts) <= 100


def test_delays_double_to_a_ceiling_with_jitter():
    backoff = reader.Backoff(random.Random(0))
    delays = [backoff.delay(lasted) for lasted in [0] * 7 + [60]]
    shares = [d / most for d, most in zip(delays, [1, 2, 4, 8, 16, 30, 30, 1], strict=True)]
    assert all(0.5 <= share <= 1 for share in shares)
    assert len(set(shares)) == len(shares)


def test_pings_tell_a_dead_link_from_a_quiet_feed(monkeypatch):
    monkeypatch.setattr(connection, "PING_AFTER", 0.15)
    heard = play("/", ["1", Pause(0.5), "2", STALL], ["3", END])
    assert heard.values == [1, 2, 3]
    assert [gap.cause for gap in heard.gaps] == ["the connection stopped answering pings"]


def test_a_server_that_only_answers_pings_is_left():
    heard = play("/#timeout=0.15", ["1"], ["2", END])
    assert [gap.cause for gap in heard.gaps] == ["the connection was silent for 0.15 s"]


def test_a_blocked_event_loop_is_not_silence():
    async def main(server):
        async with aclosing(aiter(WebSocketSource(server.url, timeout=0.3))) as batches:
            await anext(batches)
            time.sleep(0.4)  # noqa: ASYNC251
            return await anext(batches)

    with FeedServer(["1", Pause(0.05), "2"]) as server:
        assert [record.value for record in asyncio.run(main(server))] == [2]


def test_a_message_past_the_limit_is_rejected_and_the_feed_goes_on():
    first = [binance_trade(1), " " * 3_000_000 + "{}", "x" * 4_000_001]
    heard = play("binance://btcusdt", first, [binance_trade(3), END])
    assert "limit of 4,000,000 bytes" in heard.rejected[1].cause
    assert (heard.values, heard.gaps[0].missed) == ([1, 3], 1)


def test_a_slow_consumer_holds_the_server_back_and_loses_nothing():
    messages = ({"v": n, "n": n, "padding": "x" * 50_000} for n in range(1, 10**6))

    async def main(server):
        feed = WebSocketSource(server.url, value="v", id="n")
        async with asyncio.timeout(30), aclosing(aiter(feed)) as batches:
            items, sent = list(await anext(batches)), None
            while sent != server.sent:
                sent = server.sent
                await asyncio.sleep(0.2)
            # The kernel's socket buffers hold most of this.
            assert (sent - len(items)) * 50_000 < 60e6
            while len(items) < sent + 50:
                batch = await anext(batches)
                assert len(batch) <= reader.INBOX_BYTES // 50_000
                items += batch
        assert [record.value for record in items] == list(range(1, len(items) + 1))

    with FeedServer(messages) as server:
        asyncio.run(main(server))


def test_small_messages_are_bounded_by_their_number(monkeypatch):
    monkeypatch.setattr(reader, "INBOX_ITEMS", 50)
    heard = play("/", [*repeat("1", 1000), END])
    assert max(map(len, heard.batches)) <= 50
    assert len(heard.items) == 1000


@pytest.mark.parametrize("then", [[], [STALL], [DROP]], ids=["quiet", "dead", "between tries"])
def test_cancelling_closes_promptly_and_reading_can_start_again(then):
    async def main(server):
        feed = WebSocketSource(f"binance://btcusdt?endpoint={server.url}")
        batches = aiter(feed)
        assert [record.value for record in await anext(batches)] == [1]

        async def wait_for_more():
            while not await anext(batches):
                pass

        began = time.monotonic()
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(wait_for_more(), 0.05)
        assert time.monotonic() - began < 5  # the library alone would wait 10 s for a dead link
        assert asyncio.all_tasks() == {asyncio.current_task()}
        return await Listening(feed).listen()

    second = [binance_trade(1), binance_trade(3), END]
    with FeedServer([binance_trade(1), *then], second) as server:
        heard = asyncio.run(main(server))
    assert (heard.values, [gap.missed for gap in heard.gaps]) == ([3], [1])


def test_tls_checks_the_certificate(tmp_path, monkeypatch):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not on this machine")
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 "
        "-subj /CN=test -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    )
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "cert.pem", tmp_path / "key.pem")
    with FeedServer(["1", END], ssl=context) as server:
        with pytest.raises(StreamError, match="certificate is not trusted"):
            Listening(WebSocketSource(server.url)).run()
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "cert.pem"))
        assert Listening(WebSocketSource(server.url.replace("//", "//me:pw@"))).run().values == [1]
    assert server.requests[0].headers["Authorization"] == "Basic bWU6cHc="
