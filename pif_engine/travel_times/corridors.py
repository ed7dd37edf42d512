"""Corridors: users' named routes, laid on the map."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pif_engine.drives.user_routes import RouteFinder, UserRoute, features_of, line_of, name_of
from pif_engine.errors import PifError
from pif_engine.fixes.values import MAX_ID_BYTES
from pif_engine.network.network import Network

_OVERSHOOT_M = 10.0  # A line that was drawn from a junction may start this far up another street.


class Corridor(NamedTuple):
    """A corridor on the map.

    `shares` has the part of each link that it covers, by link id, and `line` is the user's own.
    """

    name: str
    shares: dict[str, float]
    line: list[list[float]]
    breaks_rule: bool = False


def corridors_of(document: Any, network: Network) -> list[Corridor]:
    """Returns the corridors of a GeoJSON document.

    Raises PifError for any that cannot be followed, since its results would never come.
    """
    names, lines = [], []
    for number, feature in enumerate(features_of(document), 1):
        name = name_of(feature, "id", "name") if isinstance(feature, Mapping) else None
        if not name or len(name.encode(errors="replace")) > MAX_ID_BYTES:
            raise PifError(f"corridor {number} needs the property id or name, of up to {MAX_ID_BYTES} bytes")
        try:
            lines.append(line_of(feature))
        except PifError as error:
            raise PifError(f"corridor {name!r}: {error}") from None
        names.append(name)
    if not names:
        raise PifError("it holds no corridor")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise PifError(f"several corridors are called {repeated[0]!r}; give each its own id, also for each direction")
    corridors = []
    for name, line, route in zip(names, lines, RouteFinder(network).routes(lines), strict=True):
        if route.problem:
            raise PifError(f"corridor {name!r}: {route.problem}; draw it along the roads, in the direction of travel")
        corridors.append(Corridor(name, _shares(route, network), line.tolist(), route.breaks_rule))
    return corridors


def _shares(route: UserRoute, network: Network) -> dict[str, float]:
    links = network.lenient.links
    originals, which = np.unique(links["original"][route.pieces["link"]], return_inverse=True)
    shares = np.bincount(which, route.pieces["share"])
    metres = shares * links["length_m"][originals]
    is_kept = (shares > 0.5) | (metres >= min(_OVERSHOOT_M, metres.max()))
    return dict(zip(map(network.link_id, originals[is_kept].tolist()), shares[is_kept].round(4).tolist(), strict=True))
