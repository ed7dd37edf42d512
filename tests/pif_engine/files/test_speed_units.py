import json
import re

import pytest

from pif_engine.files.fix_files import read_fixes
from pif_engine.fixes.batch import fixes_of
from pif_engine.fixes.units import MPS_PER_SPEED_UNIT
from tests.support.fix_files import fixes_in, read
from tests.support.trips import drive, mean_speed, moment, table

VAN = drive()
FLEETS = {
    "usual": VAN,
    "dense": drive(count=600, interval_s=1),
    "slow": drive(count=400, interval_s=5, speed_mps=1.5),
    "fast": drive(speed_mps=30, interval_s=5),
}


def speeds_table(fixes, unit, name="speed", suffix=""):
    def row(f):
        return f"{f.vehicle_id},{f.time},{f.lat},{f.lon},{f.speed / MPS_PER_SPEED_UNIT.get(unit, unit):.2f}{suffix}"

    return table(f"car,time,lat,lon,{name}", row, fixes)


def assert_left_out(file, reason):
    (note,) = file.notes
    assert re.search(f"{reason}.*ignored; --speed-unit", note)
    assert {fix.speed for fix in fixes_of(file.fixes)} == {None}


def is_right(fixes, truth):
    return mean_speed(fixes) == pytest.approx(mean_speed(truth), rel=0.005)


@pytest.mark.parametrize(
    ("name", "suffix", "unit"),
    [
        ("Speed (km/hour)", "", "km/h"),
        ("speed_in_kmh", "", "km/h"),
        ("speedMilesPerHour", "", "mph"),
        ("Snelheid [km/u]", "", "km/h"),
        ("Vitesse (nœuds)", "", "knots"),
        ("mph", "", "mph"),
        ("speed", " km/h", "km/h"),
        ("Speed (km/h)", "kts", "knots"),
    ],
)
def test_a_unit_in_the_header_or_the_cell(tmp_path, name, suffix, unit):
    assert is_right(fixes_in(tmp_path, speeds_table(VAN[:2], unit, name, suffix)), VAN[:2])


@pytest.mark.parametrize("unit", MPS_PER_SPEED_UNIT)
@pytest.mark.parametrize("fleet", FLEETS)
def test_the_positions_show_a_unit_that_is_not_named(tmp_path, fleet, unit):
    file = read(tmp_path, speeds_table(FLEETS[fleet], unit))
    assert is_right(fixes_of(file.fixes), FLEETS[fleet])
    assert f"({unit} as the positions show)" in file.choices[0]


def test_sparse_fixes_tell_kmh_but_not_mph_from_knots(tmp_path):
    sparse = drive(interval_s=180)
    for unit in ("m/s", "km/h"):
        assert is_right(fixes_in(tmp_path, speeds_table(sparse, unit)), sparse)
    assert_left_out(read(tmp_path, speeds_table(sparse, "knots")), "as in (mph or knots|knots or mph)")


def test_a_parked_fleet_shows_nothing(tmp_path):
    parked = [fix._replace(speed=0.3) for fix in drive(count=400, speed_mps=0, noise_m=25)]
    file = read(tmp_path, speeds_table(parked, "m/s"))
    assert (file.notes, fixes_of(file.fixes)) == ([], parked)


def test_what_the_positions_contradict(tmp_path):
    content = speeds_table(VAN, "m/s", "Speed (km/h)")
    assert_left_out(read(tmp_path, content), "trip.csv: .*said to be in km/h.*as in m/s")
    assert is_right(fixes_in(tmp_path, content, speed_unit="m/s"), VAN)
    assert "--speed-unit says km/h" in read(tmp_path, content, speed_unit="km/h").notes[0]
    often_zero = [fix._replace(speed=fix.speed * (number % 2)) for number, fix in enumerate(VAN)]
    for unfit in (speeds_table(VAN, 0.1), speeds_table(VAN, 0.01), speeds_table(often_zero, "m/s")):
        assert_left_out(read(tmp_path, unfit), "fits no unit")
    assert_left_out(read(tmp_path, speeds_table(drive(speed_mps=25, interval_s=3600), "km/h")), "too high to be m/s")


def test_snapshots_whose_speeds_fit_no_unit_all_lose_them(tmp_path):
    for number, fix in enumerate(VAN):
        (tmp_path / f"{number:02}.csv").write_text(speeds_table([fix], 0.1))
    assert_left_out(read_fixes(tmp_path), "00.csv and 39 more: .*fits no unit")


def test_short_files_are_judged_together_and_long_ones_alone(tmp_path):
    for number, fix in enumerate(VAN):
        (tmp_path / f"{number:02}.csv").write_text(speeds_table([fix], "km/h"))
    assert is_right(fixes_of(read_fixes(tmp_path).fixes), VAN)
    mixed = [tmp_path / "a.csv", tmp_path / "b.csv"]
    mixed[0].write_text(speeds_table(drive("a", count=400), "km/h"))
    mixed[1].write_text(speeds_table(VAN, "m/s"))
    assert is_right(fixes_of(read_fixes(mixed).fixes), drive(count=400) + VAN)


def test_the_units_of_geotab_and_traccar(tmp_path):
    geotab = [
        {"id": "b1", "device": {"id": "van"}, "dateTime": moment(f).isoformat(), "speed": f.speed * 3.6}
        | {"latitude": f.lat, "longitude": f.lon}
        for f in VAN[:2]
    ]
    assert is_right(fixes_in(tmp_path, json.dumps({"result": geotab})), VAN[:2])
    header = "id,deviceId,serverTime,fixTime,valid,latitude,longitude,speed,course"
    file = read(tmp_path, f"{header}\n1,7,9,5,true,1,2,10,90\n2,7,9,6,false,1,2,10,90\n3,7,9,7,true,1,2,0,0")
    assert [fix[4:6] for fix in fixes_of(file.fixes)] == [(pytest.approx(5.144, abs=0.001), 90), (None, None)]
    assert "not valid" in file.bad_rows[0].reason
