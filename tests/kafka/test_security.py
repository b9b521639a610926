"""TLS, SASL, and what is said when a connection fails."""

import base64
import json
import socket

import pytest

import streamfilt as sf
from streamfilt_connectors import KafkaSink, KafkaSource
from streamfilt_connectors._kafka import clients
from tests.kafka.rig import FIELDS, by_key, run, ticks
from tests.kafka_broker import PASSWORD, USER

pytestmark = pytest.mark.xdist_group("kafka")


def unsigned_token():
    parts = {"alg": "none"}, {"sub": USER, "iat": 1_700_000_000, "exp": 4_000_000_000}
    encoded = (base64.urlsafe_b64encode(json.dumps(part).encode()).decode() for part in parts)
    return ".".join(part.rstrip("=") for part in encoded) + "."


@pytest.mark.parametrize("mechanism", ["plain", "scram-sha-256", "oauthbearer"])
def test_sasl_over_tls(rig, own_broker, mechanism, monkeypatch, tmp_path, caplog):
    secret = unsigned_token() if mechanism == "oauthbearer" else PASSWORD
    monkeypatch.setenv("STREAMFILT_KAFKA_USERNAME", USER)
    monkeypatch.setenv("STREAMFILT_KAFKA_CA_FILE", str(own_broker.certificate))
    if mechanism == "plain":
        monkeypatch.setenv("STREAMFILT_KAFKA_PASSWORD", secret)
    else:
        (tmp_path / "secret").write_text(secret + "\n")
        monkeypatch.setenv("STREAMFILT_KAFKA_PASSWORD_FILE", str(tmp_path / "secret"))
    url = f"kafka://{own_broker.secure_address}/{{}}?sasl={mechanism}".format
    source = KafkaSource(url(rig.input) + "&final=true", group=rig.group, **FIELDS)
    pipeline = rig.pipeline(source, sinks=[KafkaSink(url(rig.output))])
    monkeypatch.undo()  # the rig's own clients take the plain port
    rig.send(ticks(30))
    with caplog.at_level("DEBUG"):
        run(pipeline.run())
    assert by_key(rig.events()) == rig.file_run()
    assert "Authenticated" in caplog.text
    assert secret not in caplog.text + repr(vars(source))


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("username=worker&ca_file={}", "it refused the login; check STREAMFILT_KAFKA_USERNAME"),
        ("username=worker&sasl=scram-sha-256&ca_file={}", "it refused the login"),
        ("username=worker&sasl=scram-sha-512&ca_file={}", "does not offer this SASL mechanism"),
        ("username=worker", "its certificate is not trusted .* set ca_file"),
        ("ca_file={}", "the settings tls and sasl"),
        ("", "the settings tls and sasl"),
    ],
)
def test_a_failed_login_is_explained(own_broker, monkeypatch, query, cause):
    closed, greet = [], clients._greet

    async def watched(connection):
        try:
            await greet(connection)
        finally:
            closed.append(connection._closed_fut.done())

    monkeypatch.setattr(clients, "_greet", watched)
    monkeypatch.setenv("STREAMFILT_KAFKA_PASSWORD", "not-the-password")
    url = f"kafka://{own_broker.secure_address}/any?{query.format(own_broker.certificate)}"
    with pytest.raises(sf.StreamError, match=cause) as failure:
        run(sf.Pipeline(KafkaSource(url, group="g")).run())
    assert "not-the-password" not in str(failure.value)
    assert closed == ["not trusted" not in cause]  # that one never opens


def test_an_unreachable_broker():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        url = f"kafka://127.0.0.1:{held.getsockname()[1]}/any"
        for pipeline in [
            sf.Pipeline(KafkaSource(url)),
            sf.Pipeline(KafkaSource(url, group="g")),
            sf.Pipeline([1.0], sinks=[KafkaSink(url)]),
        ]:
            with pytest.raises(sf.StreamError, match=r"cannot reach Kafka at 127.* was refused"):
                run(pipeline.run())
