"""The lattices behind a match, for training and evaluation."""

import sys
from typing import NamedTuple

import numpy as np

from pif_engine.results.estimates import Estimates
from pif_engine.state.layouts import read_window
from pif_engine.tracking.ending import VEHICLE_NUMBER_BYTES


class Lattice(NamedTuple):
    """A run of a vehicle's fixes, unbroken unless the model has doubts, in the record layouts of records.py."""

    vehicle_id: str
    layers: np.ndarray
    states: np.ndarray
    paths: np.ndarray
    route_links: np.ndarray


def lattices_of(estimates: Estimates) -> list[Lattice]:
    """Returns the lattices of a match.

    The matcher needs `keep_lattices`, and a strategy that holds whole trajectories: viterbi or offline.
    """
    packed, lattices, at = estimates.rows.lattice_bytes, [], 0
    while at < len(packed):
        vehicle = int.from_bytes(packed[at : at + VEHICLE_NUMBER_BYTES].tobytes(), sys.byteorder)
        window = read_window(packed[at + VEHICLE_NUMBER_BYTES :])
        at += VEHICLE_NUMBER_BYTES + window.size_bytes
        lattices.append(Lattice(estimates.vehicle_ids[vehicle], *window[1:5]))
    return lattices
