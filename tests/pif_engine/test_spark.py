"""The function for Spark, called as `applyInArrow` calls it. benchmarks/spark.py runs it on a cluster."""

import inspect
import sys
from types import SimpleNamespace

import numpy as np
import pyarrow
import pytest

from pif_engine import PifError, ReadOptions, load_map, load_model, match, spark_function
from pif_engine.model.files import model_to_json
from tests.support.commands import run_pif
from tests.support.drawn import DrawnMap

DRAWN = DrawnMap("A-1---2-B-3---4-C", ["AB", "BC"], cell_m=30)
FIXES = DRAWN.fixes("1234", 15) + DRAWN.fixes("4321", 15, vehicle_id="van")
FIXES += [DRAWN.fix((200, 0), 15), FIXES[0], FIXES[1]._replace(lat=None)]  # The first is a second place at one time.
ARROW_TYPES = {"string": "string", "double": "double", "bigint": "int64", "binary": "binary"}


@pytest.fixture(scope="module")
def map_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("map")
    run_pif("map", "compile", DRAWN.write(folder / "town.osm"), "-o", folder / "town.pifmap")
    return folder / "town.pifmap"


def table_of(fixes):
    return pyarrow.Table.from_pylist([fix._asdict() | {"row": row} for row, fix in enumerate(fixes)])


def applied(function, table):
    """Gives the function each vehicle's rows in reverse, since a shuffle keeps no order."""
    ids = np.array(table["vehicle_id"].to_pylist())
    groups = (table.take(np.flatnonzero(ids == each)[::-1]) for each in dict.fromkeys(ids))
    return pyarrow.concat_tables(map(function, groups))


@pytest.mark.parametrize("name", ["points", "links", "trips"])
def test_the_groups_give_what_one_call_gives_in_the_schema_that_is_declared(map_file, name):
    function, schema = spark_function(map_file, name, row_column="row")
    result = applied(function, table_of(FIXES))
    declared = [column.split() for column in schema.split(", ")]
    assert [(f"`{each.name}`", str(each.type)) for each in result.schema] == [(n, ARROW_TYPES[t]) for n, t in declared]
    expected = getattr(match(load_map(map_file), table_of(FIXES)), name).to_arrow()
    if name == "points":
        assert result.sort_by("row")["problem"].is_valid().to_pylist() == 10 * [False] + [True]
        result, expected = result.sort_by("row").drop_columns(["row", "problem"]), expected.drop_columns("problem")
    assert result.to_pylist() == expected.to_pylist() != []


def test_the_function_takes_one_argument_so_that_spark_passes_it_no_key(map_file):
    assert len(inspect.getfullargspec(spark_function(map_file)[0]).args) == 1


@pytest.mark.parametrize(
    "broken",
    [{"lat": 999.0, "lon": 999.0}, {"lat": 120.0}, {"lat": None}, {"time": None}, {"vehicle_id": None}],
    ids=str,
)
def test_a_vehicle_with_no_good_row_does_not_fail_the_job(map_file, broken):
    group = table_of([fix._replace(**broken) for fix in FIXES[:4]] + FIXES).slice(0, 4)
    assert spark_function(map_file)[0](group)["status"].to_pylist() == 4 * ["bad_row"]
    assert len(spark_function(map_file, "trips")[0](group)) == 0


def test_options_name_the_columns_and_a_model_file_is_read_on_the_driver(map_file, tmp_path):
    (tmp_path / "model.json").write_bytes(model_to_json(load_model("simple")))
    options = ReadOptions(columns={"vehicle_id": "a", "time": "b", "lat": "c", "lon": "d"})
    function, _ = spark_function(map_file, model=tmp_path / "model.json", options=options)
    (tmp_path / "model.json").unlink()
    group = table_of(FIXES[:4]).select(range(4)).rename_columns(list("abcd"))
    assert function(group) == match(DRAWN.network, FIXES[:4], model="simple").points.to_arrow()


def test_a_bare_name_is_looked_for_among_the_files_that_spark_shipped(map_file, monkeypatch):
    function, _ = spark_function(map_file.name, "trips")
    with pytest.raises(PifError, match=r"no map town\.pifmap.*addFile"):
        function(table_of(FIXES))
    files = SimpleNamespace(get=lambda name: str(map_file.parent / name))
    monkeypatch.setitem(
        sys.modules, "pyspark", SimpleNamespace(SparkFiles=files, TaskContext=SimpleNamespace(get=object))
    )
    assert function(table_of(FIXES))["vehicle_id"].to_pylist() == ["car", "van"]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda path: spark_function(path, "steps"), "points, links, trips"),
        (lambda path: spark_function(path, strategy="best"), "viterbi"),
        (lambda path: spark_function(DRAWN.network), "give its file"),
        (lambda path: spark_function(path, row_column="Offset"), "a column of that name"),
        (lambda path: spark_function(path, row_column="n")[0](table_of(FIXES)), "the columns are vehicle_id"),
        (lambda path: spark_function(path, row_column="speed")[0](table_of(FIXES)), "whole numbers"),
    ],
)
def test_misuse_names_the_cause(map_file, call, cause):
    with pytest.raises(PifError, match=cause):
        call(map_file)
