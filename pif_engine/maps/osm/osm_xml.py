"""Reads OSM XML as the API, JOSM and Overpass write it. osmium would hide JOSM's deletions and Overpass's remarks."""

from collections.abc import Iterable

from pif_engine.errors import PifError
from pif_engine.io.xml_stream import BrokenXml, XmlStream
from pif_engine.maps.osm.elements import OsmElement, OsmElements, Place, check_remark
from pif_engine.maps.source.profiles import Profile
from pif_engine.maps.source.source_map import SourceMap


def read_osm_xml(text: Iterable[str], profile: Profile) -> SourceMap:
    stream = _OsmStream()
    try:
        stream.read(text)
    except KeyError as error:
        raise _not_osm(stream.line, f"the attribute {error} is missing") from error
    except (LookupError, ValueError, OverflowError) as error:
        raise _not_osm(stream.line, str(error)[:100]) from error
    except BrokenXml as error:
        raise _not_osm(error.line, error.reason) from error
    return stream.elements.source_map(profile)


def _not_osm(line: int, reason: str) -> PifError:
    return PifError(f"it is truncated, damaged or not an OSM file (line {line}: {reason})")


class _OsmStream(XmlStream):
    def __init__(self) -> None:
        super().__init__()
        self.elements = OsmElements()
        self._element: OsmElement | None = None
        self._kind, self._remark = "", ""
        self._place: Place | None = None
        self._is_in_deletions = False

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if element := self._element:
            if name == "nd" and self._kind == "way":
                node = int(attributes["ref"]) if "ref" in attributes else None
                element.members.append(self.elements.way_node(node, _place(attributes)))
            elif name == "tag":
                element.tags[attributes.get("k", "")] = attributes.get("v", "")
            elif name == "member" and self._kind == "relation":
                element.members.append((attributes.get("role", ""), attributes["type"][:1], int(attributes["ref"])))
        elif self.depth == 1:
            if name not in ("osm", "osmChange"):
                cause = "a web page, perhaps a server's error" if name.lower() == "html" else f"XML of <{name[:40]}>"
                raise PifError(f"it is not an OSM file, but {cause}")
        elif name in ("node", "way", "relation"):
            is_deleted = attributes.get("action") == "delete" or attributes.get("visible") == "false"
            version = int(attributes.get("version") or 0)
            self._element = OsmElement(int(attributes["id"]), version, is_deleted or self._is_in_deletions, {}, [])
            self._kind, self._place = name, _place(attributes)
        elif name == "delete":
            self._is_in_deletions = True
        elif name in ("remark", "error"):
            self._remark = "error: " * (name == "error")
            self.parser.CharacterDataHandler = self._add_to_remark

    def end(self, name: str) -> None:
        if element := self._element:
            if name != self._kind:
                return
            if name == "node":
                self.elements.add_node(element, self._place)
            elif name == "way":
                self.elements.add_way(element)
            else:
                self.elements.add_relation(element)
            self._element = None
        elif name == "delete":
            self._is_in_deletions = False
        elif name in ("remark", "error"):
            self.parser.CharacterDataHandler = None
            check_remark(self._remark)

    def _add_to_remark(self, text: str) -> None:
        self._remark = (self._remark + text)[:1000]


def _place(attributes: dict[str, str]) -> Place | None:
    return (float(attributes["lon"]), float(attributes["lat"])) if "lat" in attributes else None
