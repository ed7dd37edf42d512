"""Compiles the kernels into PIF_CACHE_DIR, so that a container does not do it at every start."""

import tempfile
from pathlib import Path

from pif_engine.maps.load import load_map
from pif_engine.model.files import load_model
from pif_engine.simulation.city import write_city
from pif_engine.tracking.matcher import Matcher
from pif_engine.travel_times.traversals import warm_up as warm_up_travel_times
from streams.kafka.record_format import warm_up as warm_up_records
from streams.service.app import warm_up as warm_up_matching

with tempfile.TemporaryDirectory() as folder:
    city = Path(folder, "city.osm")
    write_city(city, links=200)
    network = load_map(city, cache=False)
    warm_up_matching(Matcher(network, load_model("default")))
    warm_up_travel_times(network)
    warm_up_records()
