"""Drives whose route choice has known signs: quick, with a stated cost for each left and right turn."""

from unittest import mock

import numpy as np

from pif_engine.learning.reference import reference_by_matching
from pif_engine.learning.traces import ordered
from pif_engine.network.arrays import LEFT, RIGHT
from pif_engine.simulation import routes
from pif_engine.simulation.fleet import simulate_fleet


def drive(network, left_s=10.0, right_s=5.0, **options):
    with mock.patch.dict(routes._TURN_COSTS_S, {LEFT: left_s, RIGHT: right_s}):
        return simulate_fleet(network, **options)


def dense_reference(network, **options):
    return reference_by_matching(network, ordered(drive(network, **{"interval_s": 2, "noise_m": 3, **options}).fixes))


def true_routes(network, fleet):
    return {
        name: [np.vstack([network.link_lon_lat(link) for link in route.links])] for name, route in fleet.routes.items()
    }
