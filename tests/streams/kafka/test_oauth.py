"""SASL OAUTHBEARER, with a token server on loopback and Apache Kafka."""

import json
import time

import pytest

from deploy.kafka.local_kafka import HOST, free_port
from pif_engine.errors import PifError
from streams.kafka.connection import Connection
from streams.kafka.oauth import TokenServer, parse_extensions
from tests.support.commands import run_pif, running_pif
from tests.support.one_street import OneStreet
from tests.support.secure_kafka import USER
from tests.support.sums import Sums
from tests.support.supervised import Supervised
from tests.support.token_server import running_token_server
from tests.support.waiting import wait_until

SECRET = "s3cret: +&é"


def test_commands_log_in_with_tokens_and_outlive_them(secure_kafka, tmp_path):
    street, recording = OneStreet(tmp_path), tmp_path / "online.jsonl"
    with running_token_server(USER, SECRET, life_s=4) as server:
        login = {"sasl_username": USER, "sasl_password": SECRET, "oauth_token_url": server.url, "oauth_scope": "kafka"}
        connection = Connection(
            f"{HOST}:{secure_kafka.ports['SASL_PLAINTEXT']}", **login, oauth_extensions="cluster=c1"
        )
        env = street.settings | connection.environment()
        with Supervised(tmp_path / "run", "streams", "run", "--exactly-once", environment=env) as matcher:
            matcher.wait_ready()
            arguments = ["record", street.topics["online"], "-o", recording, "--stop-after-messages", 4]
            with running_pif(*arguments, log=tmp_path / "log", env=env) as recorder:
                wait_until(recording.exists, "the recording to start")
                time.sleep(server.life_s)  # The broker ends every session that began with the first tokens.
                run_pif("replay", street.fixes_file, env=env)
                assert recorder.wait(90) == 0
        assert [json.loads(line)["value"]["status"] for line in recording.read_text().splitlines()] == ["matched"] * 4
        assert server.forms[0] == {"grant_type": "client_credentials", "scope": "kafka"}
        assert not [secret for secret in (SECRET, *server.tokens) if secret in matcher.log]
        refused = run_pif("check", env=env | {"PIF_SASL_PASSWORD": "wrong-secret"}, status=1).stderr
    assert refused.count("\n") == 1 and "answered HTTP 401" in refused and "wrong-secret" not in refused


def test_a_token_that_kafka_stops_accepting_is_replaced(secure_kafka, tmp_path):
    sums, address = Sums(secure_kafka.plain_address, tmp_path), f"{HOST}:{secure_kafka.ports['SASL_PLAINTEXT']}"
    with running_token_server(USER, SECRET, life_s=6) as server:
        server.stated_life_s = 3600
        login = ["--broker", address, "--sasl-username", USER, "--oauth-token-url", server.url]
        (secret_file := tmp_path / "secret").write_text(SECRET)
        with sums.service(*login, "--oauth-audience", "brokers", "--sasl-password-file", secret_file) as job:
            job.wait_ready()
            server.life_s = -60
            job.wait_unhealthy("refused the login")
            server.life_s = 3600
            sums.send(20)
            sums.wait_committed(job)
    assert sums.received() == sums.expected and server.forms[0]["audience"] == "brokers"


def test_a_server_that_does_not_decode_the_login_gets_it_unchanged():
    with running_token_server(USER, "a+b/c=") as server:
        server.decodes_login = False
        assert TokenServer(server.url).token(USER, "a+b/c=").value == server.tokens[0]


def test_an_extension_may_hold_commas():
    assert parse_extensions("pools=a,b, cluster=c1") == {"pools": "a,b", "cluster": "c1"}


@pytest.mark.parametrize(
    ("status", "body", "cause"),
    [
        (403, '{"error": "access_denied", "error_description": "No\\naudience"}', "access_denied: No audience"),
        (401, json.dumps({"error": "invalid_client", "error_description": SECRET}), r"\(invalid_client\)"),
        (302, "", "HTTP 302"),
        (503, SECRET, "HTTP 503"),
        (200, "<html>", "no usable access_token"),
        (200, "[]", "no usable access_token"),
        (200, '{"access_token": "a\\u0001auth=b"}', "no usable access_token"),
        (200, '{"access_token": "a", "expires_in": "soon"}', "no usable access_token"),
    ],
)
def test_a_bad_answer_is_one_line(status, body, cause):
    with running_token_server(USER, SECRET) as server, pytest.raises(PifError, match=cause) as raised:
        server.override = status, body
        TokenServer(server.url).token(USER, SECRET)
    assert SECRET not in str(raised.value)


def test_a_token_is_shared_for_half_its_life_and_serves_through_an_outage(monkeypatch):
    now = time.time()
    with running_token_server(USER, SECRET, life_s=100) as server:

        def token_after(seconds):
            monkeypatch.setattr(time, "time", lambda: now + seconds)
            return TokenServer(server.url).token(USER, SECRET).value

        assert token_after(0) == token_after(49) != token_after(51)
        server.override = 503, ""
        assert token_after(150) == server.tokens[1]
        with pytest.raises(PifError, match="503"):
            token_after(152)


def test_a_token_server_that_is_down():
    with pytest.raises(PifError, match=r"cannot reach the token server.*refused"):
        TokenServer(f"http://127.0.0.1:{free_port()}/").token(USER, SECRET)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"sasl_mechanism": "OAUTHBEARER"}, "set --oauth-token-url"),
        ({"oauth_token_url": "file:///token"}, "must look like"),
        ({"oauth_token_url": "http://a:b@127.0.0.1/"}, "no credentials"),
        ({"oauth_scope": "kafka"}, "need --sasl-mechanism OAUTHBEARER"),
        ({"oauth_token_url": "http://127.0.0.1/", "oauth_extensions": "auth=x"}, "NAME=VALUE"),
    ],
)
def test_bad_settings(settings, cause):
    with pytest.raises(PifError, match=cause):
        Connection("127.0.0.1:9092", sasl_username=USER, sasl_password=SECRET, **settings)
