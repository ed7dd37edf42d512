import geopandas
import pytest

from pif_engine.errors import PifError
from pif_engine.maps.load import load_map
from tests.support.layers import write_layer
from tests.support.networks import can_drive, link_ids, link_record

A, B, C, D = ((9 + step / 1000, 50.0) for step in range(4))
NORTH_OF_B, SOUTH_OF_B, NORTH_OF_C = (B[0], 50.001), (B[0], 49.999), (C[0], 50.001)


def segment(name, line, connectors=None, **columns):
    stated = [{"connector_id": connector, "at": at} for connector, at in (connectors or {}).items()]
    return line, {"id": name, "subtype": "road", "class": "primary", "connectors": stated or None, **columns}


def rule(access_type, between=None, **when):
    return {"access_type": access_type, "when": when or None, "between": between}


def banned(*sequence, final_heading="forward", **when):
    entries = [{"connector_id": connector, "segment_id": name} for connector, name in sequence]
    return [{"sequence": entries, "final_heading": final_heading, "when": when or None}]


def drives(network, *ids):
    return can_drive(network, [network.link_index(each) for each in ids])


ONE_WAY = rule("denied", heading="backward")


@pytest.fixture
def load(tmp_path):
    def load(*rows, suffix=".geojson", profile="car"):
        return load_map(write_layer(tmp_path / f"segments{suffix}", rows), cache=False, profile=profile)

    return load


@pytest.mark.parametrize(
    ("rules", "profile", "expected"),
    [
        ([ONE_WAY], "car", "east"),
        ([ONE_WAY], "any", "east"),
        ([rule("denied", heading="forward")], "car", "west"),
        ([ONE_WAY, rule("denied", heading="forward")], "car", ""),
        ([rule("denied", heading="backward", mode=["motor_vehicle"])], "car", "east"),
        ([rule("denied", heading="backward", mode=["bicycle"])], "car", "east west"),
        ([ONE_WAY, rule("allowed", heading="backward", mode=["bicycle"])], "car", "east"),
        ([ONE_WAY, rule("designated", mode=["motor_vehicle", "hgv"])], "car", "east"),
        ([ONE_WAY, rule("allowed", heading="forward", mode=["car"])], "car", "east"),
        ([ONE_WAY, rule("allowed", heading="backward", mode=["bus"])], "car", "east limited-west"),
        ([rule("allowed", heading="backward", mode=["bus"]), ONE_WAY], "bus", "east west"),
        ([rule("denied"), rule("allowed", heading="forward")], "car", "east"),
        ([rule("denied"), rule("allowed", mode=["foot"])], "car", ""),
        ([rule("denied", mode=["bus"])], "car", "east west"),
        ([rule("denied", mode=["bus"])], "bus", ""),
        ([rule("denied"), rule("allowed", using=["at_destination"])], "car", "limited-east limited-west"),
        ([rule("allowed", recognized=["as_private"])], "car", ""),
        ([rule("allowed", recognized=["as_private"])], "any", "limited-east limited-west"),
        ([rule("denied", during="Mo-Fr 07:00-09:00")], "car", "east west"),
        ([rule("denied", vehicle=[{"dimension": "weight", "value": 7}])], "car", "east west"),
    ],
)
def test_access_rules(load, rules, profile, expected):
    network = load(segment("s", [A, B], access_restrictions=rules), segment("other", [C, D]), profile=profile)
    found = []
    for link in link_ids(network) - {"other", "other:reverse"}:
        start, end = network.link_lon_lat(network.link_index(link))[:, 0]
        found.append("limited-" * int(link_record(network, link)["is_limited"]) + ("east" if start < end else "west"))
    assert set(found) == set(expected.split())


