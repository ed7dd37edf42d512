"""Lets a file's first rows decide between the columns that its header suggests.

Names only rank the candidates, because the same name means different things in different exports. The right vehicle
column is the one that makes tracks: it has no new value in each row, and its vehicles do not jump between places.
"""

import math
from typing import NamedTuple

import numpy as np

from pif_engine.files.blocks import Block, Blocks, as_objects
from pif_engine.files.columns.layout import Chosen, is_untimed
from pif_engine.files.columns.names import meanings
from pif_engine.files.columns.sample import Sample
from pif_engine.files.columns.spellings import ROW_LABEL, VAGUE
from pif_engine.files.columns.time_choice import choose_time
from pif_engine.files.read_options import ReadOptions
from pif_engine.fixes.positions import read_position
from pif_engine.fixes.tracks import Tracks
from pif_engine.fixes.units import MPS_PER_SPEED_UNIT

_SPEED_UNITS = (*MPS_PER_SPEED_UNIT, "kmh", "kph", "kn", "kt", "kts")
_CLEARLY_SHORTER = 0.7
_POSITION_NOISE_M = 10.0
_MOSTLY_BLANK = 0.5
_OFTEN_BLANK = 0.1
_UNTIMED_STEP_S = 1e6  # Rows with no times are put so far apart that no step between them is a jump.


class _VehicleChoice(NamedTuple):
    """A vehicle column together with the time column that suits it best."""

    changes: dict[str, str]
    """What must change in the chosen columns to take the two."""
    tracks: Tracks
    blank_share: float
    has_vague_name: bool


def better_columns(first: Block, blocks: Blocks, chosen: Chosen, options: ReadOptions) -> dict[str, str]:
    """Returns the columns to take in place of those of the `first` block. An empty name stands for no column."""
    layout = first.layout
    if not layout.names or (layout.origin and not layout.origin.has_columns):
        return {}
    if "position" in first.cells and not has_positions(first):
        return {"position": layout.rivals["position"][0]} if "position" in layout.rivals else {}
    for side in ("north_south", "east_west"):
        if side in first.cells and side not in chosen and not _has_hemispheres(first.cells[side]):
            return {side: ""}
    sample = Sample(first, blocks, chosen, options)
    best, *rivals = _named_choices(sample) or [_as_one_vehicle(sample)]
    if not _is_open_to_doubt(sample):
        return best.changes
    for rival in rivals:
        if _is_better(rival, best):
            best = rival
    if not best.tracks.exist:
        one_vehicle = _as_one_vehicle(sample)
        if one_vehicle.tracks.are_sound and one_vehicle.tracks.are_paths:
            best = one_vehicle
    return best.changes


def has_positions(block: Block) -> bool:
    """Whether the cells hold positions. A column called `location` may hold addresses."""
    return any(math.isfinite(sum(read_position(cell, None))) for cell in as_objects(block.cells["position"]))


def _has_hemispheres(cells: list) -> bool:
    """A column called `ns` may hold nanoseconds."""
    return any(str(cell).strip()[:1].isalpha() for cell in as_objects(cells))


def _is_open_to_doubt(sample: Sample) -> bool:
    """A column that the user has chosen, or that has our own name for the field, is taken as it is."""
    return "vehicle_id" not in sample.chosen and sample.layout.names.get("vehicle_id", "vehicle_id") != "vehicle_id"


def _named_choices(sample: Sample) -> list[_VehicleChoice]:
    """Returns a choice for each column whose name suggests a vehicle, the likeliest first."""
    if "vehicle_id" not in sample.layout.names:
        return []
    is_open = _is_open_to_doubt(sample)
    trials = [{}, *({"vehicle_id": name} for name in sample.rivals("vehicle_id") if is_open)]
    choices = []
    for changes in trials:
        ids = [
            "" if cell is None or cell != cell else str(cell).strip() for cell in sample.cells("vehicle_id", changes)
        ]
        # Beside a speed, a column called `unit` may hold km/h.
        holds_units = "speed" in sample.layout.names and all(each.lower() in _SPEED_UNITS for each in set(ids))
        if is_open and (holds_units or not any(ids)):
            continue
        numbers = {"": -1}
        vehicles = np.array([numbers.setdefault(each, len(numbers)) for each in ids])
        meaning = meanings(changes.get("vehicle_id", sample.layout.names["vehicle_id"])).get("vehicle_id")
        choices.append(_judge(sample, changes, vehicles, bool(meaning and meaning.tier in (VAGUE, ROW_LABEL))))
    return choices


def _as_one_vehicle(sample: Sample) -> _VehicleChoice:
    changes = {"vehicle_id": ""} if "vehicle_id" in sample.layout.names else {}
    return _judge(sample, changes, np.zeros(sample.row_count, int), has_vague_name=False)


def _judge(sample: Sample, changes: dict[str, str], vehicles: np.ndarray, has_vague_name: bool) -> _VehicleChoice:
    if is_untimed(sample.chosen):
        tracks = sample.tracks(vehicles, _UNTIMED_STEP_S * np.arange(sample.row_count))
    else:
        time = choose_time(sample, vehicles)
        tracks = time.tracks
        changes = changes | time.changes
    return _VehicleChoice(changes, tracks, float((vehicles < 0).mean()), has_vague_name)


def _is_better(rival: _VehicleChoice, own: _VehicleChoice) -> bool:
    """Whether the data show that `rival` is the vehicle, although `own` has the likelier name."""
    if not rival.tracks.are_sound:
        return False
    if own.tracks.jump:
        return True
    if not own.tracks.exist:  # The file may be a snapshot, in which each row really is another vehicle.
        return rival.tracks.are_paths or (own.has_vague_name and not rival.tracks.jump_count)
    if own.blank_share - rival.blank_share > (_OFTEN_BLANK if own.has_vague_name else _MOSTLY_BLANK):
        return True
    # Mixing vehicles makes longer steps, and so does dealing one vehicle's fixes out to several.
    has_shorter_steps = rival.tracks.mean_step_m < _CLEARLY_SHORTER * own.tracks.mean_step_m - _POSITION_NOISE_M
    separates_vehicles = rival.tracks.duration_s > own.tracks.duration_s
    joins_a_vehicle = own.has_vague_name and rival.tracks.step_count > own.tracks.step_count
    return has_shorter_steps and (separates_vehicles or joins_a_vehicle)
