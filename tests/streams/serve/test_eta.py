"""The route for `pif eta`."""

import pytest
import requests

from pif_engine import eta
from tests.support.commuters import local, route
from tests.support.serving import refusal_of


def test_routes_get_the_times_of_the_library(url_with_history, history):
    routes = [route(local(14, 8, 30), id="rush"), route("2022-11-07T14:30", id="calm"), route(None), "text"]
    answer = requests.post(f"{url_with_history}/eta/v1", json={"type": "FeatureCollection", "features": routes}).json()
    assert answer == {"code": "Ok", "trips": [trip._asdict() for trip in eta(history, routes)]}
    rush, calm, untimed, _ = answer["trips"]
    assert rush["travel_time"] > 1.5 * calm["travel_time"]
    assert (untimed["travel_time"], untimed["problem"]) == (None, "it has no start_time")


@pytest.mark.parametrize(
    ("body", "code", "cause"),
    [
        ({"type": "Point"}, "InvalidQuery", "FeatureCollection"),
        ([route(0, places=((0, 0), (400_000, 0)))] * 2, "TooBig", "allows 600.0 km"),
        ([0] * 10_001, "TooBig", "10,001 routes"),
    ],
    ids=["no routes", "too long", "too many"],
)
def test_wrong_routes_are_refused(url_with_history, body, code, cause):
    status, found_code, message = refusal_of(requests.post(f"{url_with_history}/eta/v1", json=body))
    assert (status, found_code) == (400, code)
    assert cause in message


def test_a_server_without_a_history_says_what_it_needs(url):
    status, code, message = refusal_of(requests.post(f"{url}/eta/v1", json=[]))
    assert (status, code) == (400, "InvalidService")
    assert "--history" in message
    assert "/eta/v1" not in requests.get(f"{url}/openapi.json").json()["paths"]
