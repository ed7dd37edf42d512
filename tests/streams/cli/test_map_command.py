import json
import os
import subprocess
import sys

import pytest

from tests.support.drawn import DrawnMap


def map_info(folder, *words):
    command = [sys.executable, "-m", "streams", "map", "info", *words]
    return subprocess.run(command, env={**os.environ, "PIF_CACHE_DIR": str(folder)}, capture_output=True, text=True)


def test_size_extent_and_connectivity(tmp_path):
    drawn = DrawnMap("A-B-C-D\n\nY-Z", {"AB": {}, "BC": {}, "CD": {"oneway": "yes"}, "YZ": {}}, cell_m=50)
    path = drawn.write(tmp_path / "map.osm")
    facts = json.loads(map_info(tmp_path, "--map", path, "--json").stdout)
    assert (facts["links"], facts["roads"], facts["length_km"]) == (7, 4, 0.4)
    assert (facts["separate_parts"], facts["mutually_reachable_links"], facts["links_with_no_way_on"]) == (2, 4, 1)
    assert (facts["extent"]["west"], facts["extent"]["north"]) == pytest.approx(drawn.lon_lat("A"))
    assert "57.1% of links can all reach each other" in map_info(tmp_path, path).stdout


def test_a_bad_map_is_one_line(tmp_path):
    path = tmp_path / "roads.geojson"
    line = {"type": "LineString", "coordinates": [[0, 0], [0, 1]]}
    path.write_text(json.dumps({"type": "Feature", "properties": {"Ref": 1}, "geometry": line}))
    result = map_info(tmp_path, path, "--map-id-column", "key")
    assert result.returncode == 1
    assert result.stderr == f"pif: cannot load the map {path}: it has no column key; its columns are: Ref\n"
