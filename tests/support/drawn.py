'''Maps drawn in the test and sent through the real OSM importer.

    drawn = DrawnMap(
        """
        A--1--B--2--C
              |
              D
        """,
        ways={"ABC": {"highway": "primary"}, "BD": {"oneway": "yes"}},
        restrictions=[("no_right_turn", "ABC", "B", "BD")],
    )
    drawn.fixes("12", interval_s=10)  # Two fixes.
    drawn.spell([drawn.link("AB"), drawn.link("BC")])  # "AB BC"

Letters that a way names are nodes. Any other character is a mark for fixes, except for blanks and the strokes - | / \\,
which are only decoration. A cell is `cell_m` wide and high. Metre coordinates run east and north from the top left
cell, so the rows below it have a negative north.
'''

import copy
import math
import tempfile
import textwrap
from itertools import pairwise
from pathlib import Path
from xml.sax.saxutils import quoteattr

from pif_engine.fixes import Fix
from pif_engine.maps.load import load_map
from pif_engine.simulation.plane import plane_to_lon_lat

START_TIME = 1_700_000_000.0


class DrawnMap:
    """`ways` maps node letters to tags (residential unless they say otherwise), or is just a list of such letters.

    A restriction is (rule or tags, from way, via, to way), where via is a node, a way or a list of ways.
    A node's id is the code of its letter, and ways are numbered from 1 in the order given.
    """

    def __init__(self, drawing, ways, *, nodes=None, restrictions=(), cell_m=10.0, origin=(-30.0, 40.0), profile="car"):
        self.origin = origin
        self.places = {}
        for row, text in enumerate(textwrap.dedent(drawing).strip("\n").splitlines()):
            for column, mark in enumerate(text):
                if mark not in " -|/\\":
                    assert mark not in self.places, f"{mark} is drawn twice"
                    self.places[mark] = (column * cell_m, -row * cell_m)
        ways = ways if isinstance(ways, dict) else {letters: {} for letters in ways}
        self.way_ids = {letters: number for number, letters in enumerate(ways, start=1)}
        self._elements, self._profile = (ways, nodes or {}, restrictions), profile
        self._compile(is_backward=False)

    def backward(self):
        """Returns the same streets with every way's nodes in the opposite order, which must change no route."""
        other = copy.copy(self)
        other._compile(is_backward=True)
        return other

    def _compile(self, is_backward):
        self.osm_xml = self._xml(*self._elements, is_backward)
        with tempfile.TemporaryDirectory() as folder:
            self.network = load_map(self.write(Path(folder, "drawn.osm")), cache=False, profile=self._profile)

    def write(self, path):
        """Saves the map as OSM XML, for a command line."""
        Path(path).write_text(self.osm_xml, encoding="utf-8")
        return path

    def lon_lat(self, place):
        """Of a mark, a node, or (east, north) in metres."""
        east_m, north_m = self.places[place] if isinstance(place, str) else place
        return tuple(plane_to_lon_lat(east_m, north_m, self.origin).tolist())

    def fix(self, place, seconds=0.0, vehicle_id="car", **optional):
        """A fix `seconds` after START_TIME. `optional` is speed, heading and accuracy."""
        lon, lat = self.lon_lat(place)
        return Fix(vehicle_id, START_TIME + seconds, lat, lon, **optional)

    def fixes(self, places, interval_s=10.0, *, seconds=None, vehicle_id="car", **optional):
        """A fix at each mark of a string, or at each of a list of marks and (east, north) pairs."""
        seconds = [i * interval_s for i in range(len(places))] if seconds is None else seconds
        return [self.fix(place, at, vehicle_id, **optional) for place, at in zip(places, seconds, strict=True)]

    def drive(self, places, speed_mps=10.0, interval_s=1.0, **optional):
        """Exact fixes from a steady drive in straight lines through the places."""
        corners = [self.places[place] if isinstance(place, str) else place for place in places]
        positions, ahead_m = [], 0.0
        for start, end in pairwise(corners):
            length_m = math.dist(start, end)
            while length_m and ahead_m <= length_m:
                positions.append(tuple(a + (b - a) * ahead_m / length_m for a, b in zip(start, end, strict=True)))
                ahead_m += speed_mps * interval_s
            ahead_m -= length_m
        return self.fixes(positions, interval_s, **optional)

    def spell(self, links):
        """Link indices, link ids or a message's link objects by their end nodes, as "AB BC"."""
        links = [link["id"] if isinstance(link, dict) else link for link in links]
        indices = [self.network.link_index(link) if isinstance(link, str) else link for link in links]
        return " ".join("".join(map(chr, self.network.link_name(i)[1:])) for i in indices)

    def link(self, letters):
        """The index of the link "AB". Where two links join the same ends, spell out all its nodes: "AxB"."""
        network = self.network
        found = []
        for link in sorted(set(network.graph.links["original"].tolist())):
            nodes = "".join(chr(node) for node in network.link_nodes(link) if node > 0)
            if nodes == letters:
                return link
            if nodes[0] + nodes[-1] == letters:
                found.append(link)
        if len(found) != 1:
            raise KeyError(f"{len(found)} links are spelt {letters}")
        return found[0]

    def link_id(self, letters):
        return self.network.link_id(self.link(letters))

    def _xml(self, ways, nodes, restrictions, is_backward):
        lines = ['<osm version="0.6">']
        for letter in sorted(set("".join(ways)) & self.places.keys()):
            lon, lat = self.lon_lat(letter)
            tags = _tags(nodes.get(letter, {}))
            lines.append(f'<node id="{ord(letter)}" lon="{lon:.7f}" lat="{lat:.7f}">{tags}</node>')
        for letters, tags in ways.items():
            tags = tags if "route" in tags else {"highway": "residential", **tags}
            if is_backward:
                one_way = tags.get("oneway", "yes" if tags.get("highway") == "motorway" else "no")
                tags = tags | {"oneway": {"yes": "-1", "-1": "yes"}.get(one_way, one_way)}
            refs = "".join(f'<nd ref="{ord(letter)}"/>' for letter in (letters[::-1] if is_backward else letters))
            lines.append(f'<way id="{self.way_ids[letters]}">{refs}{_tags(tags)}</way>')
        for number, (rule, from_way, via, to_way) in enumerate(restrictions, start=1):
            vias = [via] if isinstance(via, str) else via
            roles = [("from", from_way), *(("via", part) for part in vias), ("to", to_way)]
            members = "".join(self._member(role, letters) for role, letters in roles)
            tags = {"type": "restriction", **({"restriction": rule} if isinstance(rule, str) else rule)}
            lines.append(f'<relation id="{number}">{members}{_tags(tags)}</relation>')
        return "\n".join([*lines, "</osm>\n"])

    def _member(self, role, letters):
        kind, ref = ("node", ord(letters)) if len(letters) == 1 else ("way", self.way_ids[letters])
        return f'<member type="{kind}" ref="{ref}" role="{role}"/>'


def _tags(tags):
    return "".join(f"<tag k={quoteattr(key)} v={quoteattr(str(value))}/>" for key, value in tags.items())
