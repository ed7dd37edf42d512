"""A simulated fleet: noisy fixes, and the truth behind them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pif_engine.errors import PifError
from pif_engine.fixes import FIX, FixBatch
from pif_engine.network.indexing import ranges
from pif_engine.network.network import LawfulGraph, Network
from pif_engine.simulation.plane import plane_to_lon_lat
from pif_engine.simulation.routes import RoutePlanner

_TOP_SPEED_SHARE = 1.2  # No vehicle drives faster than this multiple of the limit.
_STOP_LINE_M = 6.0  # Vehicles wait this far before the end of the link.
_RED_SHARE, _RED_WAIT_S, _STOP_SIGN_WAIT_S = 0.45, (4.0, 40.0), 2.0
_SPEED_NOISE_MPS, _HEADING_NOISE_DEG = 0.5, 6.0


class Route(NamedTuple):
    """The links from a vehicle's first fix to its last, with the times at which it passed their ends."""

    links: np.ndarray
    enter_times: np.ndarray
    exit_times: np.ndarray


class Jam(NamedTuple):
    """A jam builds up and clears smoothly. At its peak, each of its links takes `slowness` times as long."""

    slowness: np.ndarray
    start_time: float
    end_time: float

    def delays_s(self, links: np.ndarray, enter_times: np.ndarray, moving_s: np.ndarray) -> np.ndarray:
        """Returns the jam's delay on each link of a route. The times that are given are those without the jam."""
        delays_s, behind_s = np.zeros(len(links)), 0.0
        for place in np.flatnonzero(self.slowness[links] > 1).tolist():
            phase = (enter_times[place] + behind_s - self.start_time) / (self.end_time - self.start_time)
            if 0 < phase < 1:
                delays_s[place] = moving_s[place] * (self.slowness[links[place]] - 1) * np.sin(np.pi * phase) ** 2
                behind_s += delays_s[place]
        return delays_s


@dataclass(frozen=True)
class Fleet:
    """A simulated fleet's fixes and their truth.

    Links are originals, never copies, and the `true_` arrays have a row for each fix.
    """

    fixes: FixBatch  # The fixes are in time order.
    true_links: np.ndarray
    true_offsets_m: np.ndarray
    true_lon_lat: np.ndarray
    routes: dict[str, Route]


