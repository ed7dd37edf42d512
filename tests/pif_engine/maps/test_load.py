import pickle
import subprocess
import sys
from pathlib import Path

import pytest

from pif_engine import match
from pif_engine.errors import PifError
from pif_engine.maps.load import load_map
from pif_engine.maps.source.layer_options import LayerOptions
from pif_engine.network.arrays import WRONG_WAY
from pif_engine.network.network import Network
from tests.support.drawn import DrawnMap
from tests.support.networks import link_ids, link_record

DRAWN = DrawnMap("A--B--C", {"AB": {"name": "High Street"}, "BC": {"oneway": "yes"}})


@pytest.fixture
def path(tmp_path):
    return DRAWN.write(tmp_path / "map.osm")


def test_the_cache_goes_by_content_not_by_name(path, map_cache):
    load_map(path)
    load_map(DRAWN.write(path.with_name("copy.osm")))
    assert len(list(map_cache.iterdir())) == 1
    path.write_text(DRAWN.osm_xml.replace('v="yes"', 'v="no" '))
    assert len(load_map(path).graph.links) == 4


def test_a_warm_load_imports_no_importer(path):
    load_map(path)
    program = "import sys; from pif_engine.maps.load import load_map; load_map(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program, path], text=True).split()
    assert "numpy" in modules
    assert not {"osmium", "scipy.sparse", "networkx", "pif_engine.maps.compiler.stages"}.intersection(modules)


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-1], lambda b: b[:8] + b"\x63" + b[9:], lambda b: b[:30] + b"\0" + b[31:]]
)
def test_a_damaged_cache_file_is_rebuilt(path, map_cache, damage):
    load_map(path)
    (cached,) = map_cache.iterdir()
    whole = cached.read_bytes()
    cached.write_bytes(damage(whole))
    assert link_ids(load_map(path)) == link_ids(DRAWN.network)
    assert cached.read_bytes() == whole


def test_arrays_are_read_only_and_a_pickle_shares_the_file(path):
    network = load_map(path)
    arrays = [
        each for graph in (network.lenient, DRAWN.network.lenient) for each in graph if not isinstance(each, tuple)
    ]
    assert all(array.flags.aligned and not array.flags.writeable for array in arrays)
    assert len(pickle.dumps(network)) < 500
    assert pickle.loads(pickle.dumps(network)).fingerprint == network.fingerprint


def test_version_1_of_the_compiled_file_opens():
    network = Network(Path(__file__).parent / "samples" / "version_1.pifmap")
    assert link_ids(network) == {"1:65:66", "1:66:65", "2:66:67"}
    link = link_record(network, "1:65:66")
    assert (round(link["length_m"]), network.road_name(link["road"])) == (30, "High Street")
    # A change of fingerprint would end every stored trajectory at an upgrade.
    assert network.fingerprint == DRAWN.network.fingerprint


@pytest.mark.parametrize("version", [2, 3])
def test_a_later_version_of_the_compiled_file_opens(version):
    network = Network(Path(__file__).parent / "samples" / f"version_{version}.pifmap")
    assert (network.fingerprint, link_ids(network)) == (DRAWN.network.fingerprint, link_ids(DRAWN.network))
    assert network.lenient.links["broken_rule"][network.link_index("2:67:66")] == WRONG_WAY


def test_a_version_1_map_can_be_matched_on():
    network = Network(Path(__file__).parent / "samples" / "version_1.pifmap")
    assert match(network, DRAWN.fixes([(5, 0), (25, 0)], 5)).trajectories[0].length_m == pytest.approx(20, abs=0.1)


def test_files_that_are_not_maps(tmp_path, path):
    (tmp_path / "empty.pbf").touch()
    (tmp_path / "fixes.csv").write_text("vehicle_id,time,lat,lon\n")
    causes = {"absent.pbf": "No such file", "empty.pbf": "is empty", "fixes.csv": "not an OSM file", "": "a folder"}
    for name, cause in causes.items():
        with pytest.raises(PifError, match=cause):
            load_map(tmp_path / name)
    with pytest.raises(PifError, match="only for a GeoJSON"):
        load_map(path, LayerOptions(id_column="ID"))