def test_classes_subclasses_and_subtypes(load):
    kinds = {
        "ramp": {"class": "motorway", "subclass": "link"},
        "aisle": {"class": "service", "subclass_rules": [{"value": "parking_aisle", "between": None}]},
        "unknown": {"class": "unknown", "names": {"primary": "High Street"}},
        "path": {"class": "footway", "subclass": "sidewalk"},
        "works": {"road_flags": [{"values": ["is_under_construction"]}]},
        "rail": {"subtype": "rail", "class": "unknown"},
        "ferry": {"subtype": "water", "class": None},
    }
    rows = [segment(name, [A, B], **columns) for name, columns in kinds.items()]
    network = load(*rows)
    assert link_ids(network) == {name + end for name in ("ramp", "aisle", "unknown") for end in ("", ":reverse")}
    assert link_record(network, "ramp")["is_ramp"] and link_record(network, "aisle")["is_limited"]
    assert network.road_name(link_record(network, "unknown")["road"]) == "High Street"
    assert link_ids(load(*rows, profile="any")) - link_ids(network) == {"ferry", "ferry:reverse"}


@pytest.mark.filterwarnings("ignore:Normalized/laundered")
@pytest.mark.parametrize("suffix", [".geojson", ".parquet", ".gpkg", ".shp"])
def test_rules_for_part_of_a_segment_in_each_format(load, suffix):
    limits = [
        {"max_speed": {"value": 20, "unit": "mph"}},
        {"max_speed": {"value": 36, "unit": "km/h"}, "when": {"heading": "backward"}},
        {"max_speed": {"value": 5, "unit": "km/h"}, "when": {"mode": ["hgv"]}},
    ]
    rules = [rule("denied", [0.25, 1], heading="backward"), rule("denied", [0.5, 0.7], mode=["foot"])]
    network = load(segment("s", [A, C], access_restrictions=rules, speed_limits=limits), suffix=suffix)
    links = {link: link_record(network, link) for link in link_ids(network)}
    facts = {link: (round(each["length_m"]), round(each["speed_mps"])) for link, each in links.items()}
    assert facts == {"s": (36, 9), "s:reverse": (36, 10), "s:2": (108, 9)}
    assert drives(network, "s", "s:2")


@pytest.mark.parametrize("main_line", [[A, B, D], [A, D]], ids=["on a point", "between points"])
@pytest.mark.parametrize(
    ("side_line", "side_connectors"),
    [
        ([B, NORTH_OF_B], {"b": 0, "n": 1}),
        ([SOUTH_OF_B, B, NORTH_OF_B], {"s": 0, "b": 0.5, "n": 1}),
        ([SOUTH_OF_B, NORTH_OF_B], {"s": 0, "b": 0.5, "n": 1}),
    ],
)
def test_a_connector_in_mid_segment_joins(load, main_line, side_line, side_connectors):
    main = segment("main", main_line, {"a": 0, "b": 0.333, "with a footway": 0.8, "d": 1})
    network = load(main, segment("side", side_line, side_connectors))
    assert drives(network, "main", "side" if len(side_connectors) == 2 else "side:2")
    lengths_m = {link: link_record(network, link)["length_m"] for link in link_ids(network) if "main" in link}
    expected_m = {"main": 71.7, "main:reverse": 71.7, "main:2": 143.4, "main:reverse:2": 143.4}
    assert lengths_m == pytest.approx(expected_m, abs=0.2)


def test_a_shared_point_joins_only_where_connectors_are_not_given(load):
    lines = {"road": [A, B, C], "bridge": [SOUTH_OF_B, B, NORTH_OF_B]}
    assert len(link_ids(load(*(segment(n, line, {n + "0": 0, n + "1": 1}) for n, line in lines.items())))) == 4
    assert drives(load(*(segment(name, line) for name, line in lines.items())), "road", "bridge:2")


def test_places_written_as_text(load):
    rules = [rule("denied", ["0.5", "1"], heading="backward")]
    network = load(segment("s", [A, B], {"a": "0", "b": "1"}, access_restrictions=rules))
    assert link_ids(network) == {"s", "s:reverse", "s:2"}


