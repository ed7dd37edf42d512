"""The options that copy a user's own fields to the outputs, and select by them."""

from typing import Annotated

import typer

from pif_engine.errors import PifError
from pif_engine.fixes.kept_fields import FieldChoice, field_text
from streams.cli.options.groups import option_group

_PANEL = "Your own fields"
_KEEP_HELP = "Copy these input fields to each position, step and trip. Results that pool vehicles have none."
_WHERE_HELP = "Use only what has this value. Repeat it to allow more values, or to test more fields."


def _field_choice(
    keep_fields: Annotated[str | None, typer.Option(metavar="A,B", help=_KEEP_HELP, rich_help_panel=_PANEL)] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="FIELD=VALUE", help=_WHERE_HELP, rich_help_panel=_PANEL)
    ] = None,
) -> FieldChoice:
    allowed: dict[str, tuple[str, ...]] = {}
    for condition in where or ():
        name, equals, value = map(field_text, condition.partition("="))
        if not (name and equals):
            raise PifError(f"--where takes FIELD=VALUE, not {condition!r}")
        allowed[name] = (*allowed.get(name, ()), value)
    kept = filter(None, map(field_text, (keep_fields or "").split(",")))
    return FieldChoice(tuple(dict.fromkeys(kept)), allowed)


with_field_options = option_group("choice", _field_choice)
"""Decorates a command that has the parameter `choice: FieldChoice`."""
