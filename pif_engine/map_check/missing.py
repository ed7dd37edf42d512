"""Roads and connections that the map lacks: many vehicles leave it at one place, and soon rejoin it at another."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from rtree.index import Index, Property

from pif_engine.fixes import FixBatch
from pif_engine.map_check.findings import PASS, Finding, Support
from pif_engine.map_check.places import box_around, flat_m, from_flat_m, ids_of, length_of_m, street
from pif_engine.network.indexing import pair_keys
from pif_engine.network.network import Network

MAX_GAP_M, MAX_GAP_SECONDS = 2000.0, 300.0
MIN_THROUGH_MPS, JUNCTION_WAIT_SECONDS = 2.0, 30.0  # A vehicle that took longer stopped there, as in a car park.
SAME_END_M = 45.0  # Crossings whose ends are this near are of one road.
MAPPED_STRETCH, MAPPED_EXTRA_M = 1.3, 60.0  # Where the map has a way this direct, it is the fixes that are off.
EDGE_M = 30.0  # A crossing between two places this near one side of the map's extent went round outside the map.
LINE_SPACING_M, MIN_FIXES_FOR_A_POINT = 40.0, 3
# The fixes on a road lie closer than this to its line, and those in a yard or an urban canyon do not.
MAX_SCATTER_M = 30.0
MISSING_CHANCE = 0.2


class _Crossing(NamedTuple):
    row: np.void  # This is a CROSSING record.
    start: np.ndarray
    end: np.ndarray
    fixes: np.ndarray  # These are the fixes between the crossing's ends, as longitude and latitude.


class MissingRoads:
    def __init__(self, network: Network) -> None:
        self._network, self._crossings = network, list[_Crossing]()

    def add(self, crossings: np.ndarray, fixes: FixBatch | None) -> None:
        """Adds crossings. `fixes` must be in order of vehicle and time, and numbered as the crossings' vehicles are."""
        keys = None if fixes is None else pair_keys(fixes.vehicles, fixes.values["time"])
        for row in crossings[crossings["end_time"] - crossings["start_time"] <= MAX_GAP_SECONDS]:
            start, end = (self._place(row[f"{side}_link"], row[f"{side}_m"]) for side in ("from", "to"))
            gap_m, between = np.linalg.norm(flat_m(end, start)), np.zeros((0, 2))
            if fixes is not None and keys is not None:
                first, last = keys.searchsorted(
                    pair_keys(row["vehicle"], np.array([row["start_time"] + 1e-3, row["end_time"]]))
                )
                between = np.column_stack([fixes.values["lon"][first:last], fixes.values["lat"][first:last]])
            is_through = row["end_time"] - row["start_time"] <= JUNCTION_WAIT_SECONDS + gap_m / MIN_THROUGH_MPS
            if gap_m <= MAX_GAP_M and is_through and not self._is_at_edge(np.vstack([start, end, between])):
                self._crossings.append(_Crossing(row.copy(), start, end, between))

    def findings(self, min_vehicles: int) -> Iterator[Finding]:
        for group in self._groups():
            if len({int(each.row["vehicle"]) for each in group}) < min_vehicles:
                continue
            first = group[0]
            fixes = np.concatenate([each.fixes for each in group])
            line, scatter_m = _line_through(first.start, first.end, fixes)
            line_m = length_of_m(line)
            if scatter_m <= MAX_SCATTER_M and not _is_mapped(self._network, first.row, line_m):
                yield self._finding(group, line, line_m, fixes)

    def _groups(self) -> Iterator[list[_Crossing]]:
        """Groups the crossings by road.

        Each group starts with the crossing that has the most like it, in either direction.
        """
        crossings, starts = self._crossings, Index(properties=Property(dimension=3))
        for number, each in enumerate(crossings):
            starts.insert(2 * number, box_around(each.start, 0))
            starts.insert(2 * number + 1, box_around(each.end, 0))
        ends = np.array([(each.end, each.start) for each in crossings]).reshape(-1, 2)

        def alike(each: _Crossing) -> np.ndarray:
            near = np.fromiter(starts.intersection(box_around(each.start, SAME_END_M)), np.int64)
            return np.unique(near[np.linalg.norm(flat_m(ends[near], each.end), axis=1) <= SAME_END_M] // 2)

        neighbours, is_taken = [alike(each) for each in crossings], np.zeros(len(crossings), bool)
        # A crossing that lost no more than the gap itself is the shortest of its kind.
        gaps_m = [np.linalg.norm(flat_m(each.end, each.start)) for each in crossings]
        for number in sorted(range(len(crossings)), key=lambda each: (-len(neighbours[each]), gaps_m[each])):
            if not is_taken[number]:
                members = neighbours[number][~is_taken[neighbours[number]]]
                is_taken[members] = True
                yield [crossings[number], *(crossings[each] for each in members if each != number)]

    def _finding(self, group: list[_Crossing], line: np.ndarray, line_m: float, fixes: np.ndarray) -> Finding:
        network, row = self._network, group[0].row
        passes = np.array([(0, each.row["vehicle"], each.row["start_time"]) for each in group], PASS)
        links = [int(row["from_link"]), int(row["to_link"])]
        what = "a connection" if line_m < SAME_END_M else f"a road of about {round(line_m, -1):.0f} m"
        advice = (
            f"Vehicles go straight from {street(network, links[0])} to {street(network, links[1])}, which the map does "
            f"not join there: check for {what} that is missing."
        )
        lengths_m = network.lenient.links["length_m"][links]
        nodes = [
            node
            for link, length_m, offset_m in zip(links, lengths_m, (row["from_m"], row["to_m"]), strict=True)
            for node in ids_of(network, [link], "to_node" if offset_m > length_m / 2 else "from_node")
        ]
        ways = ids_of(network, links, "way")
        return Finding("missing_road", line, ways, nodes, passes, Support(), MISSING_CHANCE, advice, fixes)

    def _place(self, link: int, offset_m: float) -> np.ndarray:
        return np.array(self._network.link_stretch(link, offset_m, offset_m)[0])

    def _is_at_edge(self, lon_lat: np.ndarray) -> bool:
        """Whether a crossing runs along the edge of the extract, beyond which every road is missing."""
        west, south, east, north = self._network.extent
        inside_m = np.hstack([flat_m(lon_lat, np.array([west, south])), -flat_m(lon_lat, np.array([east, north]))])
        return bool((inside_m[2:] < -EDGE_M).any() or (inside_m < EDGE_M).all(axis=0).any())


def _is_mapped(network: Network, row: np.void, line_m: float) -> bool:
    """Whether lawful roads lead from one end of a crossing to the other nearly as directly."""
    limit_m = MAPPED_STRETCH * line_m + MAPPED_EXTRA_M + row["from_m"] - row["to_m"]
    links, to_links = network.lenient.links, network.lenient.turns["to_link"]
    queue, settled = [(0.0, int(row["from_link"]))], set()
    while queue and queue[0][0] <= limit_m:
        to_start_m, link = heapq.heappop(queue)
        if link == row["to_link"]:
            return link < network.lawful_link_count
        if link not in settled:
            settled.add(link)
            record = links[link]
            for onto in to_links[record["first_turn"] :][: record["turn_count"]].tolist():
                heapq.heappush(queue, (to_start_m + float(record["length_m"]), onto))
    return False


def _line_through(start: np.ndarray, end: np.ndarray, fixes: np.ndarray) -> tuple[np.ndarray, float]:
    """Returns a line from end to end by way of the medians of the fixes, and how far they typically lie from it."""
    run_m, points_m = flat_m(end, start), flat_m(fixes, start)
    length_m = float(np.linalg.norm(run_m))
    count = int(length_m // LINE_SPACING_M)
    if count < 2 or len(fixes) < MIN_FIXES_FOR_A_POINT:
        across_m = np.linalg.norm(points_m - run_m / 2, axis=1) - length_m / 2
        return np.array([start, end]), float(np.median(across_m)) if len(fixes) else 0.0
    along, across = run_m / length_m, np.array([-run_m[1], run_m[0]]) / length_m
    along_m, across_m = points_m @ along, points_m @ across
    bins = (along_m / length_m * count).clip(0, count - 1).astype(int)
    full = np.flatnonzero(np.bincount(bins) >= MIN_FIXES_FOR_A_POINT)
    knots = [(np.median(along_m[bins == each]).clip(0, length_m), np.median(across_m[bins == each])) for each in full]
    knots_m = np.array([(0.0, 0.0), *knots, (length_m, 0.0)])
    scatter_m = np.median(abs(across_m - np.interp(along_m, *knots_m.T)))
    return from_flat_m(knots_m @ [along, across], start), float(scatter_m)
