"""OSRM's match service: queries in, answers out."""

from concurrent.futures import Executor
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from pif_engine.files.off_map import why_off_map
from pif_engine.filter.records import OFF_ROAD
from pif_engine.fixes import FixBatch
from pif_engine.model.files import with_max_gap
from pif_engine.model.parameters import Model
from pif_engine.network.network import Network
from pif_engine.tracking.matcher import Matcher
from streams.serve.answers import MatchAnswer, Tracepoint
from streams.serve.batching import Batcher
from streams.serve.matchings import matching_of
from streams.serve.placing import PlacedTrace, place_traces
from streams.serve.query import MatchQuery
from streams.serve.refusal import Refusal
from streams.serve.segments import Waypoints, road_bearings_deg, segments_of
from streams.serve.trace import LONGEST_GAP_SECONDS, trace_of
from streams.serve.tracepoints import chosen_waypoints, runs_of, tracepoints_of

_REMEMBERED_NAMES = 1 << 16


class _Job(NamedTuple):
    query: MatchQuery
    fixes: FixBatch


class MatchService:
    def __init__(self, network: Network, model: Model, max_coordinates: int, threads: Executor) -> None:
        self._network, self._max_coordinates = network, max_coordinates
        self._matchers = {
            "split": Matcher(network, model, "viterbi"),
            "ignore": Matcher(network, with_max_gap(model, LONGEST_GAP_SECONDS), "viterbi"),
        }
        self._batchers = {
            gaps: Batcher(partial(self._answer_all, matcher), threads) for gaps, matcher in self._matchers.items()
        }
        self._link_name = lru_cache(_REMEMBERED_NAMES)(self._read_link_name)

    def example_coordinates(self) -> list[tuple[float, float]]:
        """Returns a short trace that lies on the map."""
        lengths_m = self._network.lenient.links["length_m"][: min(self._network.lawful_link_count, 1000)]
        link, quarter_m = int(lengths_m.argmax()), float(lengths_m.max()) / 4
        first, *_, last = self._network.link_stretch(link, quarter_m, quarter_m + min(2 * quarter_m, 500))
        return [(first[0], first[1]), (last[0], last[1])]

    def warm_up(self) -> None:
        """Compiles or loads the kernels now, rather than in the first request."""
        [trace] = place_traces(self._matchers["split"], [trace_of(MatchQuery(self.example_coordinates()), 2)])
        links, offsets_m = np.zeros(2, np.int64), np.zeros(2)
        road_bearings_deg(self._network, links, offsets_m)
        segments_of(self._network, trace.pieces, Waypoints(links, offsets_m, np.zeros(2, np.int64)))

    async def answer(self, query: MatchQuery) -> MatchAnswer:
        fixes = trace_of(query, self._max_coordinates)
        answer = await self._batchers[query.gaps].result_of(_Job(query, fixes), len(fixes))
        if isinstance(answer, Refusal):
            raise answer
        return answer

    def _answer_all(self, matcher: Matcher, jobs: list[_Job]) -> list[MatchAnswer | Refusal]:
        answers: list[MatchAnswer | Refusal] = []
        for job, trace in zip(jobs, place_traces(matcher, [job.fixes for job in jobs]), strict=True):
            try:
                answers.append(self._answer(job, trace))
            except Refusal as refusal:
                answers.append(refusal)
        return answers

    def _answer(self, job: _Job, trace: PlacedTrace) -> MatchAnswer:
        query, places = job.query, trace.places
        runs = runs_of(self._network, places, query)
        if not runs:
            raise self._no_match(job, trace)
        answer = MatchAnswer("Ok", [])
        tracepoints: dict[int, Tracepoint] = {}
        for number, run in enumerate(runs):
            chosen = run if query.waypoints is None else chosen_waypoints(query.waypoints, runs)
            waypoints = Waypoints(places.link[chosen], places.offset_m[chosen], trace.reached_pieces[chosen])
            segments = segments_of(self._network, trace.pieces, waypoints)
            answer.matchings.append(matching_of(segments, _confidence(trace, run), query))
            names = list(map(self._link_name, places.link[run].tolist()))
            tracepoints |= tracepoints_of(trace, run, chosen, names, number, query.generate_hints)
        if not query.skip_waypoints:
            answer.tracepoints = list(map(tracepoints.get, range(len(job.fixes))))
        return answer

    def _no_match(self, job: _Job, trace: PlacedTrace) -> Refusal:
        if (trace.places.status == OFF_ROAD).all():
            return Refusal("NoSegment", str(why_off_map(job.fixes, self._network) or "no coordinate is near a road"))
        within = " within their bearings" if job.query.bearings else ""
        return Refusal("NoMatch", f"no route joins two of the coordinates{within}")

    def _read_link_name(self, link: int) -> str:
        return self._network.road_name(self._network.lenient.links["road"][link])


def _confidence(trace: PlacedTrace, run: np.ndarray) -> float:
    """Returns the probability of the least sure step.

    One doubt shows in several steps, so their product would fall far below the share of routes that are right.
    """
    probabilities = trace.steps["probability"][trace.reached_steps[run[0]] : trace.reached_steps[run[-1]]]
    return round(min([1.0, *probabilities.tolist()]), 4)
