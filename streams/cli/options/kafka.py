"""Options of the commands that talk to Kafka."""

import functools
from pathlib import Path
from typing import Annotated, Any

import typer

from pif_engine.errors import PifError
from streams.cli.options.groups import option_group
from streams.cli.options.settings import refuse_as_flag
from streams.kafka.connection import SASL_MECHANISMS, Connection
from streams.kafka.topics import DEFAULT_PARTITIONS, check_topic_name
from streams.text_files import read_password

_CONNECTION_PANEL = "Kafka connection"


def _connection(text: str, **extra: Any) -> Any:
    return typer.Option(help=text, rich_help_panel=_CONNECTION_PANEL, **extra)


def _topic(flag: str, text: str) -> Any:
    return typer.Option(flag, help=text, metavar="TOPIC", callback=_checked_topic, rich_help_panel="Topics")


def _checked_topic(name: str) -> str:
    try:
        return check_topic_name(name)
    except PifError as error:
        raise typer.BadParameter(str(error)) from None


InputTopic = Annotated[str, _topic("--input-topic", "The topic of fixes.")]
OnlineTopic = Annotated[str, _topic("--online-topic", "The topic of current positions.")]
SmoothedTopic = Annotated[str, _topic("--smoothed-topic", "The topic of smoothed paths.")]
RejectedTopic = Annotated[str, _topic("--rejected-topic", "The topic of messages that could not be used.")]
TravelTimesTopic = Annotated[str, _topic("--travel-times-topic", "The topic of link travel times.")]
CorridorsTopic = Annotated[str, _topic("--corridors-topic", "The topic of the travel times of --corridors.")]
Partitions = Annotated[
    int | None,
    typer.Option(
        "--partitions",
        min=1,
        max=10_000,
        help=f"Partitions of the input topic. A missing one is created with {DEFAULT_PARTITIONS} unless this is set.",
        rich_help_panel="Topics",
    ),
]
Replicas = Annotated[
    int | None,
    typer.Option(
        "--replicas",
        min=1,
        max=100,
        help="Copies of each topic that is created: one for each broker, up to 3, unless this is set.",
        rich_help_panel="Topics",
    ),
]
Secret = Annotated[str | None, typer.Option(hidden=True, callback=refuse_as_flag)]


def _connection_if_set(
    broker: Annotated[str | None, _connection("A Kafka broker, or several with commas.", metavar="HOST:PORT")] = None,
    tls: Annotated[
        bool, typer.Option("--tls", help="Use TLS. Any TLS file implies it.", rich_help_panel=_CONNECTION_PANEL)
    ] = False,
    tls_ca_file: Annotated[Path | None, _connection("Trust these PEM certificates, not the system's.")] = None,
    tls_cert_file: Annotated[Path | None, _connection("A PEM client certificate, for mutual TLS.")] = None,
    tls_key_file: Annotated[Path | None, _connection("The certificate's PEM key, if it has its own file.")] = None,
    tls_key_password: Secret = None,
    tls_key_password_file: Annotated[Path | None, _connection("A file that holds the TLS key's password.")] = None,
    sasl_mechanism: Annotated[str | None, _connection(f"{', '.join(SASL_MECHANISMS)}; PLAIN unless set.")] = None,
    sasl_username: Annotated[str | None, _connection("Log in with SASL as this user, or OAuth client.")] = None,
    sasl_password: Secret = None,
    sasl_password_file: Annotated[
        Path | None, _connection("A file with the password. Or set PIF_SASL_PASSWORD.")
    ] = None,
    oauth_token_url: Annotated[
        str | None, _connection("Log in with OAuth tokens from this URL.", metavar="URL")
    ] = None,
    oauth_scope: Annotated[str | None, _connection("The OAuth scope to ask for.")] = None,
    oauth_audience: Annotated[str | None, _connection("The OAuth audience to ask for.")] = None,
    oauth_ca_file: Annotated[Path | None, _connection("Trust these PEM certificates for the token server.")] = None,
    oauth_extensions: Annotated[
        str | None, _connection("SASL extensions, as NAME=VALUE with commas.", metavar="NAME=VALUE,...")
    ] = None,
    connect_seconds: Annotated[float, _connection("How long to wait for Kafka at start.", min=0.1, max=86_400)] = 10,
) -> Connection | None:
    if broker is None:
        return None
    return Connection(
        broker=broker,
        tls=tls,
        tls_ca_file=tls_ca_file,
        tls_cert_file=tls_cert_file,
        tls_key_file=tls_key_file,
        tls_key_password=read_secret("tls-key-password", tls_key_password, tls_key_password_file),
        tls_key_password_file=tls_key_password_file,
        sasl_mechanism=sasl_mechanism.upper() if sasl_mechanism else None,
        sasl_username=sasl_username,
        sasl_password=read_secret("sasl-password", sasl_password, sasl_password_file),
        sasl_password_file=sasl_password_file,
        oauth_token_url=oauth_token_url,
        oauth_scope=oauth_scope,
        oauth_audience=oauth_audience,
        oauth_ca_file=oauth_ca_file,
        oauth_extensions=oauth_extensions,
        connect_seconds=connect_seconds,
    )


@functools.wraps(_connection_if_set)
def _required_connection(**options: Any) -> Connection:
    if (connection := _connection_if_set(**options)) is None:
        raise PifError("no Kafka broker is set: give --broker HOST:PORT, or set PIF_BROKER")
    return connection


def read_secret(setting: str, value: str | None, file: Path | None) -> str | None:
    if file is None:
        return value
    if value:
        raise PifError(f"both {setting} and {setting}-file are set: keep one")
    return read_password(file)


with_connection = option_group("connection", _required_connection)
"""Decorates a command that has the parameter `connection: Connection`."""
with_optional_connection = option_group("connection", _connection_if_set)
"""The same for `connection: Connection | None`, which is None when no broker is set."""
