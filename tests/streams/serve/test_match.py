"""What the match service answers."""

import json
import math
from itertools import pairwise
from urllib.parse import quote

import numpy as np
import polyline
import pytest
import requests

from pif_engine import Fix, load_map, match
from pif_engine.geodesy import to_xyz
from pif_engine.simulation.city import write_city
from pif_engine.simulation.fleet import simulate_fleet
from tests.support.drawn import START_TIME, DrawnMap
from tests.support.serving import coordinates_text, get_match, post_match, refusal_of, serving

FAR_AWAY = (3000, 3000)


@pytest.fixture
def ask(town, url):
    def answer(places, **options):
        response = post_match(url, [town.lon_lat(place) for place in places], **options)
        assert response.status_code == 200, response.text
        return response.json()

    return answer


def spelt_legs(matching):
    return ["".join(map(chr, leg["annotation"]["nodes"])) for leg in matching["legs"]]


def indices(answer):
    return [each and (each["matchings_index"], each["waypoint_index"]) for each in answer["tracepoints"]]


def hops_m(line):
    return np.linalg.norm(np.diff(to_xyz(*np.array(line).T), axis=0), axis=1)


def test_a_leg_runs_between_each_two_coordinates_at_the_speed_limits(ask):
    [matching] = ask("1356")["matchings"]
    assert [leg["distance"] for leg in matching["legs"]] == pytest.approx([200, 120, 80], abs=0.2)
    assert [leg["duration"] for leg in matching["legs"]] == pytest.approx([20, 6 + 3, 4], abs=0.1)
    assert (matching["distance"], matching["duration"]) == pytest.approx((400, 33), abs=0.3)
    assert (matching["weight"], matching["weight_name"]) == (matching["duration"], "duration")


def test_a_tracepoint_is_on_the_road_and_names_it(ask, town):
    first, second = ask([(40, 6), (291, -140)])["tracepoints"]
    assert first["location"] == pytest.approx(town.lon_lat("1"), abs=1e-6)
    assert second["location"] == pytest.approx(town.lon_lat("6"), abs=1e-6)
    assert (first["distance"], second["distance"]) == pytest.approx((6, 9), abs=0.1)
    assert (first["name"], second["name"]) == ('Rua "Alta" <b>', "Low Road")


@pytest.mark.parametrize(
    ("places", "legs"),
    [("1236", ["AM", "AMB", "MBND"]), ("6321", ["DNBM", "BMA", "MA"]), ("1M4", ["AM", "MBC"])],
)
def test_a_leg_has_the_nodes_from_before_its_start_to_after_its_end(ask, places, legs):
    assert spelt_legs(ask(places, annotations=["nodes"])["matchings"][0]) == legs


def test_annotations_describe_each_segment(ask):
    [leg] = ask("36", annotations=True)["matchings"][0]["legs"]
    assert leg["annotation"]["distance"] == pytest.approx([60, 100, 40], abs=0.1)
    assert leg["annotation"]["speed"] == [10, 20, 20]
    assert leg["annotation"]["duration"] == leg["annotation"]["weight"] == pytest.approx([6, 5, 2], abs=0.02)
    assert leg["annotation"]["datasources"] == [0, 0, 0]
    assert ask("36", annotations=["speed"])["matchings"][0]["legs"][0]["annotation"] == {"speed": [10, 20, 20]}
    assert "annotation" not in ask("36")["matchings"][0]["legs"][0]


def test_waypoints_join_legs_without_dividing_a_segment(ask):
    answer = ask("12356", waypoints=[0, 3, 4], annotations=True)
    assert spelt_legs(answer["matchings"][0]) == ["AMBN", "BND"]
    assert answer["matchings"][0]["legs"][0]["annotation"]["distance"] == pytest.approx([120, 140, 60], abs=0.1)
    assert indices(answer) == [(0, 0), (0, None), (0, None), (0, 1), (0, 2)]


