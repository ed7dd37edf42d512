"""`pif serve` in a thread of the test's own process, on a free port of the loopback address."""

import contextlib
import threading

import requests

from pif_engine import load_model
from streams.hosts import HostNames, local_url
from streams.serve.app import make_app
from streams.serve.limits import ServeLimits
from streams.serve.server import bound_socket, make_server

LOOPBACK = "127.0.0.1"
USUAL_LIMITS = ServeLimits(max_coordinates=10_000, max_requests=8)


@contextlib.contextmanager
def serving(network, history=None, limits=USUAL_LIMITS, allowed_hosts=()):
    """Gives the server's URL, with no slash at its end."""
    app = make_app(network, load_model(), history, limits, HostNames(LOOPBACK, allowed_hosts))
    server = make_server(app, limits)
    with bound_socket(LOOPBACK, 0) as bound:
        bound.listen()
        url = local_url(*bound.getsockname()).rstrip("/")
        thread = threading.Thread(target=server.run, args=([bound],))
        thread.start()
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join()


def coordinates_text(coordinates):
    return ";".join(f"{lon:.7f},{lat:.7f}" for lon, lat in coordinates)


def get_match(url, coordinates, options=""):
    return requests.get(f"{url}/match/v1/driving/{coordinates_text(coordinates)}?{options}", timeout=30)


def post_match(url, coordinates, **options):
    return requests.post(f"{url}/match/v1/driving", json={"coordinates": coordinates, **options}, timeout=30)


def refusal_of(response):
    """Returns the status, the code and the message."""
    answer = response.json()
    return response.status_code, answer["code"], answer["message"]
