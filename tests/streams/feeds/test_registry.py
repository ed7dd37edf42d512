import json
import logging

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference
from confluent_kafka.schema_registry.json_schema import JSONDeserializer, JSONSerializer
from confluent_kafka.serialization import SerializationContext

from pif_engine.errors import PifError
from pif_engine.fixes import Fix
from streams.feeds import FeedSettings, make_decoder, make_framer
from streams.feeds import registry as registry_feed
from streams.feeds.errors import FeedUnavailable
from streams.feeds.framing import header_for, unframed
from streams.feeds.settings import FieldMapping, RegistrySettings
from streams.kafka.schemas import schema_text
from tests.support.registry import AVRO_FIX, TOPIC_SUBJECTS, running_registry

FIX = Fix("007", 1_700_000_000.25, 41.25, -8.5, 3.5)
RECORD = {"vehicle_id": "007", "time": 1_700_000_000_250, "lat": 41.25, "lon": -8.5, "speed": 3.5}


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setitem(registry_feed._PATIENCE, "retries.wait.ms", 1)
    with running_registry() as running:
        yield running


def decoder(url, paths=None, **login):
    return make_decoder(FeedSettings("registry", FieldMapping(paths or {}), RegistrySettings(url, **login)))


def test_avro_and_json_schema_on_one_topic(registry):
    serialize = JSONSerializer(schema_text("fixes"), registry.client(), conf=TOPIC_SUBJECTS)
    messages = [*registry.avro([RECORD]), serialize(RECORD, SerializationContext("gps", "value"))]
    assert list(map(decoder(registry.url), messages)) == [[FIX], [FIX]]


def test_a_bad_message_is_refused_as_such(registry):
    (good,) = registry.avro([RECORD])
    protobuf_id = registry.client().register_schema("other", Schema('syntax = "proto3";', "PROTOBUF"))
    reasons = {
        json.dumps(RECORD).encode(): "framing",
        good[:12]: "does not decode with schema 1",
        header_for(99) + good[5:]: "no schema 99",
        header_for(protobuf_id) + good[5:]: "PROTOBUF",
    }
    for message, reason in reasons.items():
        with pytest.raises(PifError, match=reason):
            decoder(registry.url)(message)


@pytest.mark.parametrize("status", [403, 404, 429, 503])
def test_an_outage_is_no_fault_of_the_message(registry, status):
    (message,), decode = registry.avro([RECORD]), decoder(registry.url)
    registry.failures["/"] = status
    with pytest.raises(FeedUnavailable, match=str(status)):
        decode(message)
    registry.failures.clear()
    assert decode(message) == [FIX]
    registry.failures["/"] = status
    assert decode(message) == [FIX], "a known schema needs no registry"


def test_an_outage_while_following_a_reference(registry):
    registry.client().register_schema("fix", Schema(AVRO_FIX, "AVRO"))
    outer = json.dumps({"type": "record", "name": "Report", "fields": [{"name": "gps", "type": "Fix"}]})
    (message,) = registry.avro([{"gps": RECORD}], Schema(outer, "AVRO", [SchemaReference("Fix", "fix", 1)]))
    decode = decoder(registry.url, {field: f"gps.{field}" for field in RECORD})
    registry.failures["/subjects"] = 500
    with pytest.raises(FeedUnavailable):
        decode(message)
    registry.failures.clear()
    assert decode(message) == [FIX]


def test_a_registry_that_has_stopped(registry):
    (message,) = registry.avro([RECORD])
    registry.shutdown()
    registry.server_close()
    with pytest.raises(FeedUnavailable, match=registry.url):
        decoder(registry.url)(message)


def test_the_password_is_sent_and_never_shown(registry, caplog):
    caplog.set_level(logging.DEBUG)
    (message,) = registry.avro([RECORD])
    registry.login = "pif:right:secret"
    assert decoder(registry.url, user="pif", password="right:secret")(message) == [FIX]
    with pytest.raises(FeedUnavailable, match="401") as refused:
        decoder(registry.url, user="pif", password="wrong-secret")(message)
    with pytest.raises(PifError, match="credentials") as in_url:
        RegistrySettings(registry.url.replace("//", "//pif:secret@"))
    shown = f"{caplog.text} {refused.value} {in_url.value} {RegistrySettings(registry.url, 'pif', 'secret')}"
    assert "secret" not in shown


def test_confluents_deserializer_reads_our_framed_output(registry):
    settings = FeedSettings(registry=RegistrySettings(registry.url), frame_output=True)
    plain = json.dumps(RECORD).encode()
    framed = make_framer(settings, "out", schema_text("fixes"))(plain)
    assert framed == b"\0\0\0\0\1" + plain
    assert registry.subjects == {"out-value": 1}
    deserialize = JSONDeserializer(None, schema_registry_client=registry.client(), conf=TOPIC_SUBJECTS)
    assert deserialize(framed, SerializationContext("out", "value")) == RECORD
    assert unframed(framed) == unframed(plain) == make_framer(FeedSettings(), "out", "{}")(plain) == plain
    registry.refuses_schemas = True
    with pytest.raises(PifError, match="refuses our schema for out-value"):
        make_framer(settings, "out", "{}")


@pytest.mark.parametrize("error_code", [40301, 40403])
def test_a_forbidden_schema_is_the_messages_fault_unless_all_is_forbidden(registry, error_code):
    (message,) = registry.avro([RECORD])
    registry.failures["/schemas/ids/7"], registry.failure_code = 403, error_code
    decode = decoder(registry.url)
    with pytest.raises(PifError, match="forbids this login to read schema 7"):
        decode(header_for(7) + message[5:])
    assert decode(message) == [FIX]
    registry.failures["/"] = 403
    with pytest.raises(FeedUnavailable, match="403 to reading schema 8"):
        decode(header_for(8) + message[5:])


def test_a_login_that_may_not_register_uses_what_is_registered(registry, caplog):
    settings = FeedSettings(registry=RegistrySettings(registry.url), frame_output=True)
    make_framer(settings, "out", schema_text("online"))
    registry.is_read_only = True
    assert make_framer(settings, "out", schema_text("online"))(b"") == header_for(1) and not caplog.text
    assert make_framer(settings, "out", schema_text("fixes"))(b"") == header_for(1) and "schema 1" in caplog.text
    with pytest.raises(FeedUnavailable, match="403 to registering subject other-value"):
        make_framer(settings, "other", schema_text("online"))


def test_a_new_worker_reads_the_password_file_again(registry, tmp_path):
    (message,), registry.login = registry.avro([RECORD]), "pif:new"
    (tmp_path / "password").write_text("new\n")
    assert decoder(registry.url, user="pif", password="old", password_file=tmp_path / "password")(message) == [FIX]
