"""Puts the matching service together: its checks at start, its topics and its stages."""

import functools
import logging
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from pif_engine.errors import PifError
from pif_engine.maps.map_reading import MapReading
from pif_engine.model.files import load_model, model_fingerprint, with_max_gap
from pif_engine.tracking.matcher import Matcher
from streams.checks import prepare_cluster
from streams.feeds import make_decoder
from streams.feeds.json_messages import decode_json, decode_json_with_fields
from streams.feeds.speed_watch import SpeedWatch
from streams.feeds.usual_json import UsualFixes, read_usual
from streams.kafka.connection import Connection
from streams.kafka.records import NO_RECORDS, Records
from streams.runtime.job import InputBatch, Job, Stage, Table
from streams.runtime.logs import start_log
from streams.runtime.metrics import MAP_INFO
from streams.runtime.settings import RuntimeSettings
from streams.runtime.supervision.data_folder import group_folder
from streams.runtime.supervision.supervisor import supervise
from streams.service import late_runs
from streams.service.admission import admit
from streams.service.arrivals import Arrivals
from streams.service.intake import Intake
from streams.service.matching import IDLE, LATE, REORDER, MatchingTask
from streams.service.needs import MATCHING, REPARTITION, service_needs
from streams.service.output_framing import output_framers
from streams.service.rejections import Rejections
from streams.service.repartition import RepartitionTask
from streams.service.reprocessing import limited_to_stretch
from streams.service.settings import ServiceSettings
from streams.service.slots import Slots
from streams.service.stepping import Destination, Stepper
from streams.service.usual_records import read_records, written_records

_IDLE_MARGIN_S = 60.0

log = logging.getLogger("pif")


def run_service(
    settings: ServiceSettings,
    runtime: RuntimeSettings,
    connection: Connection,
    partitions: int | None,
    replicas: int | None,
) -> None:
    """Checks all that can be checked, quickest first, and then runs until it is told to stop."""
    start_log(runtime, "run")
    needs = service_needs(settings, runtime, partitions, replicas)
    _decoder(settings)
    group_folder(runtime.data_dir, settings.group)
    matcher, max_gap_seconds = _load(
        settings.map_path, settings.map_reading, settings.model, settings.lag, settings.max_gap_seconds
    )
    if settings.reorder_seconds >= (idle_seconds := _idle_seconds(settings, max_gap_seconds)):
        raise PifError(f"--reorder-seconds must be less than --idle-seconds, which is {idle_seconds:g}")
    count = prepare_cluster(connection, needs)
    if runtime.workers > count:
        log.warning("%s has only %d partitions, so some workers will have nothing to do", settings.input_topic, count)
    if idle_seconds < max_gap_seconds:
        log.info(
            "a vehicle that pauses for %g s will end here, where a file allows %g s", idle_seconds, max_gap_seconds
        )
    job = Job(settings.group, connection, functools.partial(make_stages, settings), needs.outputs)
    job = limited_to_stretch(job, settings, needs)
    log.info("the map's fingerprint is %(map)s, and the model's is %(model)s", _fingerprints(matcher))
    warm_up(matcher)
    supervise(job, runtime)


def make_stages(settings: ServiceSettings) -> list[Stage]:
    matcher, max_gap_seconds = _load(
        settings.map_path, settings.map_reading, settings.model, settings.lag, settings.max_gap_seconds
    )
    warm_up(matcher)
    MAP_INFO.info(_fingerprints(matcher))
    decode = _decoder(settings)
    decode_own = decode_json_with_fields if settings.choice.names else decode_json
    framers = output_framers(settings.feed, settings.schema_names)
    online = Destination(settings.online_topic, framers[settings.online_topic])
    smoothed = Destination(settings.smoothed_topic, framers[settings.smoothed_topic])
    rejections = Rejections(settings.rejected_topic, framers[settings.rejected_topic])

    def read_and_watch(records: Records) -> UsualFixes:
        usual = read_usual(records)
        decode.watch_batch(usual.fixes)
        return usual

    def feed_intake(table: Table) -> Intake:
        read = read_and_watch if settings.feed.is_own_json and not settings.choice.names else None
        return Intake(decode, settings.future_seconds, not settings.is_repartitioned, table, rejections, read)

    def own_intake(table: Table) -> Intake:
        return Intake(decode_own, math.inf, False, table, rejections, None if settings.choice.names else read_usual)

    def start_matching(table: Table) -> MatchingTask:
        intake = feed_intake(table) if table.topic == settings.input_topic else own_intake(table)
        stepper = Stepper(matcher, online, smoothed, rejections, table, settings.choice)
        return MatchingTask(table, intake, stepper, settings)

    def start_repartition(table: Table) -> RepartitionTask:
        return RepartitionTask(feed_intake(table), settings.repartition_topic, not settings.feed.mixes_vehicles)

    silences_s = {IDLE: _idle_seconds(settings, max_gap_seconds)}
    if settings.reorder_seconds:
        silences_s[REORDER] = settings.reorder_seconds
    if settings.matches_late_fixes:
        silences_s[LATE] = late_runs.SILENCE_S
    matching = Stage(MATCHING, settings.repartition_topic, start_matching, silences_s, rejections.instead_of)
    if settings.is_repartitioned:
        return [Stage(REPARTITION, settings.input_topic, start_repartition), matching]
    return [replace(matching, source=settings.input_topic, former=matching)]


def warm_up(matcher: Matcher) -> None:
    """Compiles or loads the kernels of the matching stage now, rather than in its first round."""
    matcher.warm_up()
    usual = read_usual(NO_RECORDS)
    # Each kernel is called with no rows. `none` stands for every array of row or slot numbers.
    vehicles, none = Slots(), usual.rows
    admit(Arrivals(usual.fixes, InputBatch(NO_RECORDS, none), none, none), vehicles, none)
    read_records(written_records(vehicles, none, matcher.state_header), matcher.state_header, vehicles, none)
    vehicles.keep(np.zeros(0, bool))


def _decoder(settings: ServiceSettings) -> SpeedWatch:
    return make_decoder(replace(settings.feed, mapping=replace(settings.feed.mapping, kept=settings.choice.names)))


def _fingerprints(matcher: Matcher) -> dict[str, str]:
    return {"map": matcher.network.fingerprint.hex(), "model": model_fingerprint(matcher.model).hex()}


@functools.cache
def _load(
    map_path: Path, map_reading: MapReading, model_name: str, lag: int, max_gap_seconds: float | None
) -> tuple[Matcher, float]:
    """Returns the matcher, and the model's longest gap. A forked worker finds the supervisor's matcher in the cache."""
    model = with_max_gap(load_model(model_name), max_gap_seconds)
    return Matcher(map_reading.load(map_path), model, strategy="lag", lag=lag), model.max_gap_seconds


def _idle_seconds(settings: ServiceSettings, max_gap_seconds: float) -> float:
    """Returns the silence that ends a trajectory.

    By default that ends only one which the gap would end anyway, so the speed of a replay changes nothing.
    """
    return settings.idle_seconds or max_gap_seconds + _IDLE_MARGIN_S
