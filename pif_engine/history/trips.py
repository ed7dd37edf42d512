"""How long a route will take."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pif_engine.drives.user_routes import UserRoute, line_of, name_of, no_route, properties_of
from pif_engine.errors import PifError
from pif_engine.fixes.times import DateOrderNeeded, TimeReader
from pif_engine.history.history import History
from pif_engine.history.live import LiveTraffic
from pif_engine.network.indexing import starts_of

LIVE_FADE_SECONDS = 3600.0  # What is unusual at the start says less and less about the roads far ahead.
_ROUTES_AT_ONCE = 2000


class Trip(NamedTuple):
    """The time and length of one route, in seconds and metres. A route with a `problem` has no numbers."""

    id: str
    travel_time: float | None = None
    low: float | None = None
    high: float | None = None
    usual_time: float | None = None
    length: float | None = None
    breaks_rule: bool | None = None
    problem: str = ""


def trips(history: History, features: Sequence[Any], live: LiveTraffic | None) -> Iterator[Trip]:
    """Returns a trip for each feature, in order."""
    for first in range(0, len(features), _ROUTES_AT_ONCE):
        asked = [
            _question(history, each, n) for n, each in enumerate(features[first : first + _ROUTES_AT_ONCE], first + 1)
        ]
        found = iter(history.route_finder.routes([each.line for each in asked if not each.problem]))
        routes = [no_route(each.problem) if each.problem else next(found) for each in asked]
        sound = [(route, each.start_time) for route, each in zip(routes, asked, strict=True) if not route.problem]
        times = iter(_times(history, live, [each[0] for each in sound], np.array([each[1] for each in sound])))
        for question, route in zip(asked, routes, strict=True):
            if route.problem:
                yield Trip(question.id, problem=route.problem)
            else:
                travel_s, low_s, high_s, usual_s = next(times)
                yield Trip(question.id, travel_s, low_s, high_s, usual_s, round(route.length_m, 1), route.breaks_rule)


def start_times_of(history: History, features: Sequence[Any]) -> np.ndarray:
    return np.array([_question(history, feature, 0).start_time for feature in features])


class _Question(NamedTuple):
    id: str
    line: np.ndarray = np.zeros((0, 2))
    start_time: float = 0.0
    problem: str = ""


def _question(history: History, feature: Any, number: int) -> _Question:
    if not isinstance(feature, Mapping):
        return _Question(str(number), problem="it is not a GeoJSON Feature")
    name = name_of(feature, "id", "trajectory_id") or str(number)
    try:
        return _Question(name, line_of(feature), _start_time(history, properties_of(feature).get("start_time")))
    except PifError as error:
        return _Question(name, problem=str(error))


def _start_time(history: History, value: Any) -> float:
    if value is None:
        raise PifError("it has no start_time")
    try:
        return TimeReader(history.calendar.timezone).seconds(value)
    except DateOrderNeeded:
        raise PifError("its start_time could be either of two dates; write it as 2024-02-01T08:30") from None


def _times(
    history: History, live: LiveTraffic | None, routes: list[UserRoute], start_times: np.ndarray
) -> list[list[float]]:
    if not routes:
        return []
    usual, counts = history.usual, np.array([len(route.pieces) for route in routes])
    pieces, firsts, starts = (
        np.concatenate([route.pieces for route in routes]),
        starts_of(counts),
        np.repeat(start_times, counts),
    )
    ahead_s, is_first = np.zeros(len(pieces)), np.isin(np.arange(len(pieces)), firsts)
    shares = pieces["share"] * usual.turn_factors(pieces["link"], is_first)
    # The first round takes every link at the hour of departure. The second takes each at the hour when the vehicle will
    # reach it.
    for _ in range(2):
        usual_s = shares * usual.seconds(pieces["link"], history.calendar.hours(starts + ahead_s))
        ahead_s = np.concatenate([np.cumsum(each) - each / 2 for each in np.split(usual_s, firsts[1:])])
    factors = 1 if live is None else live.factors(pieces["link"], starts) ** np.exp(-ahead_s / LIVE_FADE_SECONDS)
    answers = []
    for seconds in (usual_s * factors, usual_s):
        total_s, variances = (
            np.add.reduceat(each, firsts)
            for each in (seconds, seconds * usual.of_links("dispersion_s", pieces["link"]))
        )
        answers.append(usual.estimates(total_s, variances))
    return np.vstack([answers[0], answers[1][0]]).T.round(1).tolist()
