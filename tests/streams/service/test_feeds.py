"""Feeds through a real worker. test_run.py has GTFS-Realtime and framed output."""

import json

import pytest

from pif_engine.fixes import Fix, FixBatch
from pif_engine.fixes.batch import fixes_of
from streams.feeds.framing import header_for
from tests.support.feeds import traccar_message
from tests.support.registry import running_registry
from tests.support.service import file_messages


@pytest.fixture
def fixes(town):
    """With what every feed can carry exactly: a number for an id, whole seconds and no sensors."""
    numbers = {name: str(number) for number, name in enumerate(town.fixes.vehicle_ids, 1)}
    return [Fix(numbers[fix.vehicle_id], round(fix.time), fix.lat, fix.lon) for fix in fixes_of(town.fixes)[:200]]


def rejection_reasons(deployment):
    return [json.loads(value)["reason"] for value in deployment.values("rejected")]


def test_traccars_messages_give_what_a_file_gives(deployment, town, fixes):
    deployment.send([(fixes[0].vehicle_id, traccar_message(fixes[0], valid=False))])
    deployment.send((fix.vehicle_id, traccar_message(fix)) for fix in fixes)
    deployment.finish("--feed", "traccar")
    assert deployment.received() == file_messages(town.network, FixBatch.of(fixes))
    assert rejection_reasons(deployment) == ["Traccar marks the position as not valid"]


def test_avro_sent_while_the_registry_is_down_is_matched_when_it_returns(deployment, town, fixes):
    with running_registry() as registry:
        values = registry.avro(fix._asdict() | {"time": fix.time * 1000} for fix in fixes)
        strangers = [("1", header_for(schema_id) + b"x") for schema_id in (98, 99)]
        deployment.send([*zip((fix.vehicle_id for fix in fixes), values, strict=True), *strangers])
        registry.login, registry.failures["/"] = "pif:open-sesame", 503
        feed = ["--feed", "registry", "--registry-url", registry.url, "--registry-user", "pif", "--idle-seconds", 0.5]
        with deployment.service(*feed, environment={"PIF_REGISTRY_PASSWORD": "open-sesame"}) as service:
            service.wait_for(lambda: "HTTP 503" in service.log, "the outage to be met", 300)
            assert not any(deployment.offsets.committed(deployment.input))
            assert "cannot read the message at offset 0" in service.log
            registry.failures = {"/schemas/ids/98": 403}
            deployment.wait_quiet(service)
            assert service.stop() == 0
    assert deployment.received() == file_messages(town.network, FixBatch.of(fixes))
    assert rejection_reasons(deployment) == [
        "the registry forbids this login to read schema 98",
        "the registry has no schema 99",
    ]
    assert "sesame" not in service.log
