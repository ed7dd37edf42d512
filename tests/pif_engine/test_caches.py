"""A change to the code must never be served from a cache that older code filled."""

import shutil
import subprocess
import sys

import pytest

from tests.support.commands import ROOT

KEYS = {
    "kernels": "from pif_engine.jit.cache import _source_digest as key; print(key())",
    "maps": "from pif_engine.maps.load import _content_key as key, Path; print(key(Path('map'), None, 'car'))",
}


@pytest.mark.parametrize(
    ("cache", "source"),
    [("kernels", "filter/doubts/skips.py"), ("maps", "maps/compiler/turns.py"), ("maps", "io/text.py")],
)
def test_a_change_in_a_sub_package_changes_the_key(tmp_path, cache, source):
    def key():
        return subprocess.run([sys.executable, "-c", KEYS[cache]], cwd=tmp_path, capture_output=True, check=True).stdout

    shutil.copytree(ROOT / "pif_engine", tmp_path / "pif_engine")
    (tmp_path / "map").write_text("<osm/>")
    before = key()
    with (tmp_path / "pif_engine" / source).open("a") as file:
        file.write("CHANGED = True\n")
    assert key() != before
