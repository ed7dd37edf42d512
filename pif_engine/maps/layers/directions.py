"""Finds out which way a layer's lines are driven, when no column with a usual name says so."""

import re
from collections import Counter

from pif_engine.maps.layers.layer_columns import DIRECTIONS, AttributeTable
from pif_engine.maps.layers.layer_files import Feature

_LIKELY_NAME = re.compile(r"(?<![a-z])dir(?![a-z])|direc|travel.?dir|traf.?dir|one.?way|^flow$|^sens|richt|sentido")
_UNMISTAKABLE = {"ft", "tf", "forward", "backward"}
_COMPASS = re.compile(r"|[nsew]{1,2}b?|(north|south|east|west)\w*")
_MOST_CODES = 8  # A column with more values is a bearing or a count.
_LEAST_RETRACED_SHARE = 0.1  # A layer of streets has a few lines that were drawn twice by mistake, but not this many.


def find_direction_column(table: AttributeTable) -> tuple[str | None, list[str]]:
    """Returns the one column whose values show that it holds directions, if any does, and what to tell the user."""
    readable, unclear = list[str](), list[str]()
    for column in table.columns:
        codes = {cell.lower() for cell in set(table.cells(column))}
        is_likely = _LIKELY_NAME.search(column.lower()) and not all(map(_COMPASS.fullmatch, codes - {"b"}))
        if (is_likely and len(codes) <= _MOST_CODES) or (codes & _UNMISTAKABLE and codes <= DIRECTIONS.keys()):
            (readable if codes <= DIRECTIONS.keys() and codes != {"t", "f"} else unclear).append(column)
    if len(readable) == 1:
        note = (
            f"its column {readable[0]} is taken for the direction of travel; --map-oneway-column names one, or '' none"
        )
        return readable[0], [note]
    if not readable + unclear:
        return None, []
    names = " or ".join(readable or unclear)
    advice = "choose one with --map-oneway-column" if readable else "write its codes as yes, no, -1, FT, TF or B"
    return None, [f"its column {names} may give directions of travel, but is not used; {advice}"]


def one_way_edges(features: list[Feature], is_two_way: list[bool], is_stated: list[bool]) -> list[int]:
    """Returns the rows that stand for one direction although they do not say so, if the layer is of directed edges.

    Such a layer, as OSMnx and FMM write, draws each two-way street once in each direction.
    """
    rows = [row for row, feature in enumerate(features) if is_two_way[row] and feature.parts]
    drawn = Counter(part for row in rows for part in features[row].parts)
    retraced = {row for row in rows if all(drawn[part[::-1]] > (part == part[::-1]) for part in features[row].parts)}
    if len(retraced) <= _LEAST_RETRACED_SHARE * len(rows):
        return []
    return [row for row in rows if row in retraced or not is_stated[row]]
