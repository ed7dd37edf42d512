"""Runs examples/spark_parquet.py on a local Spark cluster of two executors, and compares its rows with `pif match`.

    python -m benchmarks.spark --data DATA

It needs Java 17 and pyspark. It fails if any value differs, or if an executor did no matching.
"""

import argparse
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow
import pyarrow.csv
import pyarrow.parquet

from benchmarks import matcher_runs as runs
from benchmarks.spark_cluster import spark_cluster

EXECUTORS = 2
EXAMPLE = runs.PROJECT / "examples" / "spark_parquet.py"
RUNS = [("points", "empty"), ("points", "filled"), ("links", "filled"), ("trips", "filled")]
"""Each run has a table, and the state that the runs before it leave the executors' caches in."""
OPTIONS = {"points": ["--points"], "links": [], "trips": ["--trips"]}


def seconds_of(work: Callable[..., object], *arguments: object) -> float:
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def differing_columns(table: str, ours: pyarrow.Table, sparks: pyarrow.Table) -> list[str]:
    """Spark keeps the order of a vehicle's rows but not of the vehicles, and Arrow's sort is stable."""
    sparks = sparks.sort_by("row").drop_columns("row") if table == "points" else sparks.sort_by("vehicle_id")
    names = dict.fromkeys([*ours.column_names, *sparks.column_names])
    shared = set(ours.column_names) & set(sparks.column_names)
    return [name for name in names if name not in shared or not ours[name].equals(sparks[name])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=runs.absolute_path, required=True)
    data_set = parser.parse_args().data / "san_francisco"
    with TemporaryDirectory() as scratch, spark_cluster(Path(scratch), EXECUTORS) as cluster:
        map_path, fixes, ours = (Path(scratch, name) for name in ("city.pifmap", "fixes.parquet", "pif.parquet"))
        runs.output_of([*runs.PIF, "map", "compile", data_set / "map.osm.pbf", "-o", map_path])
        pyarrow.parquet.write_table(pyarrow.csv.read_csv(data_set / "day.csv.gz"), fixes)
        pif_match = [*runs.PIF, "match", "--map", map_path, fixes, "-o", ours, "--jobs", EXECUTORS]
        runs.output_of([*pif_match, "--points"])  # This compiles the kernels.

        runs.print_header("Table", "Caches", "Rows", "Columns that differ", "Spark (s)", "`pif match` (s)", "Ratio")
        is_equal = True
        for table, caches in RUNS:
            output = Path(scratch, f"{table}-{caches}")
            spark_s = seconds_of(cluster.submit, EXAMPLE, map_path, fixes, table, output)
            pif_s = seconds_of(runs.output_of, [*pif_match, *OPTIONS[table]])
            expected = pyarrow.parquet.read_table(ours)
            differing = differing_columns(table, expected, pyarrow.parquet.read_table(output))
            is_equal &= not differing
            times = f"{spark_s:.1f}", f"{pif_s:.1f}", f"{spark_s / pif_s:.1f}"
            runs.print_row([table, caches, f"{len(expected):,}", ", ".join(differing) or "none", *times])
        if not is_equal:
            sys.exit("Spark's rows are not those of pif match")
        if idle := [cache.name for cache in cluster.caches if not any(cache.rglob("*run_tasks*"))]:
            sys.exit(f"an executor compiled no kernel, and so matched nothing: {', '.join(idle)}")


if __name__ == "__main__":
    main()
