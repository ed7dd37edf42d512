"""What a map of a country's size relies on, shown on small ones."""

import tracemalloc

import numpy as np
import osmium
import pytest

from pif_engine import Tracker, cache, load_map, load_model, match
from pif_engine.model import applying
from pif_engine.model.local import LocalKnowledge
from pif_engine.simulation.city import write_city
from tests.support.matching import model_with, rough_fixes

ID_STEP = 10**9


@pytest.fixture(scope="module")
def maps(tmp_path_factory):
    """A town, and the same town with a far larger one, whose roads are faster, some way to the west."""
    folder = tmp_path_factory.mktemp("maps")
    town, other, both = (folder / f"{name}.osm.pbf" for name in ("town", "other", "both"))
    write_city(town, 1500)
    write_city(other, 40_000)
    with osmium.SimpleWriter(both) as writer:
        for kind in (osmium.osm.NODE, osmium.osm.WAY):
            for item in osmium.FileProcessor(town, kind):
                writer.add(item)
            for item in osmium.FileProcessor(other, kind):
                if item.is_node():
                    writer.add(item.replace(id=item.id + ID_STEP, location=(item.lon - 1, item.lat)))
                else:
                    nodes = [node.ref + ID_STEP for node in item.nodes]
                    writer.add(item.replace(id=item.id + ID_STEP, nodes=nodes, tags=dict(item.tags, maxspeed="160")))
        for item in osmium.FileProcessor(town, osmium.osm.RELATION):
            writer.add(item)
    return load_map(town), load_map(both)


@pytest.mark.parametrize("strategy", ["viterbi", "lag"])
def test_a_towns_results_do_not_depend_on_what_else_is_in_the_map(maps, strategy):
    fixes = rough_fixes(maps[0], 20, count=400)
    alone, together = (match(network, fixes, strategy=strategy) for network in maps)
    assert alone.steps == together.steps and alone.positions == together.positions


def test_costs_from_the_cache_are_computed_once_and_equal_those_in_memory(maps, monkeypatch, tmp_path):
    town = maps[0]
    first, second = town.link_id(0), town.link_id(town.lenient.turns["to_link"][0])
    models = load_model(), model_with(local=LocalKnowledge({first: 1.0}, {first: 2.0}, {}, {first: {second: 50.0}}))
    expected = [applying.apply_model(model, town) for model in models]
    monkeypatch.setenv("PIF_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(applying, "CACHED_ABOVE_LINKS", 0)
    for model in models:
        applying.apply_model(model, town)
    monkeypatch.delattr(applying, "_Pricing")
    for model, own in zip(models, expected, strict=True):
        assert [each.tobytes() for each in applying.apply_model(model, town)] == [each.tobytes() for each in own]
    assert [bool(each.settings["has_credits"]) for each in expected] == [False, True]


def test_a_tracker_allocates_no_more_on_a_larger_map(maps, monkeypatch):
    monkeypatch.setattr(applying, "CACHED_ABOVE_LINKS", 0)
    fixes, peaks = rough_fixes(maps[0], 20, count=50), []
    for network in maps:
        Tracker(network).step(fixes)
        tracemalloc.start()
        Tracker(network).step(fixes)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < len(maps[1].lenient.links)


def test_a_large_file_is_hashed_again_only_after_it_has_changed(monkeypatch, tmp_path):
    hashed, sha256, path = [], cache._sha256, tmp_path / "map"
    monkeypatch.setattr(cache, "_sha256", lambda path: hashed.append(path) or sha256(path))
    monkeypatch.setattr(cache, "_ALWAYS_HASHED_BYTES", 0)
    path.write_bytes(b"one")
    monkeypatch.setattr(cache, "_CLOCK_TICK_NS", -(10**12))
    before = cache.content_digest(path)
    assert cache.content_digest(path) == before and len(hashed) == 1
    path.write_bytes(b"other")
    assert cache.content_digest(path) != before


def test_the_roads_in_a_box_are_found_and_few_others(maps):
    network = maps[1]
    lon, lat = network.graph.lon_lat.T
    road_of_point = np.repeat(np.arange(len(network.graph.roads)), network.graph.roads["point_count"])
    for west, south in network.graph.lon_lat[::5000]:
        inside = set(road_of_point[(lon >= west) & (lon <= west + 0.01) & (lat >= south) & (lat <= south + 0.01)])
        found = set(network.roads_in_box(west, south, west + 0.01, south + 0.01))
        assert inside <= found and len(found) < len(inside) + 30
