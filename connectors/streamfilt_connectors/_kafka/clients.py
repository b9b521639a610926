"""aiokafka's clients: started with safe settings, and closed in good time whatever happens."""

import asyncio
import logging
import ssl
from collections import OrderedDict
from collections.abc import AsyncIterator, Iterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, contextmanager, suppress
from typing import Any

import msgspec
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import AIOKafkaConnection
from aiokafka.protocol.metadata import MetadataRequest

from streamfilt.errors import StreamError
from streamfilt_connectors._kafka.address import PREFIX, Address

BATCH_BYTES = 512 * 1024
"""Half of what a broker takes by default."""

GRACE_SECONDS = 7.0
"""How long the last commit may take after a stop. With the closing, that is well within 15 s."""

TROUBLE = (errors.KafkaError, OSError)
"""What a client raises, timeouts among them. `explained` picks out those that will not pass."""

_CONNECT_SECONDS = 10.0
_CLOSE_SECONDS = 1.0
_METADATA_MS = 5000
_TRANSACTION_MS = 300_000
"""Long enough for the largest snapshot. A partition's next owner aborts a dead worker's sooner."""

_DENIED = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
)
_TOO_LARGE = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)
_REFUSED = (
    errors.IncompatibleBrokerVersion,
    errors.InvalidSessionTimeoutError,
    errors.InconsistentGroupProtocolError,
    errors.InvalidTransactionTimeout,
    errors.UnsupportedCodecError,
    errors.UnsupportedVersionError,
    errors.CorruptRecordException,
    errors.RecordTooLargeError,
)

# aiokafka logs each retry as an error, which would go to stderr in a program with no logging.
logging.getLogger("aiokafka").addHandler(logging.NullHandler())
# At the level DEBUG it logs each request whole, and that of a login holds the password.
logging.getLogger("aiokafka.conn").addFilter(lambda record: "Sasl" not in record.getMessage())


@contextmanager
def explained(address: Address) -> Iterator[None]:
    """Turn the errors that no retry can mend into messages."""
    try:
        yield
    except errors.KafkaError as error:
        for cause in (error, error.__cause__):
            if isinstance(cause, _DENIED):
                mend = "grant the rights that docs/kafka.md lists"
            elif isinstance(cause, _TOO_LARGE):
                mend = "raise the topic's max.message.bytes to 1 MB or more"
            elif isinstance(cause, _REFUSED):
                mend = "check the limits of the broker, the topic and the group"
            else:
                continue
            raise StreamError(f"Kafka at {address.brokers} answered {cause}", mend) from None
        raise


async def reach(address: Address) -> None:
    """Connect to one of the brokers, or say why not. The clients would drop the cause."""
    for host, port in address.hosts:
        try:
            async with asyncio.timeout(_CONNECT_SECONDS):
                return await _greet(AIOKafkaConnection(host.strip("[]"), port, **address.security))
        except StreamError:
            raise
        except (*TROUBLE, ValueError, AssertionError) as error:
            cause, fix = _diagnosis(error, address)
    raise StreamError(f"cannot reach Kafka at {address.brokers}: {cause}", fix)


async def _greet(connection: Any) -> None:
    connected = True
    try:
        await connection.connect()
        await connection.send(MetadataRequest([]))  # the first that needs a login
    except OSError:
        connected = False
        raise
    finally:
        # TLS takes a round trip to close, for which aiokafka does not wait after a refused login.
        closed = connection.close()
        if connected and closed is not None:
            await asyncio.wait([closed], timeout=_CLOSE_SECONDS)


