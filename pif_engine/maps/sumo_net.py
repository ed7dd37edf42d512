"""Reads the network of the traffic simulator SUMO. Each edge is a link with the edge's own id."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator

from pif_engine.errors import PifError
from pif_engine.io.xml_stream import XmlStream
from pif_engine.maps.source.polylines import Polyline, integer_id, join_at_nodes, join_opposites, source_points
from pif_engine.maps.source.profiles import Profile
from pif_engine.maps.source.source_map import Line, LineCollector, Restriction, SourceMap, Travel
from pif_engine.maps.source.tags import HIGHWAYS, highway_for_speed, node_controls, road_traits

Attributes = dict[str, str]

_CLASSES = {"car": {"passenger", "taxi", "delivery"}, "bus": {"passenger", "bus", "coach"}}
_CLASSES["any"] = _CLASSES["car"] | _CLASSES["bus"] | {"private", "emergency", "authority", "truck", "motorcycle"}
_CONTROLS = {"traffic_light": "traffic_signals", "traffic_light_right_on_red": "traffic_signals", "allway_stop": "stop"}


class _Net(XmlStream):
    def __init__(self) -> None:
        super().__init__()
        self.location: Attributes = {}
        self.edges: list[tuple[Attributes, list[Attributes]]] = []
        self.junctions: dict[str, Attributes] = {}
        self.connections: dict[str, set[str]] = defaultdict(set)

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag == "location":
            self.location = attributes
        elif tag == "edge":
            self.edges.append((attributes, []))
        elif tag == "lane" and self.edges:
            self.edges[-1][1].append(attributes)
        elif tag == "junction":
            self.junctions[attributes.get("id", "")] = attributes
        elif tag == "connection":
            self.connections[attributes.get("from", "")].add(attributes.get("to", ""))


def read_sumo_net(pieces: Iterable[str], profile: Profile) -> SourceMap:
    net = _Net()
    net.read(pieces)
    if (projection := net.location.get("projParameter", "!")) == "!":
        raise PifError("it is a SUMO network with no projection, so it has no place on the earth")
    edges = [each for edge, lanes in net.edges if (each := _polyline(net, edge, lanes, profile))]
    polylines = join_opposites(edges)
    points = source_points(polylines, projection)
    signs = {name: {"highway": _CONTROLS.get(each.get("type", ""), "")} for name, each in net.junctions.items()}
    vertices = join_at_nodes(points, polylines, {name: node_controls(tags) for name, tags in signs.items()})
    restrictions = list(_unconnected_turns(net, edges, polylines, vertices)) if net.connections else []
    lines = LineCollector(each.line for each in polylines).table()
    return SourceMap(lines, points, restrictions, restrictions_name_lines=True)


def _polyline(net: _Net, edge: Attributes, lanes: list[Attributes], profile: Profile) -> Polyline | None:
    """Returns None for an edge inside a junction, and for one that has no lane for the profile's vehicles."""
    lanes = [lane for lane in lanes if _allows(lane, _CLASSES[profile])]
    if edge.get("function", "normal") != "normal" or not lanes:
        return None
    try:
        offset_x, offset_y = map(float, net.location.get("netOffset", "0,0").split(","))
        start, end = (net.junctions[edge[side]] for side in ("from", "to"))
        inner = [point.split(",") for point in edge.get("shape", "").split()[1:-1]]
        places = [(start["x"], start["y"]), *inner, (end["x"], end["y"])]
        coordinates = tuple((float(x) - offset_x, float(y) - offset_y) for x, y, *_ in places)
        speed_mps, edge_id = max(float(lane["speed"]) for lane in lanes), edge["id"]
    except (KeyError, ValueError) as error:
        raise PifError(f"the edge {edge.get('id')} lacks a junction, a shape or a speed ({error})") from error
    # An edge that came from several kinds of way has a type such as highway.primary|railway.tram.
    kinds = (kind.removeprefix("highway.") for kind in edge.get("type", "").split("|"))
    highway = next((kind for kind in kinds if kind in HIGHWAYS), highway_for_speed(3.6 * speed_mps))
    traits = road_traits({"highway": highway, "oneway": "yes", "maxspeed": f"{3.6 * speed_mps:.3f}"}, "any")
    assert traits and traits.forward
    is_limited = not any(_allows(lane, {"passenger"}) for lane in lanes) and profile != "bus"
    traits = traits._replace(forward=Travel(traits.forward.speed_mps, min(len(lanes), 255), is_limited))
    line = Line(integer_id(edge_id), traits, edge.get("name", ""), (edge_id, edge_id))
    return Polyline(line, coordinates, (edge["from"], edge["to"]))


def _allows(lane: Attributes, classes: set[str]) -> bool:
    allowed, barred = (set(lane.get(key, usual).split()) for key, usual in (("allow", "all"), ("disallow", "")))
    return "all" not in barred and bool((classes if "all" in allowed else classes & allowed) - barred)


def _unconnected_turns(
    net: _Net, edges: list[Polyline], polylines: list[Polyline], vertices: dict[Hashable, int]
) -> Iterator[Restriction]:
    """Forbids the turns that have no connection. U-turns stay, since networks often leave them out to be simple."""
    lines = {edge_id: number for number, each in enumerate(polylines) for edge_id in each.line.link_ids or ()}
    ends = {each.line.link_ids[0]: each.ends for each in edges if each.line.link_ids}
    leaving = defaultdict(list)
    for edge_id, (start, _) in ends.items():
        leaving[start].append(edge_id)
    for edge_id, (start, end) in ends.items():
        others = [
            lines[each] for each in leaving[end] if each not in net.connections[edge_id] and ends[each][1] != start
        ]
        if others:
            yield Restriction("no_turn", lines[edge_id], vertices[end], (), tuple(others))
