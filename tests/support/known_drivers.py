"""Simulated drives whose noise and dislike of turns are known."""

from unittest import mock

import numpy as np

from pif_engine.learning.traces import ordered
from pif_engine.learning.true_routes import reference_from_routes
from pif_engine.network.arrays import LEFT, RIGHT
from pif_engine.simulation import routes
from pif_engine.simulation.fleet import simulate_fleet


def drive(network, left_s=20.0, right_s=6.0, **options):
    with mock.patch.dict(routes._TURN_COSTS_S, {LEFT: left_s, RIGHT: right_s}):
        return simulate_fleet(network, **options)


def true_routes(network, fleet):
    return {
        name: [np.vstack([network.link_lon_lat(link) for link in route.links])] for name, route in fleet.routes.items()
    }


def true_reference(network, fleet):
    return reference_from_routes(network, ordered(fleet.fixes), true_routes(network, fleet))
