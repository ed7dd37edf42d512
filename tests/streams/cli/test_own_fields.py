"""--keep-fields and --where on files: a car at 10 m/s and a bus at 4 m/s drive one street."""

import csv
import json

import pytest
from typer.testing import CliRunner

from pif_engine import load_history
from pif_engine.errors import PifError
from streams.cli import app
from tests.support.avenue import avenue

NOTE = '=1+1,"x"'


def pif(command, *arguments):
    result = CliRunner().invoke(app, [command, "--map", "map.osm", *arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output


def rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(autouse=True)
def fleet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    avenue().write("map.osm")
    with open("fixes.csv", "w", newline="") as file:
        writer = csv.writer(file)
        writer.writerows([["vehicle_id", "time", "lat", "lon", "Kind", "note"], ["bad", "row", "", "", "tram", ""]])
        for kind, speed_mps, note in (("car", 10, NOTE), ("bus", 4, "")):
            writer.writerows(
                [*fix[:4], kind, note] for fix in avenue().drive("AE", speed_mps, 5, vehicle_id=f"a {kind}")
            )


def test_each_output_has_the_fields_as_text(tmp_path):
    for output in ("out.csv", "out.geojson"):
        pif("match", "fixes.csv", "-o", output, "--keep-fields", "kind,note")
    cells = {(each["vehicle_id"], each["kind"], each["note"]) for each in rows("out.csv")}
    assert cells == {("a bus", "bus", ""), ("a car", "car", f"'{NOTE}")}
    trips = [each["properties"] for each in json.loads((tmp_path / "out.geojson").read_text())["features"]]
    assert [(each["kind"], each.get("note")) for each in trips] == [("bus", None), ("car", NOTE)]


@pytest.mark.parametrize("source", ["fixes.csv", "steps.jsonl", "positions.jsonl"])
def test_travel_times_and_histories_can_be_of_one_kind(source):
    if source != "fixes.csv":
        strategy = "online" if source == "positions.jsonl" else "viterbi"
        pif("match", "fixes.csv", "-o", source, "--strategy", strategy, "--keep-fields", "kind")
    link = avenue().link("BC")
    for kind, speed_mps in (("car", 10), ("bus", 4)):
        pif("travel-times", source, "-o", "times.csv", "--where", f"kind={kind}")
        speeds = [float(each["speed"]) for each in rows("times.csv")]
        assert speeds and speeds == pytest.approx([speed_mps] * len(speeds), rel=0.05)
        pif("history", source, "-o", "usual", "--timezone", "UTC", "--where", f"kind={kind}")
        sums = load_history("usual", avenue().network).sums
        assert sums.seconds[sums.links == link].sum() == pytest.approx(200 / speed_mps, rel=0.1)


def test_one_field_may_have_several_values():
    pif("match", "fixes.csv", "-o", "out.csv", "--where", "kind=bus", "--where", "kind=car", "--where", "note=")
    assert {each["vehicle_id"] for each in rows("out.csv")} == {"a bus"}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--where", "kind"], "takes FIELD=VALUE"),
        (["--where", "colour=red"], "has no field 'colour'"),
        (["--keep-fields", "colour"], "has no field 'colour'"),
        (["--where", "kind=Bus"], "selects nothing.*'bus'"),
        (["--keep-fields", "length"], "has its own"),
    ],
)
def test_a_mistake_is_explained(options, cause):
    with pytest.raises(PifError, match=cause):
        pif("match", "fixes.csv", "-o", "out.csv", *options)
