"""From a history's sums to a usual time for every link and hour.

A link's time is a base, times a factor for the hour. Each is the link's own mean where it has many passes, and tends
to that of its neighbourhood, its class and the whole map where it has few.
"""

import numpy as np
from scipy.sparse import csr_array

from pif_engine.drives.moves import next_links
from pif_engine.drives.traffic import top_speeds_mps
from pif_engine.geodesy import to_xyz
from pif_engine.history.calendar import HOURS, KINDS, SLOTS
from pif_engine.history.sums import ERROR_EDGES, Sums
from pif_engine.network.arrays import ROAD_CLASSES, Graph, lon_lat_of
from pif_engine.network.indexing import places_in
from pif_engine.network.network import Network
from pif_engine.results.link_times import CRUISE_SHARE, SIGNAL_SECONDS, STOP_SIGN_SECONDS

FIRST_GUESS_SLOWNESS, JUNCTION_SECONDS = 1.3, 1.0
AREA_M = 700.0

# With this much data, a link's own mean counts as much as what it borrows from other links.
BASE_PASSES, HOUR_PASSES, FIX_PASSES = 3.0, 25.0, 60.0
GROUP_SECONDS, SPREAD_SECONDS, TURN_SECONDS = 1500.0, 300.0, 300.0

FIX_TRUST = 0.4  # A link's base time is moved at most this far towards what the places of the fixes show.
NEXT_HOUR_WEIGHT = 0.4
FIRST_DISPERSION_S = 5.0
# This share of a drive's time varies with the driver and the day, and so does not average out along it.
SHARED_SPREAD = 0.12
# The spread is measured on the drives that the usual times were fitted to, so new drives spread more.
FORECAST_WIDENING = 1.1
DRIVES_FOR_QUANTILES = 30.0
_CLASS_SLOTS = len(ROAD_CLASSES)
INTERVAL, NORMAL_INTERVAL_WIDTH = (0.1, 0.5, 0.9), 2.563

_LINK = np.dtype(
    [
        ("free_flow_s", "f8"),
        ("least_s", "f8"),
        ("base_s", "f8"),
        ("correction", "f8"),  # This is the link's usual time over what the matcher gives it.
        ("dispersion_s", "f8"),  # This is the variance of one pass, over its usual time.
        ("area_key", "f8"),  # Fast and slow roads have separate areas, and the keys of fast ones are odd.
        ("factor_row", "i4"),
        ("is_ready", "?"),
    ],
    align=True,
)


def road_starts_xyz(graph: Graph, links: np.ndarray) -> np.ndarray:
    return to_xyz(*lon_lat_of(graph.points[graph.roads["first_point"][graph.links["road"][links]]]).T)


