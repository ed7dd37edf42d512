"""Tiles, as GDAL reads them."""

import math

import numpy as np
import pyogrio
import pytest

from pif_engine.map_page import tiles
from pif_engine.map_page.tiles import MapTiles, Tile
from pif_engine.map_page.vector_tiles import EXTENT, Lines, encode_tile
from tests.support.map_page import town


def read_tile(content, folder):
    (path := folder / "tile.mvt").write_bytes(content)
    return pyogrio.read_dataframe(path, CLIP="NO")


def test_lines_and_their_properties_are_read_back(tmp_path):
    long_line = np.column_stack([20 * np.arange(200), np.arange(200) % 7 - 3])
    xy = np.concatenate([[(5, 5), (5, 5)], [(4000, 10), (4000, 10), (-30, 4100)], long_line])
    properties = {"road": np.array([1, 2**31, 0]), "name": np.array(["gone", "Rua São João", ""], object)}
    found = read_tile(encode_tile("roads", Lines(xy, np.array([2, 3, 200])), properties), tmp_path)
    assert found[["road", "name"]].to_numpy().tolist() == [[2**31, "Rua São João"], [0, ""]]
    lines = [[[x, EXTENT - y] for x, y in line.coords] for line in found.geometry]
    assert lines == [[[4000, 10], [-30, 4100]], long_line.tolist()]


@pytest.mark.parametrize(("zoom", "classes"), [(7, {2}), (10, {2}), (11, {2, 5})])
def test_a_large_map_shows_its_minor_roads_only_in_close_tiles(zoom, classes, monkeypatch, tmp_path):
    monkeypatch.setattr(tiles, "ALWAYS_SHOWN_ROADS", 0)
    y = 0.5 - math.asinh(math.tan(math.radians(40))) / math.tau
    tile = Tile(zoom, int((0.5 - 29.999 / 360) * 2**zoom), int(y * 2**zoom))
    assert set(read_tile(MapTiles(town().network).roads(tile), tmp_path)["class"]) == classes
