"""Our schemas in a real registry that demands BACKWARD compatibility."""

import json

import jsonschema
import pytest

from deploy.kafka.local_kafka import free_port
from pif_engine.errors import PifError
from streams.feeds.framing import schema_id_of
from streams.feeds.settings import RegistrySettings
from streams.feeds.subjects import Subject
from streams.kafka.schemas import schema_text
from tests.support.apicurio import client_of
from tests.support.commands import run_pif
from tests.support.kafka import unique_name
from tests.support.releases import RELEASES, sample_of

RELEASED = [(release, name) for release in RELEASES for name in sample_of(release)["schemas"] if name != "fixes"]


def subject(url, topic, schema):
    return Subject(RegistrySettings(url), topic, schema if isinstance(schema, str) else json.dumps(schema))


def registered(url, topic, schema):
    """Registers as a starting worker does, and returns the schema that its messages will name."""
    schema_id = schema_id_of(subject(url, topic, schema).register() + b"{}")
    return json.loads(client_of(url).get_schema(schema_id).schema_str)


@pytest.mark.parametrize(("release", "name"), RELEASED)
def test_an_upgrade_from_each_release_a_restart_and_a_rollback(apicurio, release, name):
    topic, old = unique_name(), sample_of(release)["schemas"][name]
    assert registered(apicurio, topic, old) == json.loads(old)
    assert subject(apicurio, topic, schema_text(name)).is_compatible()
    upgraded = registered(apicurio, topic, schema_text(name))
    assert upgraded["properties"].keys() >= json.loads(old)["properties"].keys()
    assert registered(apicurio, topic, schema_text(name)) == upgraded
    assert registered(apicurio, topic, old) == json.loads(old)


def test_a_later_release_can_add_fields_and_values(apicurio):
    topic, later = unique_name(), json.loads(schema_text("smoothed"))
    assert registered(apicurio, topic, later) == later
    later["properties"]["weather"] = {"type": "string"}
    later["properties"]["links"]["items"]["properties"]["lanes"] = {"type": "integer"}
    later["properties"]["reason"]["enum"].append("towed")
    end = {"id": "1", "type": "end", "vehicle_id": "a", "trajectory_id": "a@0", "start_time": 0, "end_time": 0}
    end |= {"probability": 1, "links": [], "alternatives": [], "reason": "towed", "weather": "snow"}
    listed = registered(apicurio, topic, later)
    jsonschema.validate(end, listed)
    assert "fixes_left_out" in listed["properties"]


def test_check_says_what_a_start_would_meet(apicurio, broker):
    group = unique_name()
    topics = {kind: f"{group}.{kind}" for kind in ("input", "online", "smoothed", "rejected", "travel-times")}
    check = [
        "check",
        "--broker",
        broker,
        "--group",
        group,
        *(f"--{kind}-topic={name}" for kind, name in topics.items()),
    ]
    framed = [*check, "--registry-output", "--registry-url"]
    assert "registry" not in run_pif(*framed, apicurio).stdout
    assert not any(group in each for each in client_of(apicurio).get_subjects())

    for kind in ("smoothed", "travel-times"):
        registered(apicurio, topics[kind], schema_text("rejected"))
    with pytest.raises(PifError, match="refuses our schema"):
        registered(apicurio, topics["smoothed"], schema_text("smoothed"))
    assert f"would refuse our schema for {group}.smoothed-value" in run_pif(*framed, apicurio, status=1).stdout
    assert f"{group}.travel-times-value" in run_pif(*framed, apicurio, "--travel-times", status=1).stdout
    run_pif(*check, "--travel-times", "--registry-url", apicurio, env={"PIF_REGISTRY_OUTPUT": "true"})

    assert "HTTP 404" in run_pif(*framed, f"{apicurio}/wrong", status=1).stdout
    nobody = f"http://127.0.0.1:{free_port()}"
    assert nobody in run_pif(*check, "--feed", "registry", "--registry-url", nobody, status=1).stdout
