"""Runs the service of `pif run` as a child process.

Its settings arrive on standard input, so it sees none of the user's PIF_* settings, which may name real topics.
It ends when that input closes, so it does not outlive a demo that was killed.
"""

import http.client
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from pif_engine.errors import PifError
from streams.kafka.connection import Connection
from streams.runtime.settings import RuntimeSettings
from streams.service.settings import ServiceSettings

_DRAIN_SECONDS = 8


class Worker:
    def __init__(self, process: subprocess.Popen[bytes], http_port: int) -> None:
        self._process, self._http_port = process, http_port

    def check(self) -> None:
        if (status := self._process.poll()) is not None:
            raise PifError(f"the demo's worker stopped with status {status}")

    def is_ready(self) -> bool:
        self.check()
        with suppress(OSError), closing(http.client.HTTPConnection("127.0.0.1", self._http_port, timeout=2)) as probe:
            probe.request("GET", "/readyz")
            return probe.getresponse().status == http.client.OK
        return False


@contextmanager
def running_worker(
    connection: Connection, settings: ServiceSettings, data_dir: Path, say: Callable[[str], None]
) -> Iterator[Worker]:
    """Runs the worker until the block ends. `say` gets each line that it logs."""
    with socket.create_server(("127.0.0.1", 0)) as unused:
        http_port = unused.getsockname()[1]
    runtime = RuntimeSettings(data_dir=data_dir, http_port=http_port, log_level="warning")
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,  # Ctrl-C goes to the demo alone, which stops things in order.
    ) as process:
        assert process.stdin
        relay = threading.Thread(target=_relay_log, args=(process, say))
        relay.start()
        try:
            pickle.dump((settings, runtime, connection), process.stdin)
            process.stdin.flush()
            yield Worker(process, http_port)
        finally:
            process.terminate()
            try:
                process.wait(_DRAIN_SECONDS)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
            relay.join()  # The log ends when the supervisor and its worker are both gone.


def _relay_log(process: subprocess.Popen[bytes], say: Callable[[str], None]) -> None:
    for line in process.stderr or ():
        say(line.decode(errors="replace").rstrip())


def _end_with_parent() -> None:
    # This avoids sys.stdin, because the supervisor forks, and the child would wait for the lock that this thread holds.
    os.read(0, 1)
    os.killpg(0, signal.SIGKILL)


def _main() -> None:
    from streams.service.app import run_service

    settings, runtime, connection = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        run_service(settings, runtime, connection, partitions=None, replicas=None)
    except PifError as error:
        sys.exit(f"pif: {error}")


if __name__ == "__main__":
    _main()
