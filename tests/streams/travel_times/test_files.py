import gzip
import json

import pytest
from typer.testing import CliRunner

from pif_engine.errors import PifError
from streams.cli import app
from streams.feeds.framing import header_for
from streams.kafka.recording import RecordedMessage, encode_line
from tests.support.avenue import avenue, crossing, estimate, write_lines
from tests.support.commands import run_pif

TWO_CABS = crossing(20, vehicle="a") + crossing(40, vehicle="b")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    avenue().write("map.osm")
    write_lines(tmp_path / "steps.jsonl", TWO_CABS)
    return tmp_path


def travel_times(arguments):
    result = CliRunner().invoke(app, ["travel-times", "--map", "map.osm", *arguments.split()], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stderr


def written(folder):
    return [json.loads(line) for line in (folder / "out.jsonl").read_text().splitlines()]


def recording(messages, header=b""):
    values = [header + json.dumps(each).encode() for each in messages]
    return b"".join(encode_line(RecordedMessage("t", 0, n, 0, None, [], value)) for n, value in enumerate(values))


def test_the_output_of_pif_match_becomes_speeds(folder):
    write_lines(folder / "fixes.jsonl", [each._asdict() for each in avenue().drive([(50, 0), (750, 0)], 8, 5)])
    run_pif("match", "--map", "map.osm", "fixes.jsonl", "-o", "matched.jsonl")
    report = run_pif("travel-times", "--map", "map.osm", "matched.jsonl", "-o", "speeds.csv", "--osrm").stderr
    assert (folder / "speeds.csv").read_text() == "66,67,29\n67,68,29\n"
    assert "2 used, 2 partial" in report


@pytest.mark.parametrize("header", [b"", header_for(7)])
def test_a_recording_with_repeats_gives_what_the_plain_file_does(folder, header):
    (folder / "recording.gz").write_bytes(gzip.compress(recording(TWO_CABS * 2, header)))
    travel_times("recording.gz -o out.jsonl")
    assert written(folder) == [each.message() for each in estimate(TWO_CABS)]


def test_a_link_driven_against_the_map_counts_only_on_request(folder):
    messages = crossing()
    messages[0]["links"][1]["broken_rule"] = "one_way"
    write_lines(folder / "steps.jsonl", messages)
    assert "0 used, 2 partial, 1 broken_rule" in travel_times("steps.jsonl -o out.jsonl")
    assert "1 used" in travel_times("steps.jsonl -o out.jsonl --count-broken-rules")


def test_a_recording_of_travel_times_is_exported_at_its_last_revision(folder):
    early, final = (estimate(messages)[0].message() for messages in (TWO_CABS[:2], TWO_CABS))
    (folder / "recording").write_bytes(recording([early, final, early]))
    travel_times("recording -o out.jsonl")
    assert written(folder) == [final]
    assert "--min-vehicles" in travel_times("recording -o out.jsonl --min-vehicles 3")
    assert written(folder) == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_bad_line_is_named_and_the_rest_is_used(folder, encoding):
    path = folder / "steps.jsonl"
    path.write_text(path.read_text() + '\n{"links": [', encoding, newline="\r\n")
    report = travel_times("steps.jsonl -o out.jsonl")
    assert "steps.jsonl line 6: it is not JSON" in report and "4 read, 1 unreadable" in report
    assert written(folder)[0]["vehicles"] == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "give --broker"),
        ("steps.jsonl", "as in -o"),
        ("-o out.jsonl", "need a FILE"),
        ("steps.jsonl -o out.xlsx", "end its name in"),
        ("steps.jsonl -o steps.jsonl", "is one of the inputs"),
        ("absent.jsonl -o out.jsonl", "absent.jsonl: No such file"),
        ("/dev/null -o out.jsonl", "no fixes in /dev/null.*it is empty"),
        ("broken.jsonl -o out.jsonl", "line 1: links is missing.*output of `pif match`"),
        ("elsewhere.jsonl -o out.jsonl", "not in --map"),
        ("steps.jsonl times.jsonl -o out.jsonl", "one kind or the other"),
        ("--broker 127.0.0.1:9 --late-seconds 5", "--late-seconds must be above 90"),
        ("--broker 127.0.0.1:9 --smoothed-topic t --travel-times-topic t", "different topics"),
    ],
)
def test_a_mistake_is_explained_and_keeps_the_old_output(folder, arguments, message):
    write_lines(folder / "broken.jsonl", [{"alternatives": [], "probability": 1}])
    write_lines(folder / "times.jsonl", [each.message() for each in estimate(TWO_CABS)])
    (folder / "elsewhere.jsonl").write_text((folder / "steps.jsonl").read_text().replace("200.0", "350.0"))
    (folder / "out.jsonl").write_text("old")
    with pytest.raises(PifError, match=message):
        travel_times(arguments)
    assert (folder / "out.jsonl").read_text() == "old"


def test_fixes_and_a_recording_of_them_give_what_their_steps_give(tmp_path):
    fixes = [fix for car in "ab" for fix in avenue().drive([(20, 0), (780, 0)], 8, 15, vehicle_id=car)]
    records = [dict(zip(("vehicle_id", "time", "lat", "lon"), fix, strict=False)) for fix in fixes]
    common = {"pif_recording": 1, "topic": "gps.raw", "partition": 0, "timestamp_ms": 0, "key": None, "headers": []}
    write_lines(tmp_path / "fixes.jsonl", records)
    write_lines(tmp_path / "recording.jsonl", [common | {"offset": n, "value": each} for n, each in enumerate(records)])

    def run(command, source, output):
        arguments = [command, "--map", avenue().write(tmp_path / "map.osm"), tmp_path / source, "-o", tmp_path / output]
        CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        return (tmp_path / output).read_text()

    run("match", "fixes.jsonl", "steps.jsonl")
    of_steps, *others = (run("travel-times", f"{name}.jsonl", "out.csv") for name in ("steps", "fixes", "recording"))
    assert others == [of_steps] * 2 and len(of_steps.splitlines()) == 3
