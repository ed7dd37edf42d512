"""`Match.points`, `Match.links` and `Match.trips`."""

import subprocess
import sys

import numpy as np
import pandas
import pyarrow
import pytest
import shapely

from pif_engine import PifError, Tracker, match, read_fixes
from tests.support.drawn import DrawnMap
from tests.support.matching import rough_fixes

HIGH_STREET = {"name": "High Street", "highway": "primary", "maxspeed": "36"}
DRAWN = DrawnMap("A-1---2-B-3---4-C", {"AB": HIGH_STREET, "BC": {"highway": "residential"}}, cell_m=30)
FIXES = DRAWN.fixes("1234", 15)
TABLES = ["points", "links", "trips"]


def test_a_point_has_its_place_and_its_road():
    first, *_, last = match(DRAWN.network, DRAWN.fixes([(60, 4), (180, 4), (300, 4), (420, 4)], 15)).points
    lon, lat = DRAWN.lon_lat((60, 0))
    assert first == {
        "vehicle_id": "car",
        "time": FIXES[0].time,
        "status": "matched",
        "link": DRAWN.link_id("AB"),
        "offset": pytest.approx(60, abs=0.5),
        "lat": pytest.approx(lat, abs=1e-6),
        "lon": pytest.approx(lon, abs=1e-6),
        "distance": pytest.approx(4, abs=0.1),
        "probability": pytest.approx(1, abs=0.05),
        "trajectory_id": f"car@{round(1000 * FIXES[0].time)}",
        "road_name": "High Street",
        "road_class": "primary",
        "speed_limit": 10.0,
        "problem": None,
    }
    assert (last["link"], last["road_name"], last["road_class"]) == (DRAWN.link_id("BC"), None, "residential")


def test_a_table_is_a_sequence_of_rows():
    points = match(DRAWN.network, FIXES).points
    rows = list(points)
    assert (len(points), points[1], points[-1], points[1:3]) == (4, rows[1], rows[3], rows[1:3])
    with pytest.raises(IndexError):
        points[4]


def test_points_join_to_a_frame_by_its_index_with_the_rows_that_were_left_out():
    rows = [
        FIXES[2],
        FIXES[0]._replace(lat=200.0),
        FIXES[0],
        FIXES[2],
        FIXES[3],
        FIXES[1]._replace(time=None),
        FIXES[1],
    ]
    frame = pandas.DataFrame(rows, index=list("gfedcba"))
    joined = frame.join(match(DRAWN.network, frame).points.to_pandas().add_prefix("pif_"))
    assert joined["pif_status"].tolist() == [
        "matched",
        "bad_row",
        "matched",
        "duplicate",
        "matched",
        "bad_row",
        "matched",
    ]
    assert joined["pif_offset"].tolist() == pytest.approx(
        [60, np.nan, 60, np.nan, 180, np.nan, 180], abs=1, nan_ok=True
    )
    pandas.testing.assert_series_equal(joined["pif_time"], joined["time"], check_names=False)
    assert set(joined["pif_vehicle_id"]) == {"car"}
    assert joined["pif_problem"].dropna().str.extract(r"row (\d): .*(lat|time)").values.tolist() == [
        ["2", "lat"],
        ["6", "time"],
    ]


def test_the_bad_rows_of_several_files_keep_their_places(tmp_path):
    lines = ["{},{},{},{}".format(*fix) for fix in FIXES]
    header = "vehicle_id,time,lat,lon"
    (tmp_path / "a.csv").write_text("\n".join([header, "1,2,3,4,5", lines[0], "van,60,x,0", "1,2,3,4,5", lines[1]]))
    (tmp_path / "b.csv").write_text("\n".join([header, ",60,0,0", lines[2], lines[3], "1,2,3,4,5"]))
    points = match(DRAWN.network, read_fixes([tmp_path / "a.csv", tmp_path / "b.csv"])).points
    told = [(row["vehicle_id"], (row["problem"] or "").rpartition("/")[2].partition(":")[0]) for row in points]
    assert told == [
        *[(None, "a.csv line 2"), ("car", ""), ("van", "a.csv line 4"), (None, "a.csv line 5"), ("car", "")],
        *[(None, "b.csv line 2"), ("car", ""), ("car", ""), (None, "b.csv line 5")],
    ]


