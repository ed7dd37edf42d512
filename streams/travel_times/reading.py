"""Reads a round of `pif.smoothed`: the usual messages in arrays, and the others one by one."""

from typing import NamedTuple

import numpy as np
import orjson

from pif_engine.drives.messages import ReadStep, read_step
from pif_engine.drives.step_batch import StepBatch
from pif_engine.drives.usual_steps import read_usual_steps
from pif_engine.fixes.kept_fields import Fields
from pif_engine.travel_times.publishing import Publisher
from streams.feeds.framing import all_unframed
from streams.kafka.records import Records


class RoundOfSteps(NamedTuple):
    """Step `i` is record `places[i]`, and has the user's fields `fields[field_sets[i]]`.

    `problems` has the offset and the fault of each record that is no step.
    """

    steps: StepBatch
    places: np.ndarray
    fields: list[Fields | None]
    field_sets: np.ndarray
    problems: list[tuple[int, str]]


def read_round(records: Records, publisher: Publisher) -> RoundOfSteps:
    messages = all_unframed(records.texts("value"))
    usual = read_usual_steps(messages, publisher.finder)
    if len(usual.steps) == len(records):
        return RoundOfSteps(*usual, problems=[])
    unusual = np.setdiff1d(np.arange(len(records)), usual.numbers)
    others: dict[int, ReadStep] = {}
    problems = []
    for place, message in zip(unusual.tolist(), messages.take(unusual).as_bytes(), strict=True):
        try:
            others[place] = read_step(orjson.loads(message), publisher.lookup)
        except MemoryError:
            raise
        except Exception as error:
            problems.append((int(records.rows["offset"][place]), str(error)))
    steps = usual.steps.followed_by(StepBatch.of(publisher.network, list(others.values())))
    places = np.concatenate([usual.numbers, np.array(list(others), np.int64)])
    fields = usual.fields + [each.fields for each in others.values()]
    field_sets = np.concatenate([usual.field_sets, np.arange(len(usual.fields), len(fields))])
    order = np.argsort(places)
    return RoundOfSteps(steps.take(order), places[order], fields, field_sets[order], problems)
