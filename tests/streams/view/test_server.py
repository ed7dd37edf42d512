import http.client
import math
import socket
from contextlib import closing
from urllib.parse import urlsplit

import orjson
import pytest

from pif_engine.errors import PifError
from pif_engine.travel_times.publishing import Publisher
from streams.view.fleet import LiveFleet
from streams.view.server import serve_map
from tests.support.map_page import online, town

TOWN = town()
FLEET = LiveFleet(Publisher(TOWN.network))


@pytest.fixture(scope="module")
def address():
    with serve_map(FLEET, "town", allowed_hosts=["Maps.Example"]) as address:
        yield urlsplit(address)


def get(address, path, **headers):
    with closing(http.client.HTTPConnection(address.netloc, timeout=20)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response, response.read()


def test_it_listens_on_loopback_and_sends_a_strict_policy(address):
    response, body = get(address, "/")
    assert address.hostname == "127.0.0.1"
    assert body.startswith(b"<!doctype html>")
    policy = response.headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'") and "frame-ancestors 'none'" in policy and "unsafe" not in policy


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:9", 200), ("[::1]:80", 200), ("maps.example", 200), ("other.example", 403), ("", 403), ("[", 403)],
)
def test_the_host_header_is_checked(address, host, status):
    assert get(address, "/fleet", Host=host)[0].status == status


def test_only_its_routes_are_served(address):
    assert get(address, "/assets/main.js")[0].status == 404
    assert get(address, "/vehicle?id=nobody")[1] == b"[]"


def test_a_tile_has_only_its_own_roads_and_names_them_only_when_close(address):
    def tile(zoom, lon):
        x, y = (0.5 + lon / 360) * 2**zoom, (0.5 - math.asinh(math.tan(math.radians(40))) / math.tau) * 2**zoom
        return get(address, f"/tiles/roads/{zoom}/{int(x)}/{int(y)}")[1]

    assert b"High Street" in tile(14, -29.999) and tile(14, -29.9) == tile(9, -20) == b""
    assert tile(9, -29.999) and b"High Street" not in tile(9, -29.999)
    for path in ("/tiles/roads/15/0/0", "/tiles/roads/1/2/0", "/tiles/traffic/1/0/-1", "/tiles/other/0/0/0"):
        assert get(address, path)[0].status == 404
    assert orjson.loads(get(address, "/roads?numbers=1,x,999999999999")[1])["numbers"] == [1]


def test_a_browser_that_stops_reading_holds_up_nothing(address):
    with socket.create_connection((address.hostname, address.port)) as stalled:
        stalled.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n" * 200)  # Far more than the socket's buffers hold.
        assert stalled.recv(12) == b"HTTP/1.1 200"
        assert FLEET.add([online(TOWN, "1", "AB", 0)])
        assert len(orjson.loads(get(address, "/vehicle?id=car")[1])) == 1


def test_a_port_in_use_is_one_clear_error(address):
    taken = serve_map(FLEET, "town", port=address.port)
    with pytest.raises(PifError, match=rf"port {address.port}: Address already in use"), taken:
        pass
