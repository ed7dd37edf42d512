"""Where a message between two stages came from, by which the later stage drops what a crash has repeated.

Its header names the partition and the position of the record that gave it, and its number among that one's outputs.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pif_engine.jit import kernel
from pif_engine.jit.memory import copy_bytes
from pif_engine.jit.texts import Texts, as_array, is_same_text
from pif_engine.network.indexing import changes, distinct
from streams.kafka.records import Records, header_value, headers_named
from streams.runtime.job import OutputBlock

_HEADER_NAME = "pif-origin"
_ORIGIN = np.dtype([("partition", "<i4"), ("position", "<i8"), ("number", "<i4")])
_ORIGIN_BYTES = _ORIGIN.itemsize
_BEFORE_ALL = np.iinfo(np.int64).min, 0
_FRONT = headers_named(_HEADER_NAME, [bytes(_ORIGIN_BYTES)])[0][:-_ORIGIN_BYTES]
_HEADERS = np.dtype([("front", f"S{len(_FRONT)}"), *_ORIGIN.descr])
"""These are the encoded headers of a record that has only its origin."""


def merged_with_origins(by_partition: Mapping[int, list[OutputBlock]]) -> OutputBlock:
    """Returns the messages for a later stage, each with its origin.

    Each partition's messages stay in order, and those of different partitions are merged by time.
    """
    blocks = [block for own in by_partition.values() for block in own]
    records = Records.concatenated([each.records for each in blocks])
    headers, times_s = np.empty(len(records), _HEADERS), np.empty(len(records))
    headers["front"], end = _FRONT, 0
    for partition, own in by_partition.items():
        sources = [each.sources for each in own if each.sources]
        assert len(sources) == len(own), "a message for a later stage needs its position"
        positions = np.concatenate([each.positions for each in sources])
        part = slice(end, end := end + len(positions))
        places = np.arange(len(positions))
        headers["partition"][part], headers["position"][part] = partition, positions
        headers["number"][part] = places - np.maximum.accumulate(places * changes(positions))
        times_s[part] = np.maximum.accumulate(np.concatenate([each.times_s for each in sources]))
    records.rows["headers_start"] = np.arange(len(records)) * _HEADERS.itemsize
    records.rows["headers_size"] = _HEADERS.itemsize
    order, key_hashes = np.argsort(times_s, kind="stable"), np.concatenate([each.key_hashes for each in blocks])
    return OutputBlock(blocks[0].topic, replace(records, headers=headers.tobytes())[order], key_hashes[order])


def without_repeats(records: Records, forwarded: dict[str, list[int]]) -> Records:
    """Returns the records that have no origin, or one after the last that was taken from their partition.

    `forwarded` has those last origins, and is brought up to date.
    """
    if not records:
        return records
    headers, is_new = records.texts("headers"), np.ones(len(records), bool)
    origins, has_origin = np.zeros(len(records), _ORIGIN), np.zeros(len(records), bool)
    _read_lone_origins(headers, as_array(_FRONT), origins, has_origin)
    for place in np.flatnonzero(~has_origin & (headers.ends > headers.starts)).tolist():
        value = header_value(records[place : place + 1].texts("headers").as_bytes()[0], _HEADER_NAME)
        if value is not None and len(value) == _ORIGIN_BYTES:
            origins[place], has_origin[place] = np.frombuffer(value, _ORIGIN)[0], True
    partitions = distinct(origins["partition"][has_origin])
    lasts = np.array([(each, *forwarded.get(str(each), _BEFORE_ALL)) for each in partitions.tolist()], _ORIGIN)
    _find_new(origins, has_origin, partitions.searchsorted(origins["partition"]), lasts, is_new)
    forwarded.update({str(partition): last for partition, *last in lasts.tolist()})
    return records if is_new.all() else records[is_new]


def warm_up() -> None:
    """Compiles or loads the kernels that sending and taking a message need."""
    without_repeats(OutputBlock.of("", Records.of_columns([b""], [b""])).records, {})


@kernel
def _read_lone_origins(headers: Texts, front: np.ndarray, origins: np.ndarray, has_origin: np.ndarray) -> None:
    """Reads the origins of the records that have no other header."""
    for place in range(len(origins)):
        start, origin_start = headers.starts[place], headers.ends[place] - _ORIGIN_BYTES
        has_origin[place] = is_same_text(headers.content, start, origin_start, front, 0, len(front))
        if has_origin[place]:
            copy_bytes(origins, place * _ORIGIN_BYTES, headers.content, origin_start, _ORIGIN_BYTES)


@kernel
def _find_new(
    origins: np.ndarray, has_origin: np.ndarray, sources: np.ndarray, lasts: np.ndarray, is_new: np.ndarray
) -> None:
    for place in range(len(origins)):
        if has_origin[place]:
            origin, last = origins[place], lasts[sources[place]]
            is_new[place] = (origin.position, origin.number) > (last.position, last.number)
            if is_new[place]:
                last.position, last.number = origin.position, origin.number
