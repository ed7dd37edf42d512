"""A map's size, extent and connectivity."""

from typing import Any

import numpy as np

from pif_engine.network.arrays import ROAD_CLASSES
from pif_engine.network.connectivity import link_components, turn_matrix
from pif_engine.network.indexing import changes
from pif_engine.network.network import Network


def summarise(network: Network) -> dict[str, Any]:
    """Returns the map's summary.

    Counts leave out the copies of links that carry restrictions, and lengths count a two-way road once.
    """
    graph, lawful = network.lenient, network.lenient.links[: network.lawful_link_count]
    is_original = lawful["original"] == np.arange(len(lawful))
    links, roads = lawful[is_original], lawful[changes(lawful["road"])]
    class_km = np.bincount(roads["road_class"], roads["length_m"], len(ROAD_CLASSES)) / 1000
    matrix = turn_matrix(lawful, graph.turns)
    strong, weak = link_components(matrix, "strong"), link_components(matrix, "weak")
    largest = np.unique(lawful["original"][strong == np.bincount(strong).argmax()])
    return {
        "links": len(links),
        "roads": len(roads),
        "turns": int(links["turn_count"].sum()),
        "one_way_links": int(np.count_nonzero(links["twin"] < 0)),
        "limited_links": int(np.count_nonzero(links["is_limited"])),
        "links_with_signals": int(np.count_nonzero(links["signals"])),
        "links_with_stop_signs": int(np.count_nonzero(links["stop_signs"])),
        "restrictions_applied": network.restrictions_applied,
        "restrictions_ignored": network.restrictions_ignored,
        "length_km": round(float(class_km.sum()), 3),
        "length_km_by_class": dict(zip(ROAD_CLASSES, class_km.round(3).tolist(), strict=True)),
        "extent": network.extent._asdict(),
        "separate_parts": len(np.unique(weak[is_original])),
        "mutually_reachable_links": len(largest),
        "links_with_no_way_on": int(np.count_nonzero(links["turn_count"] == 0)),
        "memory_bytes": network.size_bytes,
        "fingerprint": network.fingerprint.hex(),
    }
