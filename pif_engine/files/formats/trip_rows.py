"""Tables with a whole trip in each row, as FMM takes them and as the Porto taxi data have them."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import orjson

from pif_engine.errors import BadRow, NotFixes, PifError
from pif_engine.files.blocks import Block, Record, blocks_of_records
from pif_engine.files.columns.layout import Chosen, is_untimed
from pif_engine.files.columns.names import meanings
from pif_engine.fixes.times import TimeReader
from pif_engine.io.long_cells import WKT_LINE, long_rows, wkt_parts
from pif_engine.io.text import Text

_ROWS_TO_JUDGE = 50
_JSON_LINE = re.compile(r"\[\s*\[\s*-?\d")
_PORTO_COLUMNS, _PORTO_INTERVAL_S = {"TRIP_ID", "TAXI_ID", "TIMESTAMP", "POLYLINE"}, 15


def line_column(head: str) -> str | None:
    """Returns the column that holds each row's trip, if no other column holds a position."""
    if "[" not in head and "LINESTRING" not in head.upper():
        return None
    rows: list[list[str]] = []
    with suppress(PifError):  # The head may end inside a cell.
        for _, cells in islice(long_rows([head]), _ROWS_TO_JUDGE):
            rows.append(cells)
    for number, cells in enumerate(rows[1:], 1):
        for name, cell in zip(rows[0], cells, strict=False):
            if WKT_LINE.fullmatch(cell) or _JSON_LINE.match(cell):
                # The first row may be a title, so the header is looked for in every row above the first line.
                others = [meanings(other) for row in rows[:number] for other in row if other != name]
                return None if any("lat" in each or "position" in each for each in others) else name
    return None


def trip_blocks(text: Text, column: str, chosen: Chosen) -> Iterator[Block | BadRow]:
    return blocks_of_records(_records(text, column, chosen), chosen)


def _records(text: Text, column: str, chosen: Chosen) -> Iterator[Record | BadRow]:
    rows = long_rows(text())
    _, header = next(rows)
    if is_porto := _PORTO_COLUMNS.issubset(map(str.upper, header)):
        header, column = [name.upper() for name in header], column.upper()
    has_ids = any("vehicle_id" in meanings(name) for name in header)
    time_columns = [name for name in header if {"time", "date"} & meanings(name).keys() or name == chosen.get("time")]
    time_columns += [name for name in header if name.lower() in ("times", "timestamps")]
    has_trip = has_times = False
    for line, cells in rows:
        row: dict[str, Any] = dict(zip(header, cells, strict=False))
        try:
            points = _points(row.pop(column))
            if not points:
                raise ValueError
            has_trip = True
            times = _porto_times(row, len(points)) if is_porto else _listed_times(row, time_columns, len(points))
        except (ValueError, TypeError, LookupError, PifError):
            yield BadRow(line, f"its {column} is not a list of positions, or its time is unreadable")
            continue
        if times is None and not is_untimed(chosen):
            yield BadRow(line, f"it has no list of {len(points)} times for the points of its {column}")
            continue
        has_times = True
        shared = {name: cell for name, cell in row.items() if name not in time_columns}
        if is_porto or not has_ids:
            shared["vehicle_id"] = row["TRIP_ID"] if is_porto else f"line {line}"
        for number, (lon, lat) in enumerate(points):
            yield (
                line,
                shared
                | {"lon": lon, "lat": lat}
                | ({str(chosen.get("time") or "time"): times[number]} if times else {}),
            )
    if has_trip and not has_times:
        raise NotFixes(
            f"each row holds a trip in {column}, but no column lists a time for each point; "
            "add one, or give --columns time= to match the points in their order"
        )


def _points(cell: str) -> list[tuple[float, float]]:
    if cell.startswith("["):
        return [(float(lon), float(lat)) for lon, lat, *_ in orjson.loads(cell)]
    return [point for part in wkt_parts(cell) for point in part]


def _porto_times(row: dict[str, str], count: int) -> list[Any]:
    """The challenge's description gives the interval, which its files do not."""
    start_s = TimeReader().seconds(row["TIMESTAMP"])
    return [start_s + _PORTO_INTERVAL_S * number for number in range(count)]


def _listed_times(row: dict[str, str], columns: list[str], count: int) -> list[Any] | None:
    for name in columns:
        times = [each.strip(" \"'") for each in re.split("[,;]", row.get(name, "").strip("[]{} "))]
        if len(times) == count and all(times):
            return times
    return None
