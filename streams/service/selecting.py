"""Notes each fix's own fields for --keep-fields, and lets only the fixes that --where selects reach the engine."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import groupby

from pif_engine.fixes import Fix
from pif_engine.fixes.kept_fields import FieldChoice, fields_of, time_ms_of
from streams.runtime.job import Sendable
from streams.runtime.logs import warn_now_and_then
from streams.service import metrics
from streams.service.arrivals import Arrival
from streams.service.stepping import Stepper
from streams.service.vehicle import Extras, Vehicle

_SPARE_FIXES = 64  # A vehicle that is off the map gives no steps, so its fields have to be forgotten by number.


class Selector:
    def __init__(self, stepper: Stepper, lag: int) -> None:
        self._stepper, self._choice, self._most_fixes = stepper, stepper.choice, lag + _SPARE_FIXES
        self._unseen_names = set(stepper.choice.names)

    def note(self, vehicles: Mapping[str, Vehicle], fixes: Iterable[Fix]) -> None:
        for fix in fixes:
            vehicle = vehicles[fix.vehicle_id]
            vehicle.extras = vehicle.extras or Extras()
            vehicle.extras.fields.add(time_ms_of(fix.time), fields_of(fix))
            self._unseen_names.difference_update(fields_of(fix))
        if self._unseen_names and vehicles:
            warn_now_and_then("fields", f"no fix has had the field {min(self._unseen_names)!r} so far")

    def step(
        self, vehicles: Mapping[str, Vehicle], arrivals: Sequence[Arrival], quiet: Collection[str]
    ) -> list[Sendable]:
        """Steps each vehicle through its selected stretches. A fix that is left out ends the trajectory."""
        by_vehicle: dict[str, list[Arrival]] = defaultdict(list)
        for each in arrivals:
            by_vehicle[each.fix.vehicle_id].append(each)
        # The engine finishes a vehicle only after its fixes, so each further stretch takes a further call.
        calls: dict[int, tuple[list[Arrival], list[str]]] = defaultdict(lambda: ([], []))
        for name, own in by_vehicle.items():
            *ended, last = stretches(self._choice, vehicles[name], own)
            for number, stretch in enumerate(ended):
                if stretch or (number == 0 and vehicles[name].state):
                    calls[number][0].extend(stretch)
                    calls[number][1].append(name)
            calls[len(ended)][0].extend(last)
        outputs = [output for number in sorted(calls) for output in self._stepper.step(vehicles, *calls[number])]
        outputs += self._stepper.step(vehicles, [], [name for name in quiet if vehicles[name].state])
        for name in by_vehicle:
            self._bound_fields(vehicles[name])
        return outputs

    def _bound_fields(self, vehicle: Vehicle) -> None:
        if extras := vehicle.extras:
            waiting_count = vehicle.waiting_count
            extras.fields.keep_newest(self._most_fixes + waiting_count if vehicle.state or waiting_count else 1)


def stretches(choice: FieldChoice, vehicle: Vehicle, arrivals: list[Arrival]) -> list[list[Arrival]]:
    """Splits a vehicle's arrivals at those that are not selected. The first and the last stretch may be empty."""
    fields, found = (vehicle.extras or Extras()).fields, [list[Arrival]()]
    for is_selected, own in groupby(arrivals, lambda each: choice.selects(fields.at(time_ms_of(each.fix.time)))):
        if is_selected:
            found[-1] += own
        else:
            metrics.FIXES.labels("unselected").inc(len(list(own)))
            found.append([])
    return found
