"""The options of every command that supervises Faust workers."""

import math
import os
import re
import signal
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from pif_engine import __version__
from streams.cli.options.groups import option_group
from streams.runtime.settings import DEFAULT_HTTP_PORT, Compression, RuntimeSettings


class _LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


class _LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def exit_on_sigterm() -> None:
    """Makes SIGTERM end the process before `supervise` starts, when there is nothing to drain.

    A container's first process would otherwise ignore it.
    """
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))


def finite(seconds: float | None) -> float | None:
    """Refuses a duration that is not finite. It is an option's callback, because NaN passes every range check."""
    if seconds is not None and not math.isfinite(seconds):
        raise typer.BadParameter(f"{seconds} is not a number of seconds")
    return seconds


def _checked_group(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,199}", name):
        raise typer.BadParameter("a group names topics too: use up to 200 letters, digits, '.', '_' and '-'")
    return name


def _checked_version(version: str | None) -> str | None:
    if version is not None and not re.fullmatch(r"\d+\.\d+\.\d+", version):
        raise typer.BadParameter(f"name the version that the group was upgraded to, as in {__version__}")
    return version


def _option(text: str, **extra: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="Workers", **extra)


Group = Annotated[
    str, _option("Workers with one name share the work and the state.", metavar="NAME", callback=_checked_group)
]
Repartition = Annotated[bool, typer.Option(help="Key the input by vehicle id first, if it is not.")]


def _runtime_settings(
    workers: Annotated[int, _option("Worker processes on this machine.", min=1, max=1024)] = 1,
    data_dir: Annotated[
        Path | None, _option("Keep the local copy of the state here, not in pif's cache folder.", metavar="DIR")
    ] = None,
    session_seconds: Annotated[
        float, _option("How long a dead worker keeps its partitions.", min=1, max=1800, callback=finite)
    ] = RuntimeSettings.session_seconds,
    http_host: Annotated[str, _option("Address for /metrics, /healthz and /readyz.")] = RuntimeSettings.http_host,
    http_port: Annotated[
        int | None,
        _option(
            f"The metrics port, or 0 for none. The default is {DEFAULT_HTTP_PORT}, or a free one.", min=0, max=65535
        ),
    ] = None,
    log_format: Annotated[_LogFormat, _option("The format of the log on standard error.")] = _LogFormat.TEXT,
    log_level: Annotated[_LogLevel, _option("The lowest level that is logged.")] = _LogLevel.INFO,
    exactly_once: Annotated[bool, _option("Send in transactions, for read_committed consumers.")] = False,
    compression: Annotated[
        Compression | None,
        _option("The codec for all topics. Unless set, outputs have none and pif's own have zstd."),
    ] = None,
    finish_upgrade: Annotated[
        str | None,
        _option(
            f"Give {__version__} to store state in this version's formats. Earlier versions cannot run after that.",
            metavar="VERSION",
            callback=_checked_version,
        ),
    ] = None,
    round_messages: Annotated[
        int | None, _option("The most messages that are read before their outputs are sent.", metavar="N", min=1)
    ] = None,
) -> RuntimeSettings:
    return RuntimeSettings(
        workers,
        data_dir,
        session_seconds,
        http_host,
        http_port,
        log_format.value,
        log_level.value,
        exactly_once,
        compression,
        # A setting that was left in place for an earlier upgrade must not finish this one.
        finishes_upgrade=finish_upgrade == __version__,
        round_messages=round_messages,
    )


with_runtime_options = option_group("runtime", _runtime_settings)
"""Decorates a command that has the parameter `runtime: RuntimeSettings`."""
