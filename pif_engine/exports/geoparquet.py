"""Tables as Parquet, which is GeoParquet 1.1 if they have a geometry."""

import tempfile
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from pif_engine.exports.table import ResultTable, TableSchema, import_pyarrow

ROWS_IN_GROUP = 50_000


def parquet(schema: TableSchema, tables: Iterable[ResultTable]) -> Iterator[bytes]:
    """Returns one file with the rows of all the tables."""
    arrow_schema = schema.to_arrow()  # This comes first, because it explains a missing extra.
    import pyarrow.parquet

    with tempfile.TemporaryFile(prefix="pif-") as file:
        with pyarrow.parquet.ParquetWriter(file, arrow_schema, compression="zstd") as writer:
            for group in _row_groups(tables):
                writer.write_table(group)
        file.seek(0)
        yield from iter(partial(file.read, 2**20), b"")


def _row_groups(tables: Iterable[ResultTable]) -> Iterator[Any]:
    """Joins small tables, since a file of small row groups is large and slow to read."""
    pa, waiting, row_count = import_pyarrow(), [], 0
    for table in tables:
        waiting.append(table.to_arrow())
        row_count += len(table)
        if row_count >= ROWS_IN_GROUP:
            yield pa.concat_tables(waiting)
            waiting, row_count = [], 0
    if row_count:
        yield pa.concat_tables(waiting)