def test_a_waypoint_that_cannot_be_matched_is_named(town, url):
    coordinates = [town.lon_lat(place) for place in ["1", "2", FAR_AWAY, "3", "4"]]
    response = post_match(url, coordinates, timestamps=[1, 9, 15, 21, 37], waypoints=[0, 2, 4])
    assert refusal_of(response) == (400, "NoMatch", "coordinate 2 is one of the waypoints, and could not be matched")


def test_every_geometry_is_the_same_line(ask, town):
    def geometry(name, overview="full"):
        return ask("126", geometries=name, overview=overview)["matchings"][0].get("geometry")

    full = np.array([town.lon_lat(place) for place in "12MBN6"])
    assert geometry("geojson")["type"] == "LineString"
    assert np.array(geometry("geojson")["coordinates"]) == pytest.approx(full, abs=1e-6)
    assert np.array(polyline.decode(geometry("polyline6"), 6, geojson=True)) == pytest.approx(full, abs=1e-6)
    assert np.array(polyline.decode(geometry("polyline"), 5, geojson=True)) == pytest.approx(full, abs=1e-5)
    assert np.array(geometry("geojson", "simplified")["coordinates"]) == pytest.approx(full[[0, 3, 5]], abs=1e-6)
    assert geometry("geojson", "false") is None
    legs = ask("126", geometries="geojson", overview="by_legs")["matchings"][0]["legs"]
    assert np.array(legs[1]["geometry"]["coordinates"]) == pytest.approx(full[1:], abs=1e-6)


def test_get_and_post_give_one_answer(town, url):
    options = "timestamps=5;15;25&radiuses=4.5;;unlimited&bearings=90,30;;180,30&waypoints=0;2&annotations=nodes,speed"
    coordinates = np.round([town.lon_lat(place) for place in "235"], 7).tolist()
    by_get = get_match(url, coordinates, f"{options}&gaps=ignore&tidy=true").json()
    by_post = post_match(
        url,
        coordinates,
        timestamps=[5, 15, 25],
        radiuses=[4.5, None, "unlimited"],
        bearings=[[90, 30], None, [180, 30]],
        waypoints=[0, 2],
        annotations=["nodes", "speed"],
        gaps="ignore",
        tidy=True,
    )
    assert by_get["code"] == "Ok"
    assert by_get == by_post.json()


def test_a_url_can_hold_the_longest_trace(town, url):
    coordinates = np.round([town.lon_lat((40 + i / 25, 0)) for i in range(10_000)], 7).tolist()
    timestamps = [int(START_TIME) + i for i in range(10_000)]
    by_get = get_match(url, coordinates, f"timestamps={'%3B'.join(map(str, timestamps))}").json()
    assert len(by_get["tracepoints"]) == 10_000
    assert by_get == post_match(url, coordinates, timestamps=timestamps).json()


@pytest.mark.parametrize(("name", "decimals"), [("polyline", 5), ("polyline6", 6)])
def test_coordinates_may_be_a_polyline(town, url, name, decimals):
    coordinates = np.round([town.lon_lat(place) for place in "136"], decimals).tolist()
    text = f"{name}({polyline.encode(coordinates, decimals, geojson=True)})"
    expected = post_match(url, coordinates).json()
    assert expected["code"] == "Ok"
    assert requests.get(f"{url}/match/v1/car/{quote(text)}.json").json() == expected
    assert post_match(url, text).json() == expected


def test_an_outlier_has_no_tracepoint_and_one_leg_passes_it(ask):
    answer = ask(["1", "2", FAR_AWAY, "3", "4"], timestamps=[1, 9, 15, 21, 37], annotations=["nodes"])
    assert indices(answer) == [(0, 0), (0, 1), None, (0, 2), (0, 3)]
    assert spelt_legs(answer["matchings"][0]) == ["AM", "AMB", "MBC"]


