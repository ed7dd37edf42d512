"""Archives, workbooks, KML, NMEA, snapshots and nested JSON."""

import gzip
import io
import json
import sys
import zipfile
from functools import reduce
from operator import xor

import openpyxl
import pytest

from pif_engine.errors import PifError
from pif_engine.files.fix_files import read_fixes
from pif_engine.fixes.batch import fixes_of
from pif_engine.io import json_cursor, json_documents, text
from tests.support.feeds import gtfs_snapshot
from tests.support.fix_files import CSV, FIXES, START, fixes_in, read, zipped
from tests.support.trips import drive, moment, places, table

VAN, BUS = drive(count=6), drive("bus", count=6, lat=48.3)
NAMELESS = table("time,lat,lon", "{f.time},{f.lat},{f.lon}", VAN)


def workbook(**sheets):
    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def test_an_archive_is_read_like_a_folder(tmp_path, monkeypatch):
    members = {"a.csv": CSV, "b/c.csv.gz": gzip.compress(CSV.encode()), "__MACOSX/._a.csv": "x", "notes.txt": "Hello"}
    file = read(tmp_path, zipped(members | {"logo.png": "x"}), "export.zip")
    assert fixes_of(file.fixes) == FIXES * 2
    assert len(file.notes) == 1
    assert "export.zip/notes.txt: skipped" in file.notes[0]
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(zipped({"export.dat": CSV}))))
    assert fixes_of(read_fixes("-").fixes) == FIXES


def test_files_of_one_name_in_two_archives_are_two_vehicles(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.zip").write_bytes(zipped({"1.csv": NAMELESS, "2.csv": NAMELESS}))
    (tmp_path / "van.csv.zip").write_bytes(zipped({"1.csv": NAMELESS}))
    ids = read_fixes(tmp_path).fixes.vehicle_ids
    assert (len(ids), ids[0], ids[-1]) == (5, "1", "van")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped({}), "holds no file"),
        (zipped({"a.csv": CSV})[:-30], "truncated"),
        (zipped({"a.csv": CSV}, zipfile.ZIP_STORED).replace(b"007", b"008"), "damaged"),
        (zipped({"content.xml": "<x/>"}), "save it as .xlsx"),
        (zipped({"xl/workbook.xml": "<x/>"}), "workbook is damaged"),
        (zipped({"a.zip": zipped({"b.zip": zipped({"c.csv": CSV})})}), "nested more than 2"),
    ],
    ids=range(6),
)
def test_an_unreadable_archive_names_the_cause(tmp_path, content, cause):
    with pytest.raises(PifError, match=cause):
        read(tmp_path, content, "export.zip")


def test_a_workbook_with_a_title_and_other_sheets(tmp_path):
    rows = [[f.vehicle_id, moment(f).date(), moment(f).time(), f.lat, f.lon] for f in FIXES]
    data = [["Report"], [], ["Vehicle", "Date", "Time", "Lat", "Lon"], *rows, [], ["Total"]]
    file = read(tmp_path, workbook(Cover=[["Hello"]], Data=data), "report.xlsx")
    assert fixes_of(file.fixes) == FIXES
    assert "sheet 'Cover': skipped" in file.notes[0]
    assert str(file.bad_rows[0]).endswith("report.xlsx sheet 'Data' row 8: time is missing")


def test_each_sheet_with_no_vehicle_column_is_a_vehicle(tmp_path):
    rows = [["Time", "Lat", "Lon"], *([moment(f).replace(tzinfo=None), f.lat, f.lon] for f in VAN)]
    assert places(fixes_in(tmp_path, workbook(Data=rows, Empty=[]), "van.xlsx")) == places(VAN)
    assert read(tmp_path, workbook(A=rows, B=rows), "day.xlsx").fixes.vehicle_ids == ["day/A", "day/B"]


def kml(body):
    return f'<?xml version="1.0"?>\n<kml xmlns:gx="http://www.google.com/kml/ext/2.2"><Document>{body}</Document></kml>'


