"""Edits a map as its mappers would in some time."""

import random

import osmium
from osmium.osm.mutable import Way

WEEK_OF_EDITS = {"split": 269, "retagged": 237, "deleted": 25}
"""These numbers of ways stand for a busy week in a city of 20,000 ways."""


def write_edited(source, target, split, retagged, deleted, seed=0):
    """Splits, retags and deletes so many roads, which are drawn at random. Returns the number of ways in the source."""
    ways = {way.id: (len(way.nodes), "highway" in way.tags) for way in osmium.FileProcessor(source, osmium.osm.WAY)}
    roads = [number for number, (_, is_road) in ways.items() if is_road]
    random.Random(seed).shuffle(roads)
    to_split = set([number for number in roads if ways[number][0] > 2][:split])
    others = [number for number in roads if number not in to_split]
    to_retag, to_delete = set(others[:retagged]), set(others[retagged : retagged + deleted])
    second_halves = []
    with osmium.SimpleWriter(target) as writer:
        for node in osmium.FileProcessor(source, osmium.osm.NODE):
            writer.add(node)
        for way in osmium.FileProcessor(source, osmium.osm.WAY):
            nodes, tags = [each.ref for each in way.nodes], dict(way.tags)
            if way.id in to_split:
                middle = len(nodes) // 2
                second_halves.append(Way(id=max(ways) + 1 + len(second_halves), nodes=nodes[middle:], tags=tags))
                nodes = nodes[: middle + 1]
            if way.id in to_retag:
                tags["maxspeed"] = "35"
            if way.id not in to_delete:
                writer.add_way(Way(id=way.id, nodes=nodes, tags=tags))
        for half in second_halves:
            writer.add_way(half)
        for relation in osmium.FileProcessor(source, osmium.osm.RELATION):
            writer.add(relation)
    return len(ways)