def test_roads_that_do_not_join_give_a_matching_each(ask, town, url):
    answer = ask("123789", annotations=["nodes"])
    assert indices(answer) == [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2)]
    assert list(map(spelt_legs, answer["matchings"])) == [["AM", "AMB"], ["YZ", "YZ"]]
    response = post_match(url, [town.lon_lat(place) for place in "123789"], waypoints=[0, 5])
    assert refusal_of(response) == (400, "NoMatch", "waypoints need one unbroken route, and the trace has 2 parts")


@pytest.mark.parametrize("gap_s", [3600, 5 * 86_400])
def test_a_gap_splits_the_trace_unless_it_is_ignored(ask, gap_s):
    timestamps = [1, 11, gap_s + 11, gap_s + 21]
    assert indices(ask("1256", timestamps=timestamps)) == [(0, 0), (0, 1), (1, 0), (1, 1)]
    assert indices(ask("1256", timestamps=timestamps, gaps="ignore")) == [(0, 0), (0, 1), (0, 2), (0, 3)]


@pytest.mark.parametrize("timestamps", [[1, 9, 19, 29, 41], [1, 9, 9, 9, 21]], ids=["standing", "sent again"])
def test_a_vehicle_that_has_not_moved_has_empty_legs_unless_the_trace_is_tidied(ask, timestamps):
    [matching] = ask("12223", timestamps=timestamps, annotations=True)["matchings"]
    assert [leg["distance"] for leg in matching["legs"]] == pytest.approx([80, 0, 0, 120], abs=0.2)
    assert spelt_legs(matching) == ["AM", "AM", "AM", "AMB"]
    assert indices(ask("12223", timestamps=timestamps, tidy=True)) == [(0, 0), (0, 1), None, None, (0, 2)]


def test_a_trace_that_never_moves_has_a_line_of_two_points(ask, town):
    [matching] = ask("22", timestamps=[1, 11], geometries="geojson")["matchings"]
    assert np.array(matching["geometry"]["coordinates"]) == pytest.approx(np.array([town.lon_lat("2")] * 2), abs=1e-6)


@pytest.mark.parametrize(("bearing", "nodes"), [(90, "AMBC"), (180, "AMBN")])
def test_a_bearing_chooses_between_two_roads_that_are_as_near(ask, bearing, nodes):
    answer = ask(["2", (315, -15)], timestamps=[1, 21], bearings=[None, [bearing, 20]], annotations=["nodes"])
    assert spelt_legs(answer["matchings"][0]) == [nodes]


def test_a_coordinate_whose_road_is_outside_its_bearing_is_left_out(ask):
    assert indices(ask("123", bearings=[None, [350, 99], None])) == [(0, 0), None, (0, 1)]
    assert indices(ask("123", bearings=[None, [350, 101], None])) == [(0, 0), (0, 1), (0, 2)]


def test_a_wide_radius_lets_a_coordinate_lie_far_from_its_road(ask):
    places, timestamps = ["1", "2", (180, 95), "3", "4"], [1, 9, 15, 21, 37]
    assert ask(places, timestamps=timestamps, radiuses=[5] * 5)["tracepoints"][2] is None
    point = ask(places, timestamps=timestamps, radiuses=[5, 5, 60, 5, 5])["tracepoints"][2]
    assert point["distance"] == pytest.approx(95, abs=3)


def test_tracepoints_and_hints_can_be_left_out(ask):
    assert ask("12")["tracepoints"][0]["hint"] == ""
    assert "hint" not in ask("12", generate_hints=False)["tracepoints"][0]
    assert "tracepoints" not in ask("12", skip_waypoints=True)


def test_confidence_is_a_half_between_two_equal_routes(ask):
    fork = DrawnMap(
        """
                C-----D
        A-1---B         E---2-F
                G-----H
        """,
        ways=["AB", "BCDE", "BGHE", "EF"],
        cell_m=20,
    )
    with serving(fork.network) as url:
        answer = post_match(url, [fork.lon_lat(place) for place in "1212"], timestamps=[1, 41, 5001, 5041]).json()
    assert [each["confidence"] for each in answer["matchings"]] == pytest.approx([0.5, 0.5], abs=0.06)
    assert [each["alternatives_count"] > 0 for each in answer["tracepoints"]] == [True] * 4
    plain = ask("12", timestamps=[1, 9])
    assert plain["matchings"][0]["confidence"] > 0.95
    assert plain["tracepoints"][1]["alternatives_count"] == 0