def track(fixes):
    times, points = (
        table("", "<when>{t:%FT%TZ}</when>", fixes),
        table("", "<gx:coord>{f.lon} {f.lat} 0</gx:coord>", fixes),
    )
    speeds = table('<gx:SimpleArrayData name="speed">', "<gx:value>{f.speed}</gx:value>", fixes)
    return f"<gx:Track>{times}{points}<ExtendedData>{speeds}</gx:SimpleArrayData></ExtendedData></gx:Track>"


def placemarks(name, fixes, data=""):
    point = "<TimeStamp><when>{t:%FT%TZ}</when></TimeStamp><Point><coordinates>{f.lon},{f.lat},0</coordinates></Point>"
    return table("", f"<Placemark><name>{name}</name>{data}{point}</Placemark>", fixes)


def test_kml_tracks_and_kmz(tmp_path):
    parts = f"<gx:MultiTrack>{track(VAN[:3])}{track(VAN[3:])}</gx:MultiTrack>"
    content = kml(
        placemarks("Start", VAN[:1])
        + f"<Placemark>{parts}</Placemark><Placemark><name>bus</name>{track(BUS)}</Placemark>"
    )
    assert fixes_in(tmp_path, content, "van.kml") == VAN + BUS
    assert fixes_in(tmp_path, zipped({"doc.kml": content, "files/icon.png": "x"}), "van.kmz") == VAN + BUS
    uneven = read(tmp_path, content.replace("<gx:Track>", "<gx:Track><when>0</when>", 1), "van.kml")
    assert "4 times for 3 positions" in uneven.bad_rows[0].reason


@pytest.mark.parametrize(
    "body",
    [
        placemarks("{f.vehicle_id}", VAN + BUS),
        placemarks(
            "", VAN + BUS, '<ExtendedData><Data name="Plate"><value>{f.vehicle_id}</value></Data></ExtendedData>'
        ),
        "".join(f"<Folder><name>{f[0].vehicle_id}</name>{placemarks('{f.lat}', f)}</Folder>" for f in (VAN, BUS)),
    ],
    ids=["names", "data", "folders"],
)
def test_kml_points(tmp_path, body):
    assert places(fixes_in(tmp_path, kml(body), "day.kml")) == places(VAN + BUS)


def test_a_kml_line_has_no_times(tmp_path):
    content = kml("<Placemark><LineString><coordinates>2,1,0 4,3,0</coordinates></LineString></Placemark>")
    with pytest.raises(PifError, match="give time= if there is none"):
        read(tmp_path, content, "route.kml")
    assert [fix[2:4] for fix in fixes_in(tmp_path, content, columns={"time": ""})] == [(1, 2), (3, 4)]


def sentences(*bodies):
    return "".join(f"${body}*{reduce(xor, body.encode()):02X}\r\n" for body in bodies)


def gga(clock, quality=1):
    return f"GNGGA,{clock},3330.000,S,07015.000,W,{quality},08,0.9,5,M,4,M,,"


def rmc(clock, day, status="A"):
    return f"GPRMC,{clock},{status},3330.000,S,07015.000,W,10.0,90.0,{day},,,A"


@pytest.mark.parametrize("line_start", ["", "1711004400 NMEA,"])
def test_nmea_across_midnight(tmp_path, line_start):
    log = sentences(gga("235958"), gga("235959"), rmc("235959", "200324"), "GPGSV,1,1,00", gga("000000.50"))
    log += sentences("GPVTG,45.0,T,,M,20.0,N,37.0,K", gga("000001", 0), rmc("000002", "210324", "V"))
    log += sentences(rmc("000003", "210324")).replace("3330", "3331") + "$GPRMC,000004,A,3330.000,S,070"
    file = read(tmp_path, log.replace("$", line_start + "$"), "van.log")
    midnight, knot = START - 7 * 3600, 1852 / 3600
    assert [fix[1:6] for fix in fixes_of(file.fixes)] == [
        (midnight - 2, -33.5, -70.25, None, None),
        (midnight - 1, -33.5, -70.25, 10 * knot, 90),
        (midnight + 0.5, -33.5, -70.25, 20 * knot, 45),
    ]
    assert [row.line for row in file.bad_rows] == [7, 8, 9, 10]


