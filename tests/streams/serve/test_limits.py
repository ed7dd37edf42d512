"""The server refuses what goes beyond its limits, and goes on answering the rest."""

import contextlib
import http.client
import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import numpy as np
import pytest
import requests
from prometheus_client.parser import text_string_to_metric_families

from pif_engine.tracking.matcher import Matcher
from streams.serve.limits import ServeLimits
from tests.support.serving import coordinates_text, get_match, post_match, refusal_of, serving
from tests.support.waiting import wait_until

LIMITS = ServeLimits(max_coordinates=4, max_requests=2, upload_seconds=0.5)
SLOW_FIX_COUNT = 3


@pytest.fixture(scope="module")
def url(town):
    with serving(town.network, limits=LIMITS, allowed_hosts=["Matcher.example"]) as address:
        yield address


@pytest.fixture
def trace(town):
    return lambda places: [town.lon_lat(place) for place in places]


@pytest.fixture
def gate(monkeypatch):
    """A trace of SLOW_FIX_COUNT fixes takes until this event is set."""
    opened, real_match = threading.Event(), Matcher.match

    def slow_match(matcher, fixes):
        if SLOW_FIX_COUNT in np.bincount(fixes.vehicles):
            opened.wait(60)
        return real_match(matcher, fixes)

    monkeypatch.setattr(Matcher, "match", slow_match)
    yield opened
    opened.set()


def metric(url, name, **labels):
    samples = (
        each
        for family in text_string_to_metric_families(requests.get(f"{url}/metrics").text)
        for each in family.samples
    )
    return sum(each.value for each in samples if each.name == name and labels.items() <= each.labels.items())


@contextlib.contextmanager
def unfinished_post(url, declared_bytes):
    """Gives a connection that has sent its headers and none of its body."""
    with contextlib.closing(http.client.HTTPConnection(url.removeprefix("http://"), timeout=30)) as connection:
        connection.putrequest("POST", "/match/v1/driving")
        connection.putheader("Content-Type", "application/json")
        connection.putheader("Content-Length", declared_bytes)
        connection.endheaders()
        yield connection


def test_a_slow_request_holds_up_no_other_until_the_server_is_full(url, trace, gate):
    with ThreadPoolExecutor() as clients:
        first = clients.submit(get_match, url, trace("123"))
        wait_until(lambda: metric(url, "pif_http_requests_in_progress") == 1, "the first slow request")
        assert get_match(url, trace("12")).json()["code"] == "Ok"

        second = clients.submit(get_match, url, trace("123"))
        wait_until(lambda: metric(url, "pif_http_requests_in_progress") == 2, "the second slow request")
        refused = get_match(url, trace("12"))
        assert refusal_of(refused)[:2] == (503, "TooBusy")
        assert refused.headers["Retry-After"] == "1"
        assert requests.get(f"{url}/healthz").text == "ok\n"

        assert not first.done() and not second.done()
        gate.set()
        assert first.result().json()["code"] == second.result().json()["code"] == "Ok"
    assert get_match(url, trace("12")).json()["code"] == "Ok"


def test_a_trace_may_have_exactly_the_most_coordinates(url, trace):
    assert post_match(url, trace("1234")).json()["code"] == "Ok"
    expected = (400, "TooBig", "the trace has 5 coordinates, and --max-coordinates is 4")
    assert refusal_of(post_match(url, trace("12356"))) == expected


def test_a_body_that_is_declared_too_large_is_refused_before_it_is_sent(url):
    with unfinished_post(url, LIMITS.max_body_bytes + 1) as connection:
        response = connection.getresponse()
        assert (response.status, json.load(response)["code"]) == (413, "TooBig")


def test_a_body_of_no_declared_size_is_refused_once_it_is_too_large(url):
    chunks = (b" " * (LIMITS.max_body_bytes // 4) for _ in range(5))
    response = requests.post(f"{url}/match/v1/driving", data=chunks, headers={"Content-Type": "application/json"})
    assert refusal_of(response)[:2] == (413, "TooBig")


def test_a_body_that_never_comes_gives_up_its_place(url):
    with unfinished_post(url, 100) as connection:
        response = connection.getresponse()
        assert (response.status, json.load(response)["code"]) == (408, "TooSlow")
        assert metric(url, "pif_http_requests_in_progress") == 0


def test_headers_that_never_end_are_given_up(url):
    with socket.create_connection((urlsplit(url).hostname, urlsplit(url).port), timeout=30) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n")
        response = http.client.HTTPResponse(connection)
        response.begin()
        assert (response.status, json.load(response)["code"]) == (408, "TooSlow")


@pytest.mark.parametrize("size", [LIMITS.max_head_bytes, 50 * LIMITS.max_head_bytes])
def test_a_long_url_or_header_is_refused_with_advice(url, size):
    for response in (requests.get(f"{url}/{'1' * size}"), requests.get(url, headers={"X-Note": "1" * size})):
        status, code, message = refusal_of(response)
        assert (status, code) == (414, "TooBig")
        assert "POST" in message


def test_each_request_of_a_connection_has_the_whole_limit(url, trace):
    padding = {"X-Note": "1" * (LIMITS.max_head_bytes - 1000)}
    with requests.Session() as session:
        for _ in range(3):
            assert session.get(f"{url}/match/v1/driving/{coordinates_text(trace('12'))}", headers=padding).ok
            body = {"coordinates": trace("12"), "hints": [""] * 2}
            assert session.post(f"{url}/match/v1/driving", json=body, headers=padding).ok


def test_only_known_host_names_are_answered(url):
    def health(host):
        return requests.get(f"{url}/healthz", headers={"Host": host})

    assert health("localhost:5000").ok and health("matcher.example").ok
    status, code, message = refusal_of(health("other.example"))
    assert (status, code) == (403, "InvalidHost")
    assert "--allow-host" in message


def test_metrics_count_answers_by_their_code(url, trace):
    def counts():
        by_code = [metric(url, "pif_http_requests_total", service="match", code=code) for code in ("Ok", "TooBig")]
        return [*by_code, metric(url, "pif_http_request_seconds_count", service="match")]

    before = counts()
    for places in ("12", "12", "12356"):
        get_match(url, trace(places))
    assert [now - then for now, then in zip(counts(), before, strict=True)] == [2, 1, 3]
