"""How aiokafka's clients in this process connect, and what they ask about topics."""

import asyncio
import contextlib
import json
import time
from typing import Any

from aiokafka import client as aiokafka_client
from aiokafka import conn, errors
from aiokafka.conn import OAuthAuthenticator, create_conn
from aiokafka.coordinator.protocol import ConsumerProtocolMemberMetadata
from aiokafka.protocol.admin import DescribeGroupsRequest
from aiokafka.protocol.group import JoinGroupRequest
from aiokafka.protocol.metadata import MetadataRequest

from pif_engine.errors import PifError
from streams.kafka.connection import Connection

_GROUP_COORDINATOR = 0
_TRYING_S = 20.0

_failures: dict[str, tuple[float, str]] = {}
_REMEMBERED_S = 30.0


class _TokenLogin(OAuthAuthenticator):
    async def step(self, payload: bytes | None) -> Any:
        """Answers the challenge by which a broker refuses a token, so that the broker fails the login (RFC 7628)."""
        return (b"\x01", True) if payload else await super().step(payload)


def connect_with(connection: Connection) -> None:
    """Makes each new connection read the password and the TLS files again, and take a token that is still good."""

    async def log_in(host: str, port: int, settings: dict[str, Any], may_renew: bool = True) -> Any:
        security = await asyncio.to_thread(connection.aiokafka_config)
        try:
            return await create_conn(host, port, **settings | security)
        except errors.SaslAuthenticationFailed:
            if not (may_renew and await asyncio.to_thread(connection.renew_refused_token)):
                raise
        return await log_in(host, port, settings, may_renew=False)

    async def connect(host: str, port: int, **settings: Any) -> Any:
        address = f"{host}:{port}"
        try:
            made = await log_in(host, port, settings)
        except PifError as error:
            _failures[address] = time.monotonic(), str(error)
            raise errors.KafkaConnectionError(str(error)) from None
        except errors.SaslAuthenticationFailed:
            refusal = f"Kafka at {address} refused the login of {connection.sasl_username!r}"
            remedy = "check the password, whose file is read at each attempt"
            if connection.oauth_token_url:
                remedy = "new tokens are being tried, so check that the brokers accept their issuer, scope and audience"
            _failures[address] = time.monotonic(), f"{refusal}; {remedy}"
            raise
        except (OSError, errors.KafkaError) as error:
            _failures[address] = time.monotonic(), f"cannot connect to Kafka at {address}: {error!r}"
            raise
        _failures.pop(address, None)
        return made

    aiokafka_client.create_conn = connect
    conn.OAuthAuthenticator = _TokenLogin  # type: ignore[misc]
    aiokafka_client.MetadataRequest = lambda topics: MetadataRequest(topics or [], allow_auto_topic_creation=False)


def connection_trouble() -> str | None:
    """Returns why the last attempt to connect failed, unless that broker was reached since or is no longer tried."""
    failed_at, reason = max(_failures.copy().values(), default=(0.0, None))
    return reason if time.monotonic() - failed_at < _REMEMBERED_S else None


async def member_urls(connection: Connection, group: str) -> list[str]:
    """Returns the URLs of a group's Faust members, without joining it. Call `connect_with` first.

    Kafka tells none during a rebalance. A failure gives none either, and is reported when the worker tries to join.
    """
    client, urls = aiokafka_client.AIOKafkaClient(bootstrap_servers=connection.addresses, client_id="pif"), []
    try:
        await client.bootstrap()
        coordinator = await client.coordinator_lookup(_GROUP_COORDINATOR, group)
        members = (await client.send(coordinator, DescribeGroupsRequest([group]))).groups[0][5]
    except errors.KafkaError:
        return []
    finally:
        await client.close()
    for _, _, _, metadata, _ in members:
        with contextlib.suppress(ValueError, TypeError, KeyError):  # Another program's consumer has other metadata.
            urls.append(json.loads(ConsumerProtocolMemberMetadata.decode(metadata).user_data)["url"])
    return urls


async def try_joining(connection: Connection, group: str, session_seconds: float) -> Exception | None:
    """Returns what keeps a worker out of the group.

    The broker checks the right and the session, and then refuses our made-up member id, so nothing joins.
    """
    connect_with(connection)
    client = aiokafka_client.AIOKafkaClient(bootstrap_servers=connection.addresses, client_id="pif")
    session_ms, deadline = int(session_seconds * 1000), time.monotonic() + _TRYING_S
    request = JoinGroupRequest(group, session_ms, session_ms, "pif-check", None, "consumer", [("faust", b"")])
    try:
        await client.bootstrap()
        while True:
            try:
                answer = await client.send(await client.coordinator_lookup(_GROUP_COORDINATOR, group), request)
                raise errors.for_code(answer.error_code)()
            except errors.KafkaError as error:
                if not error.retriable or time.monotonic() > deadline:
                    raise
            await asyncio.sleep(0.2)
    except (errors.UnknownMemberIdError, errors.InconsistentGroupProtocolError):
        return None
    except errors.KafkaError as error:
        return error
    finally:
        await client.close()
        aiokafka_client.create_conn = create_conn
