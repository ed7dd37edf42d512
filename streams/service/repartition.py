"""The optional first stage: sends every fix on, keyed by its vehicle."""

from collections import defaultdict

from pif_engine.fixes import Fix
from streams.runtime.job import InputBatch, Output, Task
from streams.service import metrics
from streams.service.intake import Intake, fix_json

_FIXES_PER_MESSAGE = 500  # Our JSON can be much longer than the feed's own encoding.


class RepartitionTask(Task):
    def __init__(self, intake: Intake, topic: str, keys_name_vehicles: bool) -> None:
        self._intake, self._topic, self._keys_name_vehicles = intake, topic, keys_name_vehicles

    def process(self, inputs: InputBatch) -> list[Output]:
        outputs: list[Output] = []
        for record, fixes in self._intake.read(inputs, outputs):
            if self._keys_name_vehicles and record.key and record.key != fixes[0].vehicle_id.encode():
                metrics.IGNORED_KEYS.inc()
            by_vehicle: dict[str, list[Fix]] = defaultdict(list)
            for fix in fixes:
                by_vehicle[fix.vehicle_id].append(fix)
            for vehicle_id, own in by_vehicle.items():
                for start in range(0, len(own), _FIXES_PER_MESSAGE):
                    value = fix_json(own[start : start + _FIXES_PER_MESSAGE])
                    outputs.append(Output(self._topic, vehicle_id.encode(), value, record.position, own[start].time))
        return outputs
