"""OSRM's match service: matches a trace, and decides which coordinates belong to which matching and leg."""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from msgspec import UNSET

from pif_engine.files.off_map import why_off_map
from pif_engine.filter.records import DUPLICATE, MATCHED, OFF_ROAD
from pif_engine.fixes import FixBatch
from pif_engine.model.files import with_max_gap
from pif_engine.model.parameters import Model
from pif_engine.network.indexing import changes
from pif_engine.network.network import Network
from pif_engine.results.estimates import Estimates
from pif_engine.results.places import FixPlaces, place_fixes
from pif_engine.tracking.matcher import Matcher
from streams.serve.answers import MatchAnswer, Tracepoint
from streams.serve.matchings import DEGREE_DECIMALS, matching_of
from streams.serve.query import MatchQuery
from streams.serve.refusal import Refusal
from streams.serve.segments import Waypoints, road_bearings_deg, segments_of
from streams.serve.trace import ANY_BEARING_DEG, fixes_of

_LONGEST_GAP_SECONDS = 86_400  # No model bridges a longer gap.
_REMEMBERED_NAMES = 1 << 16


class MatchService:
    """Threads may share it."""

    def __init__(self, network: Network, model: Model, max_coordinates: int) -> None:
        self._network, self._max_coordinates = network, max_coordinates
        self._matchers = {
            "split": Matcher(network, model, "viterbi"),
            "ignore": Matcher(network, with_max_gap(model, _LONGEST_GAP_SECONDS), "viterbi"),
        }
        self._link_name = lru_cache(_REMEMBERED_NAMES)(self._read_link_name)

    def example_coordinates(self) -> list[tuple[float, float]]:
        """Returns a short trace that lies on the map."""
        link = int(self._network.lenient.links["length_m"][: min(self._network.lawful_link_count, 1000)].argmax())
        length_m = float(self._network.lenient.links["length_m"][link])
        first, *_, last = self._network.link_stretch(link, length_m / 4, min(length_m * 3 / 4, length_m / 4 + 500))
        return [(first[0], first[1]), (last[0], last[1])]

    def warm_up(self) -> None:
        """Compiles or loads the kernels now, rather than in the first request."""
        fixes = fixes_of(MatchQuery(self.example_coordinates()), 2)
        estimates = self._matchers["split"].match(fixes)
        place_fixes(fixes, estimates)
        links, offsets_m = np.zeros(2, np.int64), np.zeros(2)
        road_bearings_deg(self._network, links, offsets_m)
        segments_of(self._network, estimates.rows.pieces, Waypoints(links, offsets_m, np.zeros(2, np.int64)))

    def answer(self, query: MatchQuery) -> MatchAnswer:
        fixes = fixes_of(query, self._max_coordinates)
        if query.gaps == "ignore":
            _shorten_gaps(fixes.values["time"])
        estimates = self._matchers[query.gaps].match(fixes)
        places = _with_duplicates_placed(place_fixes(fixes, estimates))
        reached_steps = _reached_steps(places, estimates)
        runs = _runs(self._kept_fixes(query, places), places.trajectory)
        if not runs:
            raise self._no_match(fixes, places, query)

        steps = estimates.rows.steps
        piece_ends = np.concatenate([[0], steps["first_piece"] + steps["piece_count"]])[reached_steps]
        matchings = []
        tracepoints: list[Tracepoint | None] = [None] * len(fixes)
        for number, run in enumerate(runs):
            chosen = run if query.waypoints is None else _chosen_waypoints(query.waypoints, runs)
            waypoints = Waypoints(places.link[chosen], places.offset_m[chosen], piece_ends[chosen])
            segments = segments_of(self._network, estimates.rows.pieces, waypoints)
            confidence = _confidence(steps["probability"][reached_steps[run[0]] : reached_steps[run[-1]]])
            matchings.append(matching_of(segments, confidence, query))
            if not query.skip_waypoints:
                # The first fix of a run has no step that leads to it, so the step that leaves it speaks for it.
                deciding_steps = np.maximum(reached_steps[run] - 1, reached_steps[run[0]])
                alternative_counts = steps["alternative_count"][deciding_steps]
                points = self._tracepoints(places, number, run, chosen, alternative_counts, query.generate_hints)
                for fix, point in zip(run.tolist(), points, strict=True):
                    tracepoints[fix] = point
        return MatchAnswer("Ok", matchings, UNSET if query.skip_waypoints else tracepoints)

    def _kept_fixes(self, query: MatchQuery, places: FixPlaces) -> np.ndarray:
        """Returns the indices of the fixes that are on a route, less those that `bearings` or `tidy` rule out."""
        kept = (places.status == MATCHED).nonzero()[0]
        if query.bearings is not None:
            wanted_deg, range_deg = np.array([each or (0, ANY_BEARING_DEG) for each in query.bearings])[kept].T
            found_deg = road_bearings_deg(self._network, places.link[kept], places.offset_m[kept])
            kept = kept[abs((found_deg.round() - wanted_deg + 180) % 360 - 180) <= range_deg]
        if query.tidy:
            has_moved = changes(places.trajectory[kept]) | changes(places.link[kept]) | changes(places.offset_m[kept])
            is_needed = np.isin(kept, query.waypoints or [len(places.status) - 1])
            kept = kept[has_moved | is_needed]
        return kept

    def _no_match(self, fixes: FixBatch, places: FixPlaces, query: MatchQuery) -> Refusal:
        if np.isin(places.status, (OFF_ROAD, DUPLICATE)).all():
            return Refusal("NoSegment", str(why_off_map(fixes, self._network) or "no coordinate is near a road"))
        within = " within their bearings" if query.bearings else ""
        return Refusal("NoMatch", f"no route joins two of the coordinates{within}")

    def _tracepoints(
        self,
        places: FixPlaces,
        matching: int,
        run: np.ndarray,
        waypoints: np.ndarray,
        alternative_counts: np.ndarray,
        has_hints: bool,
    ) -> list[Tracepoint]:
        locations = np.array([places.lon[run], places.lat[run]]).T.round(DEGREE_DECIMALS).tolist()
        distances_m = places.distance_m[run].round(2).tolist()
        names = map(self._link_name, places.link[run].tolist())
        waypoint_indices = {fix: index for index, fix in enumerate(waypoints.tolist())}
        indices = map(waypoint_indices.get, run.tolist())
        hint = "" if has_hints else UNSET
        return [
            Tracepoint(location, distance_m, name, matching, index, alternative_count, hint)
            for location, distance_m, name, index, alternative_count in zip(
                locations, distances_m, names, indices, alternative_counts.tolist(), strict=True
            )
        ]

    def _read_link_name(self, link: int) -> str:
        return self._network.road_name(self._network.lenient.links["road"][link])


