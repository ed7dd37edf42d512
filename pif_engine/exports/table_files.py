"""Tables as CSV, JSON Lines, GeoJSON and Parquet."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import BinaryIO

import orjson

from pif_engine.drives.writers import write_collection
from pif_engine.exports.geoparquet import parquet
from pif_engine.exports.table import ResultTable, TableSchema
from pif_engine.io.spreadsheet import text_cell

TableWriter = Callable[[TableSchema, BinaryIO, Iterable[ResultTable]], None]


def write_parquet(schema: TableSchema, file: BinaryIO, tables: Iterable[ResultTable]) -> None:
    file.writelines(parquet(schema, tables))


def write_csv(schema: TableSchema, file: BinaryIO, tables: Iterable[ResultTable]) -> None:
    file.write((",".join(map(text_cell, schema.types)) + "\n").encode())
    for table in filter(None, tables):
        columns = [(_text_cells if kind is str else _number_cells)(table.column(n)) for n, kind in schema.types.items()]
        file.write(b"\n".join(map(b",".join, zip(*columns, strict=True))) + b"\n")


def write_json_lines(_: TableSchema, file: BinaryIO, tables: Iterable[ResultTable]) -> None:
    for table in tables:
        file.writelines(orjson.dumps(row, option=orjson.OPT_APPEND_NEWLINE) for row in table)


def write_geojson(_: TableSchema, file: BinaryIO, tables: Iterable[ResultTable]) -> None:
    features = (
        orjson.dumps({"type": "Feature", "properties": row, "geometry": geometry})
        for table in tables
        for row, geometry in zip(table, table.geojson_geometries(), strict=True)
    )
    write_collection(file, features)


TABLE_WRITERS: dict[str, TableWriter] = {
    ".csv": write_csv,
    ".parquet": write_parquet,
    ".geojson": write_geojson,
    ".jsonl": write_json_lines,
}


def _text_cells(texts: list[str | None]) -> list[bytes]:
    return list(map(cache(lambda text: text_cell(text or "").encode()), texts))


def _number_cells(numbers: list[float | None]) -> list[bytes]:
    return orjson.dumps(numbers)[1:-1].replace(b"null", b"").split(b",")
