"""Builds the lenient graph: the lawful one, and what a vehicle can drive if the map is wrong or a rule is broken.

No lawful link is cut or renumbered, because users have stored their ids.
"""

import numpy as np

from pif_engine.maps.compiler.missing_roads import guess_missing_roads
from pif_engine.maps.compiler.roads import Roads, with_straight_roads
from pif_engine.maps.compiler.turns import (
    LinkEnds,
    heading_deg,
    link_ends,
    make_turns,
    meeting_turns,
    sibling_counts,
    turned_deg,
)
from pif_engine.network import arrays
from pif_engine.network.arrays import LAWFUL, PART, TURN, lon_lat_of
from pif_engine.network.indexing import Lookup, equal_pairs, pieces_of, places_in, ranges, starts_of
from pif_engine.network.turns import packed_turns

_MOST_EXTRA_TURNS = 255


class LenientBuilder:
    """Adds to the lawful graph. Its methods are called once each, in the order in which they stand here.

    `roads` has the lawful roads and then the closed ones.
    """

    def __init__(self, roads: Roads, links: np.ndarray, lawful_turns: np.ndarray) -> None:
        self.roads, self.links, self.parts = roads, links, np.zeros(0, PART)
        self._ends = link_ends(roads, links)
        # Each of these holds the TURN_ROW records of one piece of the links.
        self._lawful_turns, self._extra_turns = _by_piece(lawful_turns, len(links)), list[np.ndarray]()

    def add_closed_roads(self, closed: np.ndarray, first_road: int) -> None:
        """Adds the links of the closed roads, which they number from 0."""
        closed["road"] += first_road
        closed["twin"] += len(self.links) * (closed["twin"] >= 0)
        self._add_originals(closed, arrays.CLOSED_ROAD)

    def add_wrong_ways_and_missing_roads(self) -> None:
        froms, tos = guess_missing_roads(self.roads, self.links, self._ends).T
        guesses = self.links[froms]
        guesses["road"] = len(self.roads.first) + np.arange(len(froms))
        starts, ends = self.roads.end_points(self.links[froms])[1], self.roads.end_points(self.links[tos])[0]
        self.roads = with_straight_roads(self.roads, starts, ends)
        guesses["length_m"] = guesses["end_m"] = self.roads.points["along_m"][self.roads.last[guesses["road"]]]
        guesses["is_reversed"] = guesses["signals"] = guesses["stop_signs"] = guesses["marks"] = 0
        guesses["twin"] = -1

        links = self.links
        one_ways = np.flatnonzero(self._is_original() & (links["twin"] < 0) & (links["broken_rule"] == LAWFUL))
        against = links[one_ways]
        against["is_reversed"] ^= 1
        against["twin"], against["signals"], against["stop_signs"] = one_ways, 0, 0
        links["wrong_way"][one_ways] = len(links) + np.arange(len(against))
        links["wrong_way"] = links["wrong_way"][links["original"]]
        del links
        self._add_originals(against, arrays.WRONG_WAY)
        self._add_originals(guesses, arrays.MISSING_ROAD)

    def add_turns_at_junctions(self) -> None:
        """Adds every turn that the geometry allows and the lawful graph lacks."""
        links = self.links
        for number, turns in enumerate(meeting_turns(self._ends, self._is_original())):
            for lawful in self._lawful_turns[number : number + 1]:
                known = np.sort(_codes(lawful["from_link"], links["original"][lawful["to_link"]]))
                turns = turns[places_in(known, _codes(turns["from_link"], turns["to_link"])) < 0]
            before, after = (links["broken_rule"][turns[side]] for side in ("from_link", "to_link"))
            is_kept = (before != arrays.MISSING_ROAD) | (after != arrays.MISSING_ROAD)
            turns, before, after = turns[is_kept], before[is_kept], after[is_kept]
            froms, tos = turns["from_link"], turns["to_link"]
            is_back = links["road"][froms] == links["road"][tos]
            turns["kind"][is_back & (links["is_reversed"][froms] != links["is_reversed"][tos])] = arrays.U_TURN
            turns["broken_rule"] = np.where(before == after, arrays.FORBIDDEN_TURN * (after == LAWFUL), after)
            # A driver who turns a corner into a second one-way street, against its direction, breaks a second rule.
            is_corner = (sibling_counts(turns) > 2) & (turns["kind"] != arrays.STRAIGHT) & (after == arrays.WRONG_WAY)
            turns["broken_rule"][is_corner] = arrays.WRONG_WAY
            self._extra_turns.append(turns)

    def add_parts(self) -> None:
        """Adds parts of links where a closed road meets a link between its ends.

        One part leads to the closed road, and another leads away.
        """
        roads, ends = self.roads, self._ends
        closed = np.flatnonzero(self.links["broken_rule"] == arrays.CLOSED_ROAD)
        joints, wholes = self._joints(np.append(ends.from_vertex[closed], ends.to_vertex[closed]))
        to_joint, from_joint, along_m = self.links[wholes], self.links[wholes], roads.points["along_m"][joints]
        to_joint["end_m"] = from_joint["start_m"] = np.where(
            to_joint["is_reversed"], to_joint["length_m"] - along_m, along_m
        )
        to_joint["signals"] = to_joint["stop_signs"] = 0
        through_deg = heading_deg(lon_lat_of(roads.points[joints]), roads.xyz(joints + 1) - roads.xyz(joints - 1))
        through_deg += 180.0 * to_joint["is_reversed"]
        first_to, first_from = len(self.links), len(self.links) + len(wholes)
        self._append(np.concatenate([to_joint, from_joint]))
        self.links["marks"][wholes] |= arrays.HAS_PARTS
        parts = np.zeros(2 * len(wholes), PART)
        parts["whole"], parts["part"] = np.tile(wholes, 2), first_to + np.arange(len(parts))
        self.parts = parts[np.argsort(parts["whole"], kind="stable")]

        part, road = equal_pairs(roads.vertices[joints], ends.from_vertex[closed])
        leaving = make_turns(
            first_to + part, closed[road], turned_deg(through_deg[part], ends.leaving_deg[closed[road]])
        )
        leaving["broken_rule"] = arrays.CLOSED_ROAD
        part, road = equal_pairs(roads.vertices[joints], ends.to_vertex[closed])
        joining = make_turns(
            closed[road], first_from + part, turned_deg(ends.arriving_deg[closed[road]], through_deg[part])
        )
        tables, parts_of = [*self._lawful_turns, *self._extra_turns], Lookup(wholes)
        onward = self._redirected(tables, "from_link", parts_of, first_from)
        inward = self._redirected([*tables, onward], "to_link", parts_of, first_to)
        added = np.concatenate([onward, inward, leaving, joining])
        pieces = _by_piece(added[np.argsort(added["from_link"], kind="stable")], len(self.links))
        for number, turns in enumerate(pieces):
            self._extra_turns[number : number + 1] = [np.concatenate([*self._extra_turns[number : number + 1], turns])]

    def packed_turns(self) -> np.ndarray:
        """Returns the TURN records of the whole graph, and tells each link where its own are."""
        links, parts, count = self.links, [], 0
        for number, piece in enumerate(pieces_of(len(links))):
            extra = self._extra_turns.pop(0)
            rows = np.concatenate([*self._lawful_turns[number : number + 1], extra])
            is_extra, packed = np.arange(len(rows)) >= len(rows) - len(extra), packed_turns(rows)
            froms, tos, own = rows["from_link"].astype(np.int64) - piece.start, rows["to_link"], links[piece]
            # The order of a link's turns settles ties in a search, so it must not depend on the numbers of links.
            lengths_m = links["end_m"][tos] - links["start_m"][tos]
            order = np.lexsort((lengths_m, (2 * froms + is_extra) << 16 | packed["code"]))
            counts = np.bincount(froms, minlength=len(own))
            own["extra_turn_count"] = np.minimum(counts - own["turn_count"], _MOST_EXTRA_TURNS)
            kept_counts = own["turn_count"].astype(np.int64) + own["extra_turn_count"]
            own["first_turn"] = count + starts_of(kept_counts)
            parts.append(packed[order[ranges(starts_of(counts), kept_counts)]])
            count += len(parts[-1])
        return np.concatenate(parts, dtype=TURN)

    def _joints(self, vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns each inner point of a lawful link that is at one of these vertices, and that link."""
        roads = self.roads
        is_wanted = np.zeros(roads.vertices.max() + 1, bool)
        is_wanted[vertices] = True
        is_joint = is_wanted[roads.vertices] & (roads.nodes != arrays.NO_ID)
        is_joint[roads.first] = is_joint[roads.last] = False
        joints, lawful = (
            np.flatnonzero(is_joint),
            np.flatnonzero(self._is_original() & (self.links["broken_rule"] == LAWFUL)),
        )
        at, place = equal_pairs(roads.road_of(joints), self.links["road"][lawful])
        return joints[at], lawful[place]

    def _redirected(self, tables: list[np.ndarray], side: str, parts_of: Lookup, first_part: int) -> np.ndarray:
        """Returns a copy of each turn that has a link with parts on this side, for each of those parts."""
        copies = []
        for turns in tables:
            # A turn onto a copy of a link leads onto the link's parts too, but only the original's turns lead on.
            links = self.links["original"][turns[side]] if side == "to_link" else turns[side]
            chosen = np.flatnonzero(self.links["marks"][links] & arrays.HAS_PARTS)
            turn, part = parts_of.pairs(links[chosen])
            copies.append(turns[chosen[turn]])
            copies[-1][side] = first_part + part
        return np.concatenate(copies)

    def _is_original(self) -> np.ndarray:
        return self.links["original"] == np.arange(len(self.links), dtype=np.int32)

    def _add_originals(self, links: np.ndarray, broken_rule: int) -> None:
        links["broken_rule"], links["original"] = broken_rule, len(self.links) + np.arange(len(links))
        self._ends = LinkEnds(*map(np.append, self._ends, link_ends(self.roads, links)))
        self._append(links)

    def _append(self, links: np.ndarray) -> None:
        links["turn_count"] = 0
        self.links = np.concatenate([self.links, links], dtype=arrays.LINK)


def _codes(froms: np.ndarray, tos: np.ndarray) -> np.ndarray:
    return froms.astype(np.int64) << 32 | tos


def _by_piece(turns: np.ndarray, link_count: int) -> list[np.ndarray]:
    """Cuts turns that are sorted by `from_link` where `pieces_of` cuts the links."""
    firsts = np.array([piece.start for piece in pieces_of(link_count)], np.int32)
    return np.split(turns, turns["from_link"].searchsorted(firsts[1:]))
