"""The links of one partition's windows, as a ledger for each window.

A sighting is only added to the end of its window's ledger, and the sums are made when the window is sent. So a
checkpoint writes a page or two for a window, where a record for each link would cost more than all the rest.
"""

import itertools
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pif_engine.drives.link_lookup import UNKNOWN_LINK, LinkFacts, in_whole_centimetres
from pif_engine.jit.texts import Texts
from pif_engine.network.indexing import changes, chosen_rows, concatenated_rows, starts_of
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.results import Result
from pif_engine.travel_times.rules import Rules, Window
from pif_engine.travel_times.tally import Tallies
from streams.runtime.job import Table
from streams.travel_times.cells import warn_of_unknown_link
from streams.travel_times.ledger_format import SENT_ENTRY, link_facts, page_of, read_page, sighted_entries
from streams.travel_times.ledger_sums import sent_entries, sums_due, tallies_of
from streams.travel_times.sightings import Sightings
from streams.travel_times.stored import LEDGER_PREFIX, WINDOW_KEY

_PAGE_NUMBER = struct.Struct(">I")
_PAGE_BYTES = 32_000
_PIECE_ENTRIES = 256  # Entries wait in pieces of so many, and a page is made of whole pieces.


@dataclass(slots=True)
class _Ledger:
    """`position` is that of the last sighting. Each unsaved piece has the position that the ledger had after it."""

    position: int = -1
    page_count: int = 0
    unsaved: list[tuple[int, bytes]] = field(default_factory=list)


class Added(NamedTuple):
    """The sightings that a round has added to a ledger, and the bounds of their entries within all that it added."""

    positions: np.ndarray
    bounds: np.ndarray


class Cuts(NamedTuple):
    """The positions in a round at which a window is sent, in order.

    The ledger already has the whole round. For each position, `later_bytes` is how much of its end came afterwards.
    """

    positions: np.ndarray
    later_bytes: np.ndarray


AT_THE_END = Cuts(np.zeros(1, np.int64), np.zeros(1, np.int64))


class Due(NamedTuple):
    """The results to send, in order. `former` has, by their places, the links that only an earlier map had."""

    windows: np.ndarray
    tallies: Tallies
    former: dict[int, LinkFacts]

    def results(self, publisher: Publisher) -> Iterator[Result]:
        starts_group = changes(self.windows[:, 0]) | changes(self.windows[:, 1])
        starts_group |= changes(self.tallies.links == UNKNOWN_LINK)
        for first, end in itertools.pairwise([*np.flatnonzero(starts_group).tolist(), len(starts_group)]):
            window, tallies = tuple(self.windows[first].tolist()), self.tallies.take(np.arange(first, end))
            if first in self.former:
                yield from publisher.former_link_results(window, [self.former[n] for n in range(first, end)], tallies)
            else:
                yield from publisher.link_results(window, tallies)


