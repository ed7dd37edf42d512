"""The table of points, which has a row for each row of the input with its place on the final route.

Vehicles are matched in another order than the input's. So each row is first a record of numbers, which can be sorted
back on disk, and gets its texts only when it goes into a table.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pif_engine.exports.geometry import Geometries
from pif_engine.exports.table import Column, ResultTable, TableSchema, number_column, text_column, unicode_text
from pif_engine.files.input_rows import InputRows
from pif_engine.fixes import FixBatch
from pif_engine.fixes.kept_fields import Fields
from pif_engine.network.arrays import ROAD_CLASSES
from pif_engine.network.indexing import pair_keys
from pif_engine.network.network import Network
from pif_engine.results.estimates import Estimates, trajectory_id
from pif_engine.results.outputs import OUTCOME_NAMES
from pif_engine.results.places import place_fixes

POINTS = TableSchema(
    {
        "vehicle_id": str,
        "time": float,
        "status": str,
        "link": str,
        **dict.fromkeys(("offset", "lat", "lon", "distance", "probability"), float),
        **dict.fromkeys(("trajectory_id", "road_name", "road_class"), str),
        "speed_limit": float,
        "problem": str,
    },
    "Point",
)

_STATUS_NAMES = (*OUTCOME_NAMES, "not_selected", "bad_row")
_NOT_SELECTED, _BAD_ROW = range(len(OUTCOME_NAMES), len(_STATUS_NAMES))

_PLACE_FIELDS = ("offset_m", "lat", "lon", "distance_m", "probability")
_RECORD = np.dtype(
    [
        *[(name, "i8") for name in ("input_row", "trajectory_ms")],
        *[(name, "f8") for name in ("time", *_PLACE_FIELDS)],
        *[(name, "i4") for name in ("vehicle", "status", "link", "trajectory_repeat", "label", "unread")],
    ]
)
"""What a row lacks is -1 or NaN. `unread` is an index into the input's unread rows."""


class PointRecords:
    """Makes the records of one input, and tables of them. `labels` has the user's own fields for each label."""

    def __init__(
        self, network: Network, rows: InputRows, kept: Sequence[str] = (), labels: Sequence[Fields] = ()
    ) -> None:
        self.schema = POINTS.with_texts(kept)
        self._network, self._rows, self._kept, self._labels = network, rows, kept, labels

    def of_matched(self, fixes: FixBatch, estimates: Estimates) -> np.ndarray:
        records, places = self._of_fixes(fixes), place_fixes(fixes, estimates)
        for name in ("status", "link", *_PLACE_FIELDS):
            records[name] = getattr(places, name)
        is_placed = places.trajectory >= 0
        last_steps = estimates.spans()["last_step"][places.trajectory[is_placed]]
        for name in ("trajectory_ms", "trajectory_repeat"):
            records[name][is_placed] = estimates.rows.steps[name][last_steps]
        return records

    def of_unselected(self, fixes: FixBatch) -> np.ndarray:
        records = self._of_fixes(fixes)
        records["status"] = _NOT_SELECTED
        return records

    def of_unread(self) -> np.ndarray:
        unread = self._rows.unread
        records = _blank_records(len(unread))
        records["input_row"] = self._rows.of_unread()
        records["status"] = _BAD_ROW
        records["unread"] = np.arange(len(unread))
        records["vehicle"] = [row.vehicle for row in unread]
        records["time"] = [row.time for row in unread]
        return records

    def table(self, records: np.ndarray, pandas_index: Any = None) -> ResultTable:
        vehicles, vehicle_places = _distinct(records["vehicle"])
        unread, unread_places = _distinct(records["unread"])
        labels, label_places = _distinct(records["label"])
        lon, lat = records["lon"].round(7), records["lat"].round(7)
        columns = {
            "vehicle_id": text_column([self._rows.vehicle_ids[each] for each in vehicles], vehicle_places),
            "time": number_column(records["time"]),
            "status": text_column(_STATUS_NAMES, records["status"]),
            "offset": number_column(records["offset_m"], 2),
            "lat": number_column(lat),
            "lon": number_column(lon),
            "distance": number_column(records["distance_m"], 2),
            "probability": number_column(records["probability"], 4),
            "trajectory_id": self._trajectory_ids(records),
            "problem": text_column([unicode_text(str(self._rows.unread[n].bad_row)) for n in unread], unread_places),
            **self._road_columns(records["link"]),
        }
        for name in self._kept:
            columns[name] = text_column([self._labels[label].get(name) for label in labels], label_places)
        return ResultTable(self.schema, columns, Geometries.of_points(lon, lat), pandas_index)

    @cached_property
    def _vehicle_numbers(self) -> dict[str, int]:
        return {vehicle_id: number for number, vehicle_id in enumerate(self._rows.vehicle_ids)}

    def _of_fixes(self, fixes: FixBatch) -> np.ndarray:
        records = _blank_records(len(fixes))
        records["input_row"] = fixes.input_rows
        records["vehicle"] = np.array([self._vehicle_numbers[each] for each in fixes.vehicle_ids])[fixes.vehicles]
        records["time"] = fixes.values["time"]
        if fixes.labels is not None:
            records["label"] = fixes.labels
        return records

    def _road_columns(self, link_of_row: np.ndarray) -> dict[str, Column]:
        network, (numbers, places) = self._network, _distinct(link_of_row)
        links = network.lenient.links[numbers]
        return {
            "link": text_column([network.link_id(link) for link in numbers], places),
            "road_name": text_column([network.road_name(road) or None for road in links["road"].tolist()], places),
            "road_class": text_column([ROAD_CLASSES[each] for each in links["road_class"].tolist()], places),
            "speed_limit": number_column(np.append(links["speed_mps"], np.nan)[places], 2),
        }

    def _trajectory_ids(self, records: np.ndarray) -> Column:
        placed = np.flatnonzero(records["link"] >= 0)
        vehicles, times_ms, repeats = (records[n][placed] for n in ("vehicle", "trajectory_ms", "trajectory_repeat"))
        keys = pair_keys(vehicles + len(self._rows.vehicle_ids) * repeats.astype(np.int64), times_ms)
        _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
        vehicle_ids = [self._rows.vehicle_ids[vehicle] for vehicle in vehicles[firsts].tolist()]
        places = np.full(len(records), -1)
        places[placed] = inverse
        ids = map(trajectory_id, vehicle_ids, times_ms[firsts].tolist(), repeats[firsts].tolist())
        return text_column(list(ids), places)


def point_table(fixes: FixBatch, estimates: Estimates, rows: InputRows | None, pandas_index: Any = None) -> ResultTable:
    """Returns the table of an input that is in memory, and was matched in one call. With no `rows`, all were read."""
    rows = rows or InputRows(fixes.vehicle_ids)
    points = PointRecords(estimates.network, rows)
    numbered = FixBatch(fixes.vehicle_ids, fixes.vehicles, fixes.values, input_rows=rows.of_fixes(0, len(fixes)))
    records = np.concatenate([points.of_matched(numbered, estimates), points.of_unread()])
    return points.table(records[np.argsort(records["input_row"], kind="stable")], pandas_index)


def _blank_records(count: int) -> np.ndarray:
    blank = tuple(np.nan if _RECORD[name].kind == "f" else -1 for name in _RECORD.names or ())
    return np.full(count, np.array(blank, _RECORD))


def _distinct(numbers: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Returns the distinct numbers other than -1, and the place of each number among them, which is -1 for -1."""
    distinct, places = np.unique(numbers, return_inverse=True)
    blank_count = np.count_nonzero(distinct < 0)
    return distinct[blank_count:].tolist(), places - blank_count
