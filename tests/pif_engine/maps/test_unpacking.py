"""Archives, encodings and the limits."""

import bz2
import gzip
import io
import json
import lzma
import zipfile

import osmium
import pyarrow.parquet
import pytest

from pif_engine.errors import PifError
from pif_engine.io import json_cursor, limits, unpacking
from pif_engine.io.json_documents import json_records
from pif_engine.maps.load import load_map
from tests.support.drawn import DrawnMap
from tests.support.networks import link_ids

DRAWN = DrawnMap("A--B--C", {"AB": {"name": "Große Straße"}, "BC": {}})
XML = DRAWN.osm_xml.encode()
FEATURE = {"type": "Feature", "geometry": {"type": "LineString", "coordinates": [[9.125, 50.5], [9.126, 50.5]]}}


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


@pytest.fixture
def load(tmp_path):
    def load(name, content):
        (tmp_path / name).write_bytes(content)
        return load_map(tmp_path / name, cache=False)

    return load


@pytest.mark.parametrize(
    "members",
    [
        {"city.osm": XML},
        {"map": XML},
        {"a/City.OSM.bz2": bz2.compress(XML), "__MACOSX/a/._City.osm": b"\0", "README.txt": b"", "about.json": b"{}"},
    ],
)
def test_osm_in_a_zip(load, members):
    assert load("city.zip", zipped(members)).fingerprint == DRAWN.network.fingerprint


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, unpacking.zstd.compress])
def test_each_packing_is_read_and_its_damage_is_named(load, pack):
    assert load("city", pack(XML[:99]) + pack(XML[99:])).fingerprint == DRAWN.network.fingerprint
    with pytest.raises(PifError, match="truncated or damaged"):
        load("city", pack(XML)[:-9])


@pytest.mark.parametrize("encoding", ["utf-16-be", "utf-32-le", "utf-8-sig", "cp1252"])
def test_encodings_of_json(load, encoding, caplog):
    text = json.dumps(FEATURE | {"properties": {"name": "Große Straße"}}, ensure_ascii=False)
    assert load("roads.json", text.encode(encoding)).road_name(0) == "Große Straße"
    assert ("read as Windows-1252; if names look wrong, save it as UTF-8" in caplog.text) == (encoding == "cp1252")


def test_pbf_in_a_zip(tmp_path, load):
    with osmium.SimpleWriter(tmp_path / "city.pbf") as writer:
        osmium.apply(DRAWN.write(tmp_path / "city.osm"), writer)
    archive = zipped({"city.osm.pbf": (tmp_path / "city.pbf").read_bytes()})
    assert load("city.zip", archive).fingerprint == DRAWN.network.fingerprint


def test_a_zipped_layer_numbers_its_features_from_0(load):
    assert link_ids(load("a.zip", zipped({"a.geojson": json.dumps({"features": [FEATURE]})}))) == {"0", "0:reverse"}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped({"a.osm": XML, "b.osm": XML}), "2 maps.*a.osm, b.osm"),
        (zipped({"a.osm": XML})[:-30], "truncated"),
        (
            zipped({"a.osm": XML}).replace(b"PK\3\4\x14\0\0", b"PK\3\4\x14\0\1").replace(b"\3\x14\0\0", b"\3\x14\0\1"),
            "password",
        ),
    ],
    ids=["two maps", "cut", "locked"],
)
def test_a_bad_archive(load, content, cause):
    with pytest.raises(PifError, match=cause):
        load("city.zip", content)


@pytest.mark.parametrize(
    ("declared", "saved"), [("UTF-8", "utf-16"), ("UTF-8", "utf-8-sig"), ("windows-1252", "cp1252")]
)
def test_encodings_of_xml(load, declared, saved):
    text = f'\n<?xml version="1.0" encoding="{declared}"?>' + DRAWN.osm_xml[DRAWN.osm_xml.index("<osm") :]
    network = load("city.osm", text.encode(saved))
    assert {network.road_name(road) for road in range(2)} == {"Große Straße", ""}


