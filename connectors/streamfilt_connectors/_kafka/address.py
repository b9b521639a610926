"""A kafka:// URL, with the settings and secrets that the environment adds to it."""

import os
import re
import ssl
from collections.abc import Collection
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from aiokafka.abc import AbstractTokenProvider

from streamfilt.errors import StreamError
from streamfilt_connectors._settings import read_settings

PREFIX = "STREAMFILT_KAFKA_"
NAME = re.compile(r"[a-zA-Z0-9._-]{1,249}")
"""What Kafka allows as the name of a topic."""

SWITCH = ("false", "true")

_CONNECTION = (
    *("tls", "ca_file", "cert_file", "key_file"),
    *("sasl", "username", "password_file", "compression"),
)
_MECHANISMS = ("plain", "scram-sha-256", "scram-sha-512", "oauthbearer")
_CODECS = ("none", "gzip", "snappy", "lz4", "zstd")
_HOST = re.compile(r"(\[[0-9a-fA-F:.]+\]|(?:[\w-]{1,63}\.?)++)(?::(\d{1,5}))?", re.ASCII)
_EXAMPLE = "such as kafka://localhost:9092/ticks"


class Address:
    """No message repeats a part of the URL that failed its check, as that could be a secret.

    Args:
        url: "kafka://host:port,host:port/topic?name=value&name=value".
        own: The settings that it may have beyond those of the connection.
    """

    def __init__(self, url: str, own: Collection[str] = ()) -> None:
        scheme, mark, rest = url.strip().partition("://")
        if not mark or scheme.lower() != "kafka":
            raise StreamError(f"a Kafka URL starts with kafka://, {_EXAMPLE}")
        place, _, query = rest.partition("?")
        if "@" in place or re.search(r"(^|&)password=", query):
            raise StreamError(
                "a URL shows in the list of processes, so keep the login out of it",
                f"set {PREFIX}USERNAME, and {PREFIX}PASSWORD or {PREFIX}PASSWORD_FILE",
            )
        hosts, _, topic = place.partition("/")
        self.hosts = list(map(_host, hosts.split(",")))
        self.topic = unquote(topic).removesuffix("/")
        if not NAME.fullmatch(self.topic):
            raise StreamError(
                f"a Kafka URL ends in one topic, of letters, digits, '.', '_' and '-', {_EXAMPLE}"
            )
        known = (*own, *_CONNECTION)
        lent = {name: os.environ.get(PREFIX + name.upper()) for name in _CONNECTION}
        self.settings = {name: value for name, value in lent.items() if value}
        self.settings |= read_settings(query, known, f"it takes {', '.join(known)}")
        self.compression = self.choice("compression", _CODECS)
        self.brokers = ",".join(f"{host}:{port}" for host, port in self.hosts)
        self.security = self._security()

    def choice(self, name: str, choices: tuple[str, ...]) -> str:
        """A setting that is one of some words, the first of which is the default."""
        if (word := self.settings.get(name, choices[0]).lower()) not in choices:
            raise StreamError(
                f"the Kafka setting {name} is one of {', '.join(choices)}", setting=name
            )
        return word

    def _security(self) -> dict[str, Any]:
        """The keywords that all of aiokafka's clients take."""
        given = self.settings.keys()
        sasl = bool(given & {"sasl", "username", "password_file"})
        implied = sasl or bool(given & {"ca_file", "cert_file"})
        tls = self.choice("tls", SWITCH) == "true" if "tls" in given else implied
        protocol = ("SASL_" if sasl else "") + ("SSL" if tls else "PLAINTEXT")
        keywords = {"security_protocol": protocol, "ssl_context": self._tls() if tls else None}
        return keywords | self._login() if sasl else keywords

    def _tls(self) -> ssl.SSLContext:
        name = "ca_file"
        try:
            context = ssl.create_default_context(cafile=self.settings.get(name))
            if chain := self.settings.get("cert_file"):
                name = f"cert_file and key_file (whose password is {PREFIX}KEY_PASSWORD)"
                password = os.environ.get(PREFIX + "KEY_PASSWORD", "")
                context.load_cert_chain(chain, self.settings.get("key_file"), password)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise StreamError(
                f"cannot load {name}: {cause}", "name a PEM file", setting=name
            ) from None
        return context

    def _login(self) -> dict[str, Any]:
        mechanism = self.choice("sasl", _MECHANISMS).upper()
        secret = _Secret(self.settings.get("password_file"))
        password = secret.read()
        if mechanism == "OAUTHBEARER":
            return {"sasl_mechanism": mechanism, "sasl_oauth_token_provider": secret}
        if "username" not in self.settings:
            raise StreamError(f"SASL {mechanism} needs a user", f"set {PREFIX}USERNAME")
        return {
            "sasl_mechanism": mechanism,
            "sasl_plain_username": self.settings["username"],
            "sasl_plain_password": password,
        }


class _Secret(AbstractTokenProvider):  # type: ignore[misc]
    """A password, or a token, whose file is read again for each connection."""

    def __init__(self, path: str | None) -> None:
        self._path = path

    def read(self) -> str:
        try:
            text = Path(self._path).read_text("utf-8-sig").strip("\r\n") if self._path else None
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", "it is not UTF-8 text")
            raise StreamError(
                f"cannot read password_file: {cause}", "check its path", setting="password_file"
            ) from None
        if not (text := text or os.environ.get(PREFIX + "PASSWORD")):
            raise StreamError(
                "SASL needs a secret", f"set {PREFIX}PASSWORD or {PREFIX}PASSWORD_FILE"
            )
        return text

    async def token(self) -> str:
        return self.read()


def _host(text: str) -> tuple[str, int]:
    if not (match := _HOST.fullmatch(text)) or not 0 < int(match[2] or 9092) < 65536:
        raise StreamError(f"a Kafka URL names its brokers as host:port, {_EXAMPLE}")
    return match[1], int(match[2] or 9092)
