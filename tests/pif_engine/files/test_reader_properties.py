import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pif_engine.errors import PifError
from pif_engine.files.formats import delimited
from pif_engine.fixes.batch import fixes_of
from pif_engine.fixes.values import fix_from_mapping
from tests.support.fix_files import CSV, FIXES, read

quick = settings(max_examples=120, derandomize=True, deadline=None, database=None)
HEADER = ("vehicle_id", "time", "lat", "lon", "heading")
odd_cells = st.sampled_from(["", " ", "nan", "-inf", "1e400", "north", "-200", "0x10", "1 2"])


def cells(usual):
    return st.one_of(*[usual.map(str)] * 8, odd_cells)


ids = st.sampled_from(["007", "Zoë", "#1", "a b", ""])
times = st.integers(0, 2 * 10**9) | st.integers(10**12, 2 * 10**12) | st.just("2024-03-21T07:00:00.5+01:00")
rows = st.tuples(ids, cells(times), cells(st.floats(-90, 90)), cells(st.floats(-180, 180)), cells(st.integers(-1, 360)))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@quick
@given(st.lists(rows, max_size=6), st.sampled_from([1, 60, 10_000]), st.sampled_from(["", '"']))
def test_the_fast_and_careful_paths_agree_with_one_row_at_a_time(folder, drawn, block_characters, quote):
    table = [("a", "1700000000", "1", "2", "3")] * 7 + drawn
    expected, bad_lines = [], []
    for line, row in enumerate(table, 2):
        try:
            expected.append(fix_from_mapping(dict(zip(HEADER, row, strict=True))))
        except PifError:
            bad_lines += [line] if "".join(row).strip() else []
    content = "".join(",".join(f"{quote}{cell}{quote}" for cell in row) + "\n" for row in [HEADER, *table])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_BLOCK_CHARACTERS", block_characters)
        file = read(folder, content)
    assert fixes_of(file.fixes) == expected
    assert [row.line for row in file.bad_rows] == bad_lines


def test_a_clean_file_takes_the_fast_path(tmp_path, monkeypatch):
    monkeypatch.delattr(delimited._Table, "read_rows")
    assert fixes_of(read(tmp_path, CSV).fixes) == FIXES


SAMPLES = [
    CSV,
    "Date;Time;Lat;Lng\n21/03/2024;7:00:05 PM;1,5;2,5\n",
    "\n".join(json.dumps(fix._asdict()) for fix in FIXES),
    '{"features":[{"type":"Feature","geometry":{"type":"Point","coordinates":[1,2]},"properties":{"time":5}}]}',
    '<gpx><trk><name>a</name><trkpt lat="1" lon="2"><time>2024-03-21T07:00:00Z</time></trkpt></trk></gpx>',
]


@settings(quick, max_examples=300)
@given(
    st.sampled_from(SAMPLES), st.integers(0, 120), st.integers(0, 5), st.binary(max_size=3) | st.text().map(str.encode)
)
def test_a_damaged_file_gives_valid_fixes_or_a_clear_error(folder, sample, place, cut, inserted):
    content = sample.encode()
    try:
        file = read(folder, content[:place] + inserted + content[place + cut :])
    except PifError:
        return
    for fix in fixes_of(file.fixes):
        assert fix_from_mapping(fix._asdict()) == fix
