"""Prepares a run over one stretch of the input, for --from-time and --until-end."""

import logging
from dataclasses import replace

from confluent_kafka import ConsumerGroupTopicPartitions

from pif_engine.fixes.kept_fields import time_ms_of
from streams.checks.group import wait_for_empty_group
from streams.checks.needs import Needs
from streams.kafka.cluster import REQUEST_SECONDS, readable_offsets
from streams.runtime.job import Job
from streams.runtime.state.resume import OLD_IDS
from streams.service.settings import ServiceSettings

log = logging.getLogger("pif")


def limited_to_stretch(job: Job, settings: ServiceSettings, needs: Needs) -> Job:
    """Returns the job with its start and its end, and warns if the group or the outputs are not new."""
    if settings.from_time is None and not settings.until_end:
        return job
    admin = job.connection.admin()
    if settings.until_end:
        wait_for_empty_group(admin, needs)
        job = replace(job, end_offsets=[each.stop for each in readable_offsets(admin, needs.source)])
    if settings.from_time is None:
        return job
    asked = [ConsumerGroupTopicPartitions(needs.group)]
    answer = admin.list_consumer_group_offsets(asked, request_timeout=REQUEST_SECONDS)[needs.group]
    if not answer.exception() and answer.result().topic_partitions:
        log.warning("group %s has run before, so it goes on where it was: --from-time needs a new --group", needs.group)
    elif used := [
        name for name in (settings.online_topic, settings.smoothed_topic) if any(readable_offsets(admin, name))
    ]:
        log.warning("topic %s holds messages already, and old fixes may be read again. %s", used[0], OLD_IDS)
    return replace(job, from_time_ms=time_ms_of(settings.from_time))
