"""A straight road whose links have ids that are hard to write, and two that are not."""

import functools
import tempfile
from pathlib import Path

from pif_engine.maps.load import load_map
from tests.support.layers import write_layer

NAMES = ["plain", "Straße 東", 'say "hi"\\', "1:2:3", 7]


@functools.cache
def odd_names():
    rows = [([[10 + n / 500, 50], [10 + (n + 1) / 500, 50]], {"link_id": name}) for n, name in enumerate(NAMES)]
    with tempfile.TemporaryDirectory() as folder:
        return load_map(write_layer(Path(folder, "odd.geojson"), rows), cache=False)
