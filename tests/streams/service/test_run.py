"""`pif run` on Apache Kafka."""

import base64
import json
import random
import time
from collections import Counter

import pytest

from deploy.kafka.local_kafka import free_port
from pif_engine import __version__
from pif_engine.fixes import FixBatch
from pif_engine.fixes.batch import fixes_of
from streams.feeds import FeedSettings, make_decoder
from streams.kafka.connection import Connection
from streams.kafka.topics import ensure_topics
from tests.support.chaos import run_chaos
from tests.support.commands import run_pif
from tests.support.feeds import gtfs_snapshot
from tests.support.kafka import new_topic, private_kafka, produce
from tests.support.registry import running_registry
from tests.support.schemas import validate
from tests.support.service import Deployment, by_vehicle, file_messages, keyed


def test_the_stream_equals_pif_match_and_bad_messages_are_set_aside(deployment, town, tmp_path):
    messages = keyed(town.fixes)
    fixes_file = tmp_path / "fixes.jsonl"
    fixes_file.write_bytes(b"\n".join(value for _, value in messages))
    key, value = messages[100]
    fix = json.loads(value)
    bad = [
        (key, b"\xff not JSON"),
        (key, None),
        (key, b"x" * 900_000),
        (None, value),
        (b"another", value),
        (key, json.dumps(fix | {"time": "2999-01-01T00:00:00Z"})),
        (key, json.dumps(fix | {"time": fix["time"] - 1})),
    ]
    deployment.send([*messages[:400], *bad, *messages[300:]])
    with deployment.service("--idle-seconds", 1) as service:
        deployment.wait_quiet(service)
        service.wait_for(lambda: not service.metric("pif_live_vehicles"), "fresh metrics")
        assert service.metric("pif_input_messages_total") == len(messages) + 100 + len(bad)
        assert service.metric("pif_latency_seconds_count") == len(messages) + 100 + len(bad)
        assert service.metric("pif_fixes_total", outcome="duplicate") == 100
        assert service.metric("pif_rejected_total") == len(bad)
        assert service.metric("pif_trajectory_ends_total", reason="quiet") == 24
        assert service.metric("pif_consumer_lag_messages") == service.metric("pif_misplaced_keys_total") == 0
        assert service.stop() == 0
    assert "Traceback" not in service.log
    assert f"pif {__version__} starts `pif run`" in service.log.splitlines()[0]

    for kind, strategy in (("online", "online"), ("smoothed", "lag")):
        run_pif("match", "--map", town.path, fixes_file, "--strategy", strategy, "-o", tmp_path / "out.jsonl")
        sent = deployment.values(kind)
        assert by_vehicle(sent) == by_vehicle((tmp_path / "out.jsonl").read_bytes().splitlines())
        for each in sent[::20]:
            validate(kind, each)
    rejected = [validate("rejected", each) for each in deployment.values("rejected")]
    assert Counter(each["code"] for each in rejected) == Counter(unreadable=3, no_key=1, wrong_key=1, future=1, late=1)
    assert b"\xff not JSON" in [base64.b64decode(each["value_base64"] or "") for each in rejected]
    assert sum(each["truncated"] for each in rejected) == 1


def test_kills_joins_and_drains_change_nothing(deployment, town):
    run_chaos(deployment, keyed(town.fixes), faults=5, seed=1)
    deployment.finish()  # On a new machine, so the vehicles that go quiet come from the changelog.
    assert deployment.received() == town.expected
    assert deployment.values("rejected") == []


def test_with_exactly_once_the_same_faults_repeat_nothing(deployment, town):
    run_chaos(deployment, keyed(town.fixes), faults=3, seed=2, arguments=["--exactly-once"])
    deployment.finish("--exactly-once")
    assert {kind: by_vehicle(deployment.values(kind)) for kind in town.expected} == town.expected


def test_a_broker_crash_is_not_silence_and_sigterm_repeats_nothing(town, tmp_path):
    messages = keyed(town.fixes, fixes_per_message=3)
    with private_kafka(tmp_path / "kafka") as kafka:
        deployment = Deployment(kafka.address, tmp_path, town.path)
        deployment.send(messages[:300])
        with deployment.service() as service:
            service.wait_for(lambda: any(deployment.offsets.ends(deployment.topics["online"])), "output")
            assert service.stop() == 0
        with deployment.service("--idle-seconds", 8) as service:
            deployment.wait_committed(service.wait_ready())
            assert len(deployment.values("online")) == 900
            deployment.send(messages[300:600])
            kafka.kill()
            time.sleep(7)
            service.wait_for(lambda: service.get("/readyz")[0] == 503, "unreadiness")
            kafka.start()
            deployment.send(messages[600:])
            deployment.wait_committed(service)
            assert service.stop() == 0
        deployment.finish()
        assert deployment.received() == town.expected


