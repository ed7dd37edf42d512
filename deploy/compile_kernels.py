"""Compiles the kernels into PIF_CACHE_DIR, so that a container does not do it at every start."""

import tempfile
from pathlib import Path

from pif_engine.model.files import load_model
from pif_engine.network.load import load_map
from pif_engine.simulation.city import write_city
from pif_engine.tracking.matcher import Matcher

with tempfile.TemporaryDirectory() as folder:
    city = Path(folder, "city.osm")
    write_city(city, links=200)
    Matcher(load_map(city, cache=False), load_model("default")).warm_up()
