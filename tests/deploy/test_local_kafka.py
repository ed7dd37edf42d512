import socket
import subprocess
import sys

import pytest

from deploy.kafka import local_kafka
from tests.support import kafka
from tests.support.commands import ROOT
from tests.support.waiting import wait_until


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((local_kafka.HOST, port)) == 0


def test_the_broker_dies_with_a_killed_launcher(tmp_path):
    kafka.require_kafka_jars()
    port = local_kafka.free_port()
    command = [sys.executable, local_kafka.__file__, "--port", str(port), "--data-dir", tmp_path]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as launcher:
        try:
            assert f"ready on 127.0.0.1:{port}" in launcher.stdout.readline()
            second = subprocess.run(command[:4], capture_output=True, text=True, timeout=60)
            assert (second.returncode, second.stderr) == (1, f"port {port} is in use\n")
        finally:
            launcher.kill()
    wait_until(lambda: not is_listening(port), "the JVM to end", timeout=10)


@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip.Exception), ("true", pytest.fail.Exception)])
def test_having_no_kafka_is_a_skip_but_fails_in_ci(monkeypatch, tmp_path, ci, outcome):
    monkeypatch.delenv("PIF_TEST_BROKER", raising=False)
    monkeypatch.setenv("CI", ci)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(kafka, "docker_runs", lambda: False)
    outcomes = (pytest.skip.Exception, pytest.fail.Exception)
    with pytest.raises(outcomes, match="missing: java") as raised, kafka.any_kafka(tmp_path):
        pass
    assert raised.type is outcome