def _diagnosis(error: Exception, address: Address) -> tuple[str, str]:
    """The cause, and the fix."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message})", "set ca_file"
    if isinstance(error, errors.UnsupportedSaslMechanismError | errors.IllegalSaslStateError):
        return "it does not offer this SASL mechanism", "check the setting sasl"
    if isinstance(error, errors.BrokerResponseError) and "sasl_mechanism" in address.security:
        return "it refused the login", f"check {PREFIX}USERNAME and the password or token"
    if isinstance(error, TimeoutError):
        return f"no answer came in {_CONNECT_SECONDS:g} s", "check the host and the port"
    if isinstance(error, ConnectionRefusedError):
        return "the connection was refused", "check the port, and that the broker is running"
    if isinstance(error, OSError) and not isinstance(error, ssl.SSLError | ConnectionError):
        return f"{error.strerror or 'nothing listens there'}", "check the host and the port"
    return "it broke off the greeting", "check the port, and the settings tls and sasl"


def admin(address: Address) -> AbstractAsyncContextManager[Any]:
    return _started(AIOKafkaAdminClient(**_common(address)))


def consumer(address: Address, **settings: Any) -> AbstractAsyncContextManager[Any]:
    """It sees only what was committed, commits nothing, and never skips to another offset."""
    safe = {
        "enable_auto_commit": False,
        "auto_offset_reset": "none",
        "isolation_level": "read_committed",
        "fetch_max_wait_ms": 100,
        "metadata_max_age_ms": _METADATA_MS,
    }
    return _started(AIOKafkaConsumer(**_common(address), **safe | settings))


class _Message(msgspec.Struct, gc=False):
    """The fields of aiokafka's `ConsumerRecord` that are read here."""

    partition: int
    offset: int
    timestamp: int | None
    key: bytes | None
    value: bytes | None


def _message(place: Any, record: Any) -> _Message:
    return _Message(place.partition, record.offset, record.timestamp, record.key, record.value)


class _Fetched(OrderedDict[Any, Any]):
    """A fetcher's results, each told to make a `_Message` of its records.

    A `ConsumerRecord` costs more to make and to collect as garbage than a record costs to filter.
    Should aiokafka's private names change, this has no effect, and all goes on at the lower speed.
    """

    def __setitem__(self, place: Any, result: Any) -> None:
        with suppress(AttributeError):
            result._partition_records._consumer_record = _message
        super().__setitem__(place, result)


def producer(
    address: Address, compression: str, **settings: Any
) -> AbstractAsyncContextManager[Any]:
    """Starting one with a `transactional_id` fences each earlier one that had it."""
    try:
        client = AIOKafkaProducer(
            **_common(address),
            acks="all",
            compression_type=None if compression == "none" else compression,
            max_batch_size=BATCH_BYTES,
            transaction_timeout_ms=_TRANSACTION_MS,
            **settings,
        )
    except RuntimeError:
        raise StreamError(
            f"{compression} needs a library", "run: pip install cramjam", setting="compression"
        ) from None
    return _started(client)


def _common(address: Address) -> dict[str, Any]:
    return {"bootstrap_servers": address.brokers, "client_id": "streamfilt", **address.security}


@asynccontextmanager
async def _started(client: Any) -> AsyncIterator[Any]:
    try:
        await client.start()
        with suppress(AttributeError):
            client._fetcher._records = _Fetched(client._fetcher._records)
        yield client
    finally:
        closing = asyncio.create_task(_close(client))
        try:
            await asyncio.shield(closing)
        finally:
            await closing


async def _close(client: Any) -> None:
    """A client's `stop` waits for the brokers without end, so it is cut short if they are down."""
    stopping = asyncio.create_task(client.stop() if hasattr(client, "stop") else client.close())
    await asyncio.wait([stopping], timeout=_CLOSE_SECONDS)
    if stopping.done() and not stopping.cancelled() and not stopping.exception():
        return
    parts = [getattr(client, name, None) for name in ("_sender", "_coordinator", "_fetcher")]
    held = [value for part in parts if part is not None for value in vars(part).values()]
    await end(stopping, *(task for task in held if isinstance(task, asyncio.Task)))
    network = getattr(client, "client", None) or client._client
    closing = asyncio.create_task(network.close())
    await asyncio.wait([closing], timeout=_CLOSE_SECONDS)
    await end(closing)


async def end(*tasks: asyncio.Task[Any]) -> None:
    """Cancel tasks until they end, and drop their errors. Parts of aiokafka swallow a cancel."""
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=0.1)
    await asyncio.gather(*tasks, return_exceptions=True)
