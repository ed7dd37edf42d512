import pytest

from pif_engine.maps.source.tags import parse_speed_mps, road_traits
from pif_engine.network.arrays import ROAD_CLASSES


def traits(text):
    return road_traits({"highway": "residential", **dict(pair.split("=") for pair in text.split())})


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ("", "open open"),
        ("oneway=yes", "open closed"),
        ("oneway=1", "open closed"),
        ("oneway=-1", "closed open"),
        ("oneway=reversible", "open open"),
        ("junction=roundabout", "open closed"),
        ("junction=circular oneway=no", "open open"),
        ("highway=motorway", "open closed"),
        ("highway=motorway oneway=no", "open open"),
        ("oneway=yes oneway:bicycle=no", "open closed"),
        ("oneway=yes oneway:bus=no", "open limited"),
        ("oneway=yes oneway:motor_vehicle=no", "open open"),
        ("motor_vehicle:backward=no", "open closed"),
        ("access=private", "closed closed"),
        ("access=no motorcar=yes", "open open"),
        ("access=yes motor_vehicle=no", "closed closed"),
        ("vehicle=no motor_vehicle=destination", "limited limited"),
        ("access=private;delivery", "limited limited"),
        ("access=no psv=yes", "limited limited"),
        ("access=no taxi=designated oneway=yes", "limited closed"),
        ("access=unknown", "open open"),
        ("highway=service service=parking_aisle", "limited limited"),
        ("highway=service service=driveway access=private", "closed closed"),
        ("highway=service service=emergency_access", "closed closed"),
        ("highway=service area=yes", "closed closed"),
        ("highway=busway", "limited limited"),
        ("highway=footway", "closed closed"),
        ("highway=pedestrian access=yes", "closed closed"),
        ("highway=track motor_vehicle=yes", "limited limited"),
    ],
)
def test_who_may_drive_which_way(tags, expected):
    found = traits(tags)
    travels = (found.forward, found.backward) if found else (None, None)
    assert " ".join("closed" if not t else "limited" if t.is_limited else "open" for t in travels) == expected


@pytest.mark.parametrize(
    ("text", "kmh"),
    [
        ("50", 50),
        ("50 km/h", 50),
        ("30 mph", 48.28),
        ("30mph", 48.28),
        ("10 knots", 18.52),
        ("7,5", 7.5),
        ("50; 70", 70),
        ("DE:zone30", 30),
        ("DE:zone:30", 30),
        ("FR:urban", 50),
        ("none", 130),
    ],
)
def test_speed_limits(text, kmh):
    assert 3.6 * parse_speed_mps(text) == pytest.approx(kmh, abs=0.01)


@pytest.mark.parametrize("text", ["", "signals", "0", "-5", "999", "50 furlongs", "9" * 400])
def test_an_unusable_limit_gives_way_to_the_usual_speed(text):
    assert road_traits({"highway": "primary", "maxspeed": text}) == road_traits({"highway": "primary"})


def test_each_direction_has_its_own_limit():
    found = traits("maxspeed=72 maxspeed:backward=36")
    assert (found.forward.speed_mps, found.backward.speed_mps) == (20, 10)


@pytest.mark.parametrize(
    ("tags", "lanes"),
    [
        ("", 1),
        ("lanes=4", 2),
        ("lanes=1", 1),
        ("lanes=3 oneway=yes", 3),
        ("lanes=4 lanes:backward=1", 3),
        ("lanes=x", 1),
    ],
)
def test_forward_lanes(tags, lanes):
    assert traits(tags).forward.lanes == lanes


def test_a_ramp_has_the_class_that_it_serves():
    found = traits("highway=trunk_link")
    assert (ROAD_CLASSES[found.road_class], found.is_ramp) == ("trunk", True)