def test_a_route_may_cross_the_antimeridian():
    island = DrawnMap("A-1---2---3-B", ways=["AB"], cell_m=20, origin=(179.999, -16.8))
    coordinates = [island.lon_lat(place) for place in "123"]
    assert coordinates[0][0] > 0 > coordinates[2][0]
    with serving(island.network) as url:
        [matching] = post_match(url, coordinates).json()["matchings"]
    line = polyline.decode(matching["geometry"], geojson=True)
    assert np.array(line) == pytest.approx(np.array(coordinates[::2]), abs=1e-5)


def test_a_road_of_many_points_on_a_map_without_node_ids(tmp_path):
    line = [[10 + i / 10_000, 50 + math.sin(i) / 100_000] for i in range(101)]
    road = {"type": "Feature", "properties": {}, "geometry": {"type": "LineString", "coordinates": line}}
    (tmp_path / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [road]}))
    with serving(load_map(tmp_path / "map.geojson", cache=False)) as url:
        [leg] = post_match(url, [line[5], line[95]], annotations=True).json()["matchings"][0]["legs"]
    assert leg["annotation"]["nodes"] == [None] * 91


@pytest.mark.parametrize("interval_s", [1, 30])
def test_noisy_traces_get_the_routes_of_the_library_in_legs_that_join_up(tmp_path, interval_s):
    write_city(tmp_path / "city.osm.pbf", links=1000)
    network = load_map(tmp_path / "city.osm.pbf", cache=False)
    fleet = simulate_fleet(network, vehicles=8, interval_s=interval_s).fixes
    edges = {pair for link in range(len(network.lenient.links)) for pair in pairwise(network.link_nodes(link).tolist())}
    with serving(network) as url:
        for vehicle in range(len(fleet.vehicle_ids)):
            rows = fleet.values[fleet.vehicles == vehicle][["lon", "lat"]].tolist()
            timestamps = [int(START_TIME) + i * interval_s for i in range(len(rows))]
            options = {"annotations": True, "overview": "full", "geometries": "geojson"}
            answer = post_match(url, rows, timestamps=timestamps, **options).json()
            fixes = [Fix("car", time, lat, lon) for time, (lon, lat) in zip(timestamps, rows, strict=True)]
            [matching], [trajectory] = answer["matchings"], match(network, fixes).trajectories
            assert matching["distance"] == pytest.approx(trajectory.length_m, rel=0.002)
            annotations, line = [leg["annotation"] for leg in matching["legs"]], matching["geometry"]["coordinates"]
            assert {pair for each in annotations for pair in pairwise(each["nodes"])} <= edges
            assert hops_m(line) == pytest.approx(np.concatenate([each["distance"] for each in annotations]), abs=0.3)
            leg_ends = np.cumsum([0, *(len(each["distance"]) for each in annotations)])
            locations = [each["location"] for each in answer["tracepoints"] if each]
            assert np.array(line)[leg_ends] == pytest.approx(np.array(locations), abs=2e-6)


def test_a_trace_off_the_map_is_told_why(town, url):
    swapped = [town.lon_lat(place)[::-1] for place in "123"]
    status, code, message = refusal_of(get_match(url, swapped))
    assert (status, code) == (400, "NoSegment")
    assert "swapped" in message


def test_one_coordinate_on_a_road_is_no_match(town, url):
    response = requests.get(f"{url}/match/v1/driving/{coordinates_text([town.lon_lat('1'), town.lon_lat(FAR_AWAY)])}")
    assert refusal_of(response)[:2] == (400, "NoMatch")