class UsualTimes:
    """The times of a link that the history lacks are worked out when they are first asked for."""

    def __init__(self, network: Network, sums: Sums) -> None:
        self._graph, self._sums = network.lenient, sums
        self._table = np.zeros(len(network.lenient.links), _LINK)  # Pages that are never written take no memory.
        own, guess_s = self._first_guesses(sums.links)
        self._area_keys = np.unique(own["area_key"])
        areas = self._areas(own)
        pass_counts = sums.passes.sum(axis=1)
        seen = np.flatnonzero(pass_counts > 0)
        passes, seconds = (each[seen].astype(np.float32).toarray() for each in (sums.passes, sums.seconds))
        rough_s = (seconds.sum(axis=1) + BASE_PASSES * guess_s[seen]) / (passes.sum(axis=1) + BASE_PASSES)
        every_area = self._hour_factors(areas[seen], seconds, passes * rough_s[:, None])
        area_factors = every_area[areas[seen]]

        # Passes in slow hours count for more, so that the base does not depend on when a link happens to be driven.
        weighted, total_s = np.zeros((2, len(own)))
        weighted[seen], total_s[seen] = (passes * area_factors).sum(axis=1), seconds.sum(axis=1)
        self._guess_ratios = []
        for groups in self._groups(sums.links, areas):
            self._guess_ratios.append(_ratios(groups, total_s, weighted * guess_s, _CLASS_SLOTS * len(every_area)))
            guess_s = guess_s * self._guess_ratios[-1][groups]
        # Few fixes on a link show that it has little delay, or a tunnel. They do not show speeding.
        fix_s = np.maximum(sums.fix_seconds, np.minimum(total_s, weighted * CRUISE_SHARE * own["free_flow_s"]))
        total_s += FIX_TRUST * pass_counts / (pass_counts + FIX_PASSES) * (fix_s - total_s)
        base_s = own["base_s"] = np.maximum(
            (total_s + BASE_PASSES * guess_s) / (weighted + BASE_PASSES), own["least_s"]
        )

        observed = _smoothed(seconds * weighted[seen, None] / np.maximum(seconds.sum(axis=1), 1e-9)[:, None])
        own_factors = area_factors * (observed + HOUR_PASSES) / (_smoothed(passes * area_factors) + HOUR_PASSES)
        # The factors lie row after row, with one for each slot.
        self._factors = np.concatenate([every_area, own_factors.astype(np.float32)]).ravel()
        own["factor_row"] = areas
        own["factor_row"][seen] = len(every_area) + np.arange(len(seen))

        own["correction"] = base_s * (weighted + BASE_PASSES) / (sums.matcher_seconds + BASE_PASSES * base_s)
        usual_s = (sums.squared_errors.sum() + SPREAD_SECONDS * FIRST_DISPERSION_S) / (total_s.sum() + SPREAD_SECONDS)
        self._area_dispersions_s = usual_s * _ratios(areas, sums.squared_errors / usual_s, total_s, len(every_area))
        own["dispersion_s"] = sums.squared_errors + SPREAD_SECONDS * self._area_dispersions_s[areas]
        own["dispersion_s"] /= total_s + SPREAD_SECONDS
        self._keep(sums.links, own)
        self.quantiles = _quantiles(sums.drive_errors)

    def rows(self, links: np.ndarray) -> np.ndarray:
        """Returns the _LINK record of each of these links."""
        return self._table.take(self._ready(links))

    def of_links(self, field: str, links: np.ndarray) -> np.ndarray:
        """Returns one field of _LINK for each of these links."""
        return self._table[field][self._ready(links)]

    def seconds(self, links: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """Returns each link's usual time at its hour, which comes from `Calendar.hours`.

        A slot's factor holds at the middle of the slot, and is interpolated between slots.
        """
        return self.seconds_of(self.rows(links), hours)

    def seconds_of(self, rows: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """Does `seconds` for links whose `rows` are at hand."""
        day_starts = hours.astype(np.int64) // HOURS * HOURS
        since_middle = hours - day_starts - 0.5
        before = np.floor(since_middle)
        firsts, slots = SLOTS * rows["factor_row"].astype(np.int64) + day_starts, before.astype(np.int64)
        earlier = self._factors.take(firsts + np.where(slots < 0, HOURS - 1, slots))
        later = self._factors.take(firsts + np.where(slots == HOURS - 1, 0, slots + 1))
        seconds = rows["base_s"] * (earlier + (since_middle - before) * (later - earlier))
        return np.maximum(seconds, rows["least_s"])

    def seconds_at_each(self, links: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """Returns the usual times, with a row for each link and a column for each hour."""
        return self.seconds(np.repeat(links, len(hours)), np.tile(hours, len(links))).reshape(len(links), len(hours))

    def turn_factors(self, links: np.ndarray, is_first: np.ndarray) -> np.ndarray:
        """Returns a factor for each piece of some routes, by the turn at its end.

        Those who turn left may wait longer than the link's mean, and the others less.
        """
        links, factors, sums = self._graph.links["original"][links], np.ones(len(links)), self._sums
        rows, following = places_in(sums.links, links), places_in(sums.links, next_links(links, is_first))
        if (turns := (rows >= 0) & (following >= 0)).any():
            seconds, usual_s = (
                each[rows[turns], following[turns]] for each in (sums.turn_seconds, sums.turn_usual_seconds)
            )
            factors[turns] = (seconds + TURN_SECONDS) / (usual_s + TURN_SECONDS)
        return factors

    def seconds_by_slot(self, links: np.ndarray) -> np.ndarray:
        """Returns the usual times, with a row for each link.

        It works slot by slot, so that a whole map needs little memory.
        """
        return np.column_stack([self.seconds(links, np.full(len(links), slot + 0.5)) for slot in range(SLOTS)])

    @staticmethod
    def relative_spread(usual_s: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Returns each drive's standard deviation as a share of its time, from the sums over its links."""
        return np.sqrt(np.log1p(variances / usual_s**2) + SHARED_SPREAD**2)

    def estimates(self, mean_s: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Returns, for each drive, the time with the least expected relative error and the ends of an 80% interval."""
        spreads, (low, median, high) = self.relative_spread(mean_s, variances), self.quantiles
        # For a log-normal time that is the median, less the variance of its log.
        best = np.maximum(median - spreads * ((high - low) / NORMAL_INTERVAL_WIDTH) ** 2, low)
        low, high = (median + FORECAST_WIDENING * (each - median) for each in (low, high))
        return mean_s * np.exp(spreads * np.array(np.broadcast_arrays(best, low, high)))

    def _ready(self, links: np.ndarray) -> np.ndarray:
        """Returns the originals of these links, after filling in the rows of any that have only borrowed times."""
        originals = self._graph.links["original"][links]
        new = originals[~self._table["is_ready"][originals]]
        if len(new):
            rows, guess_s = self._first_guesses(new := np.unique(new))
            areas = rows["factor_row"] = self._areas(rows)
            for ratios, groups in zip(self._guess_ratios, self._groups(new, areas), strict=True):
                guess_s = guess_s * ratios[groups]
            rows["base_s"], rows["correction"] = np.maximum(guess_s, rows["least_s"]), 1.0
            rows["dispersion_s"] = self._area_dispersions_s[areas]
            self._keep(new, rows)
        return originals

    def _keep(self, links: np.ndarray, rows: np.ndarray) -> None:
        self._table[links] = rows
        self._table["is_ready"][links] = True

    def _first_guesses(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns _LINK records with what the map alone says of these links, and a guess at their times."""
        links, rows = self._graph.links[numbers], np.zeros(len(numbers), _LINK)
        free_flow_s = rows["free_flow_s"] = np.maximum(links["length_m"] / links["speed_mps"], 0.001).astype(float)
        rows["least_s"] = np.maximum(links["length_m"] / top_speeds_mps(links["speed_mps"]), 0.001)
        is_fast = links["road_class"] <= ROAD_CLASSES.index("trunk")
        rows["area_key"] = road_starts_xyz(self._graph, numbers) // AREA_M @ [2.0**33, 2.0**17, 2.0] + is_fast
        guess_s = FIRST_GUESS_SLOWNESS * free_flow_s + JUNCTION_SECONDS * np.minimum(free_flow_s, 1)
        return rows, guess_s + SIGNAL_SECONDS * links["signals"] + STOP_SIGN_SECONDS * links["stop_signs"]

    def _areas(self, rows: np.ndarray) -> np.ndarray:
        """Returns the number of each link's area. The last two stand for all the slow and fast areas with no data."""
        places = places_in(self._area_keys, rows["area_key"])
        return np.where(places >= 0, places, len(self._area_keys) + rows["area_key"] % 2).astype(int)

    def _groups(self, links: np.ndarray, areas: np.ndarray) -> list[np.ndarray]:
        """Returns the groups that links borrow from, the largest first."""
        classes = self._graph.links["road_class"][links]
        return [np.zeros(len(links), int), classes, areas, areas * _CLASS_SLOTS + classes]

    def _hour_factors(self, areas: np.ndarray, seconds: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Returns the factor of each area in each slot.

        An area with little data borrows from all roads of its kind, fast or slow. Those borrow in turn from the same
        hour on other kinds of day.
        """
        by_hour = [
            np.tile(_smoothed(each.sum(axis=0, keepdims=True, dtype=float)).reshape(KINDS, HOURS).sum(axis=0), KINDS)
            for each in (seconds, expected)
        ]
        area_is_fast = np.append(self._area_keys % 2, [0, 1]).astype(int)
        factors = np.tile((by_hour[0] + GROUP_SECONDS) / (by_hour[1] + GROUP_SECONDS), (len(area_is_fast), 1))
        for groups in (np.zeros(len(factors), int), area_is_fast, np.arange(len(factors))):
            total = csr_array(
                (np.ones(len(areas)), (groups[areas], np.arange(len(areas)))), (groups.max() + 1, len(areas))
            )
            observed, wanted = _smoothed(total @ seconds), _smoothed(total @ (expected * factors[areas]))
            factors *= ((observed + GROUP_SECONDS) / (wanted + GROUP_SECONDS))[groups]
        return factors.astype(np.float32)


def _smoothed(by_slot: np.ndarray) -> np.ndarray:
    days = by_slot.reshape(-1, KINDS, HOURS)
    return (days + NEXT_HOUR_WEIGHT * (np.roll(days, 1, 2) + np.roll(days, -1, 2))).reshape(-1, SLOTS)


def _ratios(groups: np.ndarray, observed: np.ndarray, expected: np.ndarray, group_count: int) -> np.ndarray:
    """Returns observed over expected for each group. The ratio stays near 1 for a group with little data."""
    return (np.bincount(groups, observed, group_count) + GROUP_SECONDS) / (
        np.bincount(groups, expected, group_count) + GROUP_SECONDS
    )


def _quantiles(drive_errors: np.ndarray) -> np.ndarray:
    """Returns the quantiles of the drives' errors. With few drives they are those of a normal distribution."""
    normal = np.exp(-((ERROR_EDGES[1:] + ERROR_EDGES[:-1]) ** 2) / 8)
    counts = np.append(0, np.cumsum(drive_errors + DRIVES_FOR_QUANTILES * normal / normal.sum()))
    return np.interp(INTERVAL, counts / counts[-1], ERROR_EDGES)
