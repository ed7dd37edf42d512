"""Collects the fixes that come after later ones, and matches each run of them as a trajectory of its own.

A tracker that has been offline sends a live fix and then its buffer, in any order. The live trajectory does not wait
for the buffer. The buffer waits in the vehicle's record until it seems complete, and is then matched as a file is.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import orjson

from pif_engine.fixes import FixBatch
from pif_engine.fixes.kept_fields import time_ms_of
from streams.runtime.job import Output, Sendable
from streams.runtime.logs import warn_now_and_then
from streams.service import metrics
from streams.service.arrivals import Arrival
from streams.service.selecting import stretches
from streams.service.stepping import Advance, Stepper, count_ends
from streams.service.vehicle import MOST_HELD_FIXES, Extras, Vehicle

SILENCE_S = 30.0
"""A run is complete after so long without a late fix, by the wall clock."""

# The clock stands still in a backlog. So a run is complete too after this much live driving without a late fix.
# This is the default lag, so the run is sent just before the live step across the gap, and travel times take the run.
_LIVE_FIXES, _LIVE_S = 2, 20.0
_WRONG_CLOCK_S = 600.0  # A fix that is this far ahead of its message's timestamp must not make the true ones late.
_ID_ENDING = "/late"
_NO_STEP = "the fix is late, and no step joins it to another late fix of its vehicle"


class LateRuns:
    """`advance` takes the fixes that are not late."""

    def __init__(self, stepper: Stepper, advance: Advance) -> None:
        self._stepper, self._advance = stepper, advance

    def step(
        self, vehicles: Mapping[str, Vehicle], arrivals: Sequence[Arrival], quiet: Collection[str]
    ) -> list[Sendable]:
        outputs: list[Sendable] = []
        live = []
        for arrival in arrivals:
            fix, vehicle = arrival.fix, vehicles[arrival.fix.vehicle_id]
            extras = vehicle.extras = vehicle.extras or Extras()
            if fix.time < extras.live_s:
                extras.late.append(arrival._replace(message=None))
                extras.live_then_s, extras.live_count = extras.live_s, 0
            else:
                live.append(arrival)
                if arrival.timestamp_ms <= 0 or fix.time <= arrival.timestamp_ms / 1000 + _WRONG_CLOCK_S:
                    extras.live_s = fix.time
                extras.live_count = min(extras.live_count + 1, _LIVE_FIXES)
            has_moved_on = extras.live_count == _LIVE_FIXES and extras.live_s - extras.live_then_s >= _LIVE_S
            if extras.late and (has_moved_on or len(extras.late) >= MOST_HELD_FIXES):
                outputs += self._match(vehicle)
        return outputs + self._advance(vehicles, live, quiet)

    def release_before(self, vehicle: Vehicle, position: float) -> list[Sendable]:
        """Matches the vehicle's run, if it has one that had come in full before `position`."""
        late = vehicle.extras.late if vehicle.extras else []
        return self._match(vehicle) if late and max(each.position for each in late) < position else []

    def _match(self, vehicle: Vehicle) -> list[Sendable]:
        assert vehicle.extras
        run, vehicle.extras.late = sorted(vehicle.extras.late, key=lambda each: each.fix.time), []
        selected = filter(None, stretches(self._stepper.choice, vehicle, run))
        return [output for stretch in selected for output in self._match_stretch(vehicle, stretch)]

    def _match_stretch(self, vehicle: Vehicle, run: list[Arrival]) -> list[Sendable]:
        """Returns the run's steps, and a rejection for each fix that none of them covers."""
        stepper, name = self._stepper, run[0].fix.vehicle_id
        try:
            estimates = stepper.matcher.match(FixBatch.of(each.fix for each in run))
            steps = estimates.rows.steps
            messages = list(stepper.labelled({name: vehicle}, estimates.smoothed_messages(), steps["start_ms"]))
        except MemoryError:
            raise
        except Exception as error:
            reason = f"the engine failed on a run of late fixes: {error!r}"
            warn_now_and_then("engine", f"{reason}, which is a bug in pif", error)
            return [stepper.reject("engine_error", reason, each) for each in run]
        metrics.FIXES.labels("late").inc(len(run))
        if not estimates.step_count:
            return [stepper.reject("late", _NO_STEP, each) for each in run]
        count_ends(estimates)
        driven = steps[steps["piece_count"] > 0]
        times_ms = np.array([[time_ms_of(each.fix.time)] for each in run])
        is_covered = ((driven["start_ms"] <= times_ms) & (times_ms <= driven["end_ms"])).any(axis=1)
        to = stepper.smoothed
        outputs: list[Sendable] = [
            Output(to.topic, name.encode(), to.frame(_marked(message))) for _, message in messages
        ]
        return outputs + [stepper.reject("late", _NO_STEP, run[row]) for row in np.flatnonzero(~is_covered)]


def _marked(message: bytes) -> bytes:
    """Marks a step as late. Its ids change too, because a live step can have the same vehicle and times."""
    step = orjson.loads(message)
    ids = {name: step[name] + _ID_ENDING for name in ("id", "trajectory_id")}
    return orjson.dumps(step | ids | {"late": True})