def test_a_loop_and_a_repeated_segment(load):
    loop = [B, C, NORTH_OF_C, B]
    ends = [{"connector_id": "b", "at": at} for at in (0, 1)]
    stem = segment("stem", [A, B], {"a": 0, "b": 1})
    network = load(stem, (loop, segment("loop", loop)[1] | {"connectors": ends}), stem)
    assert link_ids(network) == {"stem", "stem:reverse", "loop", "loop:reverse"}
    assert drives(network, "stem", "loop", "stem:reverse")


def junctions(transitions):
    return (
        segment("main", [A, B, C, D], {"a": 0, "b": 1 / 3, "c": 2 / 3, "d": 1}, prohibited_transitions=transitions),
        segment("first", [NORTH_OF_B, B], {"nb": 0, "b": 1}),
        segment("top", [NORTH_OF_B, NORTH_OF_C], {"nb": 0, "nc": 1}),
        segment("second", [C, NORTH_OF_C], {"c": 0, "nc": 1}),
    )


@pytest.mark.parametrize("suffix", [".geojson", ".parquet"])
def test_a_prohibited_turn_binds_one_heading(load, suffix):
    network = load(*junctions(banned(("b", "first"), final_heading="backward", heading="forward")), suffix=suffix)
    assert not drives(network, "main", "first:reverse")
    assert drives(network, "main:reverse:2", "first:reverse") and drives(network, "main", "main:2")


def test_a_prohibited_sequence(load):
    network = load(*junctions(banned(("b", "first"), ("nb", "top"), heading="forward")))
    assert not drives(network, "main", "first:reverse", "top")
    assert drives(network, "main", "first:reverse") and drives(network, "main:reverse:2", "first:reverse", "top")


@pytest.mark.parametrize(
    ("transitions", "counts"),
    [
        (banned(("c", "second"), heading="forward", mode=["hgv"]), (0, 0)),
        (banned(("c", "second"), heading="forward", during="Mo"), (0, 0)),
        (banned(("c", "off the map"), heading="forward"), (0, 1)),
        (banned(("c", "off the map"), ("nb", "top"), heading="forward"), (0, 1)),
        (banned(("c", "main"), final_heading="backward", heading="forward"), (1, 0)),
    ],
)
def test_which_prohibitions_count(load, transitions, counts):
    network = load(*junctions(transitions))
    assert (network.restrictions_applied, network.restrictions_ignored) == counts


def test_projected_geoparquet(tmp_path):
    plain = write_layer(tmp_path / "a.geojson", [segment("s", [A, B])])
    geopandas.read_file(plain).to_crs(32632).to_parquet(tmp_path / "a.parquet")
    assert load_map(tmp_path / "a.parquet").fingerprint == load_map(plain).fingerprint
    (tmp_path / "b.parquet").write_bytes((tmp_path / "a.parquet").read_bytes()[:-20])
    with pytest.raises(PifError, match="truncated, damaged or not GeoParquet"):
        load_map(tmp_path / "b.parquet")


def test_an_added_column_overrules_and_another_layer_is_not_taken_for_overture(load):
    assert link_ids(load(segment("s", [A, B], oneway="yes"))) == {"s"}
    assert link_ids(load(segment("s", [A, B], oneway="yes", **{"class": "Local"}))) == {"s"}


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"access_restrictions": '[{"access_type": "den'}, "feature 1 .*access_restrictions is not whole JSON"),
        ({"access_restrictions": [rule("barred")]}, "'barred' is missing or unknown"),
        ({"access_restrictions": [rule("denied", heading="north")]}, "'north' is not forward or backward"),
        ({"access_restrictions": [rule("denied", [0, 50])]}, "50 along it is not between 0 and 1"),
        ({"road": '{"restrictions": {}}'}, "later release"),
        ({"subtype": "rail"}, "no roads"),
    ],
)
def test_a_bad_segment_is_one_clear_error(load, columns, cause):
    with pytest.raises(PifError, match=cause):
        load(segment("s", [A, B], **columns))
