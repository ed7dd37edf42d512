"""The TOML settings file. Keys are flags without their dashes; a table named after a command holds for it alone."""

import difflib
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from typer.core import TyperOption

from pif_engine.errors import PifError
from streams.text_files import read_text


def read_settings(path: str, tables: Sequence[str], known: Mapping[str, Mapping[str, TyperOption]]) -> dict[str, Any]:
    """Returns the values, by parameter name, of the command that is last in `tables`. A later table wins.

    The keys of the whole file are checked against `known`.
    """
    everywhere = {setting for settings in known.values() for setting in settings}
    found: dict[tuple[str, str], Any] = {}
    for table, key, value in _entries(_parse(path)):
        if table and table not in known:
            raise PifError(f"{path}: [{table}] is not a command{_suggestion(table, known)}")
        allowed = known[table] if table else everywhere
        if key not in allowed:
            owner = f"pif {table.replace('.', ' ')}" if table else "any command"
            raise PifError(f"{path}: {key!r} is not a setting of {owner}{_suggestion(key, allowed)}")
        if (table, key) in found:
            raise PifError(f"{path}: {key} is set twice")
        found[table, key] = value
    return {
        str(option.name): _as_typed(found[table, setting], option, f"{path}: {setting}")
        for table in ("", *tables)
        for setting, option in known[tables[-1]].items()
        if (table, setting) in found
    }


def _parse(path: str) -> dict[str, Any]:
    text = read_text(path, "settings file")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise PifError(f"{path} is not valid TOML: {error}{_syntax_hint(text, str(error))}") from None


def _syntax_hint(text: str, error: str) -> str:
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    if pasted := re.search("[\u00a0\u200b\u2018\u2019\u201c\u201d]", line):
        return f"; the line has a {unicodedata.name(pasted[0]).lower()}"
    if "\\" in line:
        return "; text with backslashes needs single quotes"
    return "; text needs quotes" if re.search(r"^[^=]*=\s*[^\s\"'\[]", line) else ""


def _entries(table: dict[str, Any], name: str = "") -> Iterator[tuple[str, str, Any]]:
    for written, value in table.items():
        key = written.lower().replace("_", "-")
        if isinstance(value, dict):
            yield from _entries(value, f"{name}.{key}" if name else key)
        else:
            yield name, key, value


def _as_typed(value: Any, option: TyperOption, where: str) -> str | list[str]:
    """Returns the value as it would be typed after the flag, so that one parser checks every source."""
    if isinstance(value, list) and not (option.multiple or option.nargs > 1):
        raise PifError(f"{where} takes one value, not a list")
    texts = [str(each).lower() if isinstance(each, bool) else str(each) for each in _as_list(value)]
    return texts if option.multiple or option.nargs > 1 else texts[0]


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _suggestion(word: str, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(word, list(choices), 1)
    return f"; did you mean {close[0]}?" if close else ""
