"""A real release runs on Apache Kafka and a real registry, and is replaced by the checkout, at once or by degrees."""

import json
import subprocess
import sys
from collections import Counter

import jsonschema
import pytest

from pif_engine import __version__
from streams.feeds.framing import schema_id_of, unframed
from tests.support.apicurio import client_of
from tests.support.commands import ROOT
from tests.support.matching import assert_joined
from tests.support.releases import RELEASES, installed, sample_of
from tests.support.service import keyed


def read_plainly(deployment, kind):
    command = [sys.executable, ROOT / "tests/support/plain_consumer.py", deployment.broker, deployment.topics[kind]]
    consumer = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert consumer.returncode == 0, consumer.stderr
    return list(map(bytes.fromhex, consumer.stdout.split()))


def seconds_in(steps):
    return sum(step["end_time"] - step["start_time"] for step in steps)


@pytest.mark.parametrize("release", RELEASES)
def test_a_plain_consumer_reads_across_an_upgrade(release, deployment, town, apicurio):
    messages, framing = keyed(town.fixes), ["--registry-output", "--registry-url", apicurio]
    # Whoever had a plain consumer had to give this flag to a release that compressed by default.
    has_zstd = sample_of(release)["commands"]["pif run"].get("--compression", {}).get("default") == "zstd"
    deployment.send(messages[: len(messages) // 2])
    with deployment.service(*framing, *["--compression=none"] * has_zstd, pif=installed(release)) as old:
        deployment.wait_committed(old.wait_ready())
        assert not old.metric("pif_build_info", version=__version__)
        assert old.stop() == 0
    deployment.send(messages[len(messages) // 2 :])
    with deployment.service(*framing, "--idle-seconds", 2) as new:
        deployment.wait_quiet(new)
        assert new.metric("pif_build_info", version=__version__) == 1
        assert new.stop() == 0
    assert f"pif {__version__}" in new.log.partition("supervisor: stopped\n")[2].splitlines()[0]

    online, smoothed = read_plainly(deployment, "online"), read_plainly(deployment, "smoothed")
    registry = client_of(apicurio)
    for message in online[::50] + smoothed[::50]:
        schema = json.loads(registry.get_schema(schema_id_of(message)).schema_str)
        jsonschema.validate(json.loads(unframed(message)), schema)
    positions, steps = ([json.loads(unframed(each)) for each in topic] for topic in (online, smoothed))
    assert len(positions) == len({each["id"] for each in positions}) == len(town.fixes)
    assert len(steps) == len({each["id"] for each in steps})
    assert {each["trajectory_id"] for each in steps} == {each["trajectory_id"] for each in steps if "reason" in each}
    assert_joined(sorted(steps, key=lambda step: step["trajectory_id"]))
    undisturbed = [json.loads(each) for messages in town.expected["smoothed"].values() for each in messages]
    assert seconds_in(steps) == pytest.approx(seconds_in(undisturbed), rel=0.005)
    assert read_plainly(deployment, "rejected") == []


def test_workers_are_replaced_one_by_one_and_can_go_back_until_the_upgrade_is_finished(deployment, town):
    messages, release = keyed(town.fixes), installed("2c3bd64")
    shares = (messages[start : start + 240] for start in range(0, 1200, 240))

    def feed(service):
        deployment.send(next(shares))
        deployment.wait_committed(service)

    def cuts():
        ends = Counter(json.loads(each).get("reason") for each in deployment.values("smoothed"))
        return ends["map_changed"] + ends["model_changed"]

    with deployment.service(machine="old", pif=release) as old:
        feed(old.wait_ready())
        with deployment.service("--finish-upgrade", __version__, machine="new") as new:
            new.wait_logged("ready, with 2 partitions")
            feed(new)
            assert cuts() == 0 and new.metric("pif_state_format") == 2 * 2
            taken_count = new.metric("pif_live_vehicles")
            assert new.stop() == 0
        feed(old)
        assert cuts() == taken_count > 0
        assert old.stop() == 0
    assert "starting it again" not in old.log and " error " not in old.log
    for options, state_format in (["--finish-upgrade", "0.0.1"], 2), (["--finish-upgrade", __version__], 3):
        with deployment.service(*options, machine="new") as new:
            feed(new.wait_ready())
            assert new.metric("pif_state_format") == 4 * state_format
            assert new.stop() == 0
    assert "--finish-upgrade" not in deployment.run_to_end()
    positions, steps = ([json.loads(each) for each in deployment.values(kind)] for kind in ("online", "smoothed"))
    assert len(positions) == len({each["id"] for each in positions}) == 1200
    assert len(steps) == len({each["id"] for each in steps}) and cuts() == taken_count
    assert deployment.values("rejected") == []


def test_a_worker_waits_outside_a_group_of_the_first_release_and_says_why(deployment, town):
    messages = keyed(town.fixes)
    with deployment.service(machine="old", pif=installed("3413906")) as old:
        old.wait_ready()
        with deployment.service(machine="new") as new:
            new.wait_unhealthy("waits until all of them have been stopped")
            deployment.send(messages[:240])
            deployment.wait_committed(old)
            assert old.log.count("ready, with") == 1 and old.stop() == 0
            deployment.send(messages[240:480])
            deployment.wait_committed(new)
    assert len(deployment.values("online")) == 480
