"""Lets the data decide which column holds the time of a fix.

A moving vehicle is at one place at a time. So a column whose value stays the same while the vehicle moves, such as
the time of an upload or of the last event, loses to one that tells the places apart, whatever the two are called.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pif_engine.errors import NotFixes, PifError
from pif_engine.files.blocks import Block, Blocks, as_objects, only_blocks
from pif_engine.files.columns.layout import Chosen, NoTimeColumn
from pif_engine.files.columns.names import meanings
from pif_engine.files.columns.sample import Sample, Times, read_times
from pif_engine.files.columns.spellings import GENERAL, MEASURED, STORED
from pif_engine.files.read_options import ReadOptions
from pif_engine.fixes.number_text import read_number
from pif_engine.fixes.tracks import Tracks
from pif_engine.fixes.values import shown

_MAX_UNUSED_COLUMNS = 200
_SCREENED_ROWS = 20
_EPOCH_RANGE_S = (946_684_800, 2_524_608_000)  # A bare number under an unknown name must fall in 2000 to 2050.
_CLEARLY_FEWER = 0.9
_PLACES_PER_STALLED_MOMENT = 1.5
_COARSEST_CLOCK_S = 60.0
_ZONE_STEP_S = 1800.0
_UPLOAD_DELAY_S = 300.0
_SAME_CLOCK_S = 2.0
_YEAR_S = 365 * 86_400.0


class TimeChoice(NamedTuple):
    """A column of times, and how well it fits the sample's vehicles and positions."""

    changes: dict[str, str]
    """What must change in the chosen columns to take it."""
    times: Times
    tracks: Tracks
    moment_count: int
    """How many distinct times the vehicles have, counting only one for each place."""
    is_stalled: bool
    """Whether a time often stays the same while its vehicle moves, and for longer than a coarse clock explains."""

    @property
    def tier(self) -> int:
        """A name that says nothing is trusted as little as the time at which a record was stored."""
        tier = self.times.layout.tier("time")
        return STORED if tier is None else tier


def choose_time(sample: Sample, vehicles: np.ndarray) -> TimeChoice:
    """Returns the best column of times, given each row's vehicle. The likeliest name wins unless the data object."""
    best = _judge(sample, vehicles, {})
    if "time" in sample.chosen:
        return best
    rivals = [_judge(sample, vehicles, {"time": name}) for name in sample.rivals("time")]
    for rival in rivals:
        if _is_better(rival, best):
            best = rival
    if best.is_stalled or not best.times.is_readable or (rivals and best.tier == STORED):
        for changes in _last_resorts(sample):
            rival = _judge(sample, vehicles, changes)
            if rival.times.is_dated and not rival.is_stalled and _is_better(rival, best):
                best = rival
    general = next((rival for rival in rivals if rival.tier == GENERAL), None)
    if general and best.tier == MEASURED and _has_other_origin(best.times, general.times, sample.options):
        return general
    return best


def lone_time_column(error: NoTimeColumn, blocks: Blocks, chosen: Chosen, options: ReadOptions) -> str:
    """Returns the one column that holds times, though its name does not say so. Otherwise it raises NotFixes."""
    if any(str(name).isdecimal() for name in chosen.values()):  # The supposed header may be a row of data.
        raise error
    names = _columns_of_times(error.unused, blocks, chosen, options)
    if not names:
        raise error
    first = next(only_blocks(blocks({**chosen, "time": names[0]})))
    sample = Sample(first, blocks, {**chosen, "time": names[0]}, options)
    ids = sample.cells("vehicle_id", {}) if "vehicle_id" in first.cells else [""] * sample.row_count
    vehicles = np.unique(list(map(str, ids)), return_inverse=True)[1]
    may_be_snapshot = len(np.unique(vehicles)) == len(vehicles)
    if may_be_snapshot:  # The ids may also just label the rows, so they cannot tell the columns apart.
        vehicles[:] = 0
    choices = [_judge(sample, vehicles, {"time": name}) for name in names]
    best = [each for each in choices if not any(_is_better(other, each) for other in choices)] or choices
    if len(best) > 1:
        first_name, second_name = (shown(each.changes["time"]) for each in best[:2])
        raise NotFixes(f"{first_name} and {second_name} both hold times; choose one with --columns time=NAME")
    is_constant = best[0].is_stalled and not best[0].tracks.duration_s
    if is_constant and not may_be_snapshot:
        raise error
    return best[0].changes["time"]


