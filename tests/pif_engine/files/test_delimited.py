import bz2
import gzip

import pytest

from pif_engine.errors import PifError
from pif_engine.files.formats import delimited
from pif_engine.fixes.batch import fixes_of
from tests.support.fix_files import CSV, FIXES, fixes_in, read

HEADER, ROWS = CSV.split("\n", 1)
SAVED_AS = {
    "clean": CSV,
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16": CSV.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CSV.encode("utf-16-be"),
    "Windows-1252": CSV.encode("cp1252"),
    "CRLF": CSV.replace("\n", "\r\n"),
    "CR": CSV.replace("\n", "\r"),
    "no last line end": CSV.rstrip(),
    "decimal commas": "sep=;\n" + CSV.replace(",", ";").replace(".", ","),
    "spaces": CSV.replace(",", "  "),
    "padding": CSV.replace(",", " , "),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in CSV.splitlines()),
    "title and blank rows": "Export of time lat lon\nFleet 2, March\n,,,\n\n" + CSV.replace("\n", "\n\n,,,\n"),
    "usual spellings": "Vehicle ID,Timestamp (UTC),LATITUDE,lng\n" + ROWS,
    "another order": "".join(",".join(reversed(line.split(","))) + "\n" for line in CSV.splitlines()),
    "row numbers": "id," + HEADER + "\n" + "".join(f"{n},{row}\n" for n, row in enumerate(ROWS.splitlines())),
    "joined files": HEADER + "\n" + ROWS.replace("Zoë", f"\ufeff{HEADER}\nZoë"),
    "guarded ids": CSV.replace("007,", '="007",'),
    "hemispheres": CSV.replace(",-", "N,W"),
    "a cell of two lines": HEADER + ",note\n" + ROWS.replace("\n", ',"one\ntwo, three"\n'),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, form):
    assert fixes_in(tmp_path, SAVED_AS[form]) == FIXES


@pytest.mark.parametrize("block_characters", [1, 40, 10_000])
def test_bad_rows_are_numbered_and_the_rest_is_kept(tmp_path, monkeypatch, block_characters):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", block_characters)
    first, second, third = ROWS.splitlines()
    rows = ["Title", HEADER, first, "", "x,1,north,2", '"x,1,2,3', second, "x,1,2", "x,1,2,3,4", ",1,2,3", "x,1,91,3"]
    file = read(tmp_path, "\n".join([*rows, third]))
    assert fixes_of(file.fixes) == FIXES
    assert file.fixes.vehicle_ids == ["007", "Zoë"]
    assert [(row.line, row.reason) for row in file.bad_rows] == [
        (5, "lat 'north' is not a number"),
        (6, "time is missing"),
        (8, "lon is missing"),
        (9, "it has 5 cells, not 4"),
        (10, "vehicle_id is empty"),
        (11, "lat 91.0 is outside -90 to 90"),
    ]
    assert str(file.bad_rows[0]).endswith("trip.csv line 5: lat 'north' is not a number")


def test_columns_can_be_named_or_numbered(tmp_path):
    names = {"vehicle_id": "kennung", "time": "Zeit", "lat": "Breite", "lon": "4"}
    assert fixes_in(tmp_path, "Kennung,Zeit,Breite,Länge\n" + ROWS, columns=names) == FIXES
    numbers = {"vehicle_id": 1, "time": 2, "lat": 3, "lon": 4}
    for content in (
        ROWS,
        CSV,
        ROWS.replace(",", " "),
        "Fleet of two in March\n" + ROWS.replace(",", ";").replace(".", ","),
    ):
        assert fixes_in(tmp_path, content, columns=numbers) == FIXES


@pytest.mark.parametrize("header", ["time,lat,lon\n{},1,2\n{},1,2", "id,time,lat,lon\n1,{},1,2\n2,{},1,2"])
def test_a_file_without_vehicles_is_one_vehicle_named_after_it(tmp_path, header):
    file = read(tmp_path, gzip.compress(header.format(0, 5).encode()), "van 3.csv.gz")
    assert [fix.vehicle_id for fix in fixes_of(file.fixes)] == ["van 3", "van 3"]
    assert "no vehicle column" in file.notes[0]


def test_units_come_from_the_header_or_an_option(tmp_path):
    content = "time,lat,lon,{},Course,accuracy_ft\n0,1,2,36,90,100\n1,1,2,,-1,0\n"
    for file in (
        fixes_in(tmp_path, content.format("Speed (km/h)")),
        fixes_in(tmp_path, content.format("speed_kph")),
        fixes_in(tmp_path, content.format("speed"), speed_unit="km/h"),
    ):
        assert file[0][4:] == pytest.approx((10, 90, 30.48))
        assert file[1][4:] == (None, None, None)
    assert "--speed-unit" in read(tmp_path, "time,lat,lon,speed\n0,1,2,90\n").notes[-1]


def test_degrees_minutes_and_seconds(tmp_path):
    (fix,) = fixes_in(tmp_path, "time;lat;lon\n0;33°51\u203236\u2033S;151° 12,6' E\n")
    assert (fix.lat, fix.lon) == pytest.approx((-33.86, 151.21))


def test_another_code_page_must_be_named(tmp_path):
    content = CSV.replace("Zoë", "Такси").encode("cp1251")
    with pytest.raises(PifError, match=r"line 3 .*--encoding"):
        read(tmp_path, content)
    assert fixes_in(tmp_path, content, encoding="cp1251")[1].vehicle_id == "Такси"


def test_a_stray_byte_spoils_only_its_row(tmp_path):
    file = read(tmp_path, (CSV + ROWS).encode() + b"x\xff,1,2,3\n")
    assert fixes_of(file.fixes) == FIXES * 2
    assert [row.line for row in file.bad_rows] == [8]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER, "no fixes"),
        (ROWS, "--columns"),
        ("car,laps,lat,lon\na,1,2,3", "no time column among 'car', 'laps', 'lat', 'lon'"),
        ("time,lat,Lat,lon\n0,1,2,3", "could both be lat"),
        ("vehicle_id,time,lon,lat\n" + ROWS, "swapped"),
        ("time,x,y\n0,551000,4182000", "projected"),
        (gzip.compress(CSV.encode())[:-12], "truncated"),
        (b"PK\x03\x04\x14\x00\x06\x00\x08\x00", "workbook"),
    ],
    ids=range(9),
)
def test_an_unreadable_file_names_the_cause(tmp_path, content, cause):
    with pytest.raises(PifError, match=cause) as caught:
        read(tmp_path, content)
    assert "trip.csv" in str(caught.value)
