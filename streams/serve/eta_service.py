"""`pif eta` as a service: GeoJSON routes in, trip times out."""

import asyncio
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any

import numpy as np
import orjson

from pif_engine.drives.user_routes import features_of, line_of
from pif_engine.errors import PifError
from pif_engine.geodesy import to_xyz
from pif_engine.history.history import History
from pif_engine.history.trips import trips
from streams.serve.answers import EtaAnswer, TripTime
from streams.serve.limits import ServeLimits
from streams.serve.refusal import Refusal


class EtaService:
    def __init__(self, history: History, limits: ServeLimits, threads: Executor) -> None:
        self._history, self._limits, self._threads = history, limits, threads

    def warm_up(self, line: list[tuple[float, float]]) -> None:
        """Builds what the history keeps for its first route now, rather than in the first request."""
        list(trips(self._history, [example_route(line)], None))

    async def answer(self, body: bytes) -> EtaAnswer:
        return await asyncio.get_running_loop().run_in_executor(self._threads, self._answer, body)

    def _answer(self, body: bytes) -> EtaAnswer:
        try:
            features = features_of(orjson.loads(body))
        except (orjson.JSONDecodeError, PifError) as error:
            raise Refusal("InvalidQuery", f"the body is not GeoJSON routes: {error}") from None
        if len(features) > self._limits.max_coordinates:
            most = self._limits.max_coordinates
            raise Refusal("TooBig", f"there are {len(features):,} routes, and --max-coordinates allows {most:,}")
        length_km, most_km = sum(map(_length_m, features)) / 1000, self._limits.max_routes_m / 1000
        if length_km > most_km:
            raise Refusal(
                "TooBig", f"the routes have {length_km:,.1f} km in all, and --max-coordinates allows {most_km:,.1f} km"
            )
        return EtaAnswer("Ok", [TripTime(**trip._asdict()) for trip in trips(self._history, features, None)])


def example_route(line: list[tuple[float, float]]) -> dict[str, Any]:
    return {
        "type": "Feature",
        "properties": {"id": "example", "start_time": "2025-03-04T08:30"},
        "geometry": {"type": "LineString", "coordinates": line},
    }


def _length_m(feature: Any) -> float:
    # A route that has no usable line costs nothing, and its trip says what is wrong with it.
    with suppress(PifError):
        return float(np.linalg.norm(np.diff(to_xyz(*line_of(feature).T), axis=0), axis=1).sum())
    return 0.0
