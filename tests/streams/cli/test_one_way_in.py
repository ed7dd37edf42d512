"""Every command gives the same result for the same drives, in whatever form they come."""

import bz2
import gzip
import json
import lzma
import os
import random
import re
import threading
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from pif_engine import PifError, match
from pif_engine.io.unpacking import zstd
from streams.cli import app
from streams.feeds.framing import header_for
from streams.kafka.recording import RecordedMessage, encode_line
from tests.support.fix_files import zipped
from tests.support.grid import ALONG, fleet, grid

DRAWN = grid(GH={"oneway": "-1"})
FIXES = fleet(DRAWN, ALONG, 4) + fleet(DRAWN, "ABCHMNO", 3, "van", interval_s=20)
RAW = [dict(zip(("vehicle_id", "time", "lat", "lon"), fix, strict=False)) for fix in FIXES]
COMMANDS = [
    "match -o out.csv",
    "match -o out.geojson",
    "travel-times -o out.csv",
    "map check -o out.geojson",
    "history --timezone UTC -o out.npz",
]
PACKINGS = {
    "plain": bytes,
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": zstd.compress,
    "zip": lambda content: zipped({"day.jsonl": content}),
}


def lines(messages):
    return "".join(json.dumps(each) + "\n" for each in messages).encode()


def recorded(messages, header=b""):
    values = (header + json.dumps(each).encode() for each in messages)
    return b"".join(
        encode_line(RecordedMessage("t", 0, n, 0, b"k", [("h", b"1")], each)) for n, each in enumerate(values)
    )


def shuffled(messages):
    return random.Random(0).sample(messages, len(messages))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DRAWN.write("map.osm")


@pytest.fixture(scope="module")
def forms():
    result = match(DRAWN.network, FIXES)
    return {
        "fixes": lines(shuffled(RAW)),
        "steps": lines(shuffled(result.steps * 2)),
        "positions": lines(result.positions),
        "a recording of fixes, some in arrays": recorded([*RAW[10:], RAW[:10]]),
        "a framed recording of steps": recorded(shuffled(result.steps), header_for(3)),
        "a recording of every topic": recorded(shuffled(RAW + result.steps)),
    }


def run(command, *contents, is_piped=False):
    """Returns the numbers in the command's output, and the text between them."""
    paths = [Path(f"input{number}") for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.unlink(missing_ok=True)
        if is_piped:
            os.mkfifo(path)
            threading.Thread(target=path.write_bytes, args=[content], daemon=True).start()
        else:
            path.write_bytes(content)
    result = CliRunner().invoke(app, [*command.split(), "--map", "map.osm", *map(str, paths)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    if command.startswith("history"):
        with np.load("out.npz") as arrays:
            return [*arrays["passes"], *arrays["seconds"]], []
    text = Path(command.split()[-1]).read_text()
    # An offset that is rounded to centimetres may pass one more point of the road, so only a line's ends are kept.
    text = re.sub(r"(\[\[[^\]]*\]),(?:\[[^\]]*\],)*", r"\1,", text)
    words = re.split(r"(-?\d+\.\d+)", text)
    return list(map(float, words[1::2])), words[::2]


def assert_same(found, expected):
    """Messages have whole centimetres and rounded coordinates, so the last digits may differ."""
    assert found[1] == expected[1]
    assert found[0] == pytest.approx(expected[0], abs=0.11) and len(expected[0]) > 3


@pytest.mark.parametrize("command", COMMANDS)
def test_each_form_gives_the_same(command, forms):
    expected = run(command, lines(RAW))
    for content in forms.values():
        assert_same(run(command, content), expected)


@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize("command", COMMANDS)
def test_each_packing_can_come_through_a_pipe(command, packing, forms):
    for form in ("fixes", "steps"):
        assert run(command, PACKINGS[packing](forms[form]), is_piped=True) == run(command, forms[form])


@pytest.mark.parametrize("command", ["travel-times -o out.csv", "history --timezone UTC -o out.npz"])
def test_a_vehicles_steps_of_one_day_and_its_fixes_of_another_both_count(command, forms):
    next_day = lines([fix | {"time": fix["time"] + 86_400} for fix in RAW])
    assert_same(run(command, forms["steps"], next_day), run(command, forms["fixes"], next_day))


def test_steps_are_written_again_as_they_were():
    run("match -o steps.jsonl", lines(RAW))
    steps = Path("steps.jsonl").read_bytes()
    run("match -o again.jsonl", b"".join(shuffled(steps.splitlines(keepends=True))))
    assert Path("again.jsonl").read_bytes() == steps


def test_the_columns_of_a_recording_can_be_named():
    content = recorded({"unit": {"tag": each["vehicle_id"]}} | each | {"vehicle_id": None} for each in RAW)
    assert run("match --columns vehicle_id=value.unit.tag -o out.csv", content) == run("match -o out.csv", lines(RAW))


@pytest.mark.parametrize("command", ["train -o out.json", "match --explain car-0 -o out.geojson"])
def test_a_command_that_needs_fixes_says_so(command, forms):
    with pytest.raises(PifError, match="already matched, and this needs the fixes"):
        run(command, forms["steps"])