def test_nmea_with_no_date_says_so(tmp_path):
    file = read(tmp_path, sentences(gga("235959"), gga("000001")), "van.nmea")
    assert file.fixes.values["time"].tolist() == [86_399, 86_401]
    assert "no RMC or ZDA sentence gives a date" in file.notes[0]


def test_a_folder_of_gtfs_realtime_snapshots(tmp_path, monkeypatch):
    for number, pair in enumerate(zip(VAN, BUS, strict=True)):
        snapshot = gtfs_snapshot(pair).SerializeToString()
        name = f"{number}{('.pb', '', '.bin.gz')[number % 3]}"
        (tmp_path / name).write_bytes(gzip.compress(snapshot) if name.endswith("gz") else snapshot)
    (tmp_path / "9.pb").write_bytes(snapshot[:-5])
    file = read_fixes(tmp_path)
    expected = [fix for pair in zip(VAN, BUS, strict=True) for fix in pair]
    assert fixes_of(file.fixes) == [pytest.approx(fix, abs=1e-5) for fix in expected]
    assert "9.pb: skipped" in file.notes[0]
    monkeypatch.setitem(sys.modules, "pif_engine.fixes.gtfs_realtime", None)
    with pytest.raises(PifError, match="gtfs extra"):
        read_fixes(tmp_path)


def points(fixes):
    return [{"id": number, "time": f.time, "lat": f.lat, "lon": f.lon} for number, f in enumerate(fixes)]


VEHICLES = [{"gps": points(fixes), "id": fixes[0].vehicle_id, "lat": 0, "lon": 0, "ts": 5} for fixes in (VAN, BUS)]
NESTED = {
    "vehicles": json.dumps({"data": [{"id": "idle", "gps": []}, *VEHICLES], "pagination": {"next": None}}, indent=1),
    "a vehicle to a line": "\n".join(map(json.dumps, VEHICLES)),
    "by name": json.dumps({"van": points(VAN), "bus": points(BUS)}),
    "objects by name": json.dumps({"vehicles": {f[0][0]: {"name": "A", "points": points(f)} for f in (VAN, BUS)}}),
    "trips": json.dumps([{"vehicle": {"id": f[0][0]}, "trips": [{"id": 1, "points": points(f)}]} for f in (VAN, BUS)]),
    "arrays": json.dumps(
        [
            {"unit": fixes[0].vehicle_id} | {name: [getattr(f, name) for f in fixes] for name in ("time", "lat", "lon")}
            for fixes in (VAN, BUS)
        ]
    ),
    "points": json.dumps(
        [{"car": f[0], "ts": f.time, "location": {"type": "Point", "coordinates": [f.lon, f.lat]}} for f in VAN + BUS]
    ),
    "lines": json.dumps(
        {
            "features": [
                {
                    "type": "Feature",
                    "geometry": {"type": "LineString", "coordinates": [[f.lon, f.lat] for f in fixes]},
                    "properties": {"unit": fixes[0].vehicle_id, "times": [f.time for f in fixes]},
                }
                for fixes in (VAN, BUS)
            ]
        }
    ),
}


@pytest.mark.parametrize("window", [100, 100_000])
@pytest.mark.parametrize("form", NESTED)
def test_nested_json_whole_or_in_pieces(tmp_path, monkeypatch, form, window):
    for module in (json_cursor, json_documents):
        monkeypatch.setattr(module, "WINDOW_CHARACTERS", window // 2)
    monkeypatch.setattr(text, "_PIECE_BYTES", window)
    assert places(fixes_in(tmp_path, NESTED[form], "day.json")) == places(VAN + BUS)
