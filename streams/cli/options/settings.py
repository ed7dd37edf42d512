"""Every option of every command is a setting: its flag wins over its PIF_* variable, which wins over the TOML file.

A command declares ordinary Typer options and needs no code for this: `SettingsGroup`, the root command, adds the rest.
"""

import difflib
import os
import sys
from collections.abc import Iterable, Iterator
from typing import Any

import typer
from typer.core import TyperGroup, TyperOption

from pif_engine.errors import PifError
from streams.kafka.connection import variable_name

_CONFIG_HELP = "A TOML file of options. Any option can also be a variable: --some-option is PIF_SOME_OPTION."


def refuse_as_flag(context: typer.Context, parameter: typer.CallbackParam, value: str | None) -> str | None:
    """Refuses a secret that is given as a flag, because other users of a machine can read a process's arguments."""
    if was_typed(context, parameter.name):
        setting = _setting_name(parameter)
        raise PifError(f"--{setting} would show in the process list: use {variable_name(setting)} or --{setting}-file")
    return value


def was_typed(context: typer.Context, parameter_name: str | None) -> bool:
    """Whether the option came from the command line, and not from a variable or the settings file."""
    return _source(context, parameter_name) == "COMMANDLINE"


def borrow_table(context: typer.Context, command: str) -> None:
    """Lets this command also take another command's table in the settings file.

    Call it from an eager option's callback.
    """
    context.meta["borrowed_tables"] = [command]
    if read_tables := context.meta.get("read_tables"):  # --config came first.
        context.default_map = read_tables(command)


class SettingsGroup(TyperGroup):
    """Gives each command below it a --config option, and each option a variable."""

    def invoke(self, ctx: Any) -> Any:
        commands = dict(_leaf_commands(self))
        known = {name: _settings(command) for name, command in commands.items()}
        for name, command in commands.items():
            for setting, option in known[name].items():
                option.envvar, option.show_envvar = option.envvar or variable_name(setting), False
            command.params.append(_config_option(name, known))
        _warn_of_misspelt_variables({variable_name(each) for names in known.values() for each in (*names, "config")})
        try:
            return super().invoke(ctx)
        except typer.BadParameter as error:
            if origin := _origin(error):
                raise PifError(f"{origin}: {' '.join(error.message.split())}") from None
            raise


def _leaf_commands(group: TyperGroup) -> Iterator[tuple[str, Any]]:
    """Yields each command with its table's name in the settings file: `pif map info` is map.info."""
    for name, command in group.commands.items():
        if isinstance(command, TyperGroup):
            yield from ((f"{name}.{inner}", leaf) for inner, leaf in _leaf_commands(command))
        else:
            yield name, command


def _settings(command: Any) -> dict[str, TyperOption]:
    return {_setting_name(each): each for each in command.params if isinstance(each, TyperOption)}


def _setting_name(option: Any) -> str:
    return next((flag for flag in option.opts if flag.startswith("--")), option.name).lstrip("-").replace("_", "-")


def _config_option(command: str, known: dict[str, dict[str, TyperOption]]) -> TyperOption:
    def load(context: typer.Context, config: str | None) -> None:
        if config:
            from streams.cli.options.settings_file import read_settings

            context.meta["settings_file"] = config
            context.meta["read_tables"] = lambda *borrowed: read_settings(config, [*borrowed, command], known)
            context.default_map = context.meta["read_tables"](*context.meta.get("borrowed_tables", ()))

    def declare(
        config: str | None = typer.Option(
            None,
            envvar=variable_name("config"),
            metavar="FILE",
            help=_CONFIG_HELP,
            callback=load,
            is_eager=True,
            expose_value=False,
        ),
    ) -> None:
        """Only its signature is used."""

    holder = typer.Typer(add_completion=False)
    holder.command()(declare)
    return _settings(typer.main.get_command(holder))["config"]


def _source(context: Any, parameter_name: str | None) -> str | None:
    source = context.get_parameter_source(parameter_name)
    return source.name if source else None


def _origin(error: typer.BadParameter) -> str | None:
    """Returns the variable or file that a bad value came from, unless it was typed on the command line."""
    if error.ctx is None or error.param is None:
        return None
    setting = _setting_name(error.param)
    origins = {
        "ENVIRONMENT": variable_name(setting),
        "DEFAULT_MAP": f"{error.ctx.meta.get('settings_file')}: {setting}",
    }
    return origins.get(_source(error.ctx, error.param.name) or "")


def _warn_of_misspelt_variables(known: Iterable[str]) -> None:
    # This is no error, because other programs set PIF_* too, as Kubernetes does for a service named pif.
    for name in os.environ.keys() - set(known):
        if name.startswith("PIF_") and (close := difflib.get_close_matches(name, list(known), 1, cutoff=0.88)):
            print(f"pif: {name} is not a setting and is ignored; did you mean {close[0]}?", file=sys.stderr)
