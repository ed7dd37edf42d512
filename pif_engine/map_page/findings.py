"""The findings of `pif map check`, as one page that needs no server."""

import numpy as np
import orjson

from pif_engine.map_check.findings import Finding
from pif_engine.map_page.page import compress, render_page
from pif_engine.map_page.roads import map_facts, roads_around, roads_json
from pif_engine.network.network import Network

MOST_FIXES_SHOWN = 500


def findings_page(network: Network, findings: list[Finding], vehicle_count: int, title: str) -> bytes:
    features = [
        each.feature(rank) | {"fixes": each.fixes[:: 1 + len(each.fixes) // MOST_FIXES_SHOWN].round(6).tolist()}
        for rank, each in enumerate(findings, 1)
    ]
    shown = roads_around(network, np.zeros(0), np.concatenate([np.zeros((0, 2)), *(each.line for each in findings)]))
    report = orjson.dumps({"map": map_facts(network), "vehicles": vehicle_count, "findings": features})
    return render_page(
        title, {"roads": compress(roads_json(network, shown)), "findings": compress(report)}, "findings"
    ).html
