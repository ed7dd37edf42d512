"""DataFrames, Arrow tables and Parquet. Neither pandas nor pyarrow is imported until it is needed."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pif_engine.errors import PifError, extra_needed
from pif_engine.files.blocks import Block, Cells
from pif_engine.files.columns.layout import Chosen, Layout, find_layout
from pif_engine.io.sources import Source

_PARQUET_BLOCK_ROWS = 100_000
_Column = tuple[Cells, bool]
"""The cells, and whether they are datetimes in UTC."""


def parquet_blocks(source: Source, chosen: Chosen) -> Iterator[Block]:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise PifError(f"to read Parquet, {extra_needed('parquet')}") from None
    with source.seekable() as opened:
        try:
            file = pyarrow.parquet.ParquetFile(opened, buffer_size=2**20, pre_buffer=False)
            layout, first_row = find_layout(file.schema_arrow.names, chosen), 1
            for batch in file.iter_batches(_PARQUET_BLOCK_ROWS, columns=list(dict.fromkeys(layout.names.values()))):
                yield _arrow_block(pyarrow.Table.from_batches([batch]), layout, first_row)
                first_row += len(batch)
        except (pyarrow.ArrowException, OSError) as error:
            raise PifError(f"it is not a whole Parquet file ({str(error).strip()})") from None


def frame_blocks(frame: Any, chosen: Chosen) -> Iterator[Block]:
    if hasattr(frame, "to_arrow") and not hasattr(frame, "iloc"):  # This is a Polars frame.
        frame = frame.to_arrow()
    if hasattr(frame, "column_names"):
        yield _arrow_block(frame, find_layout(frame.column_names, chosen), 1)
    elif hasattr(frame, "iloc") and hasattr(frame, "columns"):
        columns = {str(name): frame.iloc[:, place] for place, name in enumerate(frame.columns)}
        for level, name in enumerate(frame.index.names):
            values = frame.index.get_level_values(level)
            if name is not None or values.dtype.kind == "M":
                columns.setdefault("time" if name is None else str(name), values.to_series())
        yield _block(
            find_layout(list(columns), chosen), lambda name: _from_pandas(columns[name]), range(1, len(frame) + 1)
        )
    else:
        raise PifError(f"expected a pandas or Polars DataFrame or an Arrow table, not {type(frame).__name__}")


def _arrow_block(table: Any, layout: Layout, first_row: int) -> Block:
    return _block(layout, lambda name: _from_arrow(table.column(name)), range(first_row, first_row + len(table)))


def _block(layout: Layout, read: Callable[[str], _Column], rows: range) -> Block:
    columns = {field: read(name) for field, name in layout.names.items()}
    is_utc = "time" in columns and columns["time"][1]
    return Block(rows, {field: column[0] for field, column in columns.items()}, layout, "row", is_utc)


def _from_arrow(column: Any) -> _Column:
    from pyarrow import types

    if types.is_timestamp(column.type):
        return column.to_numpy(), column.type.tz is not None
    if types.is_floating(column.type) or (types.is_integer(column.type) and not column.null_count):
        return column.to_numpy(), False
    return column.to_pylist(), False


def _from_pandas(series: Any) -> _Column:
    if series.dtype.kind == "M":
        is_aware = series.dt.tz is not None
        return (series.dt.tz_convert("UTC").dt.tz_localize(None) if is_aware else series).to_numpy(), is_aware
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "fiu":
        return series.to_numpy(), False
    return [None if absent else value for value, absent in zip(series.tolist(), series.isna(), strict=True)], False
