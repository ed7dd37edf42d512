"""Each part imports only the parts before it, so the code can be read from the top of this list down."""

import ast
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parent.parent
ENGINE = """__version__ errors geodesy io cache jit fixes network maps crf model discovery filter results state tracking
    files drives learning evaluation history travel_times exports map_check map_page simulation explain api spark
    __init__"""
STREAMS = """__init__ terminal text_files kafka runtime feeds checks faust_topics inputs matching_files
    matching_tables service travel_times hosts view serve demo cli __main__"""
ORDER = [f"pif_engine.{part}" for part in ENGINE.split()] + [f"streams.{part}" for part in STREAMS.split()]
SOURCES = {
    path.relative_to(ROOT): ast.parse(path.read_text())
    for package in ("pif_engine", "streams")
    for path in (ROOT / package).rglob("*.py")
}


def part_of(path):
    return ".".join(path.with_suffix("").parts[:2])


def imports(tree):
    """Anywhere in the file, so that an import inside a function counts too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imported_by(prefix):
    return {name for path, tree in SOURCES.items() if part_of(path).startswith(prefix) for name in imports(tree)}


def test_every_part_has_a_place_in_the_order():
    assert {part_of(path) for path in SOURCES} == set(ORDER) - {"pif_engine.__version__"}


def test_no_import_runs_upward():
    upward = []
    for path, tree in SOURCES.items():
        for name in imports(tree):
            if name.startswith(("pif_engine", "streams")):
                part = ".".join(name.split(".")[:2])
                part = part if part in ORDER else name.split(".")[0] + ".__init__"
                if ORDER.index(part) > ORDER.index(part_of(path)):
                    upward.append(f"{path} imports {name}")
    assert upward == []


def test_the_engine_knows_nothing_of_kafka():
    assert not {name.split(".")[0] for name in imported_by("pif_engine")} & {"faust", "aiokafka", "confluent_kafka"}


def test_the_crf_knows_nothing_of_roads():
    assert {name.split(".")[1] for name in imported_by("pif_engine.crf") if "pif_engine" in name} == {"crf", "jit"}


def test_a_public_class_name_means_one_thing():
    """The Faust records are left out, because they share the names of the typed dicts for the same messages."""
    trees = [tree for path, tree in SOURCES.items() if path.name != "faust_topics.py"]
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []
