"""What is wrong with a cluster for a service, each fault with its remedy. `pif check` and every start use it."""

import logging

from pif_engine.errors import PifError
from streams.checks.group import group_problems, wait_for_other_layouts
from streams.checks.needs import Needs, Problem
from streams.checks.topics import topic_problems
from streams.kafka.connection import Connection
from streams.kafka.topics import ensure_topics

__all__ = ["Needs", "Problem", "find_problems", "prepare_cluster"]

log = logging.getLogger("pif")


def find_problems(connection: Connection, needs: Needs) -> list[Problem]:
    """Returns what is wrong with the cluster. It creates no topic, sends no message and joins no group."""
    admin = connection.admin()
    return [*topic_problems(admin, needs), *group_problems(connection, admin, needs)]


def prepare_cluster(connection: Connection, needs: Needs) -> int:
    """Creates the missing topics, and refuses those that cannot serve. Returns the source's number of partitions.

    Trouble with the group is left to the workers, which wait for it to pass.
    """
    count = ensure_topics(
        connection,
        needs.source,
        outputs=[*needs.outputs, *needs.internal],
        changelogs=needs.changelogs,
        partitions=needs.partitions,
        replicas=needs.replicas,
    )
    admin = connection.admin()
    problems = list(topic_problems(admin, needs))
    if errors := [str(each) for each in problems if each.is_error]:
        raise PifError("; and ".join(errors))
    for each in problems:
        log.warning("%s", each)
    wait_for_other_layouts(admin, needs)
    return count
