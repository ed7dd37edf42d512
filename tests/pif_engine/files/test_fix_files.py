import io
import json
import struct
import subprocess
import sys

import pandas as pd
import pyarrow as pa
import pytest

from pif_engine.errors import PifError
from pif_engine.files.fix_files import ReadOptions, fixes_from_frame, read_fixes
from pif_engine.fixes import Fix
from pif_engine.fixes.batch import fixes_of
from tests.support.fix_files import CSV, FIXES, START, fixes_in, read

RECORDS = [fix._asdict() for fix in FIXES]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)
POINTS = [
    {
        "type": "Feature",
        "geometry": {"type": "Point", "coordinates": [fix.lon, fix.lat, 12]},
        "properties": {"Vehicle": fix.vehicle_id, "timestamp": fix.time},
    }
    for fix in FIXES
]
NESTED = [
    {"id": n, "unit": f.vehicle_id, "ts": f.time, "gps": {"lat": f.lat, "lng": f.lon}} for n, f in enumerate(FIXES)
]
JSON_FORMS = {
    "lines": LINES,
    "lines with NaN": LINES.replace("null", "NaN"),
    "lines of arrays": f"{json.dumps(RECORDS[:2])}\n\n{json.dumps(RECORDS[2:])}",
    "array": json.dumps(RECORDS),
    "indented objects": "\n".join(json.dumps(record, indent=2) for record in RECORDS),
    "wrapped array": json.dumps({"count": 3, "positions": RECORDS}, indent=1),
    "nested": "\n".join(map(json.dumps, NESTED)),
    "enveloped": "\n".join(json.dumps({"time": 5, "value": record}) for record in RECORDS),
    "GeoJSON": json.dumps({"type": "FeatureCollection", "features": POINTS}, indent=1),
    "GeoJSON sequence": "".join(f"\x1e{json.dumps(point)}\n" for point in POINTS),
}


def gpx(*tracks):
    body = "".join(f"<trk>{name}<trkseg>\n{points}</trkseg></trk>" for name, points in tracks)
    return f'<?xml version="1.0"?>\n<gpx xmlns="http://www.topografix.com/GPX/1/1">{body}</gpx>'


def point(second, extra=""):
    return f'<trkpt lat="1.5" lon="2.5"><name>p</name><time>2024-03-21T07:00:{second:02}Z</time>{extra}</trkpt>\n'


@pytest.mark.parametrize("form", JSON_FORMS)
def test_json_in_its_usual_forms(tmp_path, form):
    assert fixes_in(tmp_path, JSON_FORMS[form], "fixes.json") == FIXES


def test_bad_json_lines_are_numbered(tmp_path):
    wrong_types = json.dumps(RECORDS[0] | {"lat": True}) + "\n" + json.dumps(RECORDS[0] | {"vehicle_id": [1]})
    file = read(tmp_path, f'{{"cut\n{LINES}7\n{wrong_types}\n{{}}', "fixes.jsonl")
    assert fixes_of(file.fixes) == FIXES
    assert [row.line for row in file.bad_rows] == [1, 5, 6, 7, 8]


def test_a_geojson_line_needs_times(tmp_path):
    geometry = {"type": "LineString", "coordinates": [[2, 1], [4, 3]]}
    features = [{"type": "Feature", "geometry": geometry, "properties": p} for p in ({"coordTimes": [5, 6]}, {})]
    file = read(tmp_path, json.dumps({"type": "FeatureCollection", "features": features}), "ride.geojson")
    assert fixes_of(file.fixes) == [Fix("ride", 5, 1, 2), Fix("ride", 6, 3, 4)]
    assert "item 2: a line needs a time for each point" in str(file.bad_rows[0])


def test_each_gpx_track_is_a_vehicle(tmp_path):
    sensors = "<extensions><x:speed>4.5</x:speed><x:course>90</x:course></extensions>"
    content = gpx(("<name>Zoë</name>", point(0, sensors)), ("", point(9)))
    expected = [Fix("Zoë", START, 1.5, 2.5, 4.5, 90), Fix("ride#2", START + 9, 1.5, 2.5)]
    assert fixes_in(tmp_path, content, "ride.gpx") == expected
    assert (
        fixes_in(tmp_path, content.replace("?>", ' encoding="macroman"?>').encode("macroman"), "ride.gpx") == expected
    )