def simulate_fleet(
    network: Network,
    *,
    vehicles: int = 20,
    duration_s: float = 1800.0,
    interval_s: float = 30.0,
    noise_m: float = 8.0,
    sensors: bool = False,
    seed: int = 0,
    start_time: float = 1_700_000_000.0,
    jam: Jam | None = None,
) -> Fleet:
    """Simulates a fleet. `noise_m` is the standard deviation of the GPS error along each axis.

    With `sensors`, fixes have speed, heading and accuracy, and each one's noise is the accuracy that it reports.
    """
    if vehicles < 1 or not 0 < interval_s <= duration_s or noise_m < 0:
        raise PifError("a fleet needs a vehicle, an interval within its duration, and noise of zero or more")
    graph = network.graph
    randoms = np.random.default_rng(seed).spawn(vehicles + 2)
    planner = RoutePlanner(graph, randoms[0])
    routes, samples = {}, []
    for number, random in enumerate(randoms[2:], start=1):
        links = graph.links["original"][planner.route(_TOP_SPEED_SHARE * duration_s, random)]
        times = start_time + (np.arange(duration_s // interval_s) + random.random()) * interval_s
        route, sample = _drive(graph, links, start_time, times.round(3), random, jam)
        routes[f"cab-{number:0{len(str(vehicles))}}"] = route
        samples.append(sample)

    columns = [np.concatenate(column) for column in zip(*samples, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    times, links, offsets_m, speeds_mps = (column[order] for column in columns)
    lon_lat, headings_deg = _locate(graph, links, offsets_m)
    values = _observe(times, lon_lat, speeds_mps, headings_deg, noise_m, sensors, randoms[1])
    numbers = np.repeat(np.arange(vehicles, dtype=np.int32), len(order) // vehicles)[order]
    return Fleet(FixBatch(list(routes), numbers, values), links, offsets_m, lon_lat, routes)


def _drive(
    graph: LawfulGraph,
    links: np.ndarray,
    start_time: float,
    times: np.ndarray,
    random: np.random.Generator,
    jam: Jam | None,
) -> tuple[Route, tuple[np.ndarray, ...]]:
    """Drives a route. Each link has three phases: up to the stop line, waiting there, and on to its end."""
    records, count = graph.links[links], len(links)
    length_m = records["length_m"].astype(float)
    share = np.minimum(random.uniform(0.75, 1.0) * random.lognormal(0, 0.12, count), _TOP_SPEED_SHARE)
    speed_mps = records["speed_mps"] * share
    is_red = (records["signals"] > 0) & (random.random(count) < _RED_SHARE)
    wait_s = is_red * random.uniform(*_RED_WAIT_S, count) + _STOP_SIGN_WAIT_S * records["stop_signs"]
    line_m = np.maximum(length_m - _STOP_LINE_M, length_m / 2)
    if jam:
        moving_s = length_m / speed_mps
        enter_times = start_time + np.append(0, np.cumsum(moving_s + wait_s)[:-1])
        speed_mps = length_m / (moving_s + jam.delays_s(links, enter_times, moving_s))

    durations_s = np.column_stack([line_m / speed_mps, wait_s, (length_m - line_m) / speed_mps]).ravel()
    phase_times = start_time + np.append(0, np.cumsum(durations_s))
    phase_offsets_m = np.column_stack([np.zeros(count), line_m, line_m]).ravel()
    phase_speeds_mps = np.outer(speed_mps, [1, 0, 1]).ravel()
    phase = np.clip(phase_times.searchsorted(times, side="right") - 1, 0, 3 * count - 1)
    offsets_m = phase_offsets_m[phase] + phase_speeds_mps[phase] * (times - phase_times[phase])
    place = phase // 3
    seen = slice(place[0], place[-1] + 1)
    route = Route(links[seen], phase_times[::3][seen], phase_times[3::3][seen])
    return route, (times, links[place], np.clip(offsets_m, 0, length_m[place]), phase_speeds_mps[phase])


def _locate(graph: LawfulGraph, links: np.ndarray, offsets_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the position and the heading at each offset."""
    records = graph.links[links]
    roads, along = graph.roads[records["road"]], graph.points["along_m"]
    along_m = np.where(records["is_reversed"], records["length_m"] - offsets_m, offsets_m)
    inner_counts = roads["point_count"] - 2
    fix = np.repeat(np.arange(len(links)), inner_counts)
    is_passed = along[ranges(roads["first_point"] + 1, inner_counts)] <= along_m[fix]
    point = roads["first_point"] + np.bincount(fix[is_passed], minlength=len(links))

    start, step = graph.lon_lat[point], graph.lon_lat[point + 1] - graph.lon_lat[point]
    step[:, 0] = (step[:, 0] + 180) % 360 - 180
    lon_lat = start + step * ((along_m - along[point]) / (along[point + 1] - along[point]))[:, None]
    lon_lat[:, 0] = (lon_lat[:, 0] + 180) % 360 - 180
    heading_deg = np.degrees(np.arctan2(step[:, 0] * np.cos(np.radians(start[:, 1])), step[:, 1]))
    return lon_lat, heading_deg + 180.0 * records["is_reversed"]


def _observe(
    times: np.ndarray,
    lon_lat: np.ndarray,
    speeds_mps: np.ndarray,
    headings_deg: np.ndarray,
    noise_m: float,
    sensors: bool,
    random: np.random.Generator,
) -> np.ndarray:
    count = len(times)
    values = np.full(count, np.nan, FIX)
    values["time"] = times
    errors_m = random.normal(0, noise_m, (2, count))
    if sensors:
        quality = random.lognormal(0, 0.4, count)
        errors_m *= quality
        values["accuracy"] = np.maximum(noise_m * quality, 0.1).round(1)
        values["speed"] = np.abs(random.normal(speeds_mps, _SPEED_NOISE_MPS)).round(1)
        # A receiver that stands still reports any heading.
        headings_deg = np.where(speeds_mps > 0, headings_deg, random.uniform(0, 360, count))
        values["heading"] = random.normal(headings_deg, _HEADING_NOISE_DEG).round() % 360
    values["lon"], values["lat"] = plane_to_lon_lat(errors_m[0], errors_m[1], tuple(lon_lat.T)).round(7).T
    return values
