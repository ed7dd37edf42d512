"""A wrong request gets OSRM's code, and a message that names the cause."""

import pytest
import requests

from tests.support.serving import get_match, post_match, refusal_of


@pytest.fixture
def coordinates(town):
    return [town.lon_lat(place) for place in "123"]


@pytest.mark.parametrize(
    ("options", "code", "cause"),
    [
        ("steps=true", "InvalidOptions", "steps=true"),
        ("hints=;abc;", "InvalidOptions", "hints"),
        ("approaches=curb;;", "InvalidOptions", "approaches"),
        ("exclude=toll", "InvalidOptions", "exclude"),
        ("snapping=any", "InvalidOptions", "snapping"),
        ("format=flatbuffers", "InvalidOptions", "flatbuffers"),
        ("continue_straight=true", "InvalidQuery", "continue_straight"),
        ("tidy=true&tidy=false", "InvalidQuery", "tidy is given twice"),
        ("tidy=yes", "InvalidQuery", "tidy must be true or false"),
        ("gaps=bridge", "InvalidQuery", "gaps"),
        ("annotations=nodes,lanes", "InvalidQuery", "lanes"),
        ("timestamps=1;2", "InvalidOptions", "timestamps has 2 entries for 3 coordinates"),
        ("timestamps=1;2.5;3", "InvalidQuery", "timestamps must be whole numbers"),
        ("timestamps=3;2;4", "InvalidValue", "timestamps may not decrease"),
        ("timestamps=1700000000000;1700000001000;1700000002000", "InvalidValue", "not milliseconds"),
        ("radiuses=5;5", "InvalidOptions", "radiuses has 2 entries"),
        ("radiuses=5;-1;5", "InvalidValue", "radiuses must be 0 or more"),
        ("radiuses=5;nan;5", "InvalidValue", "radiuses must be 0 or more"),
        ("bearings=90;;", "InvalidQuery", "bearings must be value,range"),
        ("bearings=361,10;;", "InvalidOptions", "bearings must have a value from 0 to 360"),
        ("bearings=0,10;0,10;0,10", "NoMatch", "bearings"),
        ("waypoints=0;1", "InvalidValue", "the first and the last"),
        ("waypoints=0;2;3", "InvalidOptions", "from 0 to 2"),
    ],
)
def test_a_wrong_option_is_named(url, coordinates, options, code, cause):
    status, found_code, message = refusal_of(get_match(url, coordinates, options))
    assert (status, found_code) == (400, code)
    assert cause in message


def test_what_asks_for_nothing_is_accepted(url, coordinates):
    options = "steps=false&hints=;;&approaches=unrestricted;;&exclude=none&snapping=default"
    assert get_match(url, coordinates, options).json()["matchings"] == get_match(url, coordinates).json()["matchings"]


@pytest.mark.parametrize(
    ("path", "code", "cause"),
    [
        ("/", "InvalidUrl", "/docs"),
        ("/match/v1/driving/1,2;3,4/more", "InvalidUrl", "/more"),
        ("/route/v1/driving/1,2;3,4", "InvalidService", "'route'"),
        ("/match/v2/driving/1,2;3,4", "InvalidVersion", "v1"),
        ("/match/v1/foot/1,2;3,4", "InvalidOptions", "foot"),
        ("/match/v1/driving/1,2;3,4.flatbuffers", "InvalidOptions", "flatbuffers"),
        ("/match/v1/driving/1,2", "InvalidOptions", "two coordinates"),
        ("/match/v1/driving/1,2;3", "InvalidQuery", "longitude,latitude"),
        ("/match/v1/driving/1,2;3,91", "InvalidValue", "coordinate 1 has lat 91"),
        ("/match/v1/driving/nan,2;3,4", "InvalidValue", "coordinate 0 has lon nan"),
        ("/match/v1/driving/polyline(ofp_Ik_)", "InvalidQuery", "cut short"),
        ("/match/v1/driving/polyline(_izlhA~rlgdF_{geC~ywl@)", "InvalidValue", "use polyline6"),
        ("/match/v1/driving/polyline7(ofp)", "InvalidQuery", "polyline6(...)"),
    ],
)
def test_a_wrong_path_is_named(url, path, code, cause):
    status, found_code, message = refusal_of(requests.get(url + path))
    assert (status, found_code) == (400, code)
    assert cause in message


@pytest.mark.parametrize(
    ("options", "code", "cause"),
    [
        ({"steps": True}, "InvalidOptions", "steps=true"),
        ({"alternatives": True}, "InvalidQuery", "alternatives"),
        ({"timestamps": "1;2;3"}, "InvalidQuery", "timestamps"),
        ({"timestamps": [1, 2, 10**30]}, "InvalidValue", "timestamps"),
    ],
)
def test_a_wrong_field_is_named(url, coordinates, options, code, cause):
    status, found_code, message = refusal_of(post_match(url, coordinates, **options))
    assert (status, found_code) == (400, code)
    assert cause in message


def test_a_post_must_be_json_with_nothing_in_the_url(url, coordinates):
    path, as_json = f"{url}/match/v1/driving", {"Content-Type": "application/json; charset=UTF-8"}
    assert refusal_of(requests.post(path, data={"coordinates": "1,2;3,4"}))[:2] == (415, "InvalidContentType")
    for body in (b"", b"{", b'{"coordinates": "\xff"}', b"[" * 100_000):
        assert refusal_of(requests.post(path, data=body, headers=as_json))[:2] == (400, "InvalidQuery")
    response = requests.post(f"{path}?overview=full", json={"coordinates": coordinates})
    assert refusal_of(response) == (400, "InvalidQuery", "a POST takes its options in the body, and not in the URL")


def test_a_wrong_method_is_told_the_right_one(url):
    response = requests.put(f"{url}/match/v1/driving")
    assert refusal_of(response)[:2] == (405, "InvalidMethod")
    assert response.headers["Allow"] == "POST"
