"""The manual stays true: its links lead somewhere, its commands exist, and its Python runs."""

import json
import re
import shlex
from pathlib import Path

import jsonschema
import pytest
import typer.main

from pif_engine import load_map, load_model
from pif_engine.model.files import model_from_json
from pif_engine.model.parameters import Model
from pif_engine.simulation.city import write_city
from pif_engine.simulation.fleet import simulate_fleet
from streams.cli import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def code_blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands(group=None, words=()):
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*words, name))
        else:
            yield " ".join((*words, name)), command


def unknown_options(line):
    words = shlex.split(re.split(r" [|&>#]", line)[0])[1:]
    [command] = [command for name, command in commands() if words[: len(name.split())] == name.split()]
    known = {"--help", "--config", *(name for each in command.params for name in each.opts + each.secondary_opts)}
    return [word for word in words if word.startswith("--") and word.split("=")[0] not in known]


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], target


@each_page
def test_commands_use_options_that_exist(page):
    for block in code_blocks(page, "sh"):
        for line in re.findall(r"^pif .*", block.replace("\\\n", " "), re.MULTILINE):
            assert unknown_options(line) == [], line


@pytest.mark.parametrize("name", dict(commands()))
def test_every_command_has_a_true_example(name):
    example = re.search(rf"pif {name}\b.*", dict(commands())[name].help.partition("Example")[2])
    assert unknown_options(example.group()) == []


def test_the_library_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_city(Path("city.osm.pbf"), links=1000, origin=(-122.4124, 37.7857))
    rows = simulate_fleet(load_map("city.osm.pbf"), vehicles=1).fixes.values[["time", "lat", "lon"]].tolist()
    Path("fixes.csv").write_text("vehicle_id,time,lat,lon\n" + "".join("cab,{},{},{}\n".format(*row) for row in rows))
    for block in code_blocks(ROOT / "docs" / "library.md", "python"):
        exec(block, {})
    assert re.fullmatch(r"cab \d+ m, ended: quiet\nmatched\nmatched 0\nmatched 0\n2\n", capsys.readouterr().out)


def test_the_model_example_loads():
    [block] = code_blocks(ROOT / "docs" / "models.md", "json")
    assert model_from_json(block.encode()).sigma_m == 12


def test_the_tables_of_the_model_have_its_values():
    rows = dict(
        re.findall(r"^\| `(\w+)` \| (.*) \| [^|]* \|$", (ROOT / "docs" / "models.md").read_text(), re.MULTILINE)
    )
    plain, default = Model(), load_model("default")
    fields = {name: [getattr(plain, name), getattr(default, name)] for name in vars(default)}
    expected = {name: values for name, values in fields.items() if name not in ("name", "weights", "doubts", "local")}
    expected |= {name: [weight] for name, weight in (default.weights | default.doubts).items()}
    assert {name: list(map(json.loads, cells.split(" | "))) for name, cells in rows.items()} == expected


@pytest.mark.parametrize("schema", sorted((ROOT / "schemas").glob("*.*.json")), ids=lambda path: path.stem)
def test_every_topic_has_an_example_that_fits_its_schema(schema):
    section = (ROOT / "docs" / "messages.md").read_text().partition(f"\n## {schema.stem}\n")[2].partition("\n## ")[0]
    examples = re.findall(r"^```json\n(.*?)^```", section, re.DOTALL | re.MULTILINE)
    assert examples
    for example in examples:
        jsonschema.validate(json.loads(example), json.loads(schema.read_text()))
