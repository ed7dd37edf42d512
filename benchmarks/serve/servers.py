"""Starts each server on the loopback address, pinned to one core."""

import contextlib
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks import matcher_runs as runs
from deploy.kafka.local_kafka import free_port

LOOPBACK = "127.0.0.1"
MAX_COORDINATES = 10_000
_START_SECONDS = 600  # The first start of pif compiles its kernels.


class Server(NamedTuple):
    port: int
    pid: int


def osrm_server(peer_python: Path, map_path: Path, work: Path) -> contextlib.AbstractContextManager[Server]:
    """It has one thread, which is its quickest setting on one core, and writes no log of requests."""
    peer_command = runs.peer_command(peer_python, "osrm", map_path, work, noise_m=0)  # This compiles the map.
    folder = Path(str(peer_command[peer_command.index("osrm") + 1]))
    package = runs.output_of([peer_python, "-c", "import osrm; print(osrm.__path__[0])"]).strip()
    options = "--ip", LOOPBACK, "--threads", 1, "--verbosity", "ERROR", "--max-matching-size", MAX_COORDINATES
    return _running([Path(package, "bin", "osrm-routed"), folder / "map.osrm", *options])


def pif_server(map_path: Path) -> contextlib.AbstractContextManager[Server]:
    return _running([*runs.PIF, "serve", "--map", map_path, "--host", LOOPBACK, "--max-coordinates", MAX_COORDINATES])


@contextlib.contextmanager
def _running(command: runs.Command) -> Iterator[Server]:
    port, core = free_port(), max(os.sched_getaffinity(0))
    process = subprocess.Popen(
        [*map(str, command), "--port", str(port)],
        cwd=runs.PROJECT,
        env=os.environ | {"DISABLE_ACCESS_LOGGING": "1"},
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: os.sched_setaffinity(0, [core]),
    )
    try:
        deadline = time.monotonic() + _START_SECONDS
        while not _is_listening(port):
            if process.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"{command[0]} did not start")
            time.sleep(0.1)
        yield Server(port, process.pid)
    finally:
        process.terminate()
        process.wait()


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0
