"""Today's pif honours all that each release let programs rely on. A release's sample is never made again."""

import copy
import json
import subprocess
import sys

import pytest

import pif_engine
from tests.support.commands import ROOT, run_pif
from tests.support.releases import RELEASES, sample_of

# This default stopped consumers that have no zstd, so it went back to what it was before there was a flag.
CORRECTED = {("2c3bd64", f"pif {command} --compression: default") for command in ("run", "travel-times", "check")}
NOTES = ("description", "title", "$schema")


@pytest.fixture(scope="module")
def today():
    """It comes from another process, because tests add metrics and options to the ones in this."""
    program = ROOT / "tests" / "releases" / "surface.py"
    return json.loads(subprocess.run([sys.executable, program], cwd=ROOT, capture_output=True, check=True).stdout)


def broken_commands(old, new):
    for command, parameters in old.items():
        now = new.get(command, {})
        yield from (f"{command} {name}: new and required" for name in now.keys() - parameters if now[name]["required"])
        for name, was in parameters.items():
            if name not in now:
                yield f"{command} {name}: gone"
                continue
            kept = {fact: now[name][fact] == was[fact] for fact in ("is_flag", "setting")}
            kept["default"] = was["required"] or now[name]["default"] == was["default"]
            kept["required"] = now[name]["required"] <= was["required"]
            kept["takes_many"] = now[name]["takes_many"] >= was["takes_many"]
            kept["choices"] = not now[name]["choices"] or set() < set(was["choices"]) <= set(now[name]["choices"])
            kept["least"] = now[name]["least"] is None or (
                was["least"] is not None and now[name]["least"] <= was["least"]
            )
            kept["most"] = now[name]["most"] is None or (was["most"] is not None and now[name]["most"] >= was["most"])
            yield from (f"{command} {name}: {fact}" for fact, is_kept in kept.items() if not is_kept)


def broken_python(old, new):
    for name, parameters in old.items():
        if name not in new:
            yield f"{name}: gone"
            continue
        yield from (f"{name}({key}): changed" for key, was in parameters.items() if new[name].get(key) != was)
        for key, now in new[name].items():
            if key not in parameters and now["default"] is None and not str(now["place"]).startswith("VAR"):
                yield f"{name}({key}): new and required"


def broken_schema(old, new, path):
    """A schema may gain optional fields and values of an enum. All else must stay, for writers and for readers."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        yield from [] if old == new else [f"{path}: changed"]
        return
    is_list_of_fields = path.endswith("/properties")
    for key in old.keys() if is_list_of_fields else (old.keys() | new.keys()) - set(NOTES):
        if key == "enum":
            yield from [] if key in old and set(old[key]) <= set(new.get(key, ())) else [f"{path}/enum: changed"]
        else:
            yield from broken_schema(old.get(key), new.get(key), f"{path}/{key}")


def broken_promises(old, new):
    yield from broken_commands(old["commands"], new["commands"])
    yield from broken_python(old["python"], new["python"])
    yield from (f"{name}: changed" for name, was in old["metrics"].items() if new["metrics"].get(name) != was)
    for name, text in old["schemas"].items():
        yield from broken_schema(json.loads(text), json.loads(new["schemas"].get(name, "null")), name)
    yield from (f"link {each}: gone" for each in sorted(set(old["link_ids"]) - set(new["link_ids"])))


@pytest.mark.parametrize("release", RELEASES)
def test_nothing_that_was_released_is_broken(release, today):
    assert [each for each in broken_promises(sample_of(release), today) if (release, each) not in CORRECTED] == []


def test_each_kind_of_break_is_noticed(today):
    broken = copy.deepcopy(today)
    del broken["commands"]["pif match"]["--jobs"], broken["python"]["pif_engine.Tracker.step"]
    del broken["metrics"]["pif_fixes"], broken["link_ids"][0]
    broken["commands"]["pif run"]["--online-topic"]["default"] = "online"
    broken["python"]["pif_engine.match"]["lag"]["default"] = "3"
    broken["schemas"]["online"] = broken["schemas"]["online"].replace('"offset": {', '"offset_m": {', 1)
    assert set(broken_promises(today, broken)) == {
        "pif match --jobs: gone",
        "pif run --online-topic: default",
        "pif_engine.Tracker.step: gone",
        "pif_engine.match(lag): changed",
        "pif_fixes: changed",
        "online/properties/offset: changed",
        f"link {today['link_ids'][0]}: gone",
    }


def test_the_version_comes_with_those_of_the_stored_formats():
    lines = run_pif("--version").stdout.splitlines()
    assert lines[0] == f"pif {pif_engine.__version__}"
    assert "  recording: 1" in lines
    assert f"pif:{pif_engine.__version__}" in (ROOT / "deploy" / "kubernetes" / "matcher.yaml").read_text()
