"""What simulators, research data sets, receivers and Kafka's tools write."""

import gzip
import json
import zipfile
from datetime import UTC, datetime
from functools import reduce

import geopandas
import pytest

from pif_engine import PifError, ReadOptions, read_fixes

START = 1_711_047_600
TRIP = [(START + 15 * n, 41.15 + 0.001 * n, -8.61 - 0.0005 * n) for n in range(4)]
WKT = f"LINESTRING({','.join(f'{lon} {lat}' for _, lat, lon in TRIP)})"
PAIRS = json.dumps([[lon, lat] for _, lat, lon in TRIP])
TIMES = ",".join(str(time) for time, *_ in TRIP)


def at(time, form):
    return datetime.fromtimestamp(time, UTC).strftime(form)


def lines(make):
    return "".join(f"{make(*fix)}\n" for fix in TRIP)


def as_json(time, lat, lon, **more):
    return json.dumps({"time": time, "lat": lat, "lon": lon, **more})


def rmc(time, lat, lon):
    place = f"41{60 * (lat - 41):08.5f},N,008{60 * (-lon - 8):08.5f},W"
    body = f"GNRMC,{at(time, '%H%M%S')}.00,A,{place},15.5,340,{at(time, '%d%m%y')},,,A"
    return f"\xb5b\x01\x22\x14\0\0\x80\xb3${body}*{reduce(int.__xor__, body.encode()):02X}\r"


def fcd(time, lat, lon):
    return f'<timestep time="{time}.00"><vehicle id="van" x="{lon}" y="{lat}"/><person id="p" x="1" y="1"/></timestep>'


GEOLIFE = "Geolife trajectory\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255,My Track,0,0,2,8421376\n0\n"
FILES = {
    "SUMO": (f"<fcd-export>{lines(fcd)}</fcd-export>", "van"),
    "GeoLife": (GEOLIFE + lines(lambda t, lat, lon: f"{lat},{lon},0,66,45372.79,{at(t, '%Y-%m-%d,%H:%M:%S')}"), "trip"),
    "NMEA among binary frames": (lines(rmc), "trip"),
    "kcat -K": (lines(lambda *fix: f"van:{as_json(*fix)}"), "van"),
    "kcat -f": (lines(lambda *fix: f"gps [0] at offset {fix[0]}: key van: {as_json(*fix)}"), "van"),
    "a log": (lines(lambda *fix: f"{at(fix[0], '%FT%TZ')}\tINFO\t{as_json(*fix, vehicle_id='van')}"), "van"),
    "a log with only times": (lines(lambda *fix: f"{at(fix[0], '%FT%TZ')} {as_json(*fix)}"), "trip"),
    "Porto": (f'TRIP_ID,TAXI_ID,TIMESTAMP,POLYLINE\n"1","7","{START}","[]"\n"2","7","{START}","{PAIRS}"\n', "2"),
    "Porto, in milliseconds": (f'Trips,,,\ntrip_id,taxi_id,timestamp,polyline\n2,7,{START}000,"{PAIRS}"\n', "2"),
    "FMM": (f"id;geom;timestamp\nvan;{WKT};{TIMES}\n", "van"),
    "lists": (f'path,times\n"{PAIRS}","[{TIMES}]"\n', "line 2"),
}


def assert_is_the_trip(path, vehicle_id):
    fixes = read_fixes(path).fixes
    assert fixes.vehicle_ids == [vehicle_id]
    assert fixes.values[["time", "lat", "lon"]].tolist() == [pytest.approx(fix, abs=1e-6) for fix in TRIP]


@pytest.mark.parametrize("name", FILES)
def test_each_gives_the_trip(name, tmp_path):
    text, vehicle_id = FILES[name]
    (tmp_path / "trip.txt").write_bytes(text.encode("latin-1"))
    assert_is_the_trip(tmp_path / "trip.txt", vehicle_id)


def test_a_table_of_fixes_is_not_taken_for_trips_or_for_json_because_of_another_column(tmp_path):
    rows = lines(lambda time, lat, lon: f'van;{time};{lat};{lon};{WKT};{{"lat": 1, "lon": 2, "time": 3}}')
    (tmp_path / "trip.csv").write_text(f"vehicle_id;time;lat;lon;route;raw\n{rows}")
    assert_is_the_trip(tmp_path / "trip.csv", "van")


