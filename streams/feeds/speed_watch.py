"""Warns when a feed's speeds do not fit its positions.

One message cannot show the unit, and output must not depend on other messages. So this changes no fix.
"""

import logging
from collections.abc import Callable

import numpy as np

from pif_engine.fixes import Fix, FixBatch
from pif_engine.fixes.batch import fixes_of
from pif_engine.fixes.motion import speed_scale
from streams.feeds.errors import PartlyUnreadable

_FIRST_CHECK_FIXES, _LAST_CHECK_FIXES = 100, 6400
_VEHICLES = 100
_REST_MESSAGES = 100_000

log = logging.getLogger("pif")


class SpeedWatch:
    """A decoder that follows the first few vehicles for a while, and does so again after a rest."""

    def __init__(self, decode: Callable[[bytes], list[Fix]]) -> None:
        self._decode = decode
        self._start(0)

    def __call__(self, message: bytes) -> list[Fix]:
        self._resting -= 1
        try:
            fixes = self._decode(message)
        except PartlyUnreadable as error:
            self._watch(error.fixes if self._resting < 0 else [])
            raise
        if self._resting < 0:
            self._watch(fixes)
        return fixes

    def watch_batch(self, batch: FixBatch) -> None:
        """Watches fixes that were decoded elsewhere, each from a message of its own."""
        self._resting -= len(batch)
        if self._resting >= 0:
            return
        is_of_use = ~np.isnan(batch.values["speed"])
        if len(self._vehicle_ids) >= _VEHICLES:
            is_of_use &= np.array([name in self._vehicle_ids for name in batch.vehicle_ids], bool)[batch.vehicles]
        self._watch(fixes_of(batch.take(is_of_use)) if is_of_use.any() else [])

    def _start(self, resting: int) -> None:
        self._resting, self._next_check = resting, _FIRST_CHECK_FIXES
        self._fixes, self._vehicle_ids = list[Fix](), set[str]()

    def _watch(self, fixes: list[Fix]) -> None:
        for fix in fixes:
            if fix.speed is not None and (len(self._vehicle_ids) < _VEHICLES or fix.vehicle_id in self._vehicle_ids):
                self._vehicle_ids.add(fix.vehicle_id)
                self._fixes.append(fix)
        if len(self._fixes) >= self._next_check:
            self._next_check = 2 * len(self._fixes)
            scale = speed_scale(FixBatch.of(self._fixes))
            if is_wrong := scale is not None and scale.contradicts("m/s"):
                log.warning("the feed's speeds, once converted to m/s, are %s; check --feed-speed-unit", scale)
            if is_wrong or len(self._fixes) >= _LAST_CHECK_FIXES:
                self._start(_REST_MESSAGES)
        if self._resting < -10 * _REST_MESSAGES:  # The vehicles that it follows have left.
            self._start(0)
