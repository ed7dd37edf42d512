"""A group is given a new map, a new model or more partitions while it runs, on Apache Kafka."""

import json
from collections import Counter

import pytest

from pif_engine.maps.load import load_map
from streams.kafka.partitioner import java_hash
from tests.support.map_edits import write_edited
from tests.support.service import Deployment, by_vehicle, keyed
from tests.support.topic_admin import grow_topic, topic_facts


def steps_of(values):
    return [json.loads(each) for each in values]


def undisturbed(town, kind):
    return steps_of(each for own in town.expected[kind].values() for each in own)


def test_workers_get_a_new_map_and_model_one_by_one_and_every_trajectory_carries_on(deployment, town, tmp_path):
    write_edited(town.path, new_map := tmp_path / "new.osm", split=100, retagged=50, deleted=0)
    changed, messages = ["--map", new_map, "--model", "simple"], keyed(town.fixes)[:960]
    old_print, new_print = (network.fingerprint.hex() for network in (town.network, load_map(new_map)))
    with deployment.service(machine="a") as first, deployment.service(machine="b") as second:
        deployment.send(messages[:480])
        deployment.wait_committed(first.wait_ready())
        assert first.stop() == 0
        before = steps_of(deployment.values("smoothed"))
        with deployment.service(*changed, machine="a") as first:
            first.wait_ready()
            assert first.metric("pif_map_info", map=new_print) == second.metric("pif_map_info", map=old_print) == 1
            deployment.send(messages[480:720])
            deployment.wait_committed(first)
            assert second.stop() == 0
            deployment.send(messages[720:])
            deployment.wait_committed(first)
            assert first.stop() == 0
    deployment.run_to_end(*changed)
    steps = steps_of(deployment.values("smoothed"))
    assert len(deployment.values("online")) == 960 and len({each["id"] for each in steps}) == len(steps)
    ends = {each["trajectory_id"]: each for each in steps if each["type"] == "end"}
    assert not {"map_changed", "model_changed"} & {each["reason"] for each in ends.values()}
    last_before = max(each["end_time"] for each in before)
    assert sum(ends[name]["end_time"] > last_before + 60 for name in {each["trajectory_id"] for each in before}) == 24


@pytest.mark.parametrize("options", [["--exactly-once"], ["--repartition"]], ids=" ".join)
def test_the_input_gains_partitions(broker, tmp_path, town, options):
    deployment, messages = Deployment(broker, tmp_path, town.path, partitions=2), keyed(town.fixes)
    with deployment.service("--workers", 2, *options) as service:
        deployment.send(messages[:1200])
        deployment.wait_committed(service.wait_ready())
        grow_topic(broker, deployment.input, 4)
        deployment.send(messages[1200:])
        deployment.wait_committed(service)
        assert service.stop() == 0
    assert "starting it again" not in service.log
    deployment.run_to_end(*options)
    sent = {kind: deployment.values(kind) for kind in town.expected}
    if "--repartition" in options:
        assert topic_facts(broker, f"{deployment.group}-repartition").partition_count == 2
        assert {kind: by_vehicle(values) for kind, values in sent.items()} == town.expected
        return
    assert sorted(each["id"] for each in steps_of(sent["online"])) == sorted(
        each["id"] for each in undisturbed(town, "online")
    )
    moved, steps = (
        {name for name in town.fixes.vehicle_ids if java_hash(name.encode()) % 4 >= 2},
        steps_of(sent["smoothed"]),
    )
    for name, own in by_vehicle(sent["smoothed"]).items():
        assert name in moved or own == town.expected["smoothed"][name]
    counts, usual = (
        Counter(each["vehicle_id"] for each in own if each["links"]) for own in (steps, undisturbed(town, "smoothed"))
    )
    assert moved and usual - counts == Counter(moved)
    assert {each["trajectory_id"] for each in steps} == {each["trajectory_id"] for each in steps if "reason" in each}
