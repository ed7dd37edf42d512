"""Checked fields of a parsed message, which anyone may have written."""

from typing import Any

from pif_engine.errors import PifError

LATEST_SECONDS = 253_402_300_800  # This is the start of the year 10000.
LONGEST_M = 1e8
MOST_LEFT_OUT = 1e9
_NUMBER_TYPES = (float, int)


def field(message: Any, name: str, kind: type) -> Any:
    if type(message) is not dict:
        raise PifError(f"{name} should be in a JSON object")
    if type(value := message.get(name)) is not kind:
        raise PifError(f"{name} is missing or of the wrong type")
    return value


def number(message: dict[str, Any], name: str, most: float, default: float | None = None) -> float:
    value: Any = message.get(name, default)
    if type(value) not in _NUMBER_TYPES or not 0 <= value <= most:
        raise PifError(f"{name} is missing or is not a number from 0 to {most:g}")
    return value


def milliseconds(message: dict[str, Any], name: str) -> int:
    return round(1000 * number(message, name, LATEST_SECONDS))
