"""One-way streets, turn restrictions and closed roads that traffic does not keep to."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from pif_engine.map_check.density import STRAY_SHARE, FixDensity
from pif_engine.map_check.findings import PASS, Finding, LinkTally, Support, by_key, passes_of
from pif_engine.map_check.places import bearing_word, flat_m, from_flat_m, ids_of, junctions_of, line_of, street
from pif_engine.network.arrays import CLOSED_ROAD, FORBIDDEN_TURN, LAWFUL, WRONG_WAY
from pif_engine.network.indexing import changes
from pif_engine.network.network import Network

# A pass must cover this much of a link. Less may be a vehicle that stands by its end.
MIN_DRIVEN_SHARE, ENOUGH_DRIVEN_M = 0.8, 100.0
WRONG_WAY_CHANCE, TURN_CHANCE, CLOSED_CHANCE = 0.2, 0.03, 0.2
# A street is two-way if the passes seen the mapped way are more than this share of those seen against it.
BOTH_WAYS_ABOVE = 0.5
TURN_DRAWN_M = 40.0
STRAIGHT_COSINE = 0.8
ONE_PASS_SECONDS = 120.0


class BrokenRules:
    def __init__(self, network: Network, traffic: FixDensity) -> None:
        self._traffic = traffic
        self._network, self._links = network, network.lenient.links
        self._on_links, self._on_turns = [np.zeros(0, PASS)], [np.zeros(0, PASS)]
        self._seen, self._left_lawfully = LinkTally(len(self._links)), LinkTally(len(self._links))

    def add(self, visits: np.ndarray) -> None:
        driven_m, lengths_m = visits["end_m"] - visits["start_m"], self._links["length_m"][visits["link"]]
        is_driven = driven_m >= np.minimum(MIN_DRIVEN_SHARE * lengths_m, ENOUGH_DRIVEN_M)
        forbidden = visits[is_driven & np.isin(visits["broken_rule"], (WRONG_WAY, CLOSED_ROAD))]
        self._on_links.append(passes_of(forbidden["link"], forbidden))
        self._seen.add(visits[is_driven & visits["is_seen"]])
        before, after = visits[:-1], visits[1:]
        is_turn = before["trajectory"] == after["trajectory"]
        is_forbidden = is_turn & (after["broken_rule"] == FORBIDDEN_TURN)
        keys = before["link"][is_forbidden].astype(np.int64) << 32 | after["link"][is_forbidden]
        self._on_turns.append(passes_of(keys, after[is_forbidden]))
        self._left_lawfully.add(before[is_turn & (after["broken_rule"] == LAWFUL)])

    def findings(self, min_vehicles: int) -> Iterator[Finding]:
        on_links = by_key(np.concatenate(self._on_links))
        for broken_rule, describe in ((WRONG_WAY, self._one_way), (CLOSED_ROAD, self._closed)):
            chosen = {link: each for link, each in on_links.items() if self._links["broken_rule"][link] == broken_rule}
            for links in self._streets(chosen, min_vehicles):
                both_ways = [*links, *(self._links["twin"][links] if broken_rule == CLOSED_ROAD else ())]
                yield describe(links, _distinct([chosen[link] for link in both_ways if link in chosen]))
        for key, passes in by_key(np.concatenate(self._on_turns)).items():
            yield self._turn(key >> 32, key & 0xFFFFFFFF, passes)

    def _streets(self, passes: dict[int, np.ndarray], min_vehicles: int) -> Iterator[list[int]]:
        """Returns the chains of links that are one street.

        Each link needs evidence of its own, so that stray passes cannot add up.
        """
        twins, leaving, entering = self._links["twin"], defaultdict(list), defaultdict(list)

        def has_evidence(link: int) -> bool:
            support = Support.of(np.concatenate([passes[each] for each in (link, twins[link]) if each in passes]))
            if support.vehicles < min_vehicles:
                return False
            return support.passes > STRAY_SHARE * self._traffic.fixes_near(self._network.link_lon_lat(link))

        waiting = dict.fromkeys(filter(has_evidence, sorted(passes, key=lambda link: -len(passes[link]))))
        starts, ends = (
            dict(zip(waiting, each.tolist(), strict=True))
            for each in junctions_of(self._network, np.array(list(waiting), int))
        )
        for link in waiting:
            leaving[starts[link], self._name(link)].append(link)
            entering[ends[link], self._name(link)].append(link)
        while waiting:
            chain = [next(iter(waiting))]
            for end, places, neighbours in ((-1, ends, leaving), (0, starts, entering)):
                while True:
                    for link in (chain[end], int(twins[chain[end]])):
                        waiting.pop(link, None)
                    found = [n for n in neighbours[places[chain[end]], self._name(chain[end])] if n in waiting]
                    found = [n for n in found if self._name(n) or self._is_straight(n, chain[end])]
                    if not found:
                        break
                    chain.insert(len(chain) if end else 0, found[0])
            yield chain

    def _name(self, link: int) -> str:
        return self._network.road_name(self._links["road"][link])

    def _is_straight(self, *links: int) -> bool:
        a, b = (flat_m(line[-1], line[0]) for line in map(self._network.link_lon_lat, links))
        return bool(a @ b > STRAIGHT_COSINE * np.linalg.norm(a) * np.linalg.norm(b))

    def _one_way(self, links: list[int], passes: np.ndarray) -> Finding:
        against, line = self._seen.busiest(self._links["twin"][links].tolist()), line_of(self._network, links)
        is_both = against.passes > BOTH_WAYS_ABOVE * self._seen.busiest(links).passes
        advice = f"{street(self._network, links[0])} is mapped as one-way towards the {bearing_word(line[::-1])}, but "
        if is_both:
            advice += "is driven both ways: check whether it is two-way."
        else:
            advice += f"traffic goes {bearing_word(line)}: check whether its direction is reversed."
        kind = "one_way_both_ways" if is_both else "one_way_reversed"
        return Finding(kind, line, *self._ids(links), passes, against, WRONG_WAY_CHANCE, advice)

    def _closed(self, links: list[int], passes: np.ndarray) -> Finding:
        advice = (
            f"{street(self._network, links[0])} is mapped as closed to this fleet, but is driven: check its access."
        )
        line = line_of(self._network, links)
        return Finding("closed_road", line, *self._ids(links), passes, Support(), CLOSED_CHANCE, advice)

    def _turn(self, link: int, onto: int, passes: np.ndarray) -> Finding:
        network = self._network
        before, after = network.link_lon_lat(link), network.link_lon_lat(onto)
        advice = (
            f"The turn from {street(network, link)} onto {street(network, onto)} is mapped as forbidden, but is made: "
            "check the restriction and its exceptions."
        )
        line = np.array([_towards(before[::-1]), before[-1], _towards(after)])
        ways, nodes = ids_of(network, [link, onto], "way"), ids_of(network, [link], "to_node")
        against = self._left_lawfully.busiest([link])
        return Finding("forbidden_turn", line, ways, nodes, passes, against, TURN_CHANCE, advice)

    def _ids(self, links: list[int]) -> tuple[list[int], list[int]]:
        return ids_of(self._network, links, "way"), ids_of(self._network, links, "from_node", "to_node")


def _distinct(passes: list[np.ndarray]) -> np.ndarray:
    """Returns the passes without repeats: a vehicle that drives several links of a street within minutes has passed
    once.
    """
    rows = np.concatenate(passes)
    rows = rows[np.lexsort((rows["time"], rows["vehicle"]))]
    return rows[changes(rows["vehicle"]) | (np.diff(rows["time"], prepend=0) > ONE_PASS_SECONDS)]


def _towards(line: np.ndarray) -> np.ndarray:
    """Returns a point a short way along a line's first segment."""
    run_m = flat_m(line[1], line[0])
    return from_flat_m(run_m * min(TURN_DRAWN_M / np.linalg.norm(run_m), 1), line[0])
