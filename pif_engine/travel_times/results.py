"""The message of `pif.travel-times`. schemas/ describes it."""

import hashlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import orjson

from pif_engine.drives.fields import LATEST_SECONDS, LONGEST_M, field, number
from pif_engine.errors import PifError

DIGEST_DIGITS = 12
_LARGEST = 1e12
_HISTORY_FIELDS = ("usual_time", "free_flow_ratio", "low", "high", "live_share")


class Result(NamedTuple):
    link: str
    way: int | None
    from_node: int | None
    to_node: int | None
    length: float
    window_start: int
    window_end: int
    travel_time: float
    speed: float
    spread: float
    vehicles: int
    traversals: int
    weight: float
    # This is set only if there is a history.
    usual_time: float | None = None
    free_flow_ratio: float | None = None
    low: float | None = None
    high: float | None = None
    live_share: float | None = None
    # This is set only on request.
    openlr: str | None = None

    def fields(self) -> dict[str, Any]:
        return present_fields(self)

    def message(self) -> dict[str, Any]:
        return with_id(self.link, self.fields())


def present_fields(row: NamedTuple) -> dict[str, Any]:
    """Returns a row's fields, without the optional ones that have no value."""
    fields = dict(zip(row._fields, row, strict=True))
    for name in row._field_defaults:
        if fields[name] is None:
            del fields[name]
    return fields


def with_id(name: str, fields: dict[str, Any]) -> dict[str, Any]:
    """Returns the fields with an id that ends in their digest, so that a revision has a new id and a repeat has the
    same.
    """
    digest = digests([orjson.dumps(list(fields.values()))])
    return {"id": f"{name}@{fields['window_start']}-{fields['window_end']}/{digest}", **fields}


def digests(value_lists: Iterable[bytes]) -> str:
    """Takes the values of each result's fields as a JSON array, and returns their digests end to end."""
    return b"".join([hashlib.blake2b(each, digest_size=DIGEST_DIGITS // 2).digest() for each in value_lists]).hex()


def read_result(message: dict[str, Any]) -> Result:
    """Returns the result in a parsed message. Raises PifError, with the reason, if it is not one."""
    way, from_node, to_node = (
        None if message.get(name) is None else field(message, name, int) for name in ("way", "from_node", "to_node")
    )
    result = Result(
        link=field(message, "link", str),
        way=way,
        from_node=from_node,
        to_node=to_node,
        length=float(number(message, "length", LONGEST_M)),
        window_start=int(number(message, "window_start", LATEST_SECONDS)),
        window_end=int(number(message, "window_end", _LARGEST)),
        travel_time=float(number(message, "travel_time", _LARGEST)),
        speed=float(number(message, "speed", _LARGEST)),
        spread=float(number(message, "spread", _LARGEST)),
        vehicles=int(number(message, "vehicles", _LARGEST)),
        traversals=int(number(message, "traversals", _LARGEST)),
        weight=float(number(message, "weight", _LARGEST)),
        openlr=field(message, "openlr", str) if "openlr" in message else None,
        **{name: float(number(message, name, _LARGEST)) for name in _HISTORY_FIELDS if "usual_time" in message},
    )
    if min(result.travel_time, result.weight) < 1 / _LARGEST:
        raise PifError("travel_time and weight must be above 0")
    return result
