"""Memory follows the fixes, and not the text."""

import gzip
import io
import json
import sys
import tracemalloc
from contextlib import contextmanager

import pytest

from pif_engine.drives.by_vehicle import whole_vehicles
from pif_engine.errors import PifError
from pif_engine.files import conversion
from pif_engine.files.finding import find_sources
from pif_engine.files.fix_files import ReadOptions, open_fixes, read_fixes
from pif_engine.files.formats import delimited
from pif_engine.fixes import FixBatch
from pif_engine.fixes.batch import fixes_of
from pif_engine.io import limits, sorting, text
from pif_engine.io.spool import Spool
from tests.support.fix_files import CSV, FIXES, fixes_in, read, zipped
from tests.support.trips import drive, table

MIB = 2**20
RECORD = json.dumps(FIXES[0]._asdict())


@contextmanager
def memory_below(mebibytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < mebibytes * MIB
    finally:
        tracemalloc.stop()


def packed(start, repeated, mebibytes, end=""):
    piece = gzip.compress((repeated * (MIB // len(repeated))).encode())
    return gzip.compress(start.encode()) + piece * mebibytes + gzip.compress(end.encode())


@pytest.mark.parametrize(
    ("start", "repeated"),
    [
        ("", "a"),
        ("", "\0"),
        ("", " "),
        (CSV, ","),
        (f"{RECORD}\n{RECORD}\n", "a"),
        ('{"a": "', "a"),
        ('{"a": ', " "),
        ("<gpx><trk>", "a"),
        ('<kml a="', "a"),
        ("$GPRMC,", "1"),
    ],
    ids=range(10),
)
def test_an_endless_line_is_refused(tmp_path, start, repeated):
    content = packed(start, repeated, 4000)
    with memory_below(240), pytest.raises(PifError, match="longer than the limit of 33,554,432 characters"):
        read(tmp_path, content)


@pytest.mark.parametrize(("start", "repeated"), [("", "["), ("", '{"a":'), ("<gpx>", "<a>")])
def test_endless_nesting_is_refused(tmp_path, start, repeated):
    with pytest.raises(PifError, match="nested more than 500 deep"):
        read(tmp_path, packed(start, repeated, 100))


def test_a_line_that_is_nested_too_deep_is_a_bad_row(tmp_path):
    lines = [
        RECORD[:-1] + f', "a": {value}}}'
        for value in ('"' + "[" * 999 + '"', "[" * 499 + "]" * 499, "[" * 500 + "]" * 500)
    ]
    assert [row.line for row in read(tmp_path, "\n".join(lines)).bad_rows] == [3]


def test_standard_input_is_read_no_further_than_the_limit(monkeypatch):
    pipe = io.BytesIO(b"a" * 50 * MIB)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(pipe)))
    with pytest.raises(PifError, match="standard input: line 1 is longer"):
        read_fixes("-")
    assert pipe.tell() < 34 * MIB


def test_endless_bad_rows_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(conversion, "MAX_BAD_ROWS", 1000)
    with pytest.raises(PifError, match=r"rows are bad.*line 5: time"):
        read(tmp_path, packed(CSV, "a,b,c,d\n", 4000))


PADDING = "x" * 20_000
PADDED = {
    "CSV": ("time,lat,lon,note\n", f"5,1,2,{PADDING}\n", ""),
    "JSON Lines": ("", f'{{"time":5,"lat":1,"lon":2,"note":"{PADDING}"}}\n', ""),
    "JSON": ('{"gps":[', f'{{"time":5,"lat":1,"lon":2,"note":"{PADDING}"}},', '7],"id":"van"}'),
    "GPX": ("<gpx><trk>", f'<trkpt lat="1" lon="2"><time>5</time><desc>{PADDING}</desc></trkpt>', "</trk></gpx>"),
}


@pytest.mark.parametrize("form", PADDED)
def test_text_is_not_held(tmp_path, form):
    start, row, end = PADDED[form]
    content = packed(start, row, 60, end)
    with memory_below(30):
        assert len(read(tmp_path, content).fixes) == 60 * (MIB // len(row))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("piece_bytes", range(17, 23))
def test_where_the_pieces_are_cut_does_not_matter(tmp_path, monkeypatch, encoding, piece_bytes):
    monkeypatch.setattr(text, "_PIECE_BYTES", piece_bytes)
    file = read(tmp_path, (CSV + "x\n").replace("\n", "\r\n").encode(encoding))
    assert (fixes_of(file.fixes), file.bad_rows[0].line) == (FIXES, 5)


def test_a_workbook_that_unpacks_without_end_is_refused(tmp_path, monkeypatch):
    parts = {"xl/workbook.xml": "<a/>", "xl/sharedStrings.xml": "<a>" + "<si/>" * 4 * MIB}
    with pytest.raises(PifError, match=r"sharedStrings.*250 times its size"):
        read(tmp_path, zipped(parts), "day.xlsx")
    with pytest.raises(PifError, match="entity b"):
        read(tmp_path, zipped({"xl/workbook.xml": '<!DOCTYPE a [<!ENTITY b "c">]><a/>'}), "day.xlsx")
    monkeypatch.setattr(limits, "MAX_LINE_CHARACTERS", 1000)
    with pytest.raises(PifError, match=r"day.zip/a.csv: line 1 is longer"):
        fixes_in(tmp_path, zipped({"a.csv": "a" * MIB}), "day.zip")


@pytest.fixture
def fleet_file(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 500)
    monkeypatch.setattr(conversion, "_JUMP_SAMPLE_FIXES", 20)
    fixes = sorted((fix for n in range(12) for fix in drive(f"van{n}", 20 + n)), key=lambda fix: fix.time)
    path = tmp_path / "fleet.csv"
    path.write_text(
        table("car,time,lat,lon,speed", lambda f: f"{f[0]},{f.time},{f.lat},{f.lon},{f.speed * 3.6}", fixes)
    )
    return path


@pytest.mark.parametrize("columns", [{}, {"time": ""}])
def test_batches_from_disk_are_the_same_fixes(fleet_file, monkeypatch, columns):
    batches = list(open_fixes(find_sources(fleet_file), ReadOptions(columns), Spool()).batches())
    monkeypatch.undo()
    assert max(map(len, batches)) < 40
    assert [fix for batch in batches for fix in fixes_of(batch)] == fixes_of(
        read_fixes(fleet_file, ReadOptions(columns)).fixes
    )


def test_chunks_hold_whole_vehicles_whatever_fits_in_memory(fleet_file, monkeypatch):
    inputs = open_fixes(find_sources(fleet_file), ReadOptions(), Spool())

    def chunks():
        return [fixes_of(chunk) for chunk in whole_vehicles(inputs.batches(), inputs.vehicle_ids, 40)]

    at_once = chunks()
    assert [fix for chunk in at_once for fix in chunk] == sorted(fixes_of(inputs.in_memory()), key=lambda fix: fix[0])
    assert [len({fix.vehicle_id for fix in chunk}) for chunk in at_once] == [2] * 6
    monkeypatch.setattr(sorting, "ROWS_IN_MEMORY", 70)
    assert chunks() == at_once
    assert list(whole_vehicles([FixBatch.of([])], [], 40)) == []
