"""Matching on Spark: a function for `applyInArrow`, and its schema. Nothing here needs Spark to be installed."""

import os
import sys
import warnings
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

from pif_engine.api import ModelSource, match
from pif_engine.errors import PifError
from pif_engine.exports.points import POINTS
from pif_engine.exports.route_tables import LINKS, TRIPS
from pif_engine.exports.table import GEOMETRY
from pif_engine.files.fix_files import fixes_from_frame
from pif_engine.files.read_options import ReadOptions
from pif_engine.fixes.units import check_choice
from pif_engine.maps.load import load_map
from pif_engine.model.files import load_model
from pif_engine.model.parameters import Model
from pif_engine.network.network import Network
from pif_engine.tracking.matcher import STRATEGIES

_SCHEMAS = {"points": POINTS, "links": LINKS, "trips": TRIPS}
_SPARK_TYPES = {str: "string", float: "double", int: "bigint"}


def spark_function(
    map_file: str | os.PathLike[str],
    table: Literal["points", "links", "trips"] = "points",
    *,
    row_column: str | None = None,
    strategy: Literal["viterbi", "offline", "online", "lag"] = "viterbi",
    lag: int = 2,
    model: ModelSource = "default",
    options: ReadOptions | None = None,
) -> tuple[Callable[[Any], Any], str]:
    """Returns the two arguments of `applyInArrow`, for groups of whole vehicles.

    `map_file` is the name of a file that was given to `addFile`, or a path that every executor has.
    `row_column` names a column of whole numbers that says in which order the rows came. The points carry it, so that
    they join to the input.
    """
    check_choice("the table", table, _SCHEMAS)
    check_choice("the strategy", strategy, STRATEGIES)
    if not isinstance(map_file, str | os.PathLike):
        raise PifError(f"each executor opens the map itself, so give its file and not a {type(map_file).__name__}")
    # A model file is read here, because only the driver may have it.
    loaded_model = model if isinstance(model, Model) else load_model(model)
    types = {name: _SPARK_TYPES[kind] for name, kind in _SCHEMAS[table].types.items()} | {GEOMETRY: "binary"}
    carries_rows = table == "points" and row_column is not None
    if carries_rows and row_column is not None:
        if row_column.lower() in types:
            raise PifError(f"row_column cannot be {row_column!r}, because the points have a column of that name")
        types[row_column] = "bigint"

    def match_group(group: Any) -> Any:
        if row_column is not None:
            group = _in_row_order(group, row_column)
        fixes = fixes_from_frame(
            group if row_column is None else group.drop_columns(row_column), options, is_whole=False
        )
        for note in fixes.notes:
            warnings.warn(note, stacklevel=2)
        result = match(_network(map_file), fixes, strategy=strategy, lag=lag, model=loaded_model)
        rows = getattr(result, table).to_arrow()
        return rows.append_column(row_column, group[row_column].cast("int64")) if carries_rows else rows

    return match_group, ", ".join(f"`{name.replace('`', '``')}` {kind}" for name, kind in types.items())


def _in_row_order(group: Any, row_column: str) -> Any:
    """Undoes the shuffle, since the order decides between fixes that share a vehicle and a time."""
    from pyarrow import types

    if row_column not in group.column_names:
        raise PifError(f"row_column is {row_column!r}, but the columns are {', '.join(group.column_names)}")
    if not types.is_integer(group[row_column].type):
        raise PifError(f"row_column must hold whole numbers, and {row_column!r} holds {group[row_column].type}")
    return group.sort_by(row_column)


def _network(map_file: str | os.PathLike[str]) -> Network:
    path = Path(map_file)
    pyspark = sys.modules.get("pyspark")
    if pyspark and pyspark.TaskContext.get():  # Outside a task, as in a user's test, Spark has shipped no files.
        shipped = Path(pyspark.SparkFiles.get(os.fspath(map_file)))
        path = shipped if shipped.exists() else path
    if not path.exists():
        raise PifError(f"this executor has no map {map_file}; give the file to addFile, and its bare name to pif")
    return _opened(path.absolute(), path.stat().st_mtime_ns)


@lru_cache(maxsize=1)
def _opened(path: Path, modified_ns: int) -> Network:
    """Keeps the map for a worker's later groups. The time is in the key, so a file that is replaced is read anew."""
    return load_map(path)
