import json
import sys

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely

from pif_engine.errors import PifError
from pif_engine.maps.load import load_map
from pif_engine.maps.source.layer_options import LayerOptions
from pif_engine.network.arrays import NO_ID, U_TURN
from tests.support.networks import can_drive, link_ids, link_record, turns_from

A, B, C, D = (9.0, 50.0), (9.002, 50.0), (9.004, 50.0), (9.002, 50.002)
ROADS = [([A, B], {"Ref": "007", "Flow": "B", "Limit": 30}), ([C, B], {"Ref": "12", "Flow": "TF", "Limit": 45})]
OPTIONS = LayerOptions(id_column="ref", oneway_column="FLOW", speed_column="Limit", speed_unit="mph")


def geojson(roads, **members):
    features = [
        {"type": "Feature", "properties": columns, "geometry": {"type": "LineString", "coordinates": line}}
        for line, columns in roads
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


@pytest.fixture
def load(tmp_path):
    def load(text, options=None, encoding="utf-8"):
        (tmp_path / "roads.geojson").write_text(text, encoding=encoding)
        return load_map(tmp_path / "roads.geojson", options)

    return load


def in_utm(line):
    return [pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform(*place) for place in line]


def write_gis(path, roads=ROADS, **options):
    shapes = shapely.to_wkb([shapely.LineString(in_utm(line)) for line, _ in roads])
    names = list(roads[0][1])
    columns = [np.array([row[name] for _, row in roads], float if name == "Limit" else object) for name in names]
    pyogrio.raw.write(path, shapes, columns, names, geometry_type="LineString", crs="EPSG:32632", **options)
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_named_columns(load, encoding):
    network = load(geojson(ROADS), OPTIONS, encoding)
    assert link_ids(network) == {"007", "007:reverse", "12"}
    route = [network.link_index("007"), network.link_index("12")]
    assert can_drive(network, route)
    assert network.graph.link_names["way"][route].tolist() == [NO_ID, 12]
    assert link_record(network, "12")["speed_mps"] == pytest.approx(20.12, abs=0.01)


def test_usual_columns_need_no_naming_and_options_are_part_of_the_cache_key(load):
    text = geojson([([A, B], {"LINK_ID": 5.0, "OneWay": True, "speed_mph": 30, "other": "x"})])
    assert link_record(load(text), "5")["speed_mps"] == pytest.approx(13.41, abs=0.01)
    assert link_ids(load(text)) == {"5"}
    assert link_ids(load(text, LayerOptions(id_column="other"))) == {"x"}


def test_features_without_columns_are_numbered_and_paths_are_left_out(load):
    assert link_ids(load(geojson([([A, B], None), ([B, C], {"highway": "footway"})]))) == {"1", "1:reverse"}


def test_n_means_closed_only_beside_esris_codes(load):
    assert link_ids(load(geojson([([A, B], {"oneway": "FT"}), ([B, C], {"oneway": "N"})]))) == {"1"}
    assert link_ids(load(geojson([([A, B], {"oneway": "Y"}), ([B, C], {"oneway": "N"})]))) == {"1", "2", "2:reverse"}


def test_a_feature_for_each_direction_makes_twins(load):
    network = load(geojson([([A, B], {"id": 1, "oneway": 1}), ([B, A], {"id": 2, "oneway": 1}), ([B, C], {"id": 3})]))
    back = network.link_index("2")
    assert network.graph.link_names["way"][back] == 2
    assert {turn["to_link"]: turn["kind"] for turn in turns_from(network, network.link_index("1"))}[back] == U_TURN


def test_a_side_road_that_stops_just_short_joins_and_splits_the_main_road(load):
    network = load(geojson([([A, B, C], {"id": "main"}), ([D, (B[0], B[1] + 2e-6)], {"id": "side"})]))
    assert can_drive(network, [network.link_index("side"), network.link_index("main:2")])


def test_multi_lines_heights_and_other_geometries(load):
    geometries = [
        {"type": "MultiLineString", "coordinates": [[(*A, 5), (*B, 6)], [C, D]]},
        {"type": "Point", "coordinates": A},
        None,
    ]
    features = [{"id": "m", "properties": {"oneway": "yes"}, "geometry": geometry} for geometry in geometries]
    assert link_ids(load(json.dumps({"features": features}), LayerOptions(id_column="id"))) == {"m", "m:2"}


@pytest.mark.parametrize("name", ["roads.gpkg", "roads.shp", "roads.shp.zip"])
def test_gis_files_equal_geojson(tmp_path, load, name):
    path = write_gis(tmp_path / name)
    assert load_map(path, OPTIONS).fingerprint == load(geojson(ROADS), OPTIONS).fingerprint
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(PifError, match="truncated"):
        load_map(path, OPTIONS)


def test_projected_geojson(load):
    text = geojson([(in_utm(line), row) for line, row in ROADS], crs={"properties": {"name": "EPSG:32632"}})
    assert load(text, OPTIONS).fingerprint == load(geojson(ROADS), OPTIONS).fingerprint


def test_a_shapefiles_columns_are_part_of_the_cache_key(tmp_path):
    path, table = write_gis(tmp_path / "roads.shp"), tmp_path / "roads.dbf"
    load_map(path, OPTIONS)
    table.write_bytes(table.read_bytes().replace(b"007", b"008"))
    assert "008" in link_ids(load_map(path, OPTIONS))
    table.unlink()
    with pytest.raises(PifError, match=r"roads\.dbf, which is missing"):
        load_map(path, OPTIONS)


def test_one_of_several_layers_must_be_chosen(tmp_path, monkeypatch):
    path = write_gis(tmp_path / "all.gpkg", layer="rail")
    write_gis(path, ROADS[1:], layer="streets")
    with pytest.raises(PifError, match="--map-layer: rail, streets"):
        load_map(path)
    assert link_ids(load_map(path, LayerOptions("Ref", "Flow", layer="streets"))) == {"12"}
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(PifError, match=r"gis extra"):
        load_map(path)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (geojson(ROADS)[:-9], None, "truncated"),
        ("[1]", None, "not a GeoJSON FeatureCollection"),
        (geojson([]), None, "no roads"),
        (geojson([([A, B], {"highway": "steps"})]), None, "no roads"),
        (geojson([([A, ["x", 1]], {})]), None, "feature 1 is not valid"),
        (geojson([([A, [float("nan"), 1]], {})]), None, "not a pair of numbers"),
        (geojson([([(5e5, 5e6), (6e5, 5e6)], {})]), None, "must state its reference system"),
        (geojson([([(37.7, -122.4), (37.8, -122.4)], {})]), None, "swapped"),
        (geojson(ROADS, crs={"properties": {"name": "EPSG:0"}}), None, "cannot be converted"),
        (geojson(ROADS), LayerOptions(id_column="key"), "no column key; its columns are: Ref, Flow, Limit"),
        (geojson([*ROADS, ([B, D], {})]), OPTIONS, "feature 3 has no id"),
        (geojson(ROADS), LayerOptions(oneway_column="Limit"), "feature 1 has '30' in the column Limit"),
        (geojson(ROADS), LayerOptions(speed_column="Flow"), "holds no speeds"),
        (geojson(ROADS), LayerOptions(speed_unit="fast"), "speed unit"),
        (geojson([([A, B], {"oneway": "T"}), ([B, C], {"oneway": "F"})]), None, "true and false"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_a_bad_layer_is_one_clear_error(load, text, options, cause):
    with pytest.raises(PifError, match=cause):
        load(text, options)
