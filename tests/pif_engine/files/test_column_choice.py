"""The data decide between columns whose names mislead."""

import json

import pandas as pd
import pytest

from pif_engine.errors import PifError
from pif_engine.files.fix_files import fixes_from_frame, read_fixes
from pif_engine.fixes.batch import fixes_of
from tests.support.fix_files import START, fixes_in, read
from tests.support.trips import drive, moment, places, table

VAN = drive()
TWO = sorted(VAN + drive("other", lat=48.3), key=lambda fix: fix.time)
PLACE = "{f.lat},{f.lon}"


def named(vehicle_id, fixes):
    return [fix._replace(vehicle_id=vehicle_id) for fix in fixes]


@pytest.mark.parametrize("counter", ["OBJECTID", "asset_id", "unit", "trip_id"])
@pytest.mark.parametrize("fixes", [VAN, TWO], ids=["one", "two"])
def test_a_new_value_in_each_row_is_no_vehicle(tmp_path, counter, fixes):
    content = table(f"{counter},name,time,lat,lon", "{n},{f.vehicle_id},{f.time}," + PLACE, fixes)
    assert places(fixes_in(tmp_path, content)) == places(fixes)


@pytest.mark.parametrize(("counter", "count"), [("OBJECTID", 40), ("OBJECTID", 3), ("asset_id", 40)])
def test_a_file_whose_only_id_counts_rows_is_one_vehicle(tmp_path, counter, count):
    content = table(f"{counter},time,lat,lon", "{n},{f.time}," + PLACE, VAN[:count])
    assert places(fixes_in(tmp_path, content)) == places(named("trip", VAN[:count]))


def test_a_snapshot_of_a_depot_keeps_its_vehicles(tmp_path):
    parked = [fix._replace(vehicle_id=str(number)) for number, fix in enumerate(drive(speed_mps=0, noise_m=30))]
    content = table("Vehicle No,fleet_id,time,lat,lon", "{f.vehicle_id},north,{f.time}," + PLACE, parked)
    assert places(fixes_in(tmp_path, content)) == places(parked)


@pytest.mark.parametrize("group", ["fleet_id", "unit", "trip_id"])
@pytest.mark.parametrize(("other_lat", "delay_s"), [(48.3, 0), (48.104, 7)], ids=["far", "too near to jump"])
def test_a_column_that_mixes_vehicles_loses(tmp_path, group, other_lat, delay_s):
    fixes = sorted(VAN + drive("other", lat=other_lat, start=START + delay_s), key=lambda fix: fix.time)
    content = table(f"{group},driver_id,id,time,lat,lon", "north,ann,{f.vehicle_id},{f.time}," + PLACE, fixes)
    assert places(fixes_in(tmp_path, content)) == places(fixes)


def test_a_fleet_that_is_larger_than_a_block(tmp_path):
    fleet = [fix._replace(vehicle_id=f"v{n}", lon=fix.lon + n / 100) for fix in VAN[:3] for n in range(7000)]
    content = table("fleet_id,id,time,lat,lon", "north,{f.vehicle_id},{f.time}," + PLACE, fleet)
    assert places(fixes_in(tmp_path, content)) == places(fleet)


def test_trips_and_shifts_do_not_replace_their_vehicle(tmp_path):
    def row(f):
        return f"van,{f.time // 200},{f.time // 15 % 2},{f.time},{f.lat},{f.lon}"

    assert places(fixes_in(tmp_path, table("fleet_no,trip_id,driver_id,time,lat,lon", row, VAN))) == places(VAN)


def test_a_vague_column_that_is_often_blank_loses(tmp_path):
    content = table(
        "trailer_id,id,time,lat,lon", lambda f: f"{'T' * (f.time > START + 200)},van,{f.time},{f.lat},{f.lon}", VAN
    )
    assert places(fixes_in(tmp_path, content)) == places(VAN)