class Ledgers:
    """`unsent` has the windows that may have a result to send."""

    def __init__(self, table: Table, publisher: Publisher, rules: Rules) -> None:
        self.unsent: set[Window] = set()
        self._table, self._publisher, self._rules = table, publisher, rules
        self._ledgers: dict[Window, _Ledger] = {}
        self._changed: dict[Window, _Ledger] = {}

    @property
    def unsaved_count(self) -> int:
        return sum(len(each.unsaved) for each in self._changed.values())

    def find(self, window: Window, key: bytes, page: bytes) -> int | None:
        """Notes a page that the table holds at the start, and returns its position. Pages must come in order.

        A ledger that lacks its first page was being deleted, so the rest of it is deleted now.
        """
        (number,) = _PAGE_NUMBER.unpack(key[WINDOW_KEY.size :])
        if number and window not in self._ledgers:
            self._table.put(key, None)
            return None
        self._ledgers[window] = ledger = _Ledger(read_page(page)[0], number + 1)
        return ledger.position

    def find_unsent(self) -> None:
        """Reads the ledgers that have been found, one at a time, to see which have a result to send."""
        self.unsent = {window for window in self._ledgers if len(self._sums_due(window, AT_THE_END)[0])}

    def add(self, sightings: Sightings, positions: np.ndarray, spans: Mapping[Window, slice]) -> dict[Window, Added]:
        """Adds each span of the sightings to its window, apart from those that a crash has left there already."""
        links = self._publisher.finder.find(sightings.link_ids)
        content, bounds = sighted_entries(self._publisher.network, sightings, links)
        added = {}
        for window, span in spans.items():
            ledger = self._ledgers.setdefault(window, _Ledger())
            first = span.start + int(positions[span].searchsorted(ledger.position, "right"))
            for start in range(first, span.stop, _PIECE_ENTRIES):
                end = min(start + _PIECE_ENTRIES, span.stop)
                ledger.position = int(positions[end - 1])
                self._append(window, content[bounds[start] : bounds[end]])
            added[window] = Added(positions[first : span.stop], bounds[first : span.stop + 1])
        return added

    def send(self, cuts: Mapping[Window, Cuts]) -> Due:
        """Returns the results that the windows have at their cuts, and notes them as sent."""
        windows = sorted(cuts)
        parts = [self._sums_due(window, cuts[window]) for window in windows]
        sums = concatenated_rows([own for own, _ in parts])
        counts = np.array([len(own) for own, _ in parts])
        numbers = np.repeat(np.arange(len(windows)), counts)
        content = b"".join([each for _, each in parts])
        ledger_starts = starts_of(np.array([len(each) for _, each in parts]))[numbers]
        ids = Texts.of(content, ledger_starts + sums["id_start"], ledger_starts + sums["id_end"])
        lengths_m = in_whole_centimetres(sums["length_m"])
        links = self._publisher.finder.find(ids, lengths_m)

        # A link that no worker's map has had stays unsent, so a worker that starts with its map will send it.
        is_sent = (links != UNKNOWN_LINK) | ~np.isnan(lengths_m)
        if not is_sent.all():
            warn_of_unknown_link(ids.take(~is_sent).as_bytes()[0][1:-1].decode(errors="replace"))
        self._note_sent(windows, numbers[is_sent], chosen_rows(sums, is_sent))

        first_cuts = starts_of(np.array([len(cuts[window].positions) for window in windows]))
        positions = np.concatenate([cuts[window].positions for window in windows])[first_cuts[numbers] + sums["cut"]]
        order = np.lexsort((sums["link_number"], numbers, positions))
        order = order[is_sent[order]]
        former = {}
        for place in np.flatnonzero(links[order] == UNKNOWN_LINK).tolist():
            row = order[place]
            id_and_names = content[ids.starts[row] : ledger_starts[row] + sums["names_end"][row]]
            former[place] = link_facts(id_and_names, float(lengths_m[row]))
        return Due(np.array(windows)[numbers[order]], tallies_of(chosen_rows(sums, order), links[order]), former)

    def forget(self, window: Window) -> None:
        self._ledgers.pop(window, None)
        self._changed.pop(window, None)

    def save(self) -> None:
        pages = {}
        for window, ledger in self._changed.items():
            for page in _pages(ledger.unsaved):
                pages[_page_key(window, ledger.page_count)] = page
                ledger.page_count += 1
            ledger.unsaved = []
        self._table.put_many(pages, present_count=0)
        self._changed = {}

    def _append(self, window: Window, entries: bytes) -> None:
        self._changed[window] = ledger = self._ledgers[window]
        ledger.unsaved.append((ledger.position, entries))

    def _sums_due(self, window: Window, cuts: Cuts) -> tuple[np.ndarray, bytes]:
        """Returns the sums, and the ledger that they point into."""
        ledger = self._ledgers[window]
        keys = [_page_key(window, number) for number in range(ledger.page_count)]
        saved = [read_page(page)[1] for page in self._table.get_many(keys) if page] if keys else []
        content = b"".join([*saved, *(entries for _, entries in ledger.unsaved)])
        return sums_due(content, len(content) - cuts.later_bytes, self._rules.least_new_vehicles), content

    def _note_sent(self, windows: Sequence[Window], numbers: np.ndarray, sums: np.ndarray) -> None:
        """Adds a note of each result to its ledger. `numbers` is sorted, and has each result's place in `windows`."""
        content, bounds = sent_entries(sums).tobytes(), numbers.searchsorted(np.arange(len(windows) + 1))
        piece_bytes = _PAGE_BYTES // 2 // SENT_ENTRY.itemsize * SENT_ENTRY.itemsize
        for window, (first, end) in zip(
            windows, itertools.pairwise((bounds * SENT_ENTRY.itemsize).tolist()), strict=True
        ):
            for start in range(first, end, piece_bytes):
                self._append(window, content[start : min(start + piece_bytes, end)])


def _page_key(window: Window, number: int) -> bytes:
    return WINDOW_KEY.pack(LEDGER_PREFIX, *window) + _PAGE_NUMBER.pack(number)


def _pages(pieces: list[tuple[int, bytes]]) -> Iterator[bytes]:
    waiting: list[bytes] = []
    size_bytes = 0
    for number, (position, entries) in enumerate(pieces, 1):
        waiting.append(entries)
        size_bytes += len(entries)
        if size_bytes >= _PAGE_BYTES or number == len(pieces):
            yield page_of(position, b"".join(waiting))
            waiting, size_bytes = [], 0
