"""What an export needs to know of its rows, which are of links or of corridors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pif_engine.network.network import Network
from pif_engine.travel_times.corridor_times import CorridorResult
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.results import Result


class RowShapes(NamedTuple):
    """The map, the row type and the geometry of an export.

    `line_of` takes a row's first field, which names its link or corridor.
    """

    network: Network
    row: type[Result] | type[CorridorResult]
    line_of: Callable[[str], np.ndarray]


def of_links(network: Network) -> RowShapes:
    return RowShapes(network, Result, lambda link: network.link_lon_lat(network.link_index(link)))


def of_corridors(publisher: Publisher) -> RowShapes:
    return RowShapes(publisher.network, CorridorResult, lambda name: np.array(publisher.timers[name].corridor.line))
