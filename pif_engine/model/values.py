"""Checks on the numbers in a model file."""

from typing import Any

from pif_engine.errors import PifError


def checked_number(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise PifError(f"the model's {name} must be a number from {low:g} to {high:g}, not {value!r:.40}")
    return float(value)


def checked_numbers(name: str, values: Any, low: float, high: float) -> dict[str, float]:
    if not isinstance(values, dict):
        raise PifError(f"the model's {name} must be an object of names and numbers")
    return {key: checked_number(f"{name}[{key!r:.80}]", value, low, high) for key, value in values.items()}
