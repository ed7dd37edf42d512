"""A set of files of fixes that have been read and checked, to be taken in batches."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from pif_engine.errors import NotFixes, PifError
from pif_engine.files import untimed
from pif_engine.files.choices import choices_of
from pif_engine.files.columns.layout import is_untimed
from pif_engine.files.conversion import Converted, convert
from pif_engine.files.formats.detection import FixTable, Unreadable
from pif_engine.files.input_rows import InputRows, UnreadRow
from pif_engine.files.labels import Labels
from pif_engine.files.read_options import ReadOptions
from pif_engine.files.speed_units import settle_speed_units
from pif_engine.fixes import FixBatch
from pif_engine.fixes.units import MPS_PER_SPEED_UNIT
from pif_engine.fixes.values import OPTIONAL_RANGES, checked_id, in_range
from pif_engine.io.spool import Spool

_FORMATS_OF_TRACKS = ("GPX", "KML")


class FixInputs:
    """The checked fixes of some files, which wait on disk.

    Making one raises PifError if a file cannot be read or is ambiguous. `field_names` are the user's own fields
    that are to be read too.
    """

    def __init__(
        self,
        tables: Iterable[FixTable | Unreadable],
        options: ReadOptions,
        spool: Spool,
        field_names: tuple[str, ...] = (),
    ) -> None:
        self.labels = Labels(field_names)
        self._is_untimed = is_untimed(options.columns)
        self._files: dict[str, Converted] = {}
        for table in tables:
            name = table.name if table.name not in self._files else f"{table.name} ({len(self._files)})"
            self._files[name] = _converted(table, options, spool, self.labels)
        settle_speed_units(self._files.values())
        self.vehicle_ids, self._numbers = _numbered(self._files)
        files = self._files.items()
        self.fix_count = sum(file.fix_count for _, file in files)
        self.bad_rows = [row._replace(source=name) for name, file in files for row in file.bad_rows]
        self.notes = [f"{names}: {note}" for note, names in _shared((name, file.notes) for name, file in files).items()]
        self.notes += [untimed.NOTE] if self._is_untimed else []
        choices = _shared((name, [choices_of(file)]) for name, file in files if file.fix_count)
        self.choices = [text if len(choices) == 1 else f"{names}: {text}" for text, names in choices.items()]

    def batches(self) -> Iterator[FixBatch]:
        """Yields the fixes in the order of the files, at most a few hundred thousand at a time.

        Each batch names all of `vehicle_ids`.
        """
        clock = untimed.NominalClock(len(self.vehicle_ids)) if self._is_untimed else None
        for name, file in self._files.items():
            for batch in file.batches():
                vehicles = self._numbers[name][batch.vehicles]
                fixes = FixBatch(self.vehicle_ids, vehicles, _in_mps(batch.values, file), batch.labels)
                yield clock.timed(fixes) if clock else fixes

    def numbered_batches(self) -> Iterator[FixBatch]:
        """Yields the batches with their `input_rows`."""
        first_fix = 0
        for batch in self.batches():
            yield replace(batch, input_rows=self.rows.of_fixes(first_fix, len(batch)))
            first_fix += len(batch)

    @cached_property
    def rows(self) -> InputRows:
        numbers = {vehicle_id: number for number, vehicle_id in enumerate(self.vehicle_ids)}
        unread, first_fix = [], 0
        for name, file in self._files.items():
            for bad_row, fixes_before, own_vehicle, time in file.unread:
                vehicle = -1 if own_vehicle < 0 else int(self._numbers[name][own_vehicle])
                if vehicle < 0 <= own_vehicle:  # The vehicle has no good row in this file.
                    vehicle = numbers.setdefault(file.vehicle_ids[own_vehicle], len(numbers))
                unread.append(UnreadRow(bad_row._replace(source=name), first_fix + fixes_before, vehicle, time))
            first_fix += file.fix_count
        return InputRows(list(numbers), unread)

    def in_memory(self) -> FixBatch:
        return FixBatch.concatenated(self.vehicle_ids, self.batches())

    def require_fixes(self, names: list[str]) -> None:
        """Raises PifError, with the likely cause, if the files of these names held no fix."""
        if not self.fix_count:
            cause = f"; {self.notes[0]}" if self.notes else ""
            if self.bad_rows:
                cause = f"; every row is bad, starting with {self.bad_rows[0]}"
            raise PifError(f"no fixes in {listed(names or ['no files'])}{cause}")


def listed(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1:,} more"


def _converted(table: FixTable | Unreadable, options: ReadOptions, spool: Spool, labels: Labels) -> Converted:
    try:
        if isinstance(table, Unreadable):
            raise table.error
        return convert(table, options, spool, labels)
    except PifError as error:
        if not (table.may_be_skipped and isinstance(error, NotFixes)):
            raise PifError(f"{table.name}: {error}") from None
        return Converted("", [f"skipped: {error}"])


def _shared(texts_of_files: Iterable[tuple[str, list[str]]]) -> dict[str, str]:
    """Returns, for each text, the files that have it."""
    names: dict[str, list[str]] = {}
    for name, texts in texts_of_files:
        for text in dict.fromkeys(texts):
            names.setdefault(text, []).append(name)
    return {text: listed(each) for text, each in names.items()}


def _numbered(files: dict[str, Converted]) -> tuple[list[str], dict[str, np.ndarray]]:
    """Returns the ids of all vehicles that have fixes, and for each file the places of its vehicles among them."""
    numbers: dict[str, int] = {}
    places, named_after, track_spans = {}, dict[str, str](), dict[str, list[tuple[float, float]]]()
    for name, file in files.items():
        ids, is_used = list(file.vehicle_ids), np.zeros(len(file.vehicle_ids), bool)
        for batch in file.batches():
            is_used[batch.vehicles] = True
        if file.how_read.get("vehicle_id") == "" and named_after.setdefault(file.default_id, name) != name:
            ids = [checked_id(name)]  # Two archives hold files of one name.
        elif file.layout.origin and file.layout.origin.name in _FORMATS_OF_TRACKS:
            ids = _with_tracks_apart(file, track_spans)
        own = [numbers.setdefault(each, len(numbers)) if used else -1 for each, used in zip(ids, is_used, strict=True)]
        places[name] = np.array(own, np.int32)
    return list(numbers), places


def _with_tracks_apart(file: Converted, spans: dict[str, list[tuple[float, float]]]) -> list[str]:
    """Splits tracks of one name that run at the same time into separate vehicles, since loggers give every track the
    same name.
    """
    starts, ends = np.full(len(file.vehicle_ids), np.inf), np.full(len(file.vehicle_ids), -np.inf)
    for batch in file.batches():
        np.minimum.at(starts, batch.vehicles, batch.values["time"])
        np.maximum.at(ends, batch.vehicles, batch.values["time"])
    names = []
    for name, start, end in zip(file.vehicle_ids, starts.tolist(), ends.tolist(), strict=True):
        overlaps = any(start < other_end and other_start < end for other_start, other_end in spans.get(name, []))
        names.append(checked_id(f"{file.default_id}/{name}") if overlaps else name)
        spans.setdefault(names[-1], []).append((start, end))
    return names


def _in_mps(values: np.ndarray, file: Converted) -> np.ndarray:
    if np.isnan(values["speed"]).all():
        return values
    values = values.copy()
    speeds = values["speed"] * (MPS_PER_SPEED_UNIT[file.units["speed"][0]] if file.has_speeds else np.nan)
    values["speed"] = np.where(in_range(speeds, OPTIONAL_RANGES["speed"]), speeds, np.nan)
    return values
