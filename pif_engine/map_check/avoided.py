"""Roads that traffic goes round, although they are the short way."""

from collections.abc import Iterator

import numpy as np

from pif_engine.map_check.findings import PASS, Finding, LinkTally, by_key, passes_of
from pif_engine.map_check.places import bearing_word, ids_of, junctions_of, line_of, street
from pif_engine.network.arrays import LAWFUL, ROAD_CLASSES
from pif_engine.network.indexing import changes, places_in
from pif_engine.network.network import Network
from pif_engine.network.turns import turns_from

MIN_ROAD_M = 40.0  # Fixes seldom fall well inside a shorter road, so nothing could speak for it.
MAX_ROAD_LINKS, MAX_DETOUR_LINKS = 4, 12
MIN_STRETCH, MIN_EXTRA_M, MAX_EXTRA_M = 1.5, 100.0, 1500.0  # A shorter way round is a matter of taste.
MIN_DETOUR_MPS = 2.5  # A slower vehicle stopped on the way round, so it had a reason to go there.
AVOIDED_CHANCE = 0.9  # A fix is likelier to fall on the long way round than on the road.
_LARGE_ODD_NUMBER = 0x2545F4914F6CDD1D  # This mixes the keys of two junctions into one.


class AvoidedRoads:
    """Collects the evidence that roads are avoided.

    With rare fixes the filter takes the short way unless it is shown otherwise, so only a fix on a road proves that the
    road was driven.
    """

    def __init__(self, network: Network) -> None:
        self._network, self._links = network, network.lenient.links
        self._seen, self._detours = LinkTally(len(self._links)), [np.zeros(0, PASS)]
        self._numbers: dict[tuple[int, ...], int] = {}  # This numbers the roads that some vehicle went round.

    def add(self, visits: np.ndarray) -> None:
        self._seen.add(visits[visits["is_seen"]])
        driven, driven_of_visit = np.unique(visits["link"], return_inverse=True)
        chains, lengths_m, known_keys = self._roads_after(driven)
        if len(chains) == 0:
            return
        driven_m = np.append(0, np.cumsum(visits["end_m"] - visits["start_m"]))
        # A vehicle that turned round, or was not seen on the way round, shows nothing.
        is_partial = visits["end_m"] - visits["start_m"] < self._links["length_m"][visits["link"]] - 1
        partial, seen = (np.append(0, np.cumsum(each)) for each in (is_partial, visits["is_seen"]))
        starts, ends = (each[driven_of_visit] for each in junctions_of(self._network, driven))
        for count in range(1, min(MAX_DETOUR_LINKS, len(visits)) + 1):
            keys = _LARGE_ODD_NUMBER * starts[: len(visits) + 1 - count] + ends[count - 1 :]
            roads = places_in(known_keys, keys)
            first = np.flatnonzero(roads >= 0)
            roads, end = roads[first], first + count
            around_m, direct_m = driven_m[end] - driven_m[first], lengths_m[roads]
            is_detour = (around_m > MIN_STRETCH * direct_m) & (around_m - direct_m > MIN_EXTRA_M)
            is_detour &= (
                (around_m - direct_m < MAX_EXTRA_M) & (partial[end] == partial[first]) & (seen[end] > seen[first])
            )
            is_detour &= visits["trajectory"][first] == visits["trajectory"][end - 1]
            is_detour &= around_m > MIN_DETOUR_MPS * (visits["exit_time"][end - 1] - visits["enter_time"][first])
            for row in np.flatnonzero(is_detour).tolist():
                is_detour[row] = self._could_have_driven(visits, first[row], end[row], chains[roads[row]])
            numbers = [
                self._numbers.setdefault(tuple(each), len(self._numbers)) for each in chains[roads[is_detour]].tolist()
            ]
            self._detours.append(passes_of(np.array(numbers, int), visits[first[is_detour]]))

    def findings(self) -> Iterator[Finding]:
        network, chains = self._network, list(self._numbers)
        for road, passes in by_key(np.concatenate(self._detours)).items():
            links = [link for link in chains[road] if link >= 0]
            line = line_of(network, links)
            advice = (
                f"Traffic towards the {bearing_word(line)} goes round {street(network, links[0])}, although it is the "
                "short way: check for a closure, a barrier or a one-way rule that the map lacks."
            )
            ids = ids_of(network, links, "way"), ids_of(network, links, "from_node", "to_node")
            yield Finding("avoided_road", line, *ids, passes, self._seen.busiest(links), AVOIDED_CHANCE, advice)

    def _could_have_driven(self, visits: np.ndarray, first: int, end: int, road: np.ndarray) -> bool:
        """Whether the map allows the turns onto the road and off it, and the vehicle kept off the road."""
        if first == 0 or end == len(visits) or visits["trajectory"][first - 1] != visits["trajectory"][end]:
            return False
        links = [link for link in road.tolist() if link >= 0]
        if set(self._links["road"][links]) & set(self._links["road"][visits["link"][first - 1 : end + 1]]):
            return False
        return self._may_turn(visits["link"][first - 1], links[0]) and self._may_turn(links[-1], visits["link"][end])

    def _may_turn(self, link: int, onto: int) -> bool:
        turns = self._network.lenient.turns[self._links["first_turn"][link] :][: self._links["turn_count"][link]]
        return onto in self._links["original"][turns["to_link"]]

    def _roads_after(self, driven: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the chains of links that lead on from these, as far as the next place with a choice.

        They are rows padded with -1, with their lengths and the keys of their two ends, sorted by key and then by
        length. None starts with a service road.
        """
        links = self._links
        firsts = np.unique(links["original"][turns_from(self._network.lenient, driven, is_lenient=True)["to_link"]])
        is_street = (links["broken_rule"][firsts] == LAWFUL) & (links["is_limited"][firsts] == 0)
        lasts = firsts[is_street & (links["road_class"][firsts] != ROAD_CLASSES.index("service"))]
        chains = np.full((len(lasts), MAX_ROAD_LINKS), -1)
        chains[:, 0] = lasts
        found = [(chains.copy(), lasts)]
        for column in range(1, MAX_ROAD_LINKS):
            following = self._only_ways_on(lasts)
            chains, lasts = chains[following >= 0], following[following >= 0]
            chains[:, column] = lasts
            found.append((chains.copy(), lasts))
        chains, lasts = map(np.concatenate, zip(*found, strict=True))
        lengths_m = np.where(chains < 0, 0, links["length_m"][chains]).sum(axis=1)
        keys = _LARGE_ODD_NUMBER * junctions_of(self._network, chains[:, 0])[0] + junctions_of(self._network, lasts)[1]
        order = np.lexsort((lengths_m, keys))
        order = order[lengths_m[order] >= MIN_ROAD_M]
        return chains[order], lengths_m[order], keys[order]

    def _only_ways_on(self, wanted: np.ndarray) -> np.ndarray:
        """Returns the link that follows each of these, or -1 if the driver has a choice or must turn round."""
        links, turns = self._links, turns_from(self._network.lenient, np.unique(wanted), is_lenient=False)
        turns = turns[links["road"][turns["from_link"]] != links["road"][turns["to_link"]]]
        is_first = changes(turns["from_link"])
        turns = turns[is_first & np.roll(is_first, -1)]
        return np.append(links["original"][turns["to_link"]], -1)[places_in(turns["from_link"], wanted)]
