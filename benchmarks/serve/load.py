"""Sends requests to a server over several connections at once, and times the answers."""

import http.client
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import NamedTuple

from benchmarks.serve.servers import LOOPBACK, Server
from benchmarks.service.rig import cpu_seconds

_LEAST_SECONDS = 1.0  # The system counts CPU time in hundredths of a second.


class Load(NamedTuple):
    requests_per_s: float
    cpu_ms_per_request: float
    answers: list[bytes]


def send(server: Server, paths: list[str], connection_count: int) -> Load:
    """Sends all the requests, and again until the run is long enough to time."""
    answers, sent_count = [b""] * len(paths), 0

    def ask(waiting: "enumerate[str]") -> None:
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # This moves the thread off the server's core.
        with closing(http.client.HTTPConnection(LOOPBACK, server.port)) as connection:
            for number, path in waiting:
                connection.request("GET", path)
                response = connection.getresponse()
                answers[number] = response.read()
                if response.status != 200 and not any(code in answers[number] for code in (b"NoMatch", b"NoSegment")):
                    raise RuntimeError(f"the server answered {response.status}: {answers[number][:200]!r}")

    started_s, started_cpu_s = time.perf_counter(), cpu_seconds(server.pid)
    with ThreadPoolExecutor(connection_count) as clients:
        while (elapsed_s := time.perf_counter() - started_s) < _LEAST_SECONDS:
            list(clients.map(ask, [enumerate(paths)] * connection_count))
            sent_count += len(paths)
    return Load(sent_count / elapsed_s, 1000 * (cpu_seconds(server.pid) - started_cpu_s) / sent_count, answers)