def test_a_trip_with_no_times_is_refused_unless_its_order_is_enough(tmp_path):
    (path := tmp_path / "trips.csv").write_text(f"id;geom;start_time\nvan;{WKT};{START}\n")
    with pytest.raises(PifError, match=r"no column lists a time for each point.*--columns time="):
        read_fixes(path)
    assert len(read_fixes(path, ReadOptions(columns={"time": ""})).fixes) == len(TRIP)


def test_a_trip_may_be_longer_than_the_csv_modules_limit(tmp_path):
    pairs = json.dumps([[-8.6 + n * 1e-6, 41.123456] for n in range(9000)])
    (path := tmp_path / "trips.csv").write_text(f'TRIP_ID,TAXI_ID,TIMESTAMP,POLYLINE\n1,7,{START},"{pairs}"\n')
    assert len(read_fixes(path).fixes) == 9000


def test_sumo_in_metres_says_how_to_get_degrees(tmp_path):
    (tmp_path / "fcd.xml").write_text(f"<fcd-export>{fcd(0, 1204.5, 310.2)}</fcd-export>")
    with pytest.raises(PifError, match=r"--fcd-output.geo"):
        read_fixes(tmp_path / "fcd.xml")


@pytest.mark.parametrize("name", ["points.gpkg", "points.shp", "points.fgb", "points.gpkg.gz", "points.zip"])
def test_a_projected_layer_of_points(name, tmp_path):
    times, lats, lons = zip(*TRIP, strict=True)
    columns = {"vehicle_id": "van", "time": [at(time, "%FT%TZ") for time in times], "lat": 0.0, "lon": 0.0}
    layer = geopandas.GeoDataFrame(columns, geometry=geopandas.points_from_xy(lons, lats), crs=4326).to_crs(32629)
    written = tmp_path / name.removesuffix(".gz").replace(".zip", ".shp")
    layer.to_file(written, **({"SPATIAL_INDEX": "NO"} if name.endswith("fgb") else {}))
    if name.endswith(".gz"):
        (tmp_path / name).write_bytes(gzip.compress(written.read_bytes()))
    elif name.endswith(".zip"):
        parts = list(tmp_path.iterdir())
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            for part in parts:
                archive.write(part, part.name)
    assert_is_the_trip(tmp_path / name, "van")


@pytest.mark.parametrize(
    ("header", "columns"),
    [("t,a,b,road\n", {"time": "t", "lat": "a", "lon": "b"}), ("", {"time": "1", "lat": "2", "lon": "3"})],
)
def test_a_table_of_fixes_with_a_line_in_each_row_is_read_by_the_chosen_columns(tmp_path, header, columns):
    path = tmp_path / "trip.csv"
    path.write_text(header + lines(lambda time, lat, lon: f'{time},{lat},{lon},"{WKT}"'))
    fixes = read_fixes(path, ReadOptions(columns=columns)).fixes
    assert fixes.values[["time", "lat", "lon"]].tolist() == [pytest.approx(fix, abs=1e-6) for fix in TRIP]


@pytest.mark.parametrize("name", ["van.txt", "van.csv.gz"])
def test_fixes_in_a_zip_are_read_though_a_shapefile_lies_beside_them(tmp_path, name):
    table = ("time,lat,lon\n" + lines(lambda time, lat, lon: f"{time},{lat},{lon}")).encode()
    geopandas.GeoDataFrame(geometry=geopandas.points_from_xy([1], [2]), crs=4326).to_file(tmp_path / "depots.shp")
    with zipfile.ZipFile(tmp_path / "day.zip", "w") as archive:
        archive.writestr(name, gzip.compress(table) if name.endswith(".gz") else table)
        for part in tmp_path.glob("depots.*"):
            archive.write(part, part.name)
    assert_is_the_trip(tmp_path / "day.zip", "day")


def test_a_table_of_fixes_with_a_title_and_a_column_of_lines_is_not_taken_for_trips(tmp_path):
    rows = lines(lambda time, lat, lon: f'van,{time},{lat},{lon},"{WKT}"')
    (path := tmp_path / "fixes.csv").write_text(f"Export,of,the,north,fleet\n\nvehicle,time,lat,lon,road\n{rows}")
    assert_is_the_trip(path, "van")
