"""The findings as a table, whose columns are the properties of their GeoJSON features."""

from collections.abc import Sequence

import numpy as np

from pif_engine.exports.geometry import Geometries
from pif_engine.exports.table import ResultTable, TableSchema
from pif_engine.map_check.findings import Finding

FINDINGS = TableSchema(
    {
        "rank": int,
        "kind": str,
        **dict.fromkeys(("ways", "nodes"), list[int]),
        **dict.fromkeys(("vehicles_for", "vehicles_against", "passes_for", "passes_against"), int),
        **dict.fromkeys(("first_seen", "last_seen", "confidence"), float),
        **dict.fromkeys(("message", "osm_url"), str),
    },
    "LineString",
)


def finding_table(findings: Sequence[Finding]) -> ResultTable:
    features = [finding.feature(rank) for rank, finding in enumerate(findings, 1)]
    rows = [[feature["properties"][name] for name in FINDINGS.types] for feature in features]
    lines = [np.array(feature["geometry"]["coordinates"]) for feature in features]
    return ResultTable.of_rows(FINDINGS, rows, Geometries.of_lines(lines))
