"""Matching on Spark: a function for `applyInArrow`, and its schema. Nothing here needs Spark to be installed."""

import os
import sys
import warnings
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

from pif_engine.api import ModelSource
from pif_engine.drives.drives import Part
from pif_engine.errors import PifError
from pif_engine.exports.points import POINTS, point_table
from pif_engine.exports.route_tables import LINKS, TRIPS, link_table, trip_table
from pif_engine.exports.table import GEOMETRY
from pif_engine.files.fix_files import fixes_from_frame
from pif_engine.files.read_options import ReadOptions
from pif_engine.fixes.units import check_choice
from pif_engine.maps.load import load_map
from pif_engine.model.files import load_model, model_from_json, model_to_json
from pif_engine.model.parameters import Model
from pif_engine.tracking.matcher import STRATEGIES, Matcher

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
    model_json = model_to_json(model if isinstance(model, Model) else load_model(model))
    schema = _spark_schema(table, row_column)

    def match_group(group: Any) -> Any:
        if row_column is not None:
            group = _in_row_order(group, row_column)
        fixes = group if row_column is None else group.drop_columns(row_column)
        file = fixes_from_frame(fixes, options, is_whole=False)
        for note in file.notes:
            warnings.warn(note, stacklevel=2)
        path = _path_on_executor(map_file)
        # As in `pif match`, only points get probabilities. The search for them can settle a near tie the other way.
        matcher = _matcher(path, path.stat().st_mtime_ns, model_json, strategy, lag, table == "points")
        estimates = matcher.match(file.fixes)
        if table != "points":
            return (link_table if table == "links" else trip_table)(Part(estimates)).to_arrow()
        points = point_table(file.fixes, estimates, file.rows).to_arrow()
        return points if row_column is None else points.append_column(row_column, group[row_column].cast("int64"))

    return match_group, schema


def _spark_schema(table: str, row_column: str | None) -> str:
    types = {name: _SPARK_TYPES[kind] for name, kind in _SCHEMAS[table].types.items()} | {GEOMETRY: "binary"}
    if table == "points" and row_column is not None:
        if row_column.lower() in types:
            raise PifError(f"row_column cannot be {row_column!r}, because the points have a column of that name")
        types[row_column] = "bigint"
    return ", ".join(f"`{name.replace('`', '``')}` {kind}" for name, kind in types.items())


def _in_row_order(group: Any, row_column: str) -> Any:
    """Undoes the shuffle, since the order decides between fixes that share a vehicle and a time."""
    from pyarrow import types

    if row_column not in group.column_names:
        raise PifError(f"row_column is {row_column!r}, but the columns are {', '.join(group.column_names)}")
    if not types.is_integer(group[row_column].type):
        raise PifError(f"row_column must hold whole numbers, and {row_column!r} holds {group[row_column].type}")
    return group.sort_by(row_column)


def _path_on_executor(map_file: str | os.PathLike[str]) -> Path:
    path, pyspark = Path(map_file), sys.modules.get("pyspark")
    if pyspark and pyspark.TaskContext.get():  # Outside a task, as in a user's test, Spark has shipped no files.
        shipped = Path(pyspark.SparkFiles.get(os.fspath(map_file)))
        path = shipped if shipped.exists() else path
    if not path.exists():
        raise PifError(f"this executor has no map {map_file}; give the file to addFile, and its bare name to pif")
    return path.absolute()


@lru_cache(maxsize=2)
def _matcher(path: Path, modified_ns: int, model_json: bytes, strategy: str, lag: int, probabilities: bool) -> Matcher:
    """Keeps the matcher for a worker's later groups. The time is in the key, so a map that is replaced is read anew."""
    return Matcher(load_map(path), model_from_json(model_json), strategy, lag, probabilities)
