"""Real clients of OSRM. Each is given the test's own address, because mappymatch's default is a public server."""

import osrm
import pandas as pd
import pytest
from mappymatch.constructs.trace import Trace
from mappymatch.matchers.osrm import OsrmMatcher


def test_mappymatch_finds_the_road_of_each_leg(town, url):
    frame = pd.DataFrame([town.lon_lat(place) for place in "12356"], columns=["longitude", "latitude"])
    result = OsrmMatcher(osrm_address=url).match_trace(Trace.from_dataframe(frame, xy=False))
    assert "".join(chr(int(each.road.road_id.start)) for each in result.matches) == "AAMB"


def test_osrm_py_matches_with_all_of_its_options(town, url):
    answer = osrm.Client(host=url).match(
        coordinates=[town.lon_lat(place) for place in "136"],
        timestamps=[100, 120, 135],
        radiuses=[5, None, 12.5],
        bearings=[(90, 45), (90, 45), (180, 45)],
        annotations=True,
        overview=osrm.overview.full,
        gaps=osrm.gaps.ignore,
        tidy=True,
    )
    [matching] = answer["matchings"]
    assert ["".join(map(chr, leg["annotation"]["nodes"])) for leg in matching["legs"]] == ["AMB", "MBND"]
    assert matching["geometry"]["coordinates"][-1] == pytest.approx(town.lon_lat("6"), abs=1e-6)


def test_osrm_py_raises_a_refusal_as_the_fault_of_the_client(town, url):
    client, coordinates = osrm.Client(host=url), [town.lon_lat(place) for place in "13"]
    with pytest.raises(osrm.OSRMClientException, match="steps=true"):
        client.match(coordinates=coordinates, steps=True)
    with pytest.raises(osrm.OSRMClientException, match="InvalidService"):
        client.route(coordinates=coordinates)
