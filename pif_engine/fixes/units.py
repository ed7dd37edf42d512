"""Units that other systems use, as factors to ours."""

import re
from collections.abc import Mapping

from pif_engine.errors import PifError
from pif_engine.fixes.words import plain

MPS_PER_SPEED_UNIT = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "knots": 1852 / 3600}
METRES_PER_LENGTH_UNIT = {"m": 1.0, "ft": 0.3048}
TIME_UNITS_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
FACTORS = {"speed": MPS_PER_SPEED_UNIT, "heading": {"degrees": 1.0}, "accuracy": METRES_PER_LENGTH_UNIT}
PER_DEGREE = {"1e-6 degrees": 1e6, "1e-7 degrees": 1e7}
CLOCK_DIGITS = ("hhmmss", "hhmm")
"""Times of day that are written without colons."""

_SPELLINGS = {
    "speed": {
        "m/s": "mps ms msec ms1 mpers mpersec meterspersecond metrespersecond meterpersecond meterssecond meterssec мс",
        "km/h": """kmh kph kmph kmhr kmhour kmh1 kmperh kmperhr kmperhour kilometersperhour kilometresperhour
            kilometerperhour kilometershour kmu kmuur kmt kmstd kmgodz kmhod kmhora kmora кмч""",
        "mph": "mph mih mihr milesh mileshr mileshour milesperhour mileperhour miperh miperhr miperhour",
        "knots": "knots knot kn kt kts knoten noeuds nœuds nudos nodi nos knopen knop",
    },
    "accuracy": {"m": "m meter meters metre metres", "ft": "ft feet"},
    "time": {
        "s": "s sec secs seconds",
        "ms": "ms millis milliseconds",
        "hhmmss": "hhmmss",
        "hhmm": "hhmm",
    },
    "lat": {"1e-6 degrees": "e6", "1e-7 degrees": "e7"},
    "heading": {"degrees": "deg degree degrees grad"},
}
UNITS_BY_WORD = {
    field: {word: unit for unit, words in units.items() for word in words.split()}
    for field, units in (_SPELLINGS | {"lon": _SPELLINGS["lat"]}).items()
}
"""This gives, for each field, the unit that a plain word in a name or a cell stands for."""

_MEASURE = re.compile(r"\s*(\d+(?:[.,]\d+)?)\s*(\D.{0,24})")


def split_unit(field: str, cell: str) -> tuple[float, str] | None:
    """Returns the number and the unit of a cell such as `28.8 km/h` or `351°`."""
    if not (measure := _MEASURE.fullmatch(cell)):
        return None
    word = "deg" if measure[2].strip() in ("°", "\u00ba") else plain(measure[2])
    unit = UNITS_BY_WORD[field].get(word)
    return (float(measure[1].replace(",", ".")), unit) if unit else None


def check_choice(what: str, value: str | None, choices: Mapping[str, object] | tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise PifError(f"{what} must be one of {', '.join(choices)}, not {value!r}")
