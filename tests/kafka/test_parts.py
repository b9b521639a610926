"""What needs no broker: URLs, messages and the state topic's layout."""

import json
import random
import subprocess
import sys
from types import SimpleNamespace

import msgspec
import pytest

import streamfilt as sf
from streamfilt.cli.run import execute
from streamfilt.cli.settings import make_job
from streamfilt_connectors import KafkaSource
from streamfilt_connectors._kafka import state
from streamfilt_connectors._kafka.messages import Fields
from streamfilt_connectors._kafka.state import Log, Mark

URL = "kafka://127.0.0.1:1/t"


@pytest.mark.parametrize(
    ("url", "flags", "cause"),
    [
        ("kafka://127.0.0.1:1", {}, "ends in one topic"),
        (f"{URL},u", {}, "ends in one topic"),
        ("kafka:///t", {}, "host:port"),
        ("kafka://127.0.0.1:99999/t", {}, "host:port"),
        ("kafka://me:hunter2@127.0.0.1:1/t", {}, "keep the login out of it"),
        ("kafka://me:hunter2?@127.0.0.1:1/t", {}, "host:port"),
        (f"{URL}?password=hunter2", {}, "STREAMFILT_KAFKA_PASSWORD"),
        (f"{URL}?token=hunter2", {}, "unknown, empty or repeated setting; it takes start"),
        (f"{URL}?sasl=hunter2", {}, "sasl is one of plain"),
        (f"{URL}?username=me", {}, "SASL needs a secret"),
        (f"{URL}?username=me&password_file=hunter2", {}, "cannot read password_file"),
        (f"{URL}?ca_file=absent.pem", {}, "cannot load ca_file"),
        (f"{URL}?final=true", {}, "final means nothing without --group"),
        (f"{URL}?session_timeout=0", {"group": "g"}, "whole number of seconds"),
        (URL, {"group": "a b"}, "--group is part of a topic's name"),
        (URL, {"group": "g", "state": "state"}, "keeps its state in Kafka"),
        (URL, {"delimiter": ";"}, "--delimiter means nothing for a topic"),
        (URL, {"to": [URL + "2"]}, "add --group NAME"),
        (URL, {"group": "g", "to": [URL]}, "names the topic that is read"),
        ("data.csv", {"group": "g"}, "--group means nothing for a file"),
    ],
)
def test_refused_before_connecting(url, flags, cause, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("STREAMFILT_KAFKA_PASSWORD", raising=False)
    with pytest.raises(sf.StreamError, match=cause) as failure:
        execute(make_job(url, flags, [], []))
    assert "hunter2" not in str(failure.value)


def test_a_group_cannot_be_iterated():
    with pytest.raises(TypeError, match="read by a Pipeline"):
        aiter(KafkaSource(URL, group="g"))


def test_aiokafka_is_imported_only_when_used():
    code = "import sys, streamfilt_connectors; sys.exit('aiokafka' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def message(value, key=None, offset=0):
    return SimpleNamespace(
        value=value, key=key, offset=offset, partition=1, timestamp=1700000000123
    )


def read(data, message_key=None, value=None, key=None, time=None, decoder=None):
    [item] = Fields(value, key, time, decoder).read([message(data, message_key)])
    return item.cause if hasattr(item, "cause") else (item.value, item.key, item.time)


def test_where_the_value_the_key_and_the_time_come_from():
    assert read(b"1.5", b"a") == (1.5, "a", None)
    assert read(b"[1, null]", b"\0\1") == ([1, None], "0x0001", None)
    assert read(b'{"value": "2.5", "ts": 1700000000}') == (2.5, None, "2023-11-14T22:13:20Z")
    assert read(b'{"value": 2, "time": "soon"}', b"a", key="none") == (2, None, None)
    assert read(b"2", time="kafka.timestamp") == (2, None, "2023-11-14T22:13:20.123Z")
    nested = b'{"d": {"x": 1, "y": [2, 3], "k": 7}, "time": 1700000000}'
    assert read(nested, b"a", "d.x,d.y.1", "d.k", "none") == ([1, 3], "7", None)
    assert "did you mean 'd.x'" in read(nested, value="x")
    assert "one record in a message" in read(b'[{"x": 1}, {"x": 2}]', value="x")
    assert "nested deeper" in read(b"[" * 100_000)


def test_a_rejection_names_no_flag_that_a_topic_refuses():
    cause = read(b'{"value": 1, "t": "01/02/2024"}', time="t")
    assert cause.endswith("month in '01/02/2024'; send ISO 8601 or epoch numbers")
    assert read(b'"1,5"').endswith("decimal mark '.'; send a plain number")
    assert read(rb'{"value": 1, "k": "\ufffd"}', key="k").endswith("decoded; send UTF-8")


def test_a_decoder_of_the_users():
    def registry_is_down(data):
        raise ConnectionError

    packed = msgspec.msgpack.encode({"value": 3, "k": "a"})
    assert read(packed, key="k", decoder=msgspec.msgpack.decode) == (3, "a", None)
    assert "the decoder raised ValueError" in read(b"x", decoder=float)
    with pytest.raises(ConnectionError):
        read(b"1", decoder=registry_is_down)


@pytest.mark.parametrize("fields", [("v", "k", "t"), ("v,w", None, None), ("n.v", "none", None)])
def test_a_message_reads_the_same_in_any_batch(fields):
    """A replay cuts the input into other batches, and must come to the same state."""
    choose = random.Random(0)
    usual = {"v": 1.5, "w": 2, "k": "a", "t": 1700000000, "time": "2024-01-02", "n": {"v": 1}}
    odd = [None, True, "", " a ", "NA", "1,5", "7", 0, 10**30, 1e400, 1700000000.25, [], [1, 2]]
    odd += [{}, "é", "\ud800", "01/02/2024", "13/02/2024", "2024-01-02 03:04:05", 1700000000123]
    for _ in range(400):
        rows = [dict(usual) for _ in range(choose.choice([1, 2, 70]))]
        for row in choose.sample(rows, choose.choice([1, len(rows)])):
            row[choose.choice([*usual, "timestamp"])] = choose.choice(odd)
            if choose.random() < 0.1:
                del row[choose.choice(list(usual))]
        batch = [message(json.dumps(row).encode(), b"key", n) for n, row in enumerate(rows)]
        together, slow = Fields(*fields, None).read(batch), Fields(*fields, None)
        assert repr(list(together)) == repr(list(map(slow._item, batch)))
    assert slow._all_plain([message(json.dumps(usual).encode())])


def apply(topic, messages):
    for key, value in messages:
        topic[key] = value
        if value is None:
            del topic[key]


def state_at(offset):
    """Keys that come and go and change their size, as an engine's might."""
    lives = {key: offset // (n + 2) for n, key in enumerate([None, "a", "b", "c", "d"])}
    return {key: f"{key}:{n};".encode() * (1 + n % 5) for key, n in lives.items() if n % 3}


@pytest.mark.parametrize("transactional", [True, False])
def test_a_restore_finds_a_whole_snapshot_wherever_writing_was_cut(transactional, monkeypatch):
    monkeypatch.setattr(state, "PART_BYTES", 8)
    choose, topic, log, saved = random.Random(0), {}, Log(), 0
    apply(topic, log.snapshot(Mark(0, transactional), b"0", {}))
    for turn in range(1500):
        offset = saved + choose.randint(1, 9)
        old, new = state_at(saved), state_at(offset)
        between = [state_at(n) for n in range(saved, offset + 1)]
        changed = {k: new.get(k) for k in old | new if any(s.get(k) != old.get(k) for s in between)}
        messages = log.snapshot(Mark(offset, transactional), b"%d" % offset, changed)
        cut = not transactional and turn < 1490 and choose.random() < 0.5
        apply(topic, messages[: choose.randrange(len(messages))] if cut else messages)
        stored = (fresh := Log()).restore(topic)
        saved, log = stored.taken.offset, fresh if cut else choose.choice([log, fresh])
        assert cut or saved == offset
        assert stored.common == b"%d" % saved
        assert sorted(stored.keys) == sorted(state_at(saved).values())
    assert len(topic) < 50


def test_a_newer_or_foreign_state_is_refused():
    with pytest.raises(ValueError, match="a newer streamfilt"):
        Log().restore(dict(Log().snapshot(Mark(0, True, format=2), b"", {})))
    with pytest.raises(ValueError, match="not streamfilt's state"):
        Log().restore({b"key": b"value"})