def test_a_bad_row_gets_the_vehicle_of_the_others_where_ids_only_count_the_rows():
    frame = pandas.DataFrame([*FIXES[:2], FIXES[2]._replace(lat=200.0), FIXES[3]]).drop(columns="vehicle_id")
    points = match(DRAWN.network, frame.assign(id=range(4))).points
    assert [row["vehicle_id"] for row in points] == 4 * ["vehicle"]


def test_the_three_tables_join_and_agree_with_the_messages(small_city):
    result = match(small_city, rough_fixes(small_city, 10))
    points, links, trips = (getattr(result, name).to_pandas() for name in TABLES)
    placed = points[points["status"] == "matched"]
    assert 0 < len(placed) < len(points)
    assert points.drop(placed.index)[["link", "lat", "trajectory_id"]].isna().all(axis=None)
    on_trips = placed.merge(trips, on=["vehicle_id", "trajectory_id"], validate="many_to_one")
    assert len(on_trips) == len(placed)
    driven = {(step["trajectory_id"], link["id"]) for step in result.steps for link in step["links"]}
    assert set(zip(links["trajectory_id"], links["link"], strict=True)) == driven
    moving = placed[placed["trajectory_id"].isin(links["trajectory_id"])]
    assert set(zip(moving["trajectory_id"], moving["link"], strict=True)) <= driven


def test_the_geometries_are_the_places_the_stretches_driven_and_the_routes():
    result = match(DRAWN.network, [*FIXES, FIXES[0]])
    points, links, trips = (getattr(result, name).to_geopandas() for name in TABLES)
    assert {frame.crs.to_epsg() for frame in (points, links, trips)} == {4326}
    assert points.geometry.isna().tolist() == [False, False, False, False, True]
    for frame, marks in ((points, "1234"), (links, "1BB4"), (trips, "1B4")):
        expected = np.array([DRAWN.lon_lat(mark) for mark in marks])
        assert shapely.get_coordinates(frame.geometry) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("fixes", [[*FIXES, FIXES[0]], []], ids=["some", "none"])
@pytest.mark.parametrize("name", TABLES)
def test_arrow_and_pandas_have_the_rows_and_one_schema(name, fixes):
    table = getattr(match(DRAWN.network, fixes), name)
    arrow = table.to_arrow()
    assert arrow.drop_columns("geometry").to_pylist() == list(table)
    assert arrow.schema == getattr(match(DRAWN.network, FIXES), name).to_arrow().schema
    assert pyarrow.Table.from_pandas(table.to_pandas()).to_pylist() == list(table)
    assert len(table.to_geopandas()) == len(table)


def test_a_change_to_a_frame_leaves_the_table_alone():
    points = match(DRAWN.network, FIXES).points
    frame = points.to_pandas()
    frame.loc[0, ["offset", "link"]] = -1.0, "other"
    assert (points[0]["link"], points[0]["offset"]) == (DRAWN.link_id("AB"), pytest.approx(60, abs=1))


def test_a_tracker_has_links_but_no_points():
    tracker = Tracker(DRAWN.network, lag=0)
    result = tracker.step(FIXES)
    assert [row["link"] for row in result.links] == [DRAWN.link_id("AB"), DRAWN.link_id("BC")]
    with pytest.raises(PifError, match="positions"):
        len(result.points)


def test_the_tables_need_no_extra_and_a_conversion_names_the_one_that_it_lacks(tmp_path):
    program = f"""
import sys
sys.modules.update(dict.fromkeys(["pyarrow", "pandas", "geopandas", "shapely"]))
from pif_engine import Fix, PifError, load_map, match
result = match(load_map(sys.argv[1]), {FIXES!r})
print([row["status"] for row in result.points], len(result.links), len(result.trips))
for convert in (result.points.to_arrow, result.points.to_pandas, result.points.to_geopandas):
    try:
        convert()
    except PifError as error:
        print(error)
"""
    command = [sys.executable, "-c", program, DRAWN.write(tmp_path / "map.osm")]
    counts, *errors = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert counts == f"{4 * ['matched']} 2 1"
    for error, remedy in zip(errors, ["parquet extra", "install pandas", "install geopandas"], strict=True):
        assert remedy in error
