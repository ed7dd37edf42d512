import numpy as np
import openlr
import pytest
import shapely

from pif_engine.travel_times.openlr import Referencer
from tests.support.drawn import DrawnMap
from tests.support.openlr_map import OtherMap

TOWN = """
      p---q
      |   |
  A---B---C---D
      |   |   |
      E---F---G
"""


@pytest.mark.parametrize("origin", [(-30.0, 40.0), (151.2, -33.9), (15.6, 78.2)])
def test_a_decoder_finds_each_link_on_a_map_that_is_moved_and_cut_otherwise(origin):
    ways = {"ABCD": {"highway": "primary"}, "BpqC": {}, "BE": {}, "CF": {"oneway": "yes"}, "DG": {}, "EFG": {}}
    ours = DrawnMap(TOWN, ways, cell_m=50, origin=origin).network
    cut = {way: tags for way, tags in ways.items() if way != "BpqC"} | {"Bp": {}, "pq": {}, "qC": {}}
    theirs, referencer = OtherMap(DrawnMap(TOWN, cut, cell_m=50, origin=origin).network, 3e-5), Referencer(ours)
    for link in range(len(ours.graph.links)):
        lines = theirs.decoded(referencer.reference(ours.link_id(link))), ours.link_lon_lat(link)
        assert shapely.frechet_distance(*map(shapely.LineString, lines)) < 1e-6, ours.link_id(link)


def test_a_link_that_is_too_long_for_two_points_gets_more():
    drawn = DrawnMap("A-------B", {"AB": {"highway": "motorway"}}, cell_m=5000)
    points = openlr.binary_decode(Referencer(drawn.network).reference(drawn.link_id("AB"))).points
    assert sum(each.dnp for each in points[:-1]) == pytest.approx(40_000, rel=0.01)
    assert np.array(points[-1][:2]) == pytest.approx(drawn.lon_lat("B"), abs=1e-4)
    assert {(each.frc, each.fow) for each in points} == {(openlr.FRC.FRC0, openlr.FOW.MOTORWAY)}
    assert (points[0].bear, points[-1].bear) == pytest.approx((90, 270), abs=6)
