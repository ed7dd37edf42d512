"""The order of a round's steps, as a worker on Apache Kafka takes them. Crashes alone hit few of the gaps between."""

import time

import pytest

from tests.support.kafka import produce
from tests.support.sums import Sums

SAVE = "changelog rocksdb "


class Traced:
    def __init__(self, broker, folder):
        self.sums, self.path, self.seen = Sums(broker, folder, partitions=1), folder / "trace", 0
        self.path.touch()

    def service(self, *arguments):
        return self.sums.service("--trace", self.path, *arguments)

    def steps_until(self, service, last):
        """The steps since the previous call, once `last` is among them."""
        service.wait_for(lambda: last in self.path.read_text()[self.seen :], last)
        steps = self.path.read_text()[self.seen :]
        self.seen += len(steps)
        return steps


@pytest.fixture
def traced(broker, tmp_path):
    return Traced(broker, tmp_path)


def test_a_partition_is_claimed_and_then_outputs_come_before_state_and_state_before_offsets(traced):
    with traced.service() as service:
        assert traced.steps_until(service, "sweep") == f"{SAVE}commit sweep "
        time.sleep(3.2)  # Longer than a claim lasts.
        traced.sums.send(1)
        assert traced.steps_until(service, "commit") == f"{SAVE}process outputs {SAVE}commit "


def test_a_silence_is_stored_before_anything_is_done_about_it(traced):
    with traced.service("--idle-seconds", 2.5) as service:
        traced.steps_until(service, "sweep")
        traced.sums.send(1)
        assert f"commit {SAVE}sweep outputs " in traced.steps_until(service, "sweep outputs")


def test_a_worker_that_is_told_to_stop_stores_its_last_round(traced):
    with traced.service() as service:
        traced.steps_until(service, "sweep")
        traced.sums.send(1)
        traced.steps_until(service, "commit")
        traced.sums.send(1)
        traced.steps_until(service, "process")
        assert service.stop() == 0
    assert traced.sums.offsets.committed(traced.sums.input) == [2]


def test_nothing_of_a_round_that_failed_is_stored(traced):
    produce(traced.sums.broker, traced.sums.input, [("k0", "1"), ("k1", "no number")])
    with traced.service() as service:
        service.wait_for(lambda: service.log.count("ready, with") >= 2, "a second worker")
    assert traced.sums.offsets.committed(traced.sums.input) == [0]


def test_a_round_reads_no_more_than_it_is_allowed(traced):
    traced.sums.send(20)
    traced.sums.run("--trace", traced.path, "--round-messages", 5)
    assert traced.path.read_text().count("outputs") == 4
