import subprocess
import sys
import warnings

import pandas
import pytest

import pif_engine
from pif_engine import Fix, PifError, Tracker, match, read_fixes
from tests.support.drawn import DrawnMap

DRAWN = DrawnMap("A-1-B-2-C-3-D-4-E", ["AB", "BC", "CD", "DE"], cell_m=30)
FIXES = DRAWN.fixes("1234", 30)


def test_fixes_may_be_tuples_dicts_a_frame_or_a_file(tmp_path):
    frame = pandas.DataFrame(FIXES[::-1]).rename(columns={"lat": "Latitude", "lon": "lng"})
    frame.to_csv(tmp_path / "fixes.csv", index=False)
    expected = match(DRAWN.network, FIXES).steps
    assert len(expected) == 4
    for fixes in ([fix._asdict() for fix in FIXES], iter(FIXES), frame, read_fixes(tmp_path / "fixes.csv")):
        assert match(DRAWN.network, fixes).steps == expected


def test_a_bad_row_of_a_frame_is_reported_and_the_rest_matched():
    result = match(DRAWN.network, pandas.DataFrame([*FIXES, FIXES[0]._replace(lat=200.0)]))
    assert len(result.positions) == 4
    assert ["lat" in row for row in result.bad_rows] == [True]


def test_the_library_warns_wherever_the_command_does(tmp_path):
    frame = pandas.DataFrame(FIXES).drop(columns="vehicle_id")
    frame.to_csv(tmp_path / "fixes.csv")
    calls = {
        "fixes.csv: no vehicle column": lambda: read_fixes(tmp_path / "fixes.csv"),
        "DataFrame: no vehicle column": lambda: Tracker(DRAWN.network).step(frame),
        "bad rows.*row 5": lambda: match(DRAWN.network, pandas.DataFrame([*FIXES, FIXES[0]._replace(lat=200.0)])),
        "look swapped": lambda: match(DRAWN.network, [fix._replace(lat=fix.lon, lon=fix.lat) for fix in FIXES]),
        "only one fix": lambda: match(DRAWN.network, FIXES[0]),
        "far from every road": lambda: match(DRAWN.network, DRAWN.fixes([(0, 900), (100, 900), (200, 900)])),
        "has no route": lambda: match(DRAWN.network, DRAWN.fixes("12", 5000)),
    }
    for words, call in calls.items():
        with pytest.warns(UserWarning, match=words) as given:
            call()
        assert [warning.filename for warning in given] == [__file__]
    with warnings.catch_warnings(action="error"):
        match(DRAWN.network, pandas.DataFrame(FIXES))


def test_a_tracker_finishes_one_vehicle_at_a_time():
    tracker = Tracker(DRAWN.network)
    counts = [len(tracker.step([fix, fix._replace(vehicle_id="bus")]).steps) for fix in FIXES]
    assert counts == [0, 0, 0, 2]
    assert [step["type"] for step in tracker.finish("bus").steps] == ["step", "step", "end"]
    assert list(tracker.states) == ["car"]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: match(DRAWN.network, [Fix("car", 0, float("nan"), 0)]), "lat"),
        (lambda: match(DRAWN.network, FIXES, strategy="best"), "viterbi, offline, online, lag"),
        (lambda: match(DRAWN.network, "fixes.csv"), "read_fixes"),
        (lambda: match("map.osm", FIXES), "load_map"),
        (lambda: Tracker(DRAWN.network, lag=-1), "lag"),
    ],
)
def test_misuse_names_the_cause(call, cause):
    with pytest.raises(PifError, match=cause):
        call()


def test_the_engine_stands_without_kafka():
    program = """
import importlib, pkgutil, sys, pif_engine
for module in pkgutil.walk_packages(pif_engine.__path__, "pif_engine."):
    importlib.import_module(module.name)
print(sorted({"streams", "faust", "aiokafka", "confluent_kafka"} & sys.modules.keys()))
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "[]\n"
    assert all(callable(getattr(pif_engine, name)) for name in pif_engine.__all__)
