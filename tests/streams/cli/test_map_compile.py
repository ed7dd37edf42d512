"""`pif map compile`, and the file that it writes."""

import gzip

import pytest

from pif_engine import PifError, load_map
from pif_engine.maps.source.layer_options import LayerOptions
from tests.support.commands import run_pif
from tests.support.map_page import town, town_files


@pytest.fixture
def files(tmp_path):
    source, fixes = town_files(tmp_path, town().drive([(50, 5), (550, 5)], interval_s=10))
    run_pif("map", "compile", source, "-o", tmp_path / "town.pifmap")
    return source, tmp_path / "town.pifmap", fixes


def test_the_file_gives_the_same_steps_as_its_source_which_it_no_longer_needs(files, tmp_path):
    source, compiled, fixes = files
    run_pif("match", "--map", source, fixes, "-o", tmp_path / "a.jsonl")
    source.unlink()
    run_pif("match", "--map", compiled.rename(tmp_path / "any name"), fixes, "-o", tmp_path / "b.jsonl")
    assert (tmp_path / "b.jsonl").read_text() == (tmp_path / "a.jsonl").read_text() != ""


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda content: content[:-100], "not a whole compiled map.*pif map compile"),
        (lambda content: content[:8] + b"\x09" + content[9:], "version 9.*pif map compile"),
        (lambda content: content[:30] + b"\0" + content[31:], "damaged.*pif map compile"),
        (gzip.compress, "unpack it first"),
    ],
)
def test_a_file_that_cannot_be_read_says_what_to_do(files, damage, cause):
    _, compiled, _ = files
    compiled.write_bytes(damage(compiled.read_bytes()))
    with pytest.raises(PifError, match=cause):
        load_map(compiled)


def test_map_info_finds_a_changed_byte(files):
    _, compiled, _ = files
    content = bytearray(compiled.read_bytes())
    content[len(content) // 2] ^= 1
    compiled.write_bytes(content)
    assert "checksum is wrong" in run_pif("map", "info", compiled, status=1).stderr


def test_the_file_keeps_the_choices_that_it_was_compiled_with(files, caplog):
    source, compiled, _ = files
    with pytest.raises(PifError, match="compile it again with --profile bus"):
        load_map(compiled, profile="bus")
    with pytest.raises(PifError, match="were chosen by `pif map compile`"):
        load_map(compiled, LayerOptions(id_column="id"))
    run_pif("map", "compile", source, "-o", compiled, "--profile", "bus")
    assert load_map(compiled, profile="bus").profile == "bus" and not caplog.text
    assert load_map(compiled).profile == "bus" and "compiled with, bus" in caplog.text


def test_a_failure_leaves_the_source_and_the_earlier_file_alone(files):
    source, compiled, fixes = files
    before = source.read_bytes(), compiled.read_bytes()
    assert "one of the inputs" in run_pif("map", "compile", source, "-o", source, status=1).stderr
    assert "not an OSM file" in run_pif("map", "compile", fixes, "-o", compiled, status=1).stderr
    assert "compiled already" in run_pif("map", "compile", compiled, "-o", source, status=1).stderr
    assert (source.read_bytes(), compiled.read_bytes()) == before
