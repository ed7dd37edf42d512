"""Where a message keeps the fields that no option names. The names are those of files, and one message decides."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from pif_engine.errors import NotFixes, PifError
from pif_engine.files.columns.layout import TRACCAR, find_layout, names_a_vehicle
from pif_engine.files.columns.spellings import STORED
from pif_engine.files.formats.json_points import flat

_MAX_NAMES, _MAX_NAME_CHARACTERS = 300, 100


def found_paths(record: Any, envelope: Any, given: Mapping[str, str]) -> tuple[dict[str, str], str | None] | None:
    """Returns the path of each field and the vendor's unit of speed, if the names leave no doubt about a fix."""
    names = [name for each in (record, envelope) if isinstance(each, dict) for name in flat(each)]
    names = [name for name in dict.fromkeys([*given.values(), *names]) if 0 < len(name) <= _MAX_NAME_CHARACTERS]
    return _found_paths(tuple(names), tuple(given.items())) if len(names) <= _MAX_NAMES else None


@lru_cache(maxsize=256)
def _found_paths(
    names: tuple[str, ...], given: tuple[tuple[str, str], ...]
) -> tuple[dict[str, str], str | None] | None:
    chosen = dict(given)
    try:
        layout = find_layout(names, chosen)
    except NotFixes:
        return None
    except PifError as error:
        raise PifError(f"{str(error).partition('; choose')[0]}; choose one with --feed-fields") from None
    # One message cannot show that a trip, a driver or an `id` stands for the vehicle, or when it was stored.
    if not ("vehicle_id" in chosen or names_a_vehicle(layout)) or (
        "time" not in chosen and layout.tier("time") == STORED
    ):
        return None
    if layout.origin and layout.origin.name == TRACCAR:
        raise PifError("the message is Traccar's; use --feed traccar")
    paths = dict(layout.names)
    if "position" in paths and "position" in layout.units:
        paths[layout.units["position"]] = paths.pop("position")
    return paths, layout.origin.speed_unit if layout.origin else None
