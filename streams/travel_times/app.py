"""Puts the travel-time stream together: its topics and its stages."""

import functools
import logging

from pif_engine.history.history import load_history
from pif_engine.network.network import Network
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.traversals import warm_up
from streams.checks import prepare_cluster
from streams.kafka.connection import Connection
from streams.runtime.job import Job, Stage
from streams.runtime.metrics import MAP_INFO
from streams.runtime.settings import RuntimeSettings
from streams.runtime.supervision.data_folder import group_folder
from streams.runtime.supervision.supervisor import supervise
from streams.service.output_framing import output_framers
from streams.travel_times import following, windows
from streams.travel_times.needs import JOURNEYS, WINDOWS, stream_needs
from streams.travel_times.settings import StreamSettings


def run_stream(
    network: Network,
    settings: StreamSettings,
    runtime: RuntimeSettings,
    connection: Connection,
    partitions: int | None,
    replicas: int | None,
) -> None:
    group_folder(runtime.data_dir, settings.own_group)
    warm_up(network)
    needs = stream_needs(settings, runtime, partitions, replicas)
    prepare_cluster(connection, needs)
    logging.getLogger("pif").info("the map's fingerprint is %s", network.fingerprint.hex())
    supervise(Job(needs.group, connection, functools.partial(make_stages, network, settings), needs.outputs), runtime)


def make_stages(network: Network, settings: StreamSettings) -> list[Stage]:
    MAP_INFO.info({"map": network.fingerprint.hex()})
    history = load_history(settings.history_path, network) if settings.history_path else None
    publisher = Publisher(network, history, settings.corridors, settings.openlr)
    framers = output_framers(settings.framing, settings.schema_names)
    return [
        Stage(
            JOURNEYS,
            settings.smoothed_topic,
            lambda table: following.FollowingTask(table, publisher, settings),
            # A vehicle outlives its windows, so that a repeat is known for as long as it could be counted.
            {following.HOLD: settings.hold_seconds, following.FORGET: 2 * settings.late_seconds},
        ),
        Stage(
            WINDOWS,
            settings.traversals_topic,
            lambda table: windows.WindowsTask(table, publisher, settings, framers),
            {windows.QUIET: settings.quiet_seconds, windows.FORGET: settings.late_seconds},
        ),
    ]
