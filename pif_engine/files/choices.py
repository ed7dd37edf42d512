"""What the reader took for each field of a file, in words."""

from pif_engine.files.conversion import Converted
from pif_engine.fixes.values import shown

_ORDER = (
    "vehicle_id",
    "date",
    "time",
    "lat",
    "north_south",
    "lon",
    "east_west",
    "position",
    "speed",
    "heading",
    "accuracy",
)
_UNSTATED = {"speed": "unused", "heading": "", "accuracy": "m"}


def choices_of(file: Converted) -> str:
    """Returns text such as `vehicle_id='Asset', time='Zeit' (in UTC assumed)`, in the form that --columns takes."""
    layout, parts = file.layout, []
    has_columns = layout.origin is None or layout.origin.has_columns
    if file.how_read.get("vehicle_id") == "":
        parts.append("one vehicle named after the file")
    for field in _ORDER:
        if field not in layout.places or file.how_read.get(field) == "":
            continue
        column = shown(layout.names[field]) if field in layout.names else str(layout.places[field] + 1)
        how = file.how_read.get(field) or " ".join(file.units.get(field, ())) or layout.units.get(field)
        if field in _UNSTATED and (field == "heading" or field not in file.units):
            how = _UNSTATED[field]
        parts.append(field + (f"={column}" if has_columns else "") + (f" ({how})" if how else ""))
    return (f"{layout.origin.name}: " if layout.origin else "") + ", ".join(parts)
