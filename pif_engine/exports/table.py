"""Columns of results, which read as rows of plain Python and convert to Arrow, pandas and GeoPandas.

None of those libraries is imported until a conversion needs it.
"""

from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple, overload

import numpy as np
import orjson

from pif_engine.errors import PifError, extra_needed
from pif_engine.exports.geometry import Geometries, GeometryType

GEOMETRY = "geometry"

Column = Any
"""A masked array of numbers, or an array of objects in which None stands for no value."""


class TableSchema(NamedTuple):
    types: Mapping[str, Any]
    """Each column is of `str`, `float`, `int`, `bool` or `list[int]`, and may lack values."""
    geometry_type: GeometryType | None = None

    def with_texts(self, names: Sequence[str]) -> "TableSchema":
        """Returns the schema with more columns of text, for the user's own fields."""
        if taken := [name for name in names if name in self.types or name == GEOMETRY]:
            raise PifError(f"--keep-fields cannot add {taken[0]}, because this output has its own")
        return self._replace(types={**self.types, **dict.fromkeys(names, str)})

    def to_arrow(self) -> Any:
        """Returns the Arrow schema, whose metadata describes the geometry as GeoParquet 1.1 does."""
        pa = import_pyarrow()
        types = {str: pa.string(), float: pa.float64(), int: pa.int64(), bool: pa.bool_()}
        types[list[int]] = pa.list_(pa.int64())
        fields = [(name, types[kind]) for name, kind in self.types.items()]
        if self.geometry_type is None:
            return pa.schema(fields)
        # With no `crs`, the coordinates are WGS 84 longitude and latitude.
        column = {"encoding": "WKB", "geometry_types": [self.geometry_type]}
        geo = {"version": "1.1.0", "primary_column": GEOMETRY, "columns": {GEOMETRY: column}}
        return pa.schema([*fields, (GEOMETRY, pa.binary())], {"geo": orjson.dumps(geo)})


class ResultTable(Sequence[dict[str, Any]]):
    """A sequence of rows, each of which is a dict with None for a missing value."""

    def __init__(
        self,
        schema: TableSchema,
        columns: Mapping[str, Column],
        geometries: Geometries | None = None,
        pandas_index: Any = None,
    ) -> None:
        self._schema, self._geometries, self._pandas_index = schema, geometries, pandas_index
        self._columns = {name: columns[name] for name in schema.types}

    @classmethod
    def of_rows(
        cls, schema: TableSchema, rows: Sequence[Sequence[Any]], geometries: Geometries | None = None
    ) -> "ResultTable":
        columns = list(zip(*rows, strict=True)) or [()] * len(schema.types)
        arrays = (np.fromiter(column, object, len(rows)) for column in columns)
        return cls(schema, dict(zip(schema.types, arrays, strict=True)), geometries)

    def __len__(self) -> int:
        return len(next(iter(self._columns.values())))

    @overload
    def __getitem__(self, index: int) -> dict[str, Any]: ...
    @overload
    def __getitem__(self, index: slice) -> list[dict[str, Any]]: ...
    def __getitem__(self, index: int | slice) -> dict[str, Any] | list[dict[str, Any]]:
        if isinstance(index, slice):
            return list(self._rows(index))
        row = range(len(self))[index]
        return next(self._rows(slice(row, row + 1)))

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return self._rows(slice(None))

    def __repr__(self) -> str:
        return f"<ResultTable of {len(self):,} rows: {', '.join(self._columns)}>"

    def to_arrow(self) -> Any:
        """Returns a `pyarrow.Table`, with the geometry as WKB."""
        pa, schema = import_pyarrow(), self._schema.to_arrow()
        columns = [*self._columns.values(), *([self._wkb()] if self._schema.geometry_type else [])]
        arrays = [pa.array(column, kind) for column, kind in zip(columns, schema.types, strict=True)]
        return pa.table(arrays, schema=schema)

    def to_pandas(self) -> Any:
        """Returns a `pandas.DataFrame`, without the geometry."""
        pandas = _import("pandas", "to get a DataFrame, install pandas")
        # A float cannot hold every id, so whole numbers that may be missing need the nullable type.
        columns = {
            name: pandas.array(column.tolist(), "Int64") if self._schema.types[name] is int else column
            for name, column in self._columns.items()
        }
        return pandas.DataFrame(columns, self._pandas_index, copy=True)

    def to_geopandas(self) -> Any:
        """Returns a `geopandas.GeoDataFrame` in WGS 84."""
        geopandas = _import("geopandas", "to get a GeoDataFrame, install geopandas")
        geometry = geopandas.GeoSeries.from_wkb(self._wkb(), crs="EPSG:4326").array
        return geopandas.GeoDataFrame(self.to_pandas(), geometry=geometry)

    def column(self, name: str) -> list[Any]:
        return self._columns[name].tolist()

    def geojson_geometries(self) -> list[dict[str, object] | None]:
        assert self._geometries is not None and self._schema.geometry_type
        return self._geometries.geojson(self._schema.geometry_type)

    def _wkb(self) -> list[bytes | None]:
        assert self._geometries is not None and self._schema.geometry_type
        return self._geometries.wkb(self._schema.geometry_type)

    def _rows(self, rows: slice) -> Iterator[dict[str, Any]]:
        columns = [column[rows].tolist() for column in self._columns.values()]
        return (dict(zip(self._columns, values, strict=True)) for values in zip(*columns, strict=True))


def number_column(values: np.ndarray, decimals: int | None = None) -> Column:
    """Returns a column of floats in which NaN stands for no value."""
    values = values.astype(np.float64)
    return np.ma.masked_invalid(values if decimals is None else values.round(decimals))


def text_column(texts: Sequence[str | None], places: np.ndarray) -> Column:
    """Returns a column of the texts at these places, in which a place of -1 stands for no value."""
    return np.array([*texts, None], object)[places]


def unicode_text(text: str) -> str:
    """Returns the text with each lone surrogate spelled out, since Arrow and JSON refuse them."""
    return text.encode(errors="backslashreplace").decode()


def import_pyarrow() -> Any:
    return _import("pyarrow", f"for Parquet and Arrow, {extra_needed('parquet')}")


def _import(name: str, advice: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise PifError(advice) from None
