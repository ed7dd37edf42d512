"""Turns input messages into fixes, and refuses those that cannot be used."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson

from pif_engine.errors import PifError
from pif_engine.fixes import Fix, FixBatch
from pif_engine.fixes.kept_fields import fields_of
from pif_engine.fixes.values import shown
from streams.feeds.errors import FeedUnavailable, PartlyUnreadable
from streams.feeds.usual_json import UsualFixes
from streams.kafka.partitioner import java_hash, java_hashes
from streams.kafka.records import Records
from streams.runtime.job import InputBatch, Output, Record, Table, TryAgainLater
from streams.runtime.logs import warn_now_and_then
from streams.service import metrics
from streams.service.arrivals import WHOLE_MESSAGE, Arrivals
from streams.service.rejections import Rejections


def fix_json(fixes: Sequence[Fix]) -> bytes:
    """Returns our own input message for these fixes of one vehicle."""
    objects = [{name: value for name, value in fix._asdict().items() if value is not None} for fix in fixes]
    if type(fixes[0]) is not Fix:
        for each, fix in zip(objects, fixes, strict=True):
            each |= {"fields": fields} if (fields := fields_of(fix)) else {}
    return orjson.dumps(objects[0] if len(objects) == 1 else objects)


@dataclass(frozen=True)
class Intake:
    """Reads input messages. `needs_keys` says that nothing but its key keeps a vehicle on one partition.

    `read_usual` reads many messages at once, and leaves to `decode` those that it does not know.
    """

    decode: Callable[[bytes], list[Fix]]
    future_seconds: float
    needs_keys: bool
    table: Table
    rejections: Rejections
    read_usual: Callable[[Records], UsualFixes] | None = None

    def read_round(self, inputs: InputBatch, rejected: list[Output]) -> tuple[Arrivals, list[Fix]]:
        """Returns what `read` would, as arrays, with each message's fixes in order of time.

        The list has the fixes that came from `decode`, which alone can carry the user's own fields.
        """
        usual = self._usual(inputs)
        arrivals = Arrivals(usual.fixes, inputs, usual.rows, np.full(len(usual.rows), WHOLE_MESSAGE))
        if len(arrivals) == len(inputs):
            return arrivals, []
        decoded: list[Fix] = []
        positions: list[int] = []
        indexes: list[int] = []
        for record, fixes in self.read(inputs[np.delete(np.arange(len(inputs)), usual.rows)], rejected):
            decoded += fixes if len(fixes) == 1 else sorted(fixes, key=lambda fix: fix.time)
            positions += [record.position] * len(fixes)
            indexes += [WHOLE_MESSAGE] if len(fixes) == 1 else range(len(fixes))
        rows = np.concatenate([usual.rows, np.searchsorted(inputs.positions, positions)])
        all_indexes = np.concatenate([arrivals.indexes, np.array(indexes, np.int64)])
        joined = Arrivals(FixBatch.joined([usual.fixes, FixBatch.of(decoded)]), inputs, rows, all_indexes)
        return joined.take(np.argsort(rows, kind="stable")) if len(arrivals) else joined, decoded

    def _usual(self, inputs: InputBatch) -> UsualFixes:
        """Returns the fixes of the usual messages, apart from any that `read` may refuse."""
        if self.read_usual is None:
            return UsualFixes(FixBatch.of([]), np.zeros(0, np.int64), np.zeros(0, bool))
        usual, table = self.read_usual(inputs.records), self.table
        rows = inputs.records.rows[usual.rows]
        is_safe = usual.fixes.values["time"] <= self._latest_s(rows["timestamp_ms"])
        is_safe |= rows["timestamp_ms"] <= 0
        if not self.needs_keys:
            return usual.take(is_safe)
        needs_no_key = (rows["key_size"] <= 0) & (table.partition_count == 1)
        usual = usual.take(is_safe & (usual.key_is_id | needs_no_key))
        partitions = java_hashes(inputs.records.texts("key").take(usual.rows)) % table.partition_count
        if misplaced_count := np.count_nonzero(partitions != table.partition):
            self._note_misplaced(int(misplaced_count))
        return usual

    def read(self, records: Iterable[Record], rejected: list[Output]) -> Iterator[tuple[Record, list[Fix]]]:
        """Returns each record that has usable fixes, with those fixes. What cannot be used is added to `rejected`."""
        for record in records:
            try:
                fixes = self.decode(record.value or b"")
            except PifError as error:
                rejected.append(self.rejections.of_record(self.table, "unreadable", str(error), record))
                fixes = error.fixes if isinstance(error, PartlyUnreadable) else []
            except FeedUnavailable as error:
                place = f"offset {record.offset} of partition {self.table.partition} of {self.table.topic}"
                raise TryAgainLater(f"cannot read the message at {place} yet: {error}") from None
            except MemoryError:
                raise
            except Exception as error:
                reason = f"the decoder failed on the message: {error!r}"
                rejected.append(self.rejections.of_record(self.table, "unreadable", reason, record))
                continue
            if not fixes:
                continue
            if self.needs_keys and (refusal := self._key_refusal(record.key, fixes[0].vehicle_id)):
                rejected.append(self.rejections.of_record(self.table, *refusal, record, fixes[0].vehicle_id))
                continue
            latest_s = self._latest_s(record.timestamp_ms)
            for fix in fixes:
                if fix.time > latest_s and record.timestamp_ms > 0:
                    fixes = self._without_future(record, fixes, latest_s, rejected)
                    break
            if fixes:
                yield record, fixes

    def _key_refusal(self, key: bytes | None, vehicle_id: str) -> tuple[str, str] | None:
        table = self.table
        if not key:
            if table.partition_count == 1:
                return None
            return "no_key", "the message has no key: key it by vehicle id, or run with --repartition"
        if key != vehicle_id.encode() and key not in _other_spellings(vehicle_id):
            return "wrong_key", (
                f"the key is {shown(key.decode(errors='replace'))} but the vehicle is {shown(vehicle_id)}: "
                "key it by vehicle id, or run with --repartition"
            )
        if java_hash(key) % table.partition_count != table.partition:
            self._note_misplaced(1)
        return None

    def _note_misplaced(self, count: int) -> None:
        metrics.MISPLACED_KEYS.inc(count)
        warn_now_and_then(
            "misplaced",
            f"{self.table.topic} is not partitioned as Kafka's Java client would do it. That is safe while each "
            "vehicle stays on one partition; if producers differ, run with --repartition",
        )

    def _latest_s(self, timestamp_ms: Any) -> Any:
        """The limit counts from a message's timestamp, and not from our clock, so that a replay decides the same."""
        return timestamp_ms / 1000 + self.future_seconds

    def _without_future(self, record: Record, fixes: list[Fix], latest_s: float, rejected: list[Output]) -> list[Fix]:
        reason = f"the fix's time is more than {self.future_seconds:g} s after the message's Kafka timestamp"
        for index, fix in enumerate(fixes):
            if fix.time > latest_s:
                alone = record if len(fixes) == 1 else record._replace(value=fix_json([fix]))
                rejected.append(self.rejections.of_record(self.table, "future", reason, alone, fix.vehicle_id, index))
        return [fix for fix in fixes if fix.time <= latest_s]


def _other_spellings(vehicle_id: str) -> list[bytes]:
    """Returns the keys that Kafka's JSON, Integer and Long serializers would write for this id."""
    spellings = [orjson.dumps(vehicle_id)]
    if vehicle_id.isascii() and vehicle_id.isdigit():
        spellings += [int(vehicle_id).to_bytes(size) for size in (4, 8) if int(vehicle_id) < 256**size]
    return spellings
