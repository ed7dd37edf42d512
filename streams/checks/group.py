"""Checks the consumer group and, for exactly once, transactions."""

import asyncio
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from confluent_kafka import KafkaError, KafkaException, Producer

from pif_engine.errors import PifError
from streams.checks.needs import Needs, Problem
from streams.kafka.cluster import REQUEST_SECONDS, is_embedded
from streams.kafka.connection import Connection
from streams.runtime.failures import OTHER_LAYOUT, explain
from streams.runtime.faust_fixes.connections import try_joining
from streams.runtime.faust_fixes.writer import TRANSACTION_TIMEOUT_MS, transactional_id

if TYPE_CHECKING:
    from confluent_kafka.admin import AdminClient

_FAUST_ASSIGNOR = "faust"
_EXPIRY_MARGIN_S = 3.0


def group_problems(connection: Connection, admin: "AdminClient", needs: Needs) -> Iterator[Problem]:
    if is_embedded(admin):
        return
    if refusal := asyncio.run(try_joining(connection, needs.group, needs.runtime.session_seconds)):
        fault, remedy = explain(refusal, needs.group)
        yield Problem(True, fault, remedy or "see the brokers' logs")
    if (group := _describe(admin, needs)) and group.members and group.partition_assignor not in ("", _FAUST_ASSIGNOR):
        yield Problem(
            True, f"group {needs.group} has consumers that are not pif's", "stop them, or set another --group"
        )
    elif problem := _other_layout(group, needs):
        yield problem
    if needs.runtime.exactly_once:
        yield from _transactions(connection, needs.group)


def wait_for_other_layouts(admin: "AdminClient", needs: Needs) -> None:
    """Waits until no member of the group reads other topics than ours, since those would halt the group."""
    _wait_out(admin, needs, lambda group: _other_layout(group, needs))


def wait_for_empty_group(admin: "AdminClient", needs: Needs) -> None:
    fault = f"group {needs.group} has running workers, whose trajectories --until-end would end"
    problem = Problem(True, fault, "stop them, or set a new --group")
    _wait_out(admin, needs, lambda group: problem if group and group.members else None)


def _wait_out(admin: "AdminClient", needs: Needs, problem_of: Callable[[Any], Problem | None]) -> None:
    """Raises PifError if the group's problem outlasts a session, for which killed workers stay members."""
    deadline = time.monotonic() + needs.runtime.session_seconds + _EXPIRY_MARGIN_S
    while not is_embedded(admin) and (problem := problem_of(_describe(admin, needs))):
        if time.monotonic() > deadline:
            raise PifError(str(problem))
        time.sleep(0.25)


def _describe(admin: "AdminClient", needs: Needs) -> Any:
    (answer,) = admin.describe_consumer_groups([needs.group], request_timeout=REQUEST_SECONDS).values()
    return None if answer.exception() else answer.result()


def _other_layout(group: Any, needs: Needs) -> Problem | None:
    if group is None or group.partition_assignor != _FAUST_ASSIGNOR:
        return None
    theirs = {each.topic for member in group.members for each in member.assignment.topic_partitions}
    if theirs and theirs != {needs.source, *needs.own_topics}:
        return Problem(
            True, f"group {needs.group} has running workers that read {', '.join(sorted(theirs))}", OTHER_LAYOUT
        )
    return None


def _transactions(connection: Connection, group: str) -> Iterator[Problem]:
    """Tries a transaction. It uses an id of its own, because using a worker's would fence that worker."""
    config = {"transactional.id": transactional_id(group, "check"), "transaction.timeout.ms": TRANSACTION_TIMEOUT_MS}
    try:
        Producer(connection.confluent_config() | config).init_transactions(2 * REQUEST_SECONDS)
    except KafkaException as error:
        remedies = {
            KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED: (
                f"grant Write on the transactional ids that begin with {transactional_id(group, '')}"
            ),
            KafkaError.INVALID_TRANSACTION_TIMEOUT: f"raise transaction.max.timeout.ms to {TRANSACTION_TIMEOUT_MS}",
        }
        usual = "the cluster needs as many brokers as its transaction.state.log.replication.factor"
        fault = f"--exactly-once cannot begin a transaction ({error.args[0].str()})"
        yield Problem(True, fault, remedies.get(error.args[0].code(), usual))
