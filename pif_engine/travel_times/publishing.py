"""Turns tallies into results, for files and Kafka alike."""

from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from itertools import repeat
from typing import Any

import numpy as np

from pif_engine.drives.link_finder import LinkFinder
from pif_engine.drives.link_lookup import LinkFacts, LinkLookup, in_whole_centimetres
from pif_engine.history.history import History
from pif_engine.network.network import Network
from pif_engine.travel_times.blending import Blender
from pif_engine.travel_times.corridor_times import CorridorResult, CorridorTally, CorridorTimer, corridors_by_link
from pif_engine.travel_times.corridors import Corridor
from pif_engine.travel_times.openlr import Referencer
from pif_engine.travel_times.result_text import ResultMessages, written_results
from pif_engine.travel_times.results import Result
from pif_engine.travel_times.rules import FULL_WEIGHT, Rules
from pif_engine.travel_times.tally import Tallies
from pif_engine.travel_times.traversals import Follower

_result = partial(tuple.__new__, Result)  # This is several times faster than the constructor.


class Publisher:
    """A publisher has the map, and what the user has added to it: a history, corridors and OpenLR references."""

    def __init__(
        self, network: Network, history: History | None = None, corridors: Sequence[Corridor] = (), openlr: bool = False
    ) -> None:
        self.network = network
        self.lookup = LinkLookup(network)
        self.history = history
        self.blender = Blender(history) if history else None
        self.timers = {each.name: CorridorTimer(network, each, self.blender) for each in corridors}
        self.corridors_of_link = corridors_by_link(corridors)
        self._referencer = Referencer(network) if openlr else None

    @cached_property
    def finder(self) -> LinkFinder:
        return LinkFinder(self.network)

    def follower(self, rules: Rules) -> Follower:
        return Follower(self.network, rules, self.blender)

    def link_results(self, window: tuple[int, int], tallies: Tallies) -> list[Result]:
        return self._results(window, map(self.lookup.facts, tallies.links.tolist()), tallies, is_on_map=True)

    def former_link_results(
        self, window: tuple[int, int], links: Sequence[LinkFacts], tallies: Tallies
    ) -> list[Result]:
        """Returns results for links that only an earlier map had. They have no history and no OpenLR reference."""
        return self._results(window, links, tallies, is_on_map=False)

    def link_messages(self, windows: np.ndarray, tallies: Tallies) -> ResultMessages | None:
        """Returns the messages for what `link_results` gives, written into one buffer.

        Returns None if they need an OpenLR reference, an escape or a huge figure; the caller then uses `link_results`.
        `windows` has the start and the end of each tally's window, which must last SHORT_WINDOW_SECONDS at most.
        """
        if self._referencer:
            return None
        usual_s = self.blender.usual_seconds_at(tallies.links, windows.sum(axis=1) / 2) if self.blender else None
        lengths_m = in_whole_centimetres(self.network.lenient.links["length_m"][tallies.links])
        return written_results(self.network, windows, tallies, self._figures(tallies, lengths_m, usual_s))

    def _results(
        self, window: tuple[int, int], links: Iterable[LinkFacts], tallies: Tallies, is_on_map: bool
    ) -> list[Result]:
        if not len(tallies.links):
            return []
        link_ids, ways, from_nodes, to_nodes, lengths_m = zip(*links, strict=True)
        usual_s = self.blender.usual_seconds(tallies.links, window) if self.blender and is_on_map else None
        figures, weights = self._figures(tallies, np.array(lengths_m), usual_s), tallies.weights / FULL_WEIGHT
        columns: dict[str, Any] = {name: each.round(3).tolist() for name, each in figures.items()}
        columns |= {"link": link_ids, "way": ways, "from_node": from_nodes, "to_node": to_nodes, "length": lengths_m}
        columns |= {"window_start": repeat(window[0]), "window_end": repeat(window[1]), "weight": weights.tolist()}
        columns |= {"vehicles": tallies.vehicles.tolist(), "traversals": tallies.traversals.tolist()}
        if self._referencer and is_on_map:
            columns["openlr"] = map(self._referencer.reference, link_ids)
        return list(map(_result, zip(*(columns.get(name, repeat(None)) for name in Result._fields), strict=False)))

    def _figures(self, tallies: Tallies, lengths_m: np.ndarray, usual_s: np.ndarray | None) -> dict[str, np.ndarray]:
        """Returns the fields of the results that have three decimals, before they are rounded."""
        figures = {"travel_time": tallies.means_s(), "spread": tallies.spreads_s()}
        if self.blender and usual_s is not None:
            weights = tallies.weights / FULL_WEIGHT
            figures |= self.blender.blended(tallies.links, usual_s, figures["travel_time"], weights)
        return figures | {"speed": lengths_m / figures["travel_time"]}

    def corridor_result(self, window: tuple[int, int], name: str, tally: CorridorTally) -> CorridorResult | None:
        return self.timers[name].result(window, tally) if name in self.timers else None

    def referenced(self, result: Result) -> Result:
        return result._replace(openlr=self._referencer.reference(result.link)) if self._referencer else result