def _shorten_gaps(times_s: np.ndarray) -> None:
    """Moves fixes back in time, so that no gap is longer than a model can bridge."""
    excess_s = np.maximum(times_s[1:] - times_s[:-1] - _LONGEST_GAP_SECONDS, 0)
    times_s[1:] -= excess_s.cumsum()


def _with_duplicates_placed(places: FixPlaces) -> FixPlaces:
    """Gives a fix that was sent twice the place of its first copy, because clients expect a tracepoint for both."""
    is_duplicate = places.status == DUPLICATE
    if not is_duplicate.any():
        return places
    first_copies = np.maximum.accumulate(np.where(is_duplicate, 0, np.arange(len(is_duplicate))))
    return FixPlaces(*(column[first_copies] for column in places))


def _reached_steps(places: FixPlaces, estimates: Estimates) -> np.ndarray:
    """Returns, for each fix on a route, how many rows of the steps lie before its place."""
    # An unplaced fix has the trajectory -1, which takes the 0 that is added here.
    first_steps = np.concatenate([estimates.spans()["first_step"], [0]])
    return np.maximum.accumulate(np.maximum(places.step + 1, first_steps[places.trajectory]))


def _runs(kept: np.ndarray, trajectories: np.ndarray) -> list[np.ndarray]:
    """Returns the kept fixes of each trajectory that has two or more, which is what a matching needs."""
    firsts = changes(trajectories[kept]).nonzero()[0].tolist()
    return [kept[first:end] for first, end in pairwise([*firsts, len(kept)]) if end - first > 1]


def _chosen_waypoints(waypoints: list[int], runs: list[np.ndarray]) -> np.ndarray:
    if len(runs) > 1:
        raise Refusal("NoMatch", f"waypoints need one unbroken route, and the trace has {len(runs)} parts")
    if left_out := set(waypoints).difference(runs[0].tolist()):
        raise Refusal("NoMatch", f"coordinate {min(left_out)} is one of the waypoints, and could not be matched")
    return np.unique(waypoints)


def _confidence(step_probabilities: np.ndarray) -> float:
    """Returns the probability of the least sure step.

    One doubt shows in several steps, so their product falls much further below the share of routes that are right.
    """
    return round(float(step_probabilities.min(initial=1.0)), 4)
