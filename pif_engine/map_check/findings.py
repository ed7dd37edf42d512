"""A place where many vehicles agree against the map."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainc

from pif_engine.map_check.density import stray_share
from pif_engine.map_check.places import points_along

PASS = np.dtype([("key", "i8"), ("vehicle", "i4"), ("time", "f8")])
"""A pass is one vehicle's evidence about whatever `key` stands for."""


class Support(NamedTuple):
    """The evidence for a finding, or the evidence against it."""

    vehicles: int = 0
    passes: int = 0

    @classmethod
    def of(cls, passes: np.ndarray) -> "Support":
        return cls(len(np.unique(passes["vehicle"])), len(passes))


@dataclass(frozen=True)
class Finding:
    kind: str
    line: np.ndarray  # The points are longitude and latitude.
    ways: list[int]
    nodes: list[int]
    passes: np.ndarray  # These are the PASS rows that support the finding. They need only `vehicle` and `time`.
    against: Support
    chance_share: float  # GPS error and odd drivers alone would make this share of all passes support the finding.
    advice: str
    fixes: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    fixes_nearby: int = 0  # This counts the fixes of all vehicles, whatever they did.

    @cached_property
    def support(self) -> Support:
        return Support.of(self.passes)

    @cached_property
    def confidence(self) -> float:
        """Returns the probability that the supporting passes are too many to be chance.

        They are compared both with the road's own passes and with all traffic nearby.
        """
        others_nearby = max(self.fixes_nearby - self.support.passes, 0)
        on_road = self._is_above(self.chance_share, self.against.passes)
        return (
            on_road * self._is_above(stray_share(self.line), others_nearby) * (1 - _LONE_DOUBT**self.support.vehicles)
        )

    def _is_above(self, share: float, others: int) -> float:
        """Returns the probability that the true share of supporting passes is above `share`.

        One vehicle is one witness, however often it passes.
        """
        vehicles, passes = self.support
        return float(1 - betainc(vehicles, 1 + others * vehicles / passes, share))

    def feature(self, rank: int) -> dict[str, Any]:
        lon, lat = points_along(self.line, np.array([0.5]))[0]
        properties = {
            "rank": rank,
            "kind": self.kind,
            "ways": self.ways,
            "nodes": self.nodes,
            "vehicles_for": self.support.vehicles,
            "vehicles_against": self.against.vehicles,
            "passes_for": self.support.passes,
            "passes_against": self.against.passes,
            "first_seen": float(self.passes["time"].min()),
            "last_seen": float(self.passes["time"].max()),
            "confidence": round(self.confidence, 3),
            "message": self.advice[0].upper() + self.advice[1:],
            "osm_url": f"https://www.openstreetmap.org/?mlat={lat:.6f}&mlon={lon:.6f}#map=18/{lat:.6f}/{lon:.6f}",
        }
        geometry = {"type": "LineString", "coordinates": self.line.round(7).tolist()}
        return {"type": "Feature", "properties": properties, "geometry": geometry}


_LONE_DOUBT = 0.7
"""The chance that one vehicle's evidence is spurious. Errors at one place are not independent, so it is set high."""


def passes_of(keys: np.ndarray, visits: np.ndarray) -> np.ndarray:
    passes = np.zeros(len(keys), PASS)
    passes["key"], passes["vehicle"], passes["time"] = keys, visits["vehicle"], visits["enter_time"]
    return passes


def by_key(passes: np.ndarray) -> dict[int, np.ndarray]:
    passes = passes[np.argsort(passes["key"], kind="stable")]
    keys, firsts = np.unique(passes["key"], return_index=True)
    return dict(zip(keys.tolist(), np.split(passes, firsts[1:]), strict=False))


class LinkTally:
    """Counts the passes and distinct vehicles of each link. No vehicle may be in two calls of `add`."""

    def __init__(self, link_count: int) -> None:
        self.vehicles, self.passes = np.zeros((2, link_count), np.int64)

    def add(self, visits: np.ndarray) -> None:
        np.add.at(self.passes, visits["link"], 1)
        np.add.at(self.vehicles, np.unique(visits["link"].astype(np.int64) << 32 | visits["vehicle"]) >> 32, 1)

    def busiest(self, links: list[int]) -> Support:
        link = max(links, key=self.passes.__getitem__)
        return Support(int(self.vehicles[link]), int(self.passes[link]))
