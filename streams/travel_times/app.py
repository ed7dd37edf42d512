"""Puts the travel-time stream together: its topics and its stages."""

import functools
import logging

import numpy as np

from pif_engine.history.history import load_history
from pif_engine.network.network import Network
from pif_engine.travel_times.journey import StreamFollower
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.rules import Rules
from streams.checks import prepare_cluster
from streams.kafka.connection import Connection
from streams.kafka.records import NO_RECORDS
from streams.runtime.job import Job, Stage
from streams.runtime.metrics import MAP_INFO
from streams.runtime.settings import RuntimeSettings
from streams.runtime.supervision.data_folder import group_folder
from streams.runtime.supervision.supervisor import supervise
from streams.service.output_framing import output_framers
from streams.travel_times import following, windows
from streams.travel_times.ledger_format import sighted_entries
from streams.travel_times.ledger_sums import sums_due, tallies_of
from streams.travel_times.needs import JOURNEYS, WINDOWS, stream_needs
from streams.travel_times.reading import read_round
from streams.travel_times.settings import StreamSettings
from streams.travel_times.sightings import read_sightings, written_sightings

_ROUND_MESSAGES = 32_000  # A message here costs little, so a small round would spend its time on Python's calls.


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
    stages = functools.partial(make_stages, network, settings)
    supervise(Job(needs.group, connection, stages, needs.outputs, round_messages=_ROUND_MESSAGES), runtime)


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
            keeps_order=False,  # A window waits for the mark of the slowest partition.
        ),
        Stage(
            WINDOWS,
            settings.traversals_topic,
            lambda table: windows.WindowsTask(table, publisher, settings, framers),
            {windows.QUIET: settings.quiet_seconds, windows.FORGET: settings.late_seconds},
        ),
    ]


def warm_up(network: Network) -> None:
    """Compiles or loads the kernels now, so that a worker does not do it while it holds partitions."""
    # Each kernel is called with no rows.
    publisher, no_numbers, no_links = Publisher(network), np.zeros(0, np.int64), np.zeros(0, np.int32)
    steps = read_round(NO_RECORDS, publisher).steps
    following = StreamFollower(publisher.follower(Rules()), publisher, [])
    traversals = following.advance(steps, following.new_steps(steps, no_numbers))
    following.stored()
    records, _ = written_sightings(network, traversals, no_numbers)
    entries, _ = sighted_entries(network, read_sightings(records.texts("value")), no_links)
    publisher.link_messages(np.zeros((0, 2), np.int64), tallies_of(sums_due(entries, no_numbers, 0), no_links))
