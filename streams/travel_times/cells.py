"""Sums that have a record of their own: one for each corridor or link in a window.

Python handles each sighting here, so ledgers.py takes the links of all windows that it can.
"""

from collections import defaultdict
from collections.abc import Iterable

from pif_engine.drives.link_lookup import UNKNOWN_LINK, LinkFacts
from pif_engine.travel_times.corridor_times import CorridorResult, CorridorTally
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.results import Result
from pif_engine.travel_times.rules import Rules, Window
from pif_engine.travel_times.tally import Tallies, Tally
from streams.runtime.job import Table
from streams.runtime.logs import warn_now_and_then
from streams.runtime.state.progress import OLDEST_WRITTEN_VERSION
from streams.travel_times import stored
from streams.travel_times.stored import CORRIDOR_PREFIX, LINK_PREFIX, WINDOW_KEY, Cell, Sighting


class Cells:
    """`unsent` has, for each window, the keys of the cells that have a result to send."""

    def __init__(self, table: Table, publisher: Publisher, rules: Rules) -> None:
        self.unsent: dict[Window, set[bytes]] = defaultdict(set)
        self._table, self._publisher, self._rules = table, publisher, rules
        self._changed: dict[bytes, Cell] = {}
        self._fetched: dict[bytes, bytes | None] = {}
        self._stores_links = table.state_format > OLDEST_WRITTEN_VERSION

    @property
    def unsaved_count(self) -> int:
        return len(self._changed)

    def find(self, window: Window, key: bytes, value: bytes) -> int:
        """Notes a cell that the table holds at the start, and returns the position of its last sighting."""
        cell = stored.unpack_cell(value)
        self._note(window, key, cell)
        return cell.position

    def fetch(self, keys: Iterable[bytes]) -> None:
        """Reads the cells that are not in memory, all in one call."""
        missing = list(set(keys).difference(self._fetched))
        self._fetched.update(zip(missing, self._table.get_many(missing), strict=True))

    def add(self, sighting: Sighting, window: Window, key: bytes, position: int) -> None:
        """Adds a sighting to a cell that has been fetched."""
        cell = self._cell(key)
        if position > cell.position:
            cell.position = position
            cell.tally.add(sighting.traversal, sighting.vehicle)
            if self._stores_links and not (cell.link or sighting.corridor):
                lookup = self._publisher.lookup
                link = lookup.number(sighting.traversal.link)
                cell.link = None if link == UNKNOWN_LINK else lookup.facts(link)
            self._note(window, key, cell)

    def send(self, window: Window) -> list[Result | CorridorResult]:
        """Returns the results of a window's unsent cells, and notes them as sent."""
        results: list[Result | CorridorResult] = []
        current: dict[int, Tally] = {}
        former: dict[LinkFacts, Tally] = {}
        keys, lookup = sorted(self.unsent.pop(window)), self._publisher.lookup
        self.fetch(keys)
        for key in keys:
            cell, name = self._cell(key), key[WINDOW_KEY.size :].decode()
            link = lookup.number_with_length(name, cell.link.length_m) if cell.link else lookup.number(name)
            if isinstance(cell.tally, CorridorTally):
                if result := self._publisher.corridor_result(window, name, cell.tally):
                    results.append(result)
            elif link != UNKNOWN_LINK:
                current[link] = cell.tally
            elif cell.link:
                former[cell.link] = cell.tally
            else:
                # The cell stays marked as unsent, so a worker that starts with the link's map will send it.
                warn_of_unknown_link(name)
                continue
            cell.sent_traversals, cell.sent_vehicles = cell.tally.traversals, len(cell.tally.vehicles)
        results += self._publisher.link_results(window, Tallies.of_tallies(list(current), list(current.values())))
        former_tallies = Tallies.of_tallies([UNKNOWN_LINK] * len(former), list(former.values()))
        return results + self._publisher.former_link_results(window, list(former), former_tallies)

    def save(self) -> None:
        present_count = sum(self._fetched[key] is not None for key in self._changed)
        self._table.put_many({key: stored.pack_cell(cell) for key, cell in self._changed.items()}, present_count)
        self._changed, self._fetched = {}, {}

    def _note(self, window: Window, key: bytes, cell: Cell) -> None:
        new_vehicle_count = len(cell.tally.vehicles) - cell.sent_vehicles
        if cell.tally.traversals > cell.sent_traversals and new_vehicle_count >= self._rules.least_new_vehicles:
            self.unsent[window].add(key)

    def _cell(self, key: bytes) -> Cell:
        """Returns a cell that has been fetched, and that may be changed. `save` stores it."""
        if (cell := self._changed.get(key)) is None:
            if value := self._fetched[key]:
                cell = stored.unpack_cell(value)
            else:
                cell = Cell(tally=CorridorTally()) if key.startswith(CORRIDOR_PREFIX) else Cell()
            self._changed[key] = cell
        return cell


def cell_key(sighting: Sighting, window: Window) -> bytes:
    prefix = CORRIDOR_PREFIX if sighting.corridor else LINK_PREFIX
    return WINDOW_KEY.pack(prefix, *window) + (sighting.corridor or sighting.traversal.link).encode()


def warn_of_unknown_link(link_id: str) -> None:
    warn_now_and_then("unsent", f"link {link_id!r} is not in --map, so its travel time cannot be sent")
