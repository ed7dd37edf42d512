"""Writes the map of a matched file as one page that needs no server."""

from collections import defaultdict
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np
import orjson

from pif_engine.drives.writers import TripFormat
from pif_engine.filter.records import OFF_ROAD
from pif_engine.map_page.entries import fix_entries, step_entries
from pif_engine.map_page.page import compress, render_page
from pif_engine.map_page.periods import FINEST_STEP_S, PERIOD_S, PageTraffic, TraversalLog, as_json
from pif_engine.map_page.roads import map_facts, roads_around, roads_json
from pif_engine.network.indexing import ranges
from pif_engine.results.estimates import Estimates
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.rules import Rules

_MOST_FINE_SECONDS = 6 * 3600  # In a longer file the periods do not overlap, which keeps the page small.


def page_format(publisher: Publisher, title: str) -> TripFormat:
    def write(stream: BinaryIO, batches: Iterable[Estimates]) -> None:
        write_html(stream, publisher, batches, title)

    return TripFormat(lambda part: part.estimates, write, has_probabilities=True)


def write_html(stream: BinaryIO, publisher: Publisher, batches: Iterable[Estimates], title: str) -> None:
    """Writes every vehicle's history, and the roads around where they drove. Each batch has whole vehicles."""
    links, follower, log = publisher.network.lenient.links, publisher.follower(Rules()), TraversalLog()
    vehicles: list[tuple[str, orjson.Fragment]] = []
    histories: list[bytes] = []
    is_used = np.zeros(len(links), bool)
    places = [np.zeros((0, 2))]
    fix_count = break_count = 0
    for estimates in batches:
        rows = estimates.rows
        traversals = follower.whole_vehicles(rows)
        log.add(traversals, len(vehicles) + traversals["vehicle"])
        is_used[rows.pieces["link"]] = is_used[rows.candidates["link"]] = True
        off_road = rows.positions[rows.positions["status"] == OFF_ROAD]
        places.append(np.column_stack([off_road["lon"], off_road["lat"]]))
        fix_count += len(rows.positions)
        break_count += sum(count for reason, count in estimates.end_reasons().items() if reason != "quiet")
        for vehicle_id, track, history in _vehicles(estimates):
            vehicles.append((vehicle_id, orjson.Fragment(track)))
            histories.append(compress(history))
    for timer in publisher.timers.values():
        is_used[timer.links] = True

    shown = roads_around(publisher.network, links["road"][is_used], np.concatenate(places))
    documents = {
        "roads": roads_json(publisher.network, shown),
        "fleet": orjson.dumps({"fixes": fix_count, "breaks": break_count, "vehicles": vehicles}),
        **_traffic_documents(publisher, log.rows(), shown),
    }
    packed = {name: compress(document) for name, document in documents.items()}
    packed |= {f"vehicle-{number}": history for number, history in enumerate(histories)}
    stream.write(render_page(title, packed).html)


def _vehicles(estimates: Estimates) -> Iterable[tuple[str, bytes, bytes]]:
    """Yields each vehicle's id, its markers as JSON, and its entries as JSON."""
    tracks, histories = defaultdict(list), defaultdict(list)
    for vehicle, (entry, marker) in zip(
        estimates.rows.positions["vehicle"].tolist(), fix_entries(estimates), strict=True
    ):
        histories[vehicle].append(entry)
        if marker:
            tracks[vehicle].append(tuple(marker))
    for vehicle, entry in zip(estimates.rows.steps["vehicle"].tolist(), step_entries(estimates), strict=True):
        histories[vehicle].append(entry)
    for vehicle, history in histories.items():
        yield estimates.vehicle_ids[vehicle], orjson.dumps(tracks[vehicle]), orjson.dumps(history)


def _traffic_documents(publisher: Publisher, rows: np.ndarray, shown: np.ndarray) -> dict[str, bytes]:
    traffic, times, network = PageTraffic(publisher), rows["time"], publisher.network
    is_long = len(np.unique(times // PERIOD_S)) * PERIOD_S > _MOST_FINE_SECONDS
    step_s, whole = (
        PERIOD_S if is_long else FINEST_STEP_S,
        (int(times.min()), int(times.max()) + 1) if len(rows) else (0, 1),
    )
    roads = network.lenient.roads[shown]
    links = np.unique(network.lenient.links["original"][ranges(roads["first_link"], roads["link_count"])])
    periods = list(traffic.periods(rows, step_s, traffic.timers))
    return {
        "outline": as_json(traffic.outline() | map_facts(network)),
        "traffic": as_json(
            {"step_s": step_s, "periods": periods, "whole": traffic.period(rows, whole, traffic.timers)}
        ),
        "usual": as_json(traffic.usual(links[links < network.lawful_link_count], traffic.timers, times)),
    }
