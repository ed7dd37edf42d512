"""Predicted trip times as CSV or Parquet."""

from collections.abc import Sequence
from typing import BinaryIO

from pif_engine.exports.table import ResultTable, TableSchema, unicode_text
from pif_engine.exports.table_files import TABLE_WRITERS
from pif_engine.history.trips import Trip

_SCHEMA = TableSchema(dict.fromkeys(Trip._fields, float) | {"id": str, "breaks_rule": bool, "problem": str})


def write_trips(suffix: str, file: BinaryIO, trips: Sequence[Trip]) -> None:
    rows = [(unicode_text(trip.id), *trip[1:-1], unicode_text(trip.problem) or None) for trip in trips]
    TABLE_WRITERS[suffix](_SCHEMA, file, [ResultTable.of_rows(_SCHEMA, rows)])