OTHER_TIMES = {
    "constant": lambda f: START - 40,
    "the last event": lambda f: f.time // 200 * 200,
    "often blank": lambda f: f.time + 1 if f.time % 60 else "",
    "in no order": lambda f: START + f.time * 7919 % 1009,
}


@pytest.mark.parametrize("other", OTHER_TIMES)
@pytest.mark.parametrize("names", ["event_time,time", "gps_time,ts", "time,timestamp", "fix_time,t"])
def test_a_time_that_does_not_follow_the_positions_loses(tmp_path, names, other):
    content = table(f"car,{names},lat,lon", lambda f: f"van,{OTHER_TIMES[other](f)},{f.time},{f.lat},{f.lon}", VAN)
    assert places(fixes_in(tmp_path, content)) == places(VAN)


def test_a_row_number_and_a_constant_time_together(tmp_path):
    content = table("OBJECTID,trip_id,event_time,time,lat,lon", "{n},van,1700000000,{f.time}," + PLACE, VAN)
    assert places(fixes_in(tmp_path, content)) == places(VAN)


@pytest.mark.parametrize("other", ["created_at", "received"])
def test_a_clock_without_seconds_is_still_the_time(tmp_path, other):
    content = table(f"car,time,{other},lat,lon", "van,{t:%F %H:%M},{f.time}," + PLACE, VAN)
    assert {fix.time % 60 for fix in fixes_in(tmp_path, content)} == {0}


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("tracked_at,odometer,imei", "{t:%FT%TZ},{n},356938035643809"),
        ("odometer,when", "{n},{f.time}"),
        ("exported,seen", "2024-04-01T00:00:00Z,{t:%FT%TZ}"),
        ("timestamp,seen", "2024-04-01T00:00:00Z,{t:%FT%TZ}"),
        ("tempo,seen", "sol,{t:%FT%TZ}"),
        ("date,altitude,clock", "{t:%F},{n}00,{t:%T}"),
    ],
)
def test_a_lone_column_of_times_is_the_time(tmp_path, header, row):
    content = "Trips of March\n" + table(f"car,{header},lat,lon", f"van,{row}," + PLACE, VAN)
    assert places(fixes_in(tmp_path, content)) == places(VAN)


def test_a_lone_column_of_times_in_json_and_in_a_frame(tmp_path):
    records = [{"car": "van", "seen": moment(f).isoformat(), "lat": f.lat, "lon": f.lon} for f in VAN]
    assert places(fixes_in(tmp_path, json.dumps(records))) == places(VAN)
    frame = pd.DataFrame(records).astype({"seen": "datetime64[ns, UTC]"})
    assert places(fixes_of(fixes_from_frame(frame).fixes)) == places(VAN)


@pytest.mark.parametrize(
    ("header", "row", "reason"),
    [
        ("seen,sent", "{f.time},{t:%FT%TZ}", "'seen' and 'sent' both hold times"),
        ("seen", "1700000000", "no time column"),
    ],
)
def test_unnamed_times_that_do_not_decide(tmp_path, header, row, reason):
    with pytest.raises(PifError, match=f"{reason}.*--columns time="):
        read(tmp_path, table(f"car,{header},lat,lon", f"van,{row}," + PLACE, VAN))


def test_snapshots_with_an_unnamed_time(tmp_path):
    for number in range(3):
        rows = table("car,polled,lat,lon", "{f.vehicle_id},{f.time}," + PLACE, TWO[2 * number : 2 * number + 2])
        (tmp_path / f"{number}.csv").write_text(rows)
    assert places(fixes_of(read_fixes(tmp_path).fixes)) == places(TWO[:6])


@pytest.mark.parametrize("field", ["speed", "heading", "accuracy"])
def test_two_columns_for_an_optional_field_do_not_stop_the_reading(tmp_path, field):
    file = read(tmp_path, table(f"car,time,lat,lon,{field},{field.upper()}", "van,{f.time}," + PLACE + ",9,9", VAN))
    assert fixes_of(file.fixes) == [fix._replace(speed=None) for fix in VAN]
    assert f"could both be {field}, so both were left out" in file.notes[0]
