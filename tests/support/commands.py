"""Runs `pif` as a user does: in a process of its own."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def run_pif(*arguments, env=None, stdin=b"", status=0):
    """The finished process, whose exit status must be `status`. Its stdout and stderr are text."""
    result = subprocess.run(**_invocation(arguments, env), input=stdin, capture_output=True, timeout=300)
    result.stdout, result.stderr = result.stdout.decode(), result.stderr.decode()
    assert result.returncode == status, result.stderr
    return result


@contextlib.contextmanager
def running_pif(*arguments, log, env=None):
    """A process whose output goes to the file `log`. If it outlives the block, it gets SIGTERM."""
    with open(log, "wb") as file:
        process = subprocess.Popen(**_invocation(arguments, env), stdin=subprocess.DEVNULL, stdout=file, stderr=file)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(60)
        finally:
            process.kill()
            print(Path(log).read_text())  # pytest shows it if the test fails.


def _invocation(arguments, env):
    command = [sys.executable, "-m", "streams", *map(str, arguments)]
    return {"args": command, "env": {**os.environ, "PYTHONPATH": str(ROOT), **(env or {})}}
