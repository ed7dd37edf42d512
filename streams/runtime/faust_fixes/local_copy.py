"""The RocksDB of one partition of a Faust table. It is only a copy, so a damaged one is thrown away."""

import contextlib
import itertools
import logging
import os
import re
import resource
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from faust.stores.rocksdb import RocksDBOptions
from rocksdict import BlockBasedOptions, DBCompactionStyle, DBCompressionType, Options, Rdict, WriteBatch

from pif_engine.errors import PifError
from streams.runtime import metrics
from streams.runtime.job import TryAgainLater

_SPARE_FILES = 64
_FAULT_OF_THE_MACHINE = re.compile("Too many open files|No space left|quota exceeded|Read-only file|lock hold by")

log = logging.getLogger("pif")


class DiscardedCopy(TryAgainLater):
    """The copy was damaged, and is now empty."""


class LocalCopy:
    """A local copy keeps no reference to its RocksDB, because Faust closes one by forgetting it."""

    def __init__(self, table: Any, partition: int) -> None:
        self._store, self._partition = table.data, partition

    def get(self, keys: Sequence[bytes]) -> list[bytes | None]:
        with self._opened() as database:
            return database.get(keys)

    def write(self, changes: Mapping[bytes, bytes | None]) -> None:
        """Writes all of the changes or none."""
        batch = WriteBatch(raw_mode=True)
        for key, value in changes.items():
            if value is None:
                batch.delete(key)
            else:
                batch.put(key, value)
        with self._opened() as database:
            database.write(batch)

    def page(self, start: bytes, stop: bytes, most: int) -> list[tuple[bytes, bytes]]:
        with self._opened() as database:
            cursors = itertools.islice(_walk(database, start), most)
            return [(key, cursor.value()) for cursor in cursors if (key := cursor.key()) < stop]

    def count(self, stop: bytes) -> int:
        """Returns the number of keys before `stop`. This reads, and so checks, every block."""
        with self._opened() as database:
            return sum(cursor.key() < stop for cursor in _walk(database, b""))

    def clear(self) -> None:
        if (database := self._store._dbs.pop(self._partition, None)) is not None:
            with contextlib.suppress(Exception):  # A damaged database repeats its error when it is closed.
                database.close()
        shutil.rmtree(self._store.partition_path(self._partition), ignore_errors=True)

    def discard(self, reason: object) -> DiscardedCopy:
        self.clear()
        return DiscardedCopy(_note_damage(self._store.partition_path(self._partition), reason))

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Any]:
        database = self._store._db_for_partition(self._partition)
        try:
            yield database
        except Exception as error:
            if type(error) is not Exception:  # RocksDB's errors have no class of their own.
                raise
            _raise_if_the_machines(error)
            raise self.discard(error) from None


class SmallOptions(RocksDBOptions):
    """These options take a few megabytes for each partition, however many keys it has.

    The system's page cache serves the reads.
    """

    write_buffer_size = 2 << 20
    max_write_buffer_number = 2
    max_open_files = 64

    def as_options(self) -> Options:
        options, blocks = super().as_options(), BlockBasedOptions()
        blocks.disable_cache()  # A key is rarely read again before it is rewritten.
        blocks.set_bloom_filter(10, False)
        options.set_block_based_table_factory(blocks)
        options.set_memtable_prefix_bloom_ratio(0.02)
        options.set_memtable_whole_key_filtering(True)
        # With so small a buffer, the default style would rewrite the whole table every few flushes.
        options.set_compaction_style(DBCompactionStyle.universal())
        options.set_level_zero_file_num_compaction_trigger(8)
        options.set_compression_type(DBCompressionType.none())
        options.set_max_log_file_size(1 << 20)
        options.set_keep_log_file_num(2)
        return options

    def open(self, path: Path, *, read_only: bool = False) -> Rdict:
        limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        if limit != resource.RLIM_INFINITY and len(os.listdir("/dev/fd")) + _SPARE_FILES > limit:
            raise PifError(
                f"a worker may have only {limit} open files, and needs about 15 for each partition that it holds: "
                "raise the hard limit (ulimit -Hn), or add workers"
            )
        try:
            return super().open(path)
        except Exception as error:
            _raise_if_the_machines(error)
            _note_damage(path, error)
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
        return super().open(path)


def _walk(database: Rdict, start: bytes) -> Iterator[Any]:
    """Yields a cursor at each entry."""
    cursor = database.iter()
    try:
        cursor.seek(start)
        while cursor.valid():
            yield cursor
            cursor.next()
        cursor.status()  # A cursor that meets damage looks like one at the end.
    finally:
        del cursor  # The cursor keeps the database open, and an error's traceback would keep the cursor.


def _raise_if_the_machines(error: Exception) -> None:
    if _FAULT_OF_THE_MACHINE.search(str(error)):
        raise TryAgainLater(f"cannot use --data-dir: {error}") from None


def _note_damage(path: Path, reason: object) -> str:
    message = f"the local copy {path} is damaged, so it is thrown away and restored from the changelog"
    log.warning("%s: %s", message, reason)
    metrics.REPAIRS.labels("damaged_copy").inc()
    return message
