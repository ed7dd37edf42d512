"""Puts the messages of `pif.smoothed` back in order, however they came and however many there are."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any

from pif_engine.drives.by_vehicle import ranks_of
from pif_engine.drives.link_lookup import LinkLookup
from pif_engine.drives.messages import ReadStep, estimates_of, read_step
from pif_engine.drives.spans import Spans, cover, overlaps
from pif_engine.fixes.kept_fields import FieldChoice
from pif_engine.io.sorting import SortedRecords
from pif_engine.network.network import Network
from pif_engine.results.estimates import Estimates

_STEPS_AT_ONCE = 5000


class StepLog:
    """A log of steps that wait on disk. One vehicle's steps, or a few thousand, are in memory at a time."""

    def __init__(self, network: Network, choice: FieldChoice | None = None) -> None:
        self._choice = choice or FieldChoice()
        self.field_names: set[str] = set()
        self.unselected_count = 0
        self.network, self._lookup = network, LinkLookup(network)
        self._records = SortedRecords()
        self._vehicles: dict[str, int] = {}
        self.on_map_count = 0
        self.off_map_count = 0
        self.repeated_count = 0
        """This counts the steps that `parts` left out because an earlier one covered their vehicle and time."""
        self.repeated_piece_count = 0

    def __len__(self) -> int:
        return self._records.count

    def add(self, message: Any) -> None:
        """Raises PifError if the message is neither a step nor the end of a trajectory."""
        step = read_step(message, self._lookup)
        self.field_names.update(step.fields or ())
        if step.pieces and not self._choice.selects(step.fields or {}):
            self.unselected_count += 1
            return
        self.on_map_count += bool(step.pieces) and step.is_on_map
        self.off_map_count += not step.is_on_map
        self._records.add(self._vehicles.setdefault(step.vehicle_id, len(self._vehicles)), tuple(step))

    def parts(self, covered_ms: Mapping[str, Spans], keeps_off_map: bool = False) -> Iterator[Estimates]:
        """Yields each of `batches` as the filter's rows."""
        return (estimates_of(self.network, steps) for steps in self.batches(covered_ms, keeps_off_map))

    def batches(self, covered_ms: Mapping[str, Spans], keeps_off_map: bool = False) -> Iterator[list[ReadStep]]:
        """Yields whole vehicles in the order of their ids, without the steps in each vehicle's `covered_ms`.

        A step that names a link of another map is left out too, unless `keeps_off_map` is set.
        """
        waiting: list[ReadStep] = []
        steps = map(ReadStep._make, self._records.in_order(ranks_of(list(self._vehicles))))
        for vehicle_id, own in groupby(steps, key=lambda step: step.vehicle_id):
            # The end of a trajectory comes before the first step of the next, which may start at the same time.
            in_order = sorted(own, key=lambda step: (step.start_ms, bool(step.pieces)))
            new = self._without_repeats(in_order, covered_ms.get(vehicle_id, []))
            waiting += (step for step in new if step.is_on_map or keeps_off_map)
            if len(waiting) >= _STEPS_AT_ONCE:
                yield waiting
                waiting = []
        if waiting:
            yield waiting

    def _without_repeats(self, steps: list[ReadStep], covered_ms: Spans) -> Iterator[ReadStep]:
        """Yields the steps that are new. A vehicle cannot drive twice at once, so their times tell a repeat.

        A live step that spans late ones only guessed at the gap, so it gives way to them.
        """
        until_ms, ended, driven = 0, set[str](), set[str]()
        late_ms: Spans = []
        for step in steps:
            if step.is_late and step.pieces:
                cover(late_ms, step.start_ms, step.end_ms, len(steps))
        for step in steps:
            is_new = step.start_ms >= until_ms and not overlaps(covered_ms, step.start_ms, step.end_ms)
            is_new &= step.is_late or not (late_ms and overlaps(late_ms, step.start_ms, step.end_ms))
            is_new &= bool(step.pieces) or step.trajectory_id in driven or not self._choice.where
            is_new &= step.end_ms > step.start_ms if step.pieces else step.trajectory_id not in ended
            if is_new:
                until_ms = step.end_ms
                driven.add(step.trajectory_id)
                ended.update(() if step.pieces else [step.trajectory_id])
                yield step
            elif step.pieces:
                self.repeated_count += 1
                self.repeated_piece_count += len(step.pieces)
