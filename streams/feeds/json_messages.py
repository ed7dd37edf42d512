"""Our own message: one fix, or an array of one vehicle's fixes."""

from collections.abc import Callable
from typing import Any

import orjson

from pif_engine.errors import PifError
from pif_engine.fixes import Fix
from pif_engine.fixes.kept_fields import with_fields
from pif_engine.fixes.values import fix_from_mapping
from streams.feeds.settings import MAX_FIXES_PER_MESSAGE, MAX_MESSAGE_BYTES


def decode_json(message: bytes) -> list[Fix]:
    return one_vehicles_fixes(parse_json(message), fix_from_mapping)


def decode_json_with_fields(message: bytes) -> list[Fix]:
    """Decodes a message of the repartition topic, where a fix has the user's own fields under `fields`."""
    return one_vehicles_fixes(
        parse_json(message), lambda each: with_fields(fix_from_mapping(each), each.get("fields", {}))
    )


def check_size(message: bytes | None) -> None:
    if not message:
        raise PifError("the message is empty")
    if len(message) > MAX_MESSAGE_BYTES:
        raise PifError(f"the message has {len(message):,} bytes; the limit is {MAX_MESSAGE_BYTES:,}")


def check_count(count: int) -> None:
    if count > MAX_FIXES_PER_MESSAGE:
        raise PifError(f"the message has {count:,} fixes; the limit is {MAX_FIXES_PER_MESSAGE:,}")


def parse_json(message: bytes) -> Any:
    check_size(message)
    try:
        return orjson.loads(message.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError as error:
        hint = "; if it has Schema Registry framing, use --feed registry" if message[0] == 0 else ""
        raise PifError(f"the message is not JSON: {error}{hint}") from None


def one_vehicles_fixes(document: Any, to_fix: Callable[[dict[str, Any]], Fix]) -> list[Fix]:
    if type(document) is dict:
        return [to_fix(document)]
    if type(document) is not list:
        raise PifError("the message is neither an object nor an array")
    if not document:
        raise PifError("the array holds no fixes")
    check_count(len(document))
    fixes: list[Fix] = []
    for item in document:
        try:
            if type(item) is not dict:
                raise PifError("it is not an object")
            fixes.append(to_fix(item))
        except PifError as error:
            raise PifError(f"item {len(fixes) + 1} of the array: {error}") from None
        if fixes[-1].vehicle_id != fixes[0].vehicle_id:
            raise PifError(f"item {len(fixes)} of the array is of another vehicle; an array holds one vehicle's fixes")
    return fixes
