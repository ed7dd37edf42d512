"""The demo's simulated day: cabs, a jam that forms and clears, a corridor through it, and a calm day's history."""

import time

import numpy as np

from pif_engine.fixes import FixBatch
from pif_engine.geodesy import to_xyz
from pif_engine.history.calendar import NO_HOLIDAYS, Calendar
from pif_engine.history.history import History
from pif_engine.history.learning import Learner
from pif_engine.history.sums import Sums
from pif_engine.model.files import load_model
from pif_engine.network.network import Network
from pif_engine.simulation.fleet import Fleet, Jam, simulate_fleet
from pif_engine.tracking.matcher import Matcher
from pif_engine.travel_times.corridors import Corridor
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.rules import Rules
from streams.demo.pacing import HEAD_START_S

_LONGEST_SIMULATION_S, _CALM_S, _WEEK_S = 4 * 3600.0, 3600.0, 7 * 86_400
_MOST_CABS, _LINKS_PER_CAB, _NOISE_M = 150, 20, 12
_JAM_SPAN = np.array([0.02, 0.6])  # The jam starts and ends at these shares of the whole time.
_JAM_RADIUS_M, _PEAK_SLOWNESS, _CORRIDOR_HALF_M = 700.0, 6.0, 1000.0


def rush_hour(network: Network, wall_seconds: float, speed: float) -> tuple[FixBatch, Publisher]:
    """Simulates the day. Its history is learned as `pif history` would learn it, from other cabs a week before."""
    duration_s = min(HEAD_START_S + wall_seconds * speed, _LONGEST_SIMULATION_S)
    cabs, start_time = min(len(network.graph.links) // _LINKS_PER_CAB + 1, _MOST_CABS), round(time.time() - duration_s)

    def fleet(duration_s: float, start_time: float, seed: int, jam: Jam | None = None) -> Fleet:
        return simulate_fleet(
            network, vehicles=cabs, duration_s=duration_s, noise_m=_NOISE_M, start_time=start_time, seed=seed, jam=jam
        )

    calm = fleet(_CALM_S, start_time - _WEEK_S, seed=1)
    busiest = int(np.bincount(np.concatenate([route.links for route in calm.routes.values()])).argmax())
    jam = Jam(_slowness_around(network, busiest), *(start_time + duration_s * _JAM_SPAN))
    publisher = Publisher(network, _learned(network, calm.fixes), [_corridor_through(network, calm, busiest)])
    return fleet(duration_s, start_time, 0, jam).fixes, publisher


def _slowness_around(network: Network, link: int) -> np.ndarray:
    graph = network.graph
    places = to_xyz(*graph.lon_lat[graph.roads["first_point"][graph.links["road"]]].T)
    nearness = np.maximum(1 - (np.linalg.norm(places - places[link], axis=1) / _JAM_RADIUS_M) ** 2, 0)
    return 1 + (_PEAK_SLOWNESS - 1) * nearness


def _corridor_through(network: Network, fleet: Fleet, link: int) -> Corridor:
    """Returns the most direct of the fleet's drives through the link."""
    drives, lengths_m = [], network.graph.links["length_m"]
    for route in fleet.routes.values():
        along_m = np.cumsum(lengths_m[route.links])
        for place in np.flatnonzero(route.links == link)[:1]:
            drives.append(route.links[abs(along_m - along_m[place]) <= _CORRIDOR_HALF_M].tolist())
    lines = [np.concatenate([network.link_lon_lat(each) for each in links]) for links in drives]
    best = int(np.argmax([np.linalg.norm(to_xyz(*line[0]) - to_xyz(*line[-1])) for line in lines]))
    name = f"Via {network.road_name(network.graph.links['road'][link]) or 'the busiest road'}"
    return Corridor(name, dict.fromkeys(map(network.link_id, drives[best]), 1.0), lines[best].tolist())


def _learned(network: Network, fixes: FixBatch) -> History | None:
    history = History(network, Calendar("UTC", NO_HOLIDAYS), Sums.zero())
    learner = Learner(network, history.calendar, Rules.stop_seconds)
    learner.add(Matcher(network, load_model(), "viterbi", probabilities=False).match(fixes))
    if not learner.days:
        return None
    learner.add_to(history)
    return history
