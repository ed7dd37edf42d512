"""Matched trips as GeoJSON, JSON Lines and CSV.

`render` runs on the matching threads and holds the GIL, so numbers are formatted a whole array at a time.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import orjson

from pif_engine.drives.drives import Part
from pif_engine.errors import PifError
from pif_engine.fixes.kept_fields import Fields, message_with_fields
from pif_engine.io.spreadsheet import text_cell
from pif_engine.network.arrays import NO_ID
from pif_engine.network.network import Network

_CSV_HEADER = "vehicle_id,trajectory_id,link,way,from_node,to_node,length,start_offset,end_offset,enter_time,exit_time"
_TRIP_PROPERTIES = ("vehicle_id", "trajectory_id", "start_time", "end_time", "end_reason", "length")


@dataclass(frozen=True)
class TripFormat:
    render: Callable[[Part], Any]
    """One chunk's part of the file."""
    write: Callable[[BinaryIO, Iterable[Any]], None]
    has_probabilities: bool
    has_points: bool = False
    """If this is set, `render` needs fixes with their `input_rows`, and returns a record of each with its `status`."""


def output_suffix(path: Path) -> str:
    if (suffix := path.suffix.lower()) not in (".geojson", ".jsonl", ".csv", ".parquet", ".html"):
        raise PifError(f"the output must end in .geojson, .jsonl, .csv, .parquet or .html, which {path} does not")
    return suffix


def text_output(suffix: str, network: Network, strategy: str, kept: tuple[str, ...] = ()) -> TripFormat:
    """Returns the writer for .geojson, .csv or .jsonl. `kept` names the user's own fields that it is to write."""
    own_names = {".geojson": _TRIP_PROPERTIES, ".csv": _CSV_HEADER.split(",")}.get(suffix, ())
    if taken := [name for name in kept if name in own_names]:
        raise PifError(f"--keep-fields cannot add {taken[0]}, because a {suffix} output has its own; .jsonl can")
    if suffix == ".geojson":
        return TripFormat(_features, write_collection, has_probabilities=False)
    if suffix == ".csv":
        header = (",".join([_CSV_HEADER, *map(text_cell, kept)]) + "\n").encode()
        return TripFormat(_TraversalRows(network, kept).render, partial(_write_after, header), has_probabilities=False)
    return TripFormat(partial(_lines, strategy == "online"), partial(_write_after, b""), has_probabilities=True)


def _lines(is_online: bool, part: Part) -> bytes:
    rows = part.estimates.rows
    messages = part.estimates.online_messages() if is_online else part.estimates.smoothed_messages()
    if part.fields is None:
        return messages.lines
    starts_ms = rows.positions["time_ms"] if is_online else rows.steps["start_ms"]
    return b"".join(
        message_with_fields(message, part.fields[vehicle_id].at(time_ms)) + b"\n"
        for (vehicle_id, message), time_ms in zip(messages, starts_ms.tolist(), strict=True)
    )


def _write_after(header: bytes, file: BinaryIO, parts: Iterable[bytes]) -> None:
    file.write(header)
    file.writelines(parts)


def _features(part: Part) -> bytes:
    return b",\n".join(
        orjson.dumps(
            {
                "type": "Feature",
                "properties": {
                    "vehicle_id": trip.vehicle_id,
                    "trajectory_id": trip.trajectory_id,
                    "start_time": trip.start_time,
                    "end_time": trip.end_time,
                    "end_reason": trip.end_reason,
                    "length": round(trip.length_m, 1),
                    **part.fields_at(trip.vehicle_id, trip.start_time),
                },
                "geometry": {"type": "LineString", "coordinates": trip.lon_lat},
            },
            option=orjson.OPT_SERIALIZE_NUMPY,
        )
        for trip in part.estimates.trajectories()
    )


def write_collection(file: BinaryIO, parts: Iterable[bytes]) -> None:
    file.write(b'{"type":"FeatureCollection","features":[')
    for number, part in enumerate(filter(None, parts)):
        file.write(b",\n" if number else b"\n")
        file.write(part)
    file.write(b"\n]}\n")


class _TraversalRows:
    def __init__(self, network: Network, kept: tuple[str, ...]) -> None:
        self._network, self._kept = network, kept
        self._link_cells: dict[int, bytes] = {}

    def render(self, part: Part) -> bytes:
        rows = part.estimates.traversals()
        if len(rows) == 0:
            return b""
        trajectories = part.estimates.trajectories()
        trips = [f"{text_cell(t.vehicle_id)},{text_cell(t.trajectory_id)},".encode() for t in trajectories]
        links = rows["link"].tolist()
        for link in set(links).difference(self._link_cells):
            self._link_cells[link] = self._describe(link)
        offsets = np.column_stack([rows["start_offset_m"], rows["end_offset_m"]]).astype(np.float64).round(2)
        times = np.column_stack([rows["enter_time"], rows["exit_time"]]).round(3)
        numbers = orjson.dumps(np.hstack([offsets, times]), option=orjson.OPT_SERIALIZE_NUMPY)
        cells = [b"\n"] * (4 * len(rows))
        cells[0::4] = map(trips.__getitem__, rows["trajectory"].tolist())
        cells[1::4] = map(self._link_cells.__getitem__, links)
        cells[2::4] = numbers[2:-2].split(b"],[")
        if self._kept:
            starts = rows[["trajectory", "enter_time"]].tolist()
            cells[3::4] = (self._ending(part.fields_at(trajectories[n].vehicle_id, at_s)) for n, at_s in starts)
        return b"".join(cells)

    def _ending(self, fields: Fields) -> bytes:
        return ("".join(f",{text_cell(fields.get(name, ''))}" for name in self._kept) + "\n").encode()

    def _describe(self, link: int) -> bytes:
        graph = self._network.lenient
        way_and_nodes = ",".join("" if number == NO_ID else str(number) for number in self._network.link_name(link))
        return f"{text_cell(self._network.link_id(link))},{way_and_nodes},{graph.links['length_m'][link]:.2f},".encode()
