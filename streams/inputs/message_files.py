"""Reads files of pif's own messages: the JSON Lines of `pif match` and `pif travel-times`, and recordings.

A file may mix kinds of message. Steps and travel times are sorted on disk. Fixes go on to the reader of all other
files of fixes, so that the same columns and options apply to them.
"""

import re
from collections.abc import Iterator
from itertools import chain, groupby
from typing import Any

import orjson

from pif_engine.drives.step_log import StepLog
from pif_engine.errors import BadRow, PifError
from pif_engine.files.conversion import is_hopeless
from pif_engine.files.formats.detection import FixTable
from pif_engine.files.formats.json_records import parsed_line_blocks
from pif_engine.fixes.kept_fields import FieldChoice
from pif_engine.io.limits import check_nesting
from pif_engine.io.sorting import SortedRecords
from pif_engine.io.sources import Source
from pif_engine.io.spool import Spool, SpooledObject
from pif_engine.network.network import Network
from pif_engine.travel_times.results import Result, read_result
from streams.feeds.framing import unframed
from streams.kafka.recording import VERSION_FIELD, decode_line, is_recording, numbered_lines

EXPECTED = "give fixes, the .jsonl output of `pif match`, or a recording of one of pif's topics"

_TELLING_NAMES = (
    (b"alternatives", b"probability"),
    (b"alternatives", b"end_time"),
    (b"trajectory_id", b"links"),
    (b"window_start", b"travel_time"),
)
_FIELD_NAME = re.compile(rb'"(\w+)"\s*:')
_FIXES_AT_ONCE = 5000


class MessageReader:
    """Without a `network` the steps cannot be read, so they are only counted."""

    def __init__(self, network: Network | None, choice: FieldChoice) -> None:
        self.steps = StepLog(network, choice) if network else None
        self._reads_fields = bool(choice.names)
        self.bad_rows: list[BadRow] = []
        self.message_count = 0
        self.step_count = 0
        self._travel_times = SortedRecords()

    @property
    def travel_time_count(self) -> int:
        return self._travel_times.count

    def __call__(self, source: Source, head: bytes) -> list[FixTable] | None:
        """Reads the source if it holds messages, and returns the fixes among them. Otherwise it returns None."""
        if not (is_recording(head) or _holds_messages(head)):
            return None
        fixes, bad_rows, read_count = _FixLines(is_recording(head)), list[BadRow](), 0
        for number, line in numbered_lines(source, may_be_cut_short=fixes.is_recording):
            try:
                self._take(number, line, fixes)
                read_count += 1
            except (PifError, ValueError) as error:
                reason = "it is not JSON" if isinstance(error, orjson.JSONDecodeError) else str(error)
                bad_rows.append(BadRow(number, reason, source.name))
                if is_hopeless(len(bad_rows), read_count):
                    break
        if bad_rows and (not read_count or is_hopeless(len(bad_rows), read_count)):
            raise PifError(f"line {bad_rows[0].line}: {bad_rows[0].reason}; {EXPECTED}")
        self.message_count += read_count
        self.bad_rows += bad_rows
        may_be_skipped = source.is_from_folder or read_count > fixes.line_count
        table = FixTable(
            source.name, source.default_id, lambda chosen: parsed_line_blocks(fixes, chosen), [], may_be_skipped
        )
        return [table] if fixes.line_count else []

    def travel_times(self) -> Iterator[Result]:
        """Yields the last revision for each window and link, in that order."""
        for _, results in groupby(map(Result._make, self._travel_times.in_order()), lambda each: each.window_start):
            latest: dict[tuple[int, str], Result] = {}
            for result in results:
                key = result.window_end, result.link
                latest[key] = max(latest.get(key, result), result, key=lambda each: each.traversals)
            yield from (latest[key] for key in sorted(latest))

    def _take(self, number: int, line: bytes | PifError, fixes: "_FixLines") -> None:
        if isinstance(line, PifError):
            raise line
        message, envelope = orjson.loads(line), {}
        if type(message) is dict and VERSION_FIELD in message:
            line = unframed(decode_line(line).value or b"")
            message, envelope = orjson.loads(line), message
        check_nesting(line)
        names = message.keys() if type(message) is dict else {}.keys()
        if "travel_time" in names and "window_start" in names:
            result = read_result(message)
            self._travel_times.add(result.window_start, tuple(result))
        elif "status" in names and type(message.get("fix")) is dict:
            wanted = ("vehicle_id", "time", *(["fields"] if self._reads_fields else []))
            fixes.add(number, envelope, [{name: message.get(name) for name in wanted} | message["fix"]])
        # A recorded topic may hold fixes in any shape, but in other files a fix has our own names.
        elif names >= {"links", "trajectory_id"} if envelope else type(message) is not list and "lat" not in names:
            if self.steps is not None:
                self.steps.add(message)
            self.step_count += 1
        else:
            fixes.add(number, envelope, message if type(message) is list else [message])


class _FixLines:
    """Keeps the fixes of one file, each after its line number.

    In a recording each stays in its envelope, so that --columns can name `key` or `value.plate`.
    """

    def __init__(self, is_recording: bool) -> None:
        self.is_recording = is_recording
        self.line_count = 0
        self._spool = Spool()
        self._kept: list[SpooledObject] = []
        self._waiting: list[tuple[int, Any]] = []

    def add(self, number: int, envelope: dict[str, Any], fixes: list[Any]) -> None:
        self.line_count += 1
        self._waiting += [(number, envelope | {"value": fix} if self.is_recording else fix) for fix in fixes]
        if len(self._waiting) >= _FIXES_AT_ONCE:
            self._kept.append(self._spool.put_object(self._waiting))
            self._waiting = []

    def __iter__(self) -> Iterator[tuple[int, Any]]:
        return chain(chain.from_iterable(each.read() for each in self._kept), self._waiting)


def _holds_messages(head: bytes) -> bool:
    """Whether one of the first lines is a JSON object with two field names that only our messages have together."""
    for line in head.replace(b"\0", b"").splitlines():  # Dropping the zero bytes makes UTF-16 readable.
        names = set(_FIELD_NAME.findall(line)) if re.match(rb"\W*?\{", line) else set()
        if b"features" not in names and any(names.issuperset(pair) for pair in _TELLING_NAMES):
            return True
    return False
