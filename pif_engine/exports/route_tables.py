"""Matched routes as tables: a row for each link traversal, or a row for each trajectory."""

from collections.abc import Iterable, Sequence

import numpy as np

from pif_engine.drives.drives import Part
from pif_engine.exports.geometry import Geometries
from pif_engine.exports.table import Column, ResultTable, TableSchema, number_column, text_column
from pif_engine.network.arrays import NO_ID
from pif_engine.network.names import link_names

LINKS = TableSchema(
    {
        **dict.fromkeys(("vehicle_id", "trajectory_id", "link"), str),
        **dict.fromkeys(("way", "from_node", "to_node"), int),
        **dict.fromkeys(("length", "start_offset", "end_offset", "enter_time", "exit_time"), float),
    },
    "LineString",
)
TRIPS = TableSchema(
    {
        "vehicle_id": str,
        "trajectory_id": str,
        "start_time": float,
        "end_time": float,
        "end_reason": str,
        "length": float,
    },
    "LineString",
)


def link_table(part: Part, kept: Sequence[str] = ()) -> ResultTable:
    """Returns the link traversals, each with the line of the stretch that was driven."""
    network, rows, trips = part.estimates.network, part.estimates.traversals(), part.estimates.trajectories()
    links, link_places = np.unique(rows["link"], return_inverse=True)
    names = link_names(network.lenient, links)[link_places]
    columns = {
        "vehicle_id": text_column([trip.vehicle_id for trip in trips], rows["trajectory"]),
        "trajectory_id": text_column([trip.trajectory_id for trip in trips], rows["trajectory"]),
        "link": text_column([network.link_id(link) for link in links.tolist()], link_places),
        **{name: np.ma.masked_equal(names[name], NO_ID) for name in ("way", "from_node", "to_node")},
        "length": number_column(network.lenient.links["length_m"][rows["link"]], 2),
        "start_offset": number_column(rows["start_offset_m"], 2),
        "end_offset": number_column(rows["end_offset_m"], 2),
        "enter_time": number_column(rows["enter_time"], 3),
        "exit_time": number_column(rows["exit_time"], 3),
    }
    columns |= _kept_columns(part, kept, columns["vehicle_id"], rows["enter_time"])
    return ResultTable(LINKS.with_texts(kept), columns, Geometries(*part.estimates.traversal_lines()))


def trip_table(part: Part, kept: Sequence[str] = ()) -> ResultTable:
    trips = part.estimates.trajectories()
    columns = {
        "vehicle_id": np.array([trip.vehicle_id for trip in trips], object),
        "trajectory_id": np.array([trip.trajectory_id for trip in trips], object),
        "start_time": number_column(np.array([trip.start_time for trip in trips])),
        "end_time": number_column(np.array([trip.end_time for trip in trips])),
        "end_reason": np.array([trip.end_reason for trip in trips], object),
        "length": number_column(np.array([round(trip.length_m, 1) for trip in trips])),
    }
    columns |= _kept_columns(part, kept, columns["vehicle_id"], columns["start_time"])
    return ResultTable(TRIPS.with_texts(kept), columns, Geometries.of_lines([trip.lon_lat for trip in trips]))


def _kept_columns(part: Part, kept: Sequence[str], vehicle_ids: Iterable[str], times: np.ndarray) -> dict[str, Column]:
    """Returns the user's own fields, as each vehicle had them at each time."""
    if not kept:
        return {}
    fields = list(map(part.fields_at, vehicle_ids, times.tolist()))
    return {name: np.array([each.get(name) for each in fields], object) for name in kept}
