"""Tables of links, SUMO's networks, and layers that state their directions in unusual ways."""

import pyproj
import pytest

from pif_engine import LayerOptions, PifError, load_map
from tests.support.networks import can_drive, link_ids, link_record

PLACES = {"A": (9.0, 50.0), "B": (9.002, 50.0), "C": (9.004, 50.0), "D": (9.002, 50.002)}


def wkt(nodes):
    return f"LINESTRING ({', '.join('{} {}'.format(*PLACES[node]) for node in nodes)})"


def has_route(network, ids):
    return can_drive(network, list(map(network.link_index, ids)))


@pytest.fixture
def table(tmp_path):
    def load(header, rows, options=None):
        text = "".join(f'{name},"{wkt(name)}",{rest}\n' for name, rest in rows.items())
        (tmp_path / "links.csv").write_text(f"link_id,WKT,{header}\n{text}")
        return load_map(tmp_path / "links.csv", options)

    return load


def test_a_table_of_wkt_lines_is_read_as_any_layer_is(table):
    network = table("oneway,maxspeed,name", {"AB": 'no,36,"High\nStreet, ""old"""', "BC": "yes,,"})
    assert link_ids(network) == {"AB", "AB:reverse", "BC"} and has_route(network, ["AB", "BC"])
    link = link_record(network, "AB")
    assert (link["speed_mps"], network.road_name(link["road"])) == (10, 'High\nStreet, "old"')


def test_a_title_and_an_unnamed_column_are_passed_over_but_a_damaged_line_is_not(tmp_path):
    (path := tmp_path / "links.tsv").write_text(f"Our roads\t\t\n\tid\tgeom\n7\tAB\t{wkt('AB')}\n8\tP\tPOINT (9 50)\n")
    assert link_ids(load_map(path)) == {"AB", "AB:reverse"}
    path.write_text(path.read_text().replace("POINT", "LINE"))
    with pytest.raises(PifError, match="link 2 is not valid WKT"):
        load_map(path)


@pytest.mark.parametrize(("column", "codes"), [("dir", "0 1 -1"), ("TRAFDIR", "B FT TF"), ("code", "B FT TF")])
def test_a_column_of_directions_is_known_by_its_values(table, caplog, column, codes):
    rows = dict(zip(("AB", "BC", "BD"), codes.split(), strict=True))
    network = table(column, rows)
    assert link_ids(network) == {"AB", "AB:reverse", "BC", "BD"} and has_route(network, ["BD", "BC"])
    assert f"column {column} is taken for the direction" in caplog.text
    assert len(link_ids(table(column, rows, LayerOptions(oneway_column="")))) == 6


@pytest.mark.parametrize(
    ("column", "codes", "is_unclear"),
    [("dir", "1 2 3", True), ("direction", "T F F", True), ("pre_dir", "N NW S", False), ("bridge", "0 1 0", False)],
)
def test_other_columns_are_not_used_and_a_likely_one_is_named(table, caplog, column, codes, is_unclear):
    assert len(link_ids(table(column, dict(zip(("AB", "BC", "BD"), codes.split(), strict=True))))) == 6
    assert (f"column {column} may give directions" in caplog.text) == is_unclear == bool(caplog.text)


@pytest.mark.parametrize(("header", "both", "one"), [("source", "1", "2"), ("oneway", "False", "True")])
def test_a_layer_of_directed_edges_has_each_street_once(table, header, both, one):
    network = table(header, {"AB": both, "BA": both, "BC": one})
    assert link_ids(network) == {"AB", "BA", "BC"}
    assert link_record(network, "AB")["twin"] == network.link_index("BA")


def test_gmns_joins_links_by_their_nodes_and_follows_its_companions(tmp_path):
    nodes = "".join(f"{number},{lon},{lat}\n" for number, (lon, lat) in enumerate(PLACES.values(), 1))
    (tmp_path / "node.csv").write_text(f"node_id,x_coord,y_coord\n{nodes}")
    (path := tmp_path / "link.csv").write_text(
        "link_id,from_node_id,to_node_id,directed,free_speed,allowed_uses,geometry\n"
        'a,1,2,true,36,auto,"LINESTRING (9.002 50.00002, 9.001 50.0003, 9 50.00002)"\n'
        "b,2,3,false,36,,\nc,2,4,true,5,walk,\n"
    )
    network = load_map(path)
    assert link_ids(network) == {"a", "b", "b:reverse"} and has_route(network, ["a", "b"])
    assert network.link_lon_lat(network.link_index("a")).tolist() == [[9, 50], [9.001, 50.0003], [9.002, 50]]
    assert network.link_name(network.link_index("a"))[1:] == (1, 2) and link_record(network, "a")["speed_mps"] == 10
    (tmp_path / "config.csv").write_text("crs,speed\n4326,mph\n")
    assert link_record(load_map(path), "a")["speed_mps"] == pytest.approx(16.09, abs=0.01)
    (tmp_path / "node.csv").unlink()
    with pytest.raises(PifError, match="link 2 has no geometry"):
        load_map(path)


def sumo_net(projection="+proj=utm +zone=32 +datum=WGS84"):
    in_utm = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform
    parts = [f'<location netOffset="-500000,-5538000" projParameter="{projection}"/>']
    parts.append('<edge id=":B_0" function="internal"><lane speed="5"/></edge>')
    lanes = {
        "AB": '<lane speed="1.5" allow="pedestrian"/><lane speed="20"/><lane speed="20"/>',
        "DB": '<lane speed="9" allow="bus"/>',
    }
    for edge in ("AB", "BA", "BC", "BD", "DB"):
        own = lanes.get(edge, '<lane speed="10" disallow="tram"/>')
        parts.append(f'<edge id="{edge}" from="{edge[0]}" to="{edge[1]}" type="highway.primary">{own}</edge>')
    for name, place in PLACES.items():
        (x, y), kind = in_utm(*place), "traffic_light" if name == "B" else "priority"
        parts.append(f'<junction id="{name}" type="{kind}" x="{x - 500_000}" y="{y - 5_538_000}"/>')
    return f'<net version="1.20">{"".join(parts)}<connection from="AB" to="BC"/></net>'


def test_a_sumo_network_keeps_its_ids_lanes_signals_and_connections(tmp_path):
    (path := tmp_path / "town.net.xml").write_text(sumo_net())
    network = load_map(path)
    assert link_ids(network) == {"AB", "BA", "BC", "BD"} == link_ids(load_map(path, profile="bus")) - {"DB"}
    assert "DB" in link_ids(load_map(path, profile="bus"))
    assert link_record(network, "AB")[["speed_mps", "lanes", "signals"]].tolist() == (20, 2, 1)
    assert network.link_lon_lat(network.link_index("BD")).tolist() == [[9.002, 50], [9.002, 50.002]]
    assert has_route(network, ["AB", "BC"]) and not has_route(network, ["AB", "BD"])
    path.write_text(sumo_net(projection="!"))
    with pytest.raises(PifError, match="no projection"):
        load_map(path)
