"""Valhalla needs Python 3.12, so benchmarks/valhalla_speeds.py has the real one read the files."""

from pathlib import Path

import numpy as np
import pytest

from pif_engine import load_history
from pif_engine.exports.valhalla_edges import find_edges, week_kmh
from pif_engine.exports.valhalla_files import night_and_day_kmh
from tests.support.avenue import avenue
from tests.support.commands import ROOT
from tests.support.commuters import FREE_SECONDS, JAM_SECONDS

SAMPLE = ROOT / Path("tests/streams/cli/samples/history-v1.npz")
EAST_OF_X, EAST_TO_X, WEST, CROSSING, PARALLEL = range(5)


def locate(request):
    """The tiles cut the eastward side at x, and nowhere else."""
    cut_lon, _ = avenue().lon_lat("x")
    for location in request["locations"]:
        east = EAST_OF_X if location["lon"] > cut_lon else EAST_TO_X
        found = [(east, 92, 1), (WEST, 272, 1), (CROSSING, 0, 0), (PARALLEL, 90, 12)]
        yield {"edges": [{"edge_id": {"value": e}, "heading": h, "distance": d} for e, h, d in found]}


def test_an_edge_gets_the_links_that_run_along_it_in_its_direction():
    found = {
        edge: {avenue().spell([link]): round(metres) for link, metres in links.items()}
        for edge, links in find_edges(avenue().network, locate).items()
    }
    assert found == {
        EAST_TO_X: {"AB": 100},
        EAST_OF_X: {"AB": 100, "BC": 200, "CD": 200, "DE": 200},
        WEST: dict.fromkeys(["BA", "CB", "DC", "ED"], 200),
    }


def test_the_week_starts_at_local_midnight_on_sunday():
    ((_, kmh),) = week_kmh(load_history(SAMPLE, avenue().network), {7: {avenue().link("BC"): 200.0}})
    by_day = kmh.reshape(7, 24, 12)
    assert by_day[1:6, 8, 6] == pytest.approx(720 / JAM_SECONDS, rel=0.2)
    assert by_day[:, 14, 6] == pytest.approx(720 / FREE_SECONDS, rel=0.3)
    assert min(by_day[[0, 6], 8, 6]) > 1.5 * by_day[1, 8, 6]


def test_the_night_comes_before_the_day():
    assert night_and_day_kmh(np.tile(np.repeat([50.0] * 7 + [20.0] * 12 + [50.0] * 5, 12), 7)) == (50, 20)