def test_unkeyed_and_shuffled_input_is_repartitioned_and_put_in_order(deployment, town):
    chance = random.Random(0)
    shuffled = sorted(keyed(town.fixes), key=lambda each: json.loads(each[1])["time"] + chance.uniform(0, 70))
    started_ms = int(time.time() * 1000)
    deployment.send(
        {"value": value, "partition": chance.randrange(4), "timestamp": started_ms + n}
        for n, (_, value) in enumerate(shuffled)
    )
    with deployment.service("--repartition", "--reorder-seconds", 200) as service:
        deployment.wait_committed(service)
        assert service.stop() == 0
    deployment.finish("--repartition")
    assert deployment.received() == town.expected


def test_repeated_gtfs_snapshots_go_in_and_framed_messages_come_out(deployment, town):
    latest, snapshots = {}, []
    for n, fix in enumerate(fixes_of(town.fixes)[:600]):
        latest[fix.vehicle_id] = fix
        if n % 10 == 9:
            snapshots.append(gtfs_snapshot(list(latest.values())).SerializeToString())
    deployment.send((b"feed", snapshot) for snapshot in snapshots)
    with running_registry() as registry:
        deployment.finish("--feed", "gtfs-rt", "--registry-url", registry.url, "--registry-output")
        assert f"{deployment.topics['online']}-value" in registry.subjects
    decode = make_decoder(FeedSettings("gtfs-rt"))
    fixes = FixBatch.of(dict.fromkeys(fix for snapshot in snapshots for fix in decode(snapshot)))
    assert deployment.received() == file_messages(town.network, fixes)


def test_state_from_another_model_carries_on_and_damaged_state_is_never_lost_silently(deployment, town):
    messages = keyed(town.fixes)
    deployment.send({"key": key, "value": value, "partition": 0} for key, value in messages[:480])
    with deployment.service() as service:
        deployment.wait_committed(service)
        service.wait_for(lambda: service.metric("pif_live_vehicles") == 24, "the metrics")
        assert service.metric("pif_misplaced_keys_total") > 0 and "--repartition" in service.log
        assert service.stop() == 0
    damaged, state = deployment.stored_vehicles().popitem()
    produce(deployment.broker, deployment.changelog, [{"key": damaged, "value": state[:-9], "partition": 0}])
    deployment.send({"key": key, "value": value, "partition": 0} for key, value in messages[480:960])
    deployment.finish("--model", "simple")

    (rejected,) = (validate("rejected", each) for each in deployment.values("rejected"))
    assert (rejected["code"], rejected["vehicle_id"]) == ("unreadable_state", damaged.decode())
    assert base64.b64decode(rejected["value_base64"]) == state[:-9]
    reasons = Counter(json.loads(each).get("reason") for each in deployment.values("smoothed"))
    assert reasons["model_changed"] == 0 and reasons["quiet"] == 24
    assert len(deployment.values("online")) == 960


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "cannot reach Kafka"),
        (["--online-topic", "gps.raw"], "four different topics"),
        (["--idle-seconds", 5, "--reorder-seconds", 5], "--reorder-seconds must be less"),
    ],
)
def test_a_bad_start_is_one_line(town, tmp_path, arguments, cause):
    common = ["--broker", f"127.0.0.1:{free_port()}", "--connect-seconds", 0.2, "--data-dir", tmp_path]
    (line,) = run_pif("run", "--map", town.path, *common, *arguments, status=1).stderr.splitlines()
    assert cause in line


def test_a_partition_count_mismatch_is_one_line(deployment):
    ensure_topics(Connection(deployment.broker), new_topic(deployment.broker, 5), changelogs=[deployment.changelog])
    with deployment.service() as service:
        assert service.process.wait(60) == 1
    (line,) = service.log.splitlines()
    assert "has 5 partitions" in line


def test_max_gap_seconds_sets_the_silence_that_ends_a_vehicle(town):
    words = (
        "--map",
        town.path,
        "--broker",
        f"127.0.0.1:{free_port()}",
        "--max-gap-seconds",
        30,
        "--reorder-seconds",
        100,
    )
    assert "--idle-seconds, which is 90" in run_pif("run", *words, status=1).stderr
