"""What every importer hands to the compiler: lines, their points and turn restrictions."""

from array import array
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

SIGNAL_FORWARD, SIGNAL_BACKWARD, STOP_FORWARD, STOP_BACKWARD, STOP_UNDIRECTED, STOP_MINOR = (1 << i for i in range(6))
"""These are bits of a point's `controls`. Forward is the order of the line's points."""
BARRIER = 1 << 6
"""This bit says that a bollard or the like keeps the profile's vehicles from passing the point."""
ALWAYS_CUT, CUTS_NO_OTHER = 1 << 7, 1 << 8
"""These bits keep link ids stable. A line is cut at the first, and the second makes no junction on other lines."""

SOURCE_POINT = np.dtype(
    [
        ("line", "i4"),
        ("vertex", "i8"),  # Lines meet where their points have the same number.
        ("node", "i8"),  # This is the id to report, or NO_ID.
        ("lon", "f8"),  # The longitude is NaN if an extract left the point out.
        ("lat", "f8"),
        ("controls", "u2"),
    ]
)


class Travel(NamedTuple):
    """One open direction of a line."""

    speed_mps: float
    lanes: int
    is_limited: bool


class Traits(NamedTuple):
    road_class: int
    is_ramp: bool
    is_roundabout: bool
    forward: Travel | None
    backward: Travel | None


class Line(NamedTuple):
    """A way, an edge or a feature. Without `link_ids` (forward, backward), links are named by way and end nodes."""

    way: int
    traits: Traits
    name: str = ""
    link_ids: tuple[str, str] | None = None
    backward_way: int | None = None  # This is set if the two directions came from different features.
    is_tunnel: bool = False


LINE = np.dtype([(name, "i8") for name in ("way", "backward_way", "traits", "name", "is_tunnel")])


class LineTable(NamedTuple):
    """Lines as LINE records, since a country has millions. A record's `traits` and `name` are places in those lists."""

    rows: np.ndarray
    traits: list[Traits]
    names: list[str]
    link_ids: dict[int, tuple[str, str]]  # This has the ids of the lines that have their own, by the line's number.


class LineCollector:
    def __init__(self, lines: Iterable[Line] = ()) -> None:
        self._values = array("q")
        self._traits: dict[Traits, int] = {}
        self._names: dict[str, int] = {}
        self._link_ids: dict[int, tuple[str, str]] = {}
        for line in lines:
            self.add(line)

    def add(self, line: Line) -> None:
        if line.link_ids:
            self._link_ids[self._values.itemsize * len(self._values) // LINE.itemsize] = line.link_ids
        traits = self._traits.setdefault(line.traits, len(self._traits))
        name = self._names.setdefault(line.name, len(self._names))
        backward_way = line.way if line.backward_way is None else line.backward_way
        self._values.extend((line.way, backward_way, traits, name, line.is_tunnel))

    def table(self) -> LineTable:
        return LineTable(np.frombuffer(self._values, LINE), list(self._traits), list(self._names), self._link_ids)


class Restriction(NamedTuple):
    """A turn restriction leads through either one vertex or a chain of ways.

    `rule` is OSM's value, such as no_left_turn.
    """

    rule: str
    from_way: int
    via_vertex: int | None
    via_ways: tuple[int, ...]
    to_ways: tuple[int, ...]


class SourceMap(NamedTuple):
    lines: LineTable
    points: np.ndarray  # These are SOURCE_POINT records, line after line.
    restrictions: Sequence[Restriction] = ()
    is_closed: np.ndarray | None = None  # This is true for the lines that the profile may not use.
    restrictions_name_lines: bool = False  # If ways have no numbers, restrictions name them by their places in `lines`.
    losses: Sequence[str] = ()  # These say what the file was seen to lack. The user is told at every load.
