"""The lattices of many tracks as one set of arrays, so that a kernel or numpy can take them all at once."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pif_engine.filter.records import LAYER, PATH, STATE
from pif_engine.fixes import FixBatch
from pif_engine.learning.traces import Thinned, rows_at
from pif_engine.model.parameters import Model
from pif_engine.network.indexing import starts_of
from pif_engine.tracking.lattices import Lattice, lattices_of
from pif_engine.tracking.matcher import Matcher

_DTYPES: dict[str, np.dtype] = {"layers": LAYER, "states": STATE, "paths": PATH, "route_links": np.dtype("i4")}


class Trellis(NamedTuple):
    """A trellis uses the record layouts of filter/records.py. A layer with no paths begins a new lattice."""

    layers: np.ndarray
    states: np.ndarray
    paths: np.ndarray
    route_links: np.ndarray
    rows: np.ndarray  # This is the row of each layer's fix.


def without_doubts(model: Model) -> Model:
    """Returns the model without its doubts, since a trellis holds only lawful states and paths.

    It breaks where those run out.
    """
    return replace(model, doubts={})


def widened(model: Model, interval_s: float, beam: float, paths_per_state: int) -> Model:
    """Returns the model with a wider search, since learning needs to see the paths that the current weights think
    unlikely.
    """
    return replace(
        without_doubts(model),
        beam=beam + 1,
        path_beam=beam,
        paths_per_state=paths_per_state,
        max_gap_seconds=min(max(model.max_gap_seconds, 3 * interval_s), 86_400),
    )


def build_trellis(matcher: Matcher, fixes: FixBatch, thinned: Thinned) -> Trellis:
    batch = thinned.batch(fixes)
    return join_lattices(lattices_of(matcher.match(batch)), batch, thinned)


def join_lattices(lattices: list[Lattice], batch: FixBatch, thinned: Thinned) -> Trellis:
    layers, states, paths, route_links = (
        np.frombuffer(bytearray().join(getattr(lattice, name).tobytes() for lattice in lattices), dtype)
        for name, dtype in _DTYPES.items()
    )
    layers["first_state"], layers["first_path"] = starts_of(layers["state_count"]), starts_of(layers["path_count"])
    link_counts = np.array([len(lattice.route_links) for lattice in lattices], int)
    paths["first_link"] += np.repeat(starts_of(link_counts), [len(lattice.paths) for lattice in lattices])
    tracks = np.repeat([int(each.vehicle_id) for each in lattices], [len(each.layers) for each in lattices])
    return Trellis(layers, states, paths, route_links, thinned.rows[rows_at(batch, tracks, layers["time_ms"])])


def layer_of_states(trellis: Trellis) -> np.ndarray:
    return np.repeat(np.arange(len(trellis.layers)), trellis.layers["state_count"])


def layer_of_paths(trellis: Trellis) -> np.ndarray:
    return np.repeat(np.arange(len(trellis.layers)), trellis.layers["path_count"])
