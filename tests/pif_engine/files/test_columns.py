"""Which column is taken, and what is said about it."""

import json
import struct

import pytest

from pif_engine.errors import PifError
from pif_engine.files.fix_files import read_fixes
from pif_engine.fixes.batch import fixes_of
from tests.support.fix_files import fixes_in, read
from tests.support.trips import drive, places, table

VAN = drive()
TWO = sorted(VAN + drive("other", lat=48.3), key=lambda fix: fix.time)
PLACE = "{f.lat},{f.lon}"


@pytest.mark.parametrize(
    "names",
    [
        "Driver ID,Asset Name",
        "trip_id,Number Plate",
        "user_id,Truck No.",
        "id,vehicle.vehicle.label",
        "vehicle.trip.trip_id,vehicle.vehicle.id",
        "vehicle_trip_trip_id,vehicle_vehicle_id",
        "trip_id,ID du véhicule",
        "id,name",
    ],
)
def test_the_vehicle_beats_a_driver_a_trip_or_an_entity(tmp_path, names):
    content = table(f"{names},time,lat,lon", "{n},{f.vehicle_id},{f.time}," + PLACE, TWO)
    assert places(fixes_in(tmp_path, content)) == places(TWO)


@pytest.mark.parametrize(("name", "cell"), [("Asset", ""), ("unit", "km/h")])
def test_a_column_that_names_no_vehicle_gives_way_to_the_next(tmp_path, name, cell):
    content = table(f"speed,{name},driver_id,time,lat,lon", f",{cell}," + "{f.vehicle_id},{f.time}," + PLACE, TWO)
    file = read(tmp_path, content)
    assert places(fixes_of(file.fixes)) == places(TWO)
    assert "each 'driver_id' was taken for a vehicle" in file.notes[0]


@pytest.mark.parametrize(("name", "cell"), [("Rig", "{f.vehicle_id}"), ("trip_id", "7")])
def test_several_vehicles_read_as_one_stop_the_reading(tmp_path, name, cell):
    content = table(f"{name},time,lat,lon", cell + ",{f.time}," + PLACE, TWO)
    with pytest.raises(PifError, match=r"jump between places.*--columns vehicle_id=NAME"):
        read(tmp_path, content)
    assert read(tmp_path, content, columns={"vehicle_id": ""}).fixes.vehicle_ids == ["trip"]


def test_a_column_that_is_plainly_the_vehicle_only_gets_a_warning(tmp_path):
    content = table("id,vehicle_id,time,lat,lon", "{n},van,{f.time}," + PLACE, TWO)
    assert "jump between places" in read(tmp_path, content).notes[0]


def test_snapshots_whose_ids_are_vehicles(tmp_path):
    for number in range(len(VAN)):
        rows = table("id,time,lat,lon", "{f.vehicle_id},{f.time}," + PLACE, TWO[2 * number : 2 * number + 2])
        (tmp_path / f"{number:02}.csv").write_text(rows)
    assert places(fixes_of(read_fixes(tmp_path).fixes)) == places(TWO)


@pytest.mark.parametrize(
    "names", ["timestamp,gps_time", "time,Position Time", "Time (server),Time (GPS)", "Zeit,GPS-Zeit", "time,timestamp"]
)
def test_the_time_of_the_fix_beats_that_of_its_upload(tmp_path, names):
    content = table(f"car,{names},lat,lon", lambda f: f"van,{f.time // 75 * 75 + 80},{f.time},{f.lat},{f.lon}", VAN)
    assert places(fixes_in(tmp_path, content)) == places(VAN)


@pytest.mark.parametrize(
    "gps_time",
    [lambda f: "", lambda f: f.time % 604_800, lambda f: f.time - 315_964_782, lambda f: "07:00:00"],
    ids=["empty", "of the week", "since 1980", "no date"],
)
def test_a_gps_time_that_is_no_moment_gives_way(tmp_path, gps_time):
    content = table("car,timestamp,gps_time,lat,lon", lambda f: f"van,{f.time},{gps_time(f)},{f.lat},{f.lon}", VAN)
    assert places(fixes_in(tmp_path, content)) == places(VAN)


def test_two_times_in_different_zones(tmp_path):
    def content(delay_s):
        def row(f):
            return f"van,{f.time - 7200 + delay_s(f)},{table('', '{t:%F %T}', [f]).strip()},{f.lat},{f.lon}"

        return table("car,timestamp,gps_time,lat,lon", row, VAN)

    assert fixes_in(tmp_path, content(lambda f: 0))[0].time == VAN[0].time - 7200
    with pytest.raises(PifError, match=r"2 h apart.*--timezone"):
        read(tmp_path, content(lambda f: f.time % 60))
    assert fixes_in(tmp_path, content(lambda f: f.time % 60), timezone="+02:00")[1].time == VAN[1].time - 7200


