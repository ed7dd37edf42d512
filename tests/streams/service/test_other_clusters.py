"""`pif run` where topics have limits, flags change under a group, and the engine fails. On Apache Kafka."""

import base64
import json
import random

import pytest

from pif_engine.fixes import FixBatch
from pif_engine.fixes.batch import fixes_of
from tests.support.schemas import validate
from tests.support.service import by_vehicle, file_messages, keyed
from tests.support.topic_admin import configure_topic


def test_what_is_too_large_for_its_topic_is_cut_or_set_aside(deployment, town):
    with deployment.service() as service:
        assert service.wait_ready().stop() == 0
    limits = {deployment.topics["smoothed"]: 1150, deployment.topics["online"]: 3000, deployment.changelog: 1150}
    for topic, most_bytes in limits.items():
        configure_topic(deployment.broker, topic, {"max.message.bytes": most_bytes})
    configure_topic(
        deployment.broker, deployment.topics["rejected"], {"max.message.bytes": 20_000, "cleanup.policy": "compact"}
    )
    noise, fixes = random.Random(0).randbytes(210_000), FixBatch.of(fixes_of(town.fixes)[:480])
    deployment.send([(None, noise), *keyed(fixes)])
    with deployment.service("--idle-seconds", 1.5, "--compression", "none") as service:
        deployment.wait_quiet(service)
        assert service.metric("pif_oversized_messages_total") > 0 and service.stop() == 0
    assert "starting it again" not in service.log and "only this worker's disk holds it" in service.log

    rejected = [validate("rejected", each) for each in deployment.values("rejected")]
    (cut,) = [each for each in rejected if each["code"] != "too_large"]
    kept = base64.b64decode(cut["value_base64"])
    assert cut["truncated"] and cut["source"]["offset"] == 0 and len(kept) > 5000 and noise.startswith(kept)
    set_aside = [base64.b64decode(each["value_base64"]) for each in rejected if each is not cut]
    expected = file_messages(town.network, fixes)
    assert set_aside and by_vehicle(deployment.values("online")) == expected["online"]
    assert sorted(deployment.values("smoothed") + set_aside) == sorted(
        m for own in expected["smoothed"].values() for m in own
    )


@pytest.mark.parametrize("mode", [[], ["--exactly-once"]], ids=["at least once", "exactly once"])
def test_repartitioning_is_switched_on_off_and_on_with_a_backlog_between_the_stages(deployment, town, mode):
    messages, between = keyed(town.fixes), f"{deployment.group}-repartition"
    shares = [messages[len(messages) * n // 3 : len(messages) * (n + 1) // 3] for n in range(3)]
    deployment.send(shares[0])
    with deployment.service(
        "--repartition", *mode, module="tests.support.faulty_pif", environment={"FAULT": "slow"}
    ) as service:
        deployment.offsets.wait_committed(service, deployment.input)
        assert service.stop() == 0
    assert sum(deployment.offsets.ends(between)) - sum(deployment.offsets.committed(between)) > 100
    deployment.send(shares[1])
    with deployment.service(*mode) as service:
        deployment.wait_committed(service)
        assert "that an earlier run left in" in service.log
        if not mode:
            with deployment.service("--repartition", machine="b", session_seconds=1) as other:
                assert other.process.wait(60) == 1
            assert "stop all of the group's workers before changing --repartition" in other.log
        assert service.stop() == 0
    deployment.send(shares[2])
    deployment.finish("--repartition", *mode)
    assert {kind: by_vehicle(deployment.values(kind)) for kind in town.expected} == town.expected
    assert deployment.values("rejected") == []


def test_a_fix_on_which_the_engine_fails_is_set_aside_with_its_offset(deployment, town):
    fixes = fixes_of(town.fixes)[:240]
    poison = fixes[100]._replace(time=fixes[100].time + 1, lat=66.6)
    messages = keyed(FixBatch.of([*fixes, poison]))
    deployment.send({"key": key, "value": value, "partition": 0} for key, value in messages)
    deployment.finish(module="tests.support.faulty_pif", environment={"FAULT": "poison"})
    (rejected,) = (validate("rejected", each) for each in deployment.values("rejected"))
    assert rejected["code"] == "engine_error" and "ZeroDivisionError" in rejected["reason"]
    assert json.loads(messages[rejected["source"]["offset"]][1])["lat"] == 66.6
    assert deployment.received() == file_messages(town.network, FixBatch.of(fixes))
