"""`pif serve` as a user starts it."""

import re
import socket
import subprocess
import sys
from pathlib import Path

import requests

from tests.support.avenue import avenue
from tests.support.commands import ROOT, run_pif, running_pif
from tests.support.commuters import local, route
from tests.support.serving import LOOPBACK, get_match, refusal_of
from tests.support.waiting import wait_until

HISTORY = Path(__file__).parents[1] / "cli" / "samples" / "history-v1.npz"
EXTRA_MODULES = ("httptools", "msgspec", "pypolyline", "simplification", "starlette", "uvicorn")


def run_python(program):
    return subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, timeout=300)


def test_it_serves_on_loopback_states_its_limits_and_stops_cleanly(tmp_path):
    log, map_path = tmp_path / "log", avenue().write(tmp_path / "map.osm")
    options = "--port", 0, "--history", HISTORY, "--max-coordinates", 20, "--max-requests", 3
    with running_pif("serve", "--map", map_path, *options, log=log) as process:
        wait_until(lambda: "requests at a time" in log.read_text() or process.poll() is not None, "the server", 300)
        url = re.search(r"Serving (http://127\.0\.0\.1:\d+)/", log.read_text())[1]
        assert re.search(r"20 coordinates.* 3 requests at a time", log.read_text())
        coordinates = [avenue().lon_lat((east_m, 0)) for east_m in range(20, 440, 20)]
        assert get_match(url, coordinates[:20]).json()["code"] == "Ok"
        assert refusal_of(get_match(url, coordinates))[1] == "TooBig"
        assert requests.post(f"{url}/eta/v1", json=route(local(14, 8))).json()["trips"][0]["travel_time"] > 0
    assert process.returncode == 0
    assert "Traceback" not in log.read_text()


def test_a_taken_port_is_named_before_the_map_is_read(tmp_path):
    with socket.create_server((LOOPBACK, 0)) as taken:
        port = taken.getsockname()[1]
        result = run_pif("serve", "--map", tmp_path / "absent.osm", "--port", port, status=1)
    assert f"cannot serve on 127.0.0.1 port {port}: Address already in use" in result.stderr


def test_without_the_extra_it_says_what_to_install():
    hide_extra = f"import sys; sys.modules.update(dict.fromkeys({EXTRA_MODULES}))"
    result = run_python(
        f"{hide_extra}; sys.argv[1:] = 'serve --map m --port 0'.split(); import streams.cli as c; c.main()"
    )
    assert result.returncode == 1
    assert result.stderr.endswith("install pif with its serve extra (in a checkout: pip install '.[serve]')\n")


def test_other_commands_load_nothing_of_the_server():
    loaded = run_python("import sys, streams.cli; print(*sys.modules)").stdout.split()
    assert "streams.cli.serve" in loaded
    assert not {*EXTRA_MODULES, "streams.serve"}.intersection(loaded)
