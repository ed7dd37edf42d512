"""Runs a stage's task without Kafka, on a table in memory."""

import numpy as np

from streams.kafka.records import KafkaRecord, Records
from streams.runtime.job import InputBatch, Output
from streams.runtime.state import progress


class MemoryTable(dict):
    topic, partition, partition_count = "gps.raw", 0, 1
    state_format, memory_share = progress.VERSION, 1.0

    def __init__(self, entries=(), silences=()):
        super().__init__(entries)
        self.silences = dict(silences)

    def put(self, key, value):
        self[key] = value
        if value is None:
            del self[key]

    def put_many(self, changes, present_count):
        assert present_count == len(self.keys() & changes.keys())
        for key, value in changes.items():
            self.put(key, value)

    key_count = property(len)

    def get_many(self, keys):
        return [self.get(key) for key in keys]

    def scan(self):
        entries = sorted(self.items())
        return (entries[n : n + 2] for n in range(0, len(entries), 2))

    def silent_before(self, silence):
        return self.silences.get(silence, 0)


def inputs_of(records):
    fetched = [KafkaRecord(each.key, each.value, b"", each.offset, each.timestamp_ms) for each in records]
    return InputBatch(Records.of(fetched), np.array([each.position for each in records], np.int64))


def singly(outputs):
    """Returns the outputs with each block as its single messages."""
    found = []
    for each in outputs:
        if isinstance(each, Output):
            found.append(each)
            continue
        positions = each.sources.positions.tolist() if each.sources else [-1] * len(each.records)
        found += [Output(each.topic, one.key, one.value, at) for one, at in zip(each.records, positions, strict=True)]
    return found


class Driven:
    """A task that takes lists of records and gives single outputs. It saves after every call, if `saves` is set."""

    def __init__(self, task, saves=True):
        self.task, self.saves = task, saves

    def process(self, records):
        return self._given(self.task.process(inputs_of(records)) if records else [])

    def sweep(self):
        return map(self._given, self.task.sweep())

    def _given(self, outputs):
        if self.saves:
            self.task.save()
        return singly(outputs)
