"""`pif` with the fault that the variable FAULT names. Workers are forked, so they inherit it.

`poison` makes the engine raise on a fix at latitude 66.6. `slow` lets the matching stage take one record a round.
"""

import os
import time

from pif_engine.tracking.matcher import Matcher
from streams.cli import main
from streams.runtime.partition import Partition

POISON_LAT = 66.6


def poisoned(step):
    def step_or_raise(matcher, vehicle_ids, packed, spans, fixes, quiet=()):
        if POISON_LAT in fixes.values["lat"]:
            raise ZeroDivisionError
        return step(matcher, vehicle_ids, packed, spans, fixes, quiet)

    return step_or_raise


def slowed(take):
    def take_few(partition, most_records, *limits):
        time.sleep(0.02)
        return take(partition, 1 if partition.is_internal else most_records, *limits)

    return take_few


if __name__ == "__main__":
    if os.environ["FAULT"] == "poison":
        Matcher.step_packed = poisoned(Matcher.step_packed)
    else:
        Partition.take = slowed(Partition.take)
    main()
