"""Sends requests to a server over several connections at once, and times the answers."""

import http.client
import json
import os
import threading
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
    """Sends all the requests in turn, and again until the run is long enough to time."""
    answers, sent_count, lock = [b""] * len(paths), 0, threading.Lock()

    def next_number() -> int | None:
        nonlocal sent_count
        with lock:
            if sent_count % len(paths) == 0 and time.perf_counter() - started_s > _LEAST_SECONDS:
                return None
            sent_count += 1
            return (sent_count - 1) % len(paths)

    def ask(_: int) -> None:
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # This moves the thread off the server's core.
        with closing(http.client.HTTPConnection(LOOPBACK, server.port)) as connection:
            for number in iter(next_number, None):
                answers[number] = _answer(connection, paths[number])

    started_s, started_cpu_s = time.perf_counter(), cpu_seconds(server.pid)
    with ThreadPoolExecutor(connection_count) as clients:
        list(clients.map(ask, range(connection_count)))
    elapsed_s, cpu_s = time.perf_counter() - started_s, cpu_seconds(server.pid) - started_cpu_s
    return Load(sent_count / elapsed_s, 1000 * cpu_s / sent_count, answers)


def _answer(connection: http.client.HTTPConnection, path: str) -> bytes:
    """A refusal is quick, so it must not count as an answer unless it comes from trying to match."""
    connection.request("GET", path)
    response = connection.getresponse()
    answer = response.read()
    if response.status != 200 and json.loads(answer)["code"] not in ("NoMatch", "NoSegment"):
        raise RuntimeError(f"the server answered {response.status}: {answer[:200]!r}")
    return answer
