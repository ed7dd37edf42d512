"""`pif check`, the checks at start, and the manual's table of rights, on Apache Kafka with ACLs."""

import re
from dataclasses import replace

import pytest

from pif_engine.errors import PifError
from streams.checks import find_problems, prepare_cluster
from streams.kafka.connection import Connection
from streams.runtime.settings import RuntimeSettings
from streams.service.needs import service_needs
from streams.service.settings import ServiceTopics
from streams.travel_times.needs import stream_needs
from streams.travel_times.settings import StreamSettings
from tests.support.commands import ROOT, run_pif
from tests.support.kafka import read_topic, unique_name
from tests.support.one_street import OneStreet
from tests.support.secure_kafka import Login
from tests.support.supervised import Supervised
from tests.support.topic_admin import create_topic, topic_facts


def needs_of(street, **settings):
    topics = {f"{role}_topic": street.topics[role] for role in ("input", "online", "smoothed", "rejected")}
    return service_needs(ServiceTopics(group=street.group, **topics, **settings), RuntimeSettings(), 2, None)


def documented_rights(street, command):
    """The rows of the manual's table, as arguments of `Login.grant` and whether the name is a prefix."""
    page = (ROOT / "docs" / "clusters.md").read_text()
    names = {"gps.raw": street.topics["input"]} | {f"pif.{r.replace('_', '-')}": t for r, t in street.topics.items()}
    for kind, listed, rights in re.findall(rf"(?m)^\| `{command}[^|]*\| ([^|]+) \| ([^|]+) \| ([^|]+) \|$", page):
        for name in re.findall("`(.*?)`", listed):
            for right in rights.split(", "):
                yield (
                    (kind.lower(), names.get(name) or name.rstrip("*").replace("GROUP", street.group), right),
                    "*" in name,
                )


def test_the_documented_rights_are_enough(secure_kafka, tmp_path):
    street, owner = OneStreet(tmp_path), Connection(secure_kafka.plain_address)
    stream = StreamSettings(
        group=street.group, smoothed_topic=street.topics["smoothed"], travel_times_topic=street.topics["travel_times"]
    )
    for needs in (needs_of(street, repartition=True), stream_needs(stream, RuntimeSettings(), None, None)):
        prepare_cluster(owner, needs)
    envs = {}
    for command in ("run", "travel-times", "replay", "record"):
        login = Login(secure_kafka, tmp_path)
        for right, is_prefix in documented_rights(street, command):
            login.grant(*right, prefixed=is_prefix)
        envs[command] = street.settings | login.connection().environment() | {"PIF_EXACTLY_ONCE": "1"}
    envs["run"]["PIF_REPARTITION"] = "1"
    windows = ["--quiet-seconds", 0.3, "--min-vehicles", 1]
    with (
        Supervised(tmp_path / "run", "streams", "run", environment=envs["run"]) as matcher,
        Supervised(tmp_path / "times", "streams", "travel-times", *windows, environment=envs["travel-times"]) as times,
    ):
        run_pif("replay", street.long_drive_file(), env=envs["replay"])
        run_pif("record", street.topics["smoothed"], "--stop-after-messages", 1, env=envs["record"])
        assert read_topic(owner.broker, street.topics["travel_times"], until=1, timeout=120)
        assert "Errors: 0" in run_pif("check", env=envs["run"]).stdout
        assert "Errors: 0" in run_pif("check", "--travel-times", env=envs["travel-times"]).stdout
        assert matcher.stop() == times.stop() == 0
    assert "starting it again" not in matcher.log + times.log


def test_each_documented_right_is_needed_and_its_lack_is_named(secure_kafka, tmp_path):
    street, login = OneStreet(tmp_path), Login(secure_kafka, tmp_path)
    needs = replace(needs_of(street, repartition=True), runtime=RuntimeSettings(exactly_once=True))
    prepare_cluster(Connection(secure_kafka.plain_address), needs)
    rights = list(documented_rights(street, "run"))
    assert len(rights) == 12
    for right, is_prefix in rights:
        login.grant(*right, prefixed=is_prefix)
    for (kind, name, right), is_prefix in rights:
        login.revoke(kind, name, right, is_prefix)
        (error,) = [each for each in find_problems(login.connection(), needs) if each.is_error]
        assert name in str(error) and right in error.remedy
        if kind == "topic":
            with pytest.raises(PifError, match=name):
                prepare_cluster(login.connection(), needs)
        login.grant(kind, name, right, prefixed=is_prefix)
    warnings = [str(each) for each in find_problems(login.connection(), needs)]
    assert len(warnings) == 3 and all("grant DescribeConfigs" in each for each in warnings)


def test_it_lists_every_fault_of_the_settings_files_service_and_changes_nothing(secure_kafka, tmp_path):
    broker, group, settings = secure_kafka.plain_address, unique_name(), tmp_path / "pif.toml"
    topics = "".join(f'{role}-topic = "{group}.{role}"\n' for role in ("input", "online", "smoothed", "rejected"))
    settings.write_text(f'broker = "{broker}"\n{topics}[run]\ngroup = "{group}"\nrepartition = true\n')
    assert run_pif("check", "--config", settings).stdout == f"Checked group {group} and 7 topics: all is well.\n"
    assert topic_facts(broker, f"{group}.input").partition_count == 0

    create_topic(broker, f"{group}.input", 2, {"cleanup.policy": "compact,delete", "retention.ms": 60_000})
    create_topic(broker, f"{group}.online", 1, {"max.message.bytes": 5000})
    create_topic(broker, f"{group}-repartition", 2, {"cleanup.policy": "compact"})
    create_topic(broker, f"{group}-repartition-changelog", 3, {"delete.retention.ms": 1000})
    found = run_pif("check", "--config", settings, "--session-seconds", 61, "--replicas", 2, status=1).stdout
    for line in (
        rf"error: topic {group}-repartition-changelog has 3 partitions but {group}.input has 2.*\n.*new --group",
        r"error: .*must be compact, not delete\n  remedy: set cleanup.policy=compact",
        rf"error: topic {group}-repartition has cleanup.policy=compact.*\n  remedy: set cleanup.policy=delete",
        rf"error: topic {group}.smoothed is missing.*replication factor.*\n  remedy: create it with 2 partitions",
        r"error: the brokers refuse the session timeout.*\n  remedy: set --session-seconds",
        rf"warning: topic {group}.input has cleanup.policy=compact",
        r"warning: .*keeps messages for only 60 s",
        r"warning: .*max.message.bytes=5000",
        r"warning: .*delete.retention.ms=1000",
    ):
        assert re.search(line, found), found
    assert "group pif-travel-times" in run_pif("check", "--config", settings, "--travel-times").stdout
