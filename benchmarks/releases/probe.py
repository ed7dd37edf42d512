"""Prints as JSON what the pif in the current folder makes of an input. It uses only what every release has.

python probe.py fixes FILE [--OPTION VALUE]...
python probe.py links MAP
"""

import json
import sys
import warnings


def fixes_in(path: str, *flags: str) -> dict[str, list]:
    """Returns each vehicle's rows of time, latitude, longitude, speed, heading and accuracy, in time order."""
    from pif_engine import ReadOptions, read_fixes

    options = {flag.lstrip("-").replace("-", "_"): value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
    if "columns" in options:
        options["columns"] = dict(pair.split("=") for pair in options["columns"].split(","))
    fixes = read_fixes(path, ReadOptions(**options)).fixes
    tracks = {}
    for vehicle, row in zip(fixes.vehicles.tolist(), fixes.values.tolist(), strict=True):
        tracks.setdefault(fixes.vehicle_ids[vehicle], []).append(row)
    return {vehicle_id: sorted(rows) for vehicle_id, rows in tracks.items()}


def links_of(path: str) -> list[str]:
    from pif_engine import load_map

    network = load_map(path)
    return sorted({network.link_id(link) for link in range(len(network.graph.links))})


if __name__ == "__main__":
    sys.path[0] = ""
    warnings.simplefilter("ignore")
    print(json.dumps({"fixes": fixes_in, "links": links_of}[sys.argv[1]](*sys.argv[2:])))
