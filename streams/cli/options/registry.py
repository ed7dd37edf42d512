"""The options of a Schema Registry."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from streams.cli.options.groups import option_group
from streams.cli.options.kafka import Secret, read_secret
from streams.feeds.settings import RegistrySettings

REGISTRY_PANEL = "Schema Registry"

OpenRegistry = Callable[[], RegistrySettings | None]
"""It reads the password's file, which a command that shares these settings and has no use for them may lack."""


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel=REGISTRY_PANEL)


def _registry(
    registry_url: Annotated[str | None, _option("URL", "A Confluent Schema Registry.")] = None,
    registry_user: Annotated[
        str | None, _option("NAME", "The registry's user. PIF_REGISTRY_PASSWORD is the password.")
    ] = None,
    registry_password: Secret = None,
    registry_password_file: Annotated[
        Path | None, _option("FILE", "A file that holds the registry's password.")
    ] = None,
    registry_ca_file: Annotated[
        Path | None, _option("FILE", "The certificate authority to trust for the registry.")
    ] = None,
) -> OpenRegistry:
    def settings() -> RegistrySettings | None:
        password = read_secret("registry-password", registry_password, registry_password_file)
        if not registry_url:
            return None
        return RegistrySettings(registry_url, registry_user, password, registry_ca_file, registry_password_file)

    return settings


with_registry_options = option_group("open_registry", _registry)
"""Decorates a command that has the parameter `open_registry: OpenRegistry`."""