@pytest.mark.parametrize("block_bytes", [1, 7, 100])
def test_json_is_the_same_wherever_blocks_end(monkeypatch, block_bytes):
    monkeypatch.setattr(json_cursor, "WINDOW_CHARACTERS", block_bytes)
    items = [FEATURE, -1.25e-7, 'é"\\' * 50, True, {}, float("inf")]
    text = json.dumps({"version": 0.6, "features": items, "elements": []}, indent=2)
    records = list(json_records(text, ("features", "elements")))
    assert records == [*(("features", item) for item in items), ("", {"version": 0.6, "features": [], "elements": []})]


@pytest.mark.parametrize("separator", ["", "\x1e"])
def test_a_sequence_of_features_with_nan_for_empty_cells(load, separator):
    rows = [{**FEATURE, "id": name, "properties": {"oneway": "yes", "maxspeed": float("nan")}} for name in "ab"]
    text = "".join(f"{separator}{json.dumps(row)}\n" for row in rows)
    assert link_ids(load("roads.geojsonseq", text.encode())) == {"a", "b"}


@pytest.mark.parametrize("start", [b"<osm>", b'{"features": [', b"<graphml>", b"PAR1"])
@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, unpacking.zstd.compress, lambda data: zipped({"a.osm": data})]
)
def test_a_bomb_is_refused(load, monkeypatch, start, pack):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_BYTES", 1000)
    with pytest.raises(PifError, match="unpacks to over 250 times"):
        load("map.gz", pack(start + b" " * 300_000))


@pytest.mark.parametrize("start", [b'<osm a="', b"<osm><!--", b"<graphml>", b'{"features": ["', b'{"elements": [{"'])
def test_a_huge_value_is_refused(load, monkeypatch, start):
    monkeypatch.setattr(limits, "MAX_LINE_CHARACTERS", 1 << 20)
    with pytest.raises(PifError, match="line 1 is longer than the limit of 1,048,576"):
        load("map", start + b"x" * (4 << 20))


def test_a_long_line_of_small_records_is_read(load, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINE_CHARACTERS", 1 << 20)
    padding = [{"geometry": None, "properties": {"note": "x" * 10_000}}] * 300
    assert link_ids(load("a.json", json.dumps({"features": [FEATURE, *padding]}).encode())) == {"1", "1:reverse"}
    assert len(link_ids(load("a.osm", XML.replace(b"</osm>", b'<a b="%b"/>' % (b"x" * 10_000) * 300 + b"</osm>")))) == 4


@pytest.mark.parametrize(
    ("start", "level"), [(b"<osm>", b"<a>"), (b"<graphml>", b"<graph>"), (b"", b"["), (b'{"elements":[', b'{"a":')]
)
def test_deep_nesting_is_refused(load, start, level):
    with pytest.raises(PifError, match="line 1 is nested more than 500 deep"):
        load("map", start + level * 100_000)


@pytest.mark.parametrize("root", [b"osm", b"graphml"])
def test_xml_entities_are_refused(load, root):
    with pytest.raises(PifError, match="declares the XML entity a"):
        load("map", b'<!DOCTYPE a [<!ENTITY a "aaaa">]><%b>&a;</%b>' % (root, root))


@pytest.mark.parametrize("use_dictionary", [True, False])
def test_a_parquet_bomb_is_refused(tmp_path, monkeypatch, use_dictionary):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_BYTES", 1000)
    table = pyarrow.table({"geometry": [None] * 1000, "note": ["x" * 10_000] * 1000})
    pyarrow.parquet.write_table(table, tmp_path / "a.parquet", compression="zstd", use_dictionary=use_dictionary)
    with pytest.raises(PifError, match="unpacks to over 250 times"):
        load_map(tmp_path / "a.parquet")