def _judge(sample: Sample, vehicles: np.ndarray, changes: dict[str, str]) -> TimeChoice:
    times = sample.times(changes)
    lat, lon = sample.positions["lat"], sample.positions["lon"]
    rows = np.flatnonzero(np.isfinite(times.seconds + lat + lon))
    first_at_place = rows[np.unique(np.column_stack([vehicles, lat, lon])[rows], axis=0, return_index=True)[1]]
    moments = np.unique(np.column_stack([vehicles, times.seconds])[first_at_place], axis=0)
    ticks_s = np.diff(moments[:, 1])[np.diff(moments[:, 0]) == 0]
    is_coarse_clock = times.is_dated and len(ticks_s) > 0 and np.median(ticks_s) <= _COARSEST_CLOCK_S
    is_stalled = len(first_at_place) > _PLACES_PER_STALLED_MOMENT * len(moments) and not is_coarse_clock
    return TimeChoice(changes, times, sample.tracks(vehicles, times.seconds), len(moments), is_stalled)


def _is_better(rival: TimeChoice, own: TimeChoice) -> bool:
    if not own.times.is_readable:
        return rival.times.is_readable
    if not own.times.is_dated and own.tier == MEASURED:  # A receiver's own time often counts from the week's start.
        return rival.times.is_dated
    if not rival.times.is_dated or (rival.tier == STORED != own.tier and not own.is_stalled):
        return False
    if own.moment_count < _CLEARLY_FEWER * rival.moment_count:
        return True
    has_as_many_moments = rival.moment_count >= _CLEARLY_FEWER * own.moment_count
    is_in_better_order = rival.tracks.are_paths and rival.tracks.mean_step_m < own.tracks.mean_step_m / 2
    return has_as_many_moments and (is_in_better_order or (own.tracks.jump and not rival.tracks.jump))


def _last_resorts(sample: Sample) -> list[dict[str, str]]:
    """Returns the columns of times whose names do not say so, and the date's column in case it has whole times."""
    unused = [name for name in sample.layout.unused if "time" not in meanings(name)]
    names = _columns_of_times(unused, sample.blocks, sample.chosen, sample.options)
    found = [{"time": name} for name in names]
    if "date" in sample.layout.names:
        found.append({"time": sample.layout.names["date"], "date": ""})
    return found


def _columns_of_times(names: Sequence[str], blocks: Blocks, chosen: Chosen, options: ReadOptions) -> list[str]:
    """Returns those of the columns whose first cells are times with a date. One reading serves them all."""
    names = list(dict.fromkeys(names))[:_MAX_UNUSED_COLUMNS]
    if not names:
        return []
    # Any field name can be chosen, so each column is read as a field of its own.
    fields = {f"column {number}": name for number, name in enumerate(names)}
    block = next(only_blocks(blocks({**chosen, "time": names[0], **fields})), None)
    return [name for field, name in fields.items() if block and _holds_times(block, field, options)]


def _holds_times(block: Block, field: str, options: ReadOptions) -> bool:
    cells = {"time": block.cells[field][:_SCREENED_ROWS]}
    is_datetime = isinstance(cells["time"], np.ndarray) and cells["time"].dtype.kind == "M"
    has_numbers = not is_datetime and any(np.isfinite(read_number(cell)) for cell in as_objects(cells["time"]))
    if "date" in block.cells and not has_numbers:  # Beside a date, any small number would pass for a time of day.
        cells["date"] = block.cells["date"][:_SCREENED_ROWS]
    times = read_times([block._replace(lines=block.lines[:_SCREENED_ROWS], cells=cells)], options)
    if not times.is_dated:
        return False
    return not has_numbers or bool(_EPOCH_RANGE_S[0] < np.nanmedian(times.seconds) < _EPOCH_RANGE_S[1])


def _has_other_origin(measured: Times, general: Times, options: ReadOptions) -> bool:
    """Whether a receiver's own times count from another epoch or are in an unnamed zone, which the others are not."""
    delays_s = general.seconds - measured.seconds
    if not general.is_dated or np.isnan(delays_s).all():
        return False
    low_s, usual_s, high_s = np.nanquantile(delays_s, (0.1, 0.5, 0.9))
    if abs(usual_s) > _YEAR_S:  # GPS time counts from 1980, and old receivers lose 1,024 weeks.
        return bool(high_s - low_s < _ZONE_STEP_S)
    zone_offset_s = round(usual_s / _ZONE_STEP_S) * _ZONE_STEP_S
    is_zone_apart = zone_offset_s and max(abs(low_s - zone_offset_s), abs(high_s - zone_offset_s)) < _UPLOAD_DELAY_S
    if not (is_zone_apart and measured.lacks_offsets and not measured.layout.zone):
        return False
    if high_s - low_s <= _SAME_CLOCK_S:
        return True
    if options.timezone or not general.lacks_offsets:
        names = " and ".join(shown(each.layout.names["time"]) for each in (measured, general))
        raise PifError(
            f"the times in {names} are {abs(zone_offset_s) / 3600:g} h apart, so they are in different zones; "
            "choose one with --columns time=NAME, and give its zone with --timezone"
        )
    return False