def test_a_gpx_that_breaks_off_keeps_its_whole_points(tmp_path):
    file = read(tmp_path, gpx(("", point(0) + '<trkpt lat="1" lon="2"/>\n' + point(9)))[:-40], "ride.gpx")
    assert len(file.fixes) == 1
    assert [(row.line, row.reason[:15]) for row in file.bad_rows] == [(4, "time is missing"), (5, "the XML is brok")]


def test_xml_entities_are_refused(tmp_path):
    with pytest.raises(PifError, match="entities"):
        read(tmp_path, '<!DOCTYPE gpx [<!ENTITY a "b">]><gpx>&a;</gpx>', "ride.gpx")


def test_tracks_of_one_name_are_one_vehicle_unless_they_overlap(tmp_path):
    for name, start in (("a", 0), ("b", 5), ("c", 20)):
        (tmp_path / f"{name}.gpx").write_text(gpx(("<name>Track</name>", point(start) + point(start + 10))))
    assert [fix.vehicle_id for fix in fixes_of(read_fixes(tmp_path).fixes)[::2]] == ["Track", "b/Track", "Track"]


def test_a_folder_of_mixed_files(tmp_path):
    (tmp_path / "later").mkdir()
    files = {
        "a.csv": CSV,
        "later/b.jsonl": LINES,
        "notes.txt": "Hello",
        ".c.csv": CSV,
        "d.csv": "",
        "map.osm": "<osm/>",
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content, encoding="utf-8")
    file = read_fixes([tmp_path, tmp_path / "a.csv"])
    assert fixes_of(file.fixes) == FIXES * 2
    assert "d.csv: it is empty" in file.notes[0]
    assert "notes.txt: skipped" in file.notes[1]


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CSV.encode())))
    assert fixes_of(read_fixes("-").fixes) == FIXES


def test_a_missing_file(tmp_path):
    with pytest.raises(PifError, match=r"gone\.csv: No such file"):
        read_fixes(tmp_path / "gone.csv")


def frames():
    plain = pd.DataFrame(RECORDS)
    naive = plain.assign(time=pd.to_datetime(plain["time"], unit="s"))
    aware = naive.assign(time=naive["time"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"))
    points = [struct.pack("<BIdd", 1, 1, fix.lon, fix.lat) for fix in FIXES]
    return {
        "plain": plain,
        "naive": naive,
        "aware": aware,
        "indexed": aware.set_index(["vehicle_id", "time"]),
        "nullable": plain.convert_dtypes().astype({"vehicle_id": "category"}),
        "geometry": plain.drop(columns=["lat", "lon"]).assign(geometry=points),
    }


@pytest.mark.parametrize("form", frames())
def test_frames_and_parquet(tmp_path, form):
    frame = frames()[form]
    assert fixes_of(fixes_from_frame(frame).fixes) == FIXES
    assert fixes_of(fixes_from_frame(pa.Table.from_pandas(frame)).fixes) == FIXES
    assert fixes_in(tmp_path, frame.to_parquet(), "fixes.parquet") == FIXES


def test_a_frames_zone_and_gaps():
    frame = pd.DataFrame(
        {"car": [7, None, 7], "time": pd.to_datetime(["2024-03-21 16:00"] * 2 + [None]), "x": 2, "y": 1}
    )
    file = fixes_from_frame(frame, ReadOptions(timezone="Asia/Tokyo"))
    assert fixes_of(file.fixes) == [Fix("7", START, 1, 2)]
    assert [row.line for row in file.bad_rows] == [2, 3]


def test_parquet_that_is_cut_short_or_lacks_its_extra(tmp_path, monkeypatch):
    content = frames()["plain"].to_parquet()
    with pytest.raises(PifError, match="not a whole Parquet file"):
        read(tmp_path, content[:-20])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(PifError, match=r"parquet extra"):
        read(tmp_path, content)


def test_the_reader_imports_no_frame_library():
    code = "import sys, pif_engine.files.fix_files; sys.exit('pandas' in sys.modules or 'pyarrow' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