@pytest.mark.parametrize(
    "header",
    [
        "Kennzeichen;Datum;Uhrzeit;Breitengrad;Längengrad;Geschwindigkeit (m/s)",
        "Véhicule;Date;Heure;Latitude;Longitude;Vitesse (m/s)",
        "Matrícula;Fecha;Hora;Latitud;Longitud;Velocidad",
        "Targa;Data;Ora;Latitudine;Longitudine;Velocità",
        "Veículo;Data;Hora;Latitude;Longitude;Velocidade",
        "Kenteken;Datum;Tijd;Breedtegraad;Lengtegraad;Snelheid",
        "Pojazd;Data;Godzina;Szerokość geograficzna;Długość geograficzna;Prędkość",
        "Fordon;Datum;Tid;Latitud;Longitud;Hastighet",
    ],
)
def test_headers_in_other_languages(tmp_path, header):
    fixes = fixes_in(tmp_path, table(header, "van;{t:%d.%m.%Y;%T};{f.lat};{f.lon};{f.speed}", VAN))
    assert fixes == VAN


def wkb(fix):
    return struct.pack("<BIIdd", 1, 0x20000001, 4326, fix.lon, fix.lat).hex()


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("WKT", "POINT({f.lon} {f.lat})"),
        ("geom", "SRID=4326;Point Z ({f.lon} {f.lat} 12)"),
        ("the_geom", wkb),
        ("geometry", lambda f: json.dumps({"type": "Point", "coordinates": [f.lon, f.lat]})),
        ("Lat/Lng", "({f.lat}, {f.lon})"),
        ("Position (lon, lat)", "{f.lon},{f.lat}"),
        ("Koordinaten", lambda f: f"{f.lon}°E {f.lat}°N".replace(".", ",")),
    ],
)
def test_a_position_in_one_cell(tmp_path, name, cell):
    row = (lambda f: f"van\t{f.time}\t{cell(f)}") if callable(cell) else "van\t{f.time}\t" + cell
    file = read(tmp_path, table(f"car\ttime\t{name}", row, VAN))
    assert (places(fixes_of(file.fixes)), file.notes) == (places(VAN), [])


def test_the_order_of_a_bare_pair_is_said_and_can_be_given(tmp_path):
    content = table("Location,Depot,Date,today\ncar,time,location", 'van,{f.time},"{f.lat}, {f.lon}"', VAN)
    file = read(tmp_path, content)
    assert places(fixes_of(file.fixes)) == places(VAN)
    assert "lon_lat=NAME" in file.notes[0]
    assert fixes_in(tmp_path, content, columns={"lon_lat": "location"})[0].lat == VAN[0].lon
    assert fixes_in(tmp_path, 'time,location\n0,"-122.4, 37.8"')[0][2:4] == (37.8, -122.4)
    with pytest.raises(PifError, match="'location' holds no coordinates"):
        read(tmp_path, "time,location\n0,12 Main Street")


@pytest.mark.parametrize(
    "content",
    [
        "time,lat,N/S,lon,E/W\n0,33.5,S,70.25,W",
        "time,lat,lat_dir,lon,lon_dir\n0,3330.0,s,07015.0,w",
        "time,GPSLatitude,GPSLatitudeRef,GPSLongitude,GPSLongitudeRef\n0,-33.5,South,70.25,West",
        "time,latitud,N/S,longitud,E/O\n0,33.5,S,70.25,O",
        "time,LATITUDE N/S,LONGITUDE E/W\n0,33.5S,70.25W",
        "time,lat,dir,lon,dir\n0,33.5,S,70.25,W",
        "time,latitudeE7,longitudeE7\n0,-335000000,-702500000",
    ],
    ids=range(7),
)
def test_hemispheres_and_scales(tmp_path, content):
    assert fixes_in(tmp_path, content)[0][2:4] == (-33.5, -70.25)


def test_the_hemisphere_o_needs_a_header_that_explains_it(tmp_path):
    assert fixes_in(tmp_path, "time,lat,N/S,lon,O/W\n0,48,N,11,O")[0].lon == 11
    with pytest.raises(PifError, match="east or west"):
        read(tmp_path, "time,lat,N/S,lon,E/W\n0,48,N,11,O")


def test_the_choices_name_each_column_with_its_unit_and_zone(tmp_path):
    content = table("Driver ID,Asset,Zeit,y,x,Speed (mph)", lambda f: f"d,van,2024-03-21 08:00,1,2,{f.speed}", VAN[:2])
    assert read(tmp_path, content, timezone="Europe/Oslo").choices == [
        "vehicle_id='Asset', time='Zeit' (in Europe/Oslo as given), lat='y', lon='x', "
        "speed='Speed (mph)' (mph as the header says)"
    ]
