"""Finds and reads a line layer's columns of ids, directions, speeds and classes."""

from pif_engine.errors import PifError
from pif_engine.maps.layers.layer_files import Feature
from pif_engine.maps.source.layer_options import LayerOptions
from pif_engine.maps.source.polylines import plain_text
from pif_engine.maps.source.tags import KMH_PER_UNIT, parse_speed_mps

USUAL_IDS = ("linkid", "segmentid", "id", "osmid", "objectid", "fid")
USUAL_ONE_WAYS = ("oneway", "dirtravel")
USUAL_SPEEDS = ("maxspeed", "speedlimit", "speed", "speedkph", "speedkmh", "speedmph", "speedlimitmph")
USUAL_CLASSES = ("highway", "fclass")
USUAL_NAMES = ("name", "streetname", "roadname")

FORWARD, BACKWARD, BOTH, CLOSED = range(4)
DIRECTIONS = {
    **dict.fromkeys(("yes", "y", "true", "1", "ft", "f", "forward"), FORWARD),
    **dict.fromkeys(("-1", "tf", "t", "backward", "reverse"), BACKWARD),
    **dict.fromkeys(("", "no", "n", "false", "0", "b", "both", "reversible", "alternating"), BOTH),
    "closed": CLOSED,
}


class AttributeTable:
    def __init__(self, features: list[Feature]) -> None:
        self.features = features
        self.columns = list(dict.fromkeys(column for feature in features for column in feature.properties))

    def column(self, named: str | None, usual: tuple[str, ...]) -> str | None:
        """Returns the column that the user named, or else the first with a usual name.

        Case, blanks and underscores do not matter.
        """
        if named in self.columns:
            return named
        by_letters = {_letters(column): column for column in self.columns}
        found = next((by_letters[name] for name in ([_letters(named)] if named else usual) if name in by_letters), None)
        # GeoJSON and GeoPackage keep a feature's own id apart from its columns.
        is_own_id = usual is USUAL_IDS and named and named.lower() in ("id", "fid")
        if is_own_id and not found:
            return ""
        if named and not found:
            raise PifError(f"it has no column {named}; its columns are: {', '.join(self.columns) or 'none'}")
        return found

    def cells(self, column: str | None) -> list[str]:
        """Returns a column's cells, or the features' own ids if the name is empty."""
        if column is None:
            return [""] * len(self.features)
        return [plain_text(feature.properties.get(column) if column else feature.id) for feature in self.features]


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


def read_ids(table: AttributeTable, named: str | None) -> list[str]:
    return table.cells(table.column(named, USUAL_IDS)) if named else _usual_ids(table)


def _usual_ids(table: AttributeTable) -> list[str]:
    """Returns the ids in a column with a usual name, or else the features' own ids, or else their numbers."""
    for column in (table.column(None, USUAL_IDS), ""):
        ids = table.cells(column)
        if all(text or not feature.parts for text, feature in zip(ids, table.features, strict=True)):
            return ids
    return [str(row + 1) for row in range(len(table.features))]


def read_directions(table: AttributeTable, column: str | None) -> list[int]:
    cells = [cell.lower() for cell in table.cells(column)]
    if set(cells) == {"t", "f"}:
        raise PifError(f"T and F in the column {column} may be true and false, or to and from; write yes/no or FT/TF")
    # Beside FT and TF, N is Esri's code for no traffic. Elsewhere it answers "one-way?".
    meanings = DIRECTIONS | {"n": CLOSED} if {"ft", "tf"}.intersection(cells) else DIRECTIONS
    for row, cell in enumerate(cells):
        if cell not in meanings:
            raise PifError(f"feature {row + 1} has {cell!r} in the column {column}; use yes, no, -1, FT, TF or B")
    return [meanings[cell] for cell in cells]


def read_speeds_mps(table: AttributeTable, column: str | None, options: LayerOptions) -> list[float | None]:
    unit = (options.speed_unit or ("mph" if "mph" in (column or "").lower() else "km/h")).lower()
    if unit not in KMH_PER_UNIT:
        raise PifError(f"the speed unit is km/h, mph, knots or m/s, not {unit}")
    cells = table.cells(column)
    speeds_mps = {cell: parse_speed_mps(cell, unit) for cell in set(cells)}
    if options.speed_column and not any(speeds_mps.values()):
        raise PifError(f"the column {column} holds no speeds; its first value is {cells[0]!r}")
    return [speeds_mps[cell] for cell in cells]
