import pyogrio
import pytest

from pif_engine.errors import PifError
from pif_engine.maps.load import load_map
from pif_engine.maps.source.layer_options import LayerOptions
from tests.support.drawn import DrawnMap
from tests.support.layers import write_layer
from tests.support.networks import link_ids, link_record

EAST = [(9.0, 50.0), (9.002, 50.0)]
DRAWN = DrawnMap(
    "A--B--C--D--E--F--G--H",
    {
        "AB": {"note": 'say "oneway"=>"no", \\', "oneway": "yes", "maxspeed": "20 mph", "lanes": "3"},
        "BC": {"oneway": "-1"},
        "CD": {"junction": "roundabout"},
        "DE": {"access": "private"},
        "EF": {"highway": "platform", "railway": "platform"},
        "FG": {"highway": "motorway"},
        "GH": {"oneway": "yes", "oneway:bus": "no"},
    },
)


@pytest.fixture
def load(tmp_path):
    def load(*rows, options=None):
        return load_map(write_layer(tmp_path / "a.geojson", [(EAST, row) for row in rows]), options)

    return load


def convert(osm, path, layer="lines", **options):
    """What ogr2ogr does, by the same driver."""
    facts, _, shapes, columns = pyogrio.raw.read(osm, layer=layer, **options)
    kind = facts["geometry_type"]
    pyogrio.raw.write(path, shapes, columns, facts["fields"], layer=layer, geometry_type=kind, crs=facts["crs"])
    return path


@pytest.mark.parametrize("suffix", [".geojson", ".gpkg", ".shp", ".fgb"])
@pytest.mark.parametrize("tags_format", ["HSTORE", "JSON"])
def test_what_gdal_makes_of_osm(tmp_path, suffix, tags_format):
    path = convert(DRAWN.write(tmp_path / "a.osm"), tmp_path / f"lines{suffix}", TAGS_FORMAT=tags_format)
    network = load_map(path)
    assert link_ids(network) == {"1", "2", "3", "6", "7", "7:reverse"}
    assert link_record(network, "1")[["speed_mps", "lanes"]].tolist() == pytest.approx((8.94, 3), abs=0.01)
    start, end = network.link_lon_lat(network.link_index("2"))[:, 0]
    assert start > end
    assert link_record(network, "7:reverse")["is_limited"]
    assert "4:reverse" in link_ids(load_map(path, profile="any"))


def test_the_ways_are_chosen_among_gdals_layers(tmp_path):
    for layer in ("multilinestrings", "lines", "other_relations"):
        convert(DRAWN.write(tmp_path / "a.osm"), tmp_path / "a.gpkg", layer)
    assert len(link_ids(load_map(tmp_path / "a.gpkg"))) == 6


@pytest.mark.parametrize(
    "columns",
    [
        {"all_tags": '"highway"=>"primary", "ref"=>NULL, "oneway"=>"yes"'},
        {"tags": {"highway": "primary", "oneway": "yes", "id": "x"}},
        {"HIGHWAY": "Primary", "OTHER_TAGS": '"oneway"=>"yes"'},
        {"highway": "primary", "oneway": True, "other_tags": None},
        {"highway": "primary", "dir_travel": "FT", "other_tags": '"oneway"=>"no"'},
        {"other_tags": '"oneway"=>"yes"'},
        {"oneway": "yes", "tags": "scenic, steep"},
    ],
)
def test_other_shapes_of_the_column(load, columns):
    assert link_ids(load(columns)) == {"1"}


def test_an_option_may_name_a_tag(load):
    row = {"highway": "primary", "other_tags": '"flow"=>"FT","maxspeed"=>"20"'}
    network = load(row, options=LayerOptions(oneway_column="flow", speed_unit="mph"))
    assert (link_ids(network), round(link_record(network, "1")["speed_mps"])) == ({"1"}, 9)


@pytest.mark.parametrize("more", [{}, {"other_tags": None}])
def test_a_railway_is_not_a_road(load, more):
    assert link_ids(load({"highway": "primary", "oneway": "yes"}, {"highway": None, "railway": "rail", **more})) == {
        "1"
    }


def test_tags_that_a_shapefile_cut_off_are_reported_at_every_load(load, caplog):
    note = '"note"=>"' + "x" * 300
    rows = [{"highway": "primary", "other_tags": text[:254]} for text in ('"oneway"=>"yes",' + note, note)]
    for _ in range(2):
        assert link_ids(load(*rows)) == {"1", "2", "2:reverse"}
    assert caplog.text.count("cut short on 1 of its roads, first on feature 2") == 2


def test_tags_in_another_syntax_are_refused(load):
    with pytest.raises(PifError, match="feature 1 has 'oneway=yes' in other_tags"):
        load({"highway": "primary", "other_tags": "oneway=yes"})


def test_a_roundabout_is_one_way_where_tags_have_columns_of_their_own(load):
    assert link_ids(load({"highway": "primary", "junction": "roundabout", "oneway": None})) == {"1"}
