"""Selects fixes by the user's own fields, and finds the fields that go with each output."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from pif_engine.drives.messages import ReadStep
from pif_engine.fixes import FixBatch
from pif_engine.fixes.kept_fields import FieldChoice, Fields, FieldTimeline, time_ms_of
from pif_engine.network.indexing import changes


class Selection:
    """Applies a choice to fixes whose labels are places in `table`."""

    def __init__(self, choice: FieldChoice, table: list[Fields]) -> None:
        self._is_selected = np.array([choice.selects(each) for each in table], bool)
        self._shown = [choice.shown(each) for each in table]

    @property
    def is_empty(self) -> bool:
        return not self._is_selected.any()

    def stretches(self, fixes: FixBatch) -> FixBatch:
        """Returns the selected fixes, in order of vehicle and time.

        Each unbroken stretch is a vehicle of its own with the same id, so that no step crosses what was left out.
        """
        assert fixes.labels is not None
        order = np.lexsort((fixes.values["time"], fixes.vehicles))
        vehicles, labels = fixes.vehicles[order], fixes.labels[order]
        is_selected = self._is_selected[labels]
        is_first = changes(vehicles) | changes(is_selected)
        names = [fixes.vehicle_ids[each] for each in vehicles[is_first].tolist()]
        input_rows = None if fixes.input_rows is None else fixes.input_rows[order]
        return FixBatch(names, np.cumsum(is_first) - 1, fixes.values[order], labels, input_rows).take(is_selected)

    def others(self, fixes: FixBatch) -> FixBatch:
        """Returns the fixes that are not selected."""
        return fixes.take(~self._is_selected[fixes.labels])

    def timelines(self, stretches: FixBatch) -> dict[str, FieldTimeline]:
        assert stretches.labels is not None
        timelines = {vehicle_id: FieldTimeline() for vehicle_id in stretches.vehicle_ids}
        columns = stretches.vehicles.tolist(), stretches.values["time"].tolist(), stretches.labels.tolist()
        for vehicle, seconds, label in zip(*columns, strict=True):
            timelines[stretches.vehicle_ids[vehicle]].add(time_ms_of(seconds), self._shown[label])
        return timelines


def timelines_of_steps(steps: Iterable[ReadStep], choice: FieldChoice) -> dict[str, FieldTimeline]:
    timelines: dict[str, FieldTimeline] = defaultdict(FieldTimeline)
    for step in steps:
        timelines[step.vehicle_id].add(step.start_ms, choice.shown(step.fields or {}))
    return timelines
