"""Gathers a fleet's evidence a few vehicles at a time, and ranks what it shows."""

from dataclasses import replace

import numpy as np
from rtree.index import Index, Property

from pif_engine.drives.drives import Part
from pif_engine.fixes import FixBatch
from pif_engine.map_check.avoided import AvoidedRoads
from pif_engine.map_check.density import FixDensity
from pif_engine.map_check.findings import Finding
from pif_engine.map_check.missing import MissingRoads
from pif_engine.map_check.places import box_around, flat_m, length_of_m
from pif_engine.map_check.rules import BrokenRules
from pif_engine.map_check.visits import visits_of
from pif_engine.network.network import Network

MIN_CONFIDENCE = 0.5
MIN_LONE_CONFIDENCE = 0.1  # One or two vehicles are never sure, and a user who asks for them accepts that.
LONG_GAP_M = 300.0
SAME_FAULT_M = 30.0  # A finding that lies this near a better one, all along, is another sign of the same fault.
# A far weaker finding nearby is a sign of the same fault too: a few vehicles were matched to a way round it.
ECHO_M, ECHO_SHARE = 150.0, 0.25


class MapCheck:
    """Collects the evidence against a map. All of a vehicle's steps must come in one call."""

    def __init__(self, network: Network) -> None:
        self._network, self.vehicle_count = network, 0
        self._missing, self._traffic = MissingRoads(network), FixDensity(network)
        self._rules, self._avoided = BrokenRules(network, self._traffic), AvoidedRoads(network)

    def add(self, part: Part) -> None:
        estimates, fixes = part.estimates, part.fixes
        steps, pieces = estimates.rows.steps, estimates.rows.pieces
        visits, crossings = visits_of(self._network.lenient.links, steps, pieces)
        visits["vehicle"] += self.vehicle_count
        crossings["vehicle"] += self.vehicle_count
        if fixes is not None:
            order = np.lexsort((fixes.values["time"], fixes.vehicles))
            fixes = FixBatch([], fixes.vehicles[order] + self.vehicle_count, fixes.values[order])
        self.vehicle_count += len(estimates.vehicle_ids)
        self._traffic.add(steps, pieces)
        self._rules.add(visits)
        self._avoided.add(visits)
        self._missing.add(crossings, fixes)

    def findings(self, min_vehicles: int) -> list[Finding]:
        """Returns the findings, with the surest first."""
        found = [*self._rules.findings(min_vehicles), *self._missing.findings(min_vehicles), *self._avoided.findings()]
        least = MIN_CONFIDENCE if min_vehicles >= 3 else MIN_LONE_CONFIDENCE
        found = [each for each in found if each.support.vehicles >= min_vehicles]
        found = [replace(each, fixes_nearby=self._traffic.fixes_near(each.line)) for each in found]
        found = [each for each in found if each.confidence >= least]
        return _without_echoes(sorted(found, key=lambda each: (-round(each.confidence, 3), -each.support.vehicles)))


def _without_echoes(ranked: list[Finding]) -> list[Finding]:
    kept: list[Finding] = []
    places = Index(properties=Property(dimension=3))
    # That a road is avoided is often a mere symptom, so the other kinds go first.
    for finding in sorted(ranked, key=lambda each: each.kind == "avoided_road"):
        if not any(
            _is_echo(finding, kept[n])
            for n in places.intersection(box_around(finding.line, max(ECHO_M, _unseen_m(finding))))
        ):
            places.insert(len(kept), box_around(finding.line, _unseen_m(finding)))
            kept.append(finding)
    is_kept = set(map(id, kept))
    return [each for each in ranked if id(each) in is_kept]


def _is_echo(finding: Finding, better: Finding) -> bool:
    distances_m = _distances_m(finding.line, better.line)
    if finding.support.vehicles < ECHO_SHARE * better.support.vehicles and distances_m.min() < ECHO_M:
        return True
    if "forbidden_turn" in (finding.kind, better.kind):
        return False  # Several turns can be wrong at one junction.
    if finding.kind == "missing_road" and _distances_m(better.line, finding.line).max() < SAME_FAULT_M:
        return True  # This is the same gap, but more of the way to it was lost.
    if finding.kind == better.kind == "missing_road":
        ends_m = np.linalg.norm(
            flat_m(finding.line[[0, -1]], better.line[0]) - flat_m(better.line[[0, -1]], better.line[0]), axis=1
        )
        if ends_m.max() < max(_unseen_m(finding), _unseen_m(better)):
            return True
    return bool(distances_m.max() < SAME_FAULT_M)


def _unseen_m(finding: Finding) -> float:
    """Returns how far from the finding the fault may lie.

    A long gap with no fix in it ends wherever rare fixes fell, so the fault may be anywhere along it.
    """
    length_m = length_of_m(finding.line)
    return length_m if finding.kind == "missing_road" and len(finding.fixes) == 0 and length_m > LONG_GAP_M else 0.0


def _distances_m(points: np.ndarray, line: np.ndarray) -> np.ndarray:
    points_m, line_m = flat_m(points, line[0])[:, None], flat_m(line, line[0])
    runs_m = np.diff(line_m, axis=0)
    shares = ((points_m - line_m[:-1]) * runs_m).sum(axis=2) / np.maximum((runs_m**2).sum(axis=1), 1e-9)
    return np.linalg.norm(line_m[:-1] + shares.clip(0, 1)[..., None] * runs_m - points_m, axis=2).min(axis=1)
