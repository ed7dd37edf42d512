import json
import os
import signal
import socket
import subprocess

import pytest
from confluent_kafka import Producer

from pif_engine.errors import PifError
from streams.runtime.health import Report
from streams.runtime.settings import DEFAULT_HTTP_PORT
from streams.runtime.supervision.data_folder import group_folder
from streams.runtime.supervision.monitoring import Status, serve_status
from tests.support.kafka import produce
from tests.support.sums import Sums
from tests.support.waiting import wait_until


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout.strip()
    return bool(state) and not state.startswith("Z")


def test_workers_share_a_group_are_restarted_and_die_with_their_supervisor(broker, tmp_path):
    sums = Sums(broker, tmp_path)
    with sums.service("--workers", 2, "--log-format", "json", session_seconds=1) as service:
        service.wait_for(lambda: service.log.count("ready, with 1 partitions") >= 2, "a partition each")
        sums.send(100)
        service.wait_for(lambda: service.metric("pif_output_messages_total", topic=sums.output) >= 100, "the metrics")
        assert all(service.metric("pif_input_messages_total", worker=worker) for worker in "01")
        os.kill(service.worker_pids()[0], signal.SIGKILL)
        service.wait_for(lambda: service.get("/readyz")[0] == 503, "unreadiness")
        assert service.get("/healthz")[0] == 200
        sums.send(100)
        sums.wait_committed(service.wait_ready())
        assert service.metric("pif_worker_restarts_total") >= 1
        assert sorted(each.name for each in (service.data_dir / sums.name).iterdir()) == ["0", "1"]
        service.process.kill()
        wait_until(lambda: not any(map(is_running, service.worker_pids())), "the workers to end", timeout=10)
    assert sums.received() == sums.expected
    assert {json.loads(line)["process"] for line in service.log.splitlines()} == {"supervisor", "worker 0", "worker 1"}


def test_it_gives_up_on_a_lasting_bug_and_commits_nothing(sums):
    produce(sums.broker, sums.input, [("k0", "no number"), ("k0", "1")])
    with sums.service() as service:
        assert service.process.wait(90) == 1
    assert "times in a row" in service.log
    assert sums.offsets.committed(sums.input) == [0]


def test_it_runs_on_the_embedded_cluster_and_where_processes_are_spawned(tmp_path, monkeypatch):
    cluster = Producer({"test.mock.num.brokers": 1})
    (broker,) = cluster.list_topics(timeout=10).brokers.values()
    monkeypatch.setattr("tests.support.sums.unique_name", lambda _: "sums")
    for topic in ("sums-in", "sums-out", "sums-sums-changelog"):
        cluster.list_topics(topic, timeout=10)
    sums = Sums(f"{broker.host}:{broker.port}", tmp_path, partitions=None)
    sums.send(100)
    with sums.service("--spawn", session_seconds=10) as service:
        sums.wait_committed(service)
        assert service.stop() == 0
    assert sums.received() == sums.expected


def test_a_taken_port_is_an_error_only_if_it_was_asked_for(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(PifError, match=f"cannot listen on 127.0.0.1:{port}.*--http-port"):
            serve_status(Status(1), "127.0.0.1", port)
        monkeypatch.setattr("streams.runtime.supervision.monitoring.DEFAULT_HTTP_PORT", port)
        with serve_status(Status(1), "127.0.0.1", None) as server:
            assert server.server_port not in (port, DEFAULT_HTTP_PORT)
            server.shutdown()


def test_a_worker_that_stops_reporting_is_not_healthy(monkeypatch):
    status = Status(1)
    status.note(0, Report(True, []))
    assert status.is_healthy() and status.is_ready()
    monkeypatch.setattr("streams.runtime.supervision.monitoring._STUCK_S", 0)
    assert not status.is_healthy() and not status.is_ready()


def test_a_data_folder_that_cannot_be_made_is_one_line(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(PifError, match=r"cannot make the data folder .*--data-dir"):
        group_folder(tmp_path / "file", "pif")
