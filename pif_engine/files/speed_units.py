"""The unit of each file's speeds: what is said of it, checked against how fast the positions move."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from pif_engine.files.conversion import BATCH_FIXES, Converted
from pif_engine.fixes import FixBatch
from pif_engine.fixes.batch import regrouped
from pif_engine.fixes.motion import SpeedScale, speed_scale
from pif_engine.fixes.values import OPTIONAL_RANGES, shown

_GIVEN, _ASSUMED, _MEASURED = "as given", "assumed", "as the positions show"
_MAX_BATCHES = 5
_GOOD_SIGMA = 0.1
_RARE_SPEED_MPS, _RARE_SHARE, _MIN_RARE_COUNT = 50, 0.05, 5
_REMEDY = "name their unit with --speed-unit, or ignore them with --columns speed="


class _Verdict(NamedTuple):
    unit: str | None  # None leaves the speeds out.
    basis: str
    note: str | None = None


def settle_speed_units(files: Iterable[Converted]) -> None:
    """Sets `units["speed"]` of each file. Those that say the same are judged together first.

    One file may be too short to tell, and a snapshot has a single fix of each vehicle.
    """
    groups: dict[tuple, list[Converted]] = {}
    for file in files:
        if file.has_speeds and file.fix_count:
            groups.setdefault((_expected(file), file.layout.names.get("speed")), []).append(file)
    for group in groups.values():
        shared = _verdict(group) if len(group) > 1 else None
        for file in group:
            verdict = shared if shared and shared.unit and not _differs(file, shared.unit) else _verdict([file])
            if shared and not shared.unit and not _scale([file]):
                verdict = shared  # This file is too short to clear itself of the doubt about the others.
            file.has_speeds, file.units["speed"] = verdict.unit is not None, (verdict.unit or "ignored", verdict.basis)
            file.notes += [verdict.note] if verdict.note else []


def _expected(file: Converted) -> tuple[str, str]:
    origin = file.layout.origin
    return file.units.get("speed") or ((origin.speed_unit, f"as in {origin.name}") if origin else ("m/s", _ASSUMED))


def _differs(file: Converted, unit: str) -> bool:
    scale = _scale([file])
    return bool(scale and scale.contradicts(unit) and len(scale.units()) == 1)


def _verdict(files: list[Converted]) -> _Verdict:
    (unit, basis), scale = _expected(files[0]), _scale(files)
    is_stated = "speed" in files[0].units
    speeds = f"the speeds in {shown(name)}" if (name := files[0].layout.names.get("speed")) else "the speeds"
    if scale and scale.contradicts(unit) and (scale.is_far_from(unit) or not is_stated):
        if basis == _GIVEN:
            return _Verdict(unit, basis, f"--speed-unit says {unit}, but {speeds} are {scale}")
        if is_stated:
            return _left_out(f"{speeds} are said to be in {unit}, but are {scale}")
        if len(scale.units()) == 1:
            return _Verdict(scale.units()[0], _MEASURED)
        return _left_out(f"{speeds} are {scale}")
    if not is_stated and scale and scale.units() == [unit]:
        return _Verdict(unit, _MEASURED)
    if unit == "m/s" and not is_stated:
        values = next(_batches(files)).values["speed"]
        rare_count = int(((values > _RARE_SPEED_MPS) & (values <= OPTIONAL_RANGES["speed"][1])).sum())
        if rare_count > _RARE_SHARE * len(values):
            doubt = f"many of {speeds} are too high to be m/s, and the positions do not show their unit"
            if rare_count >= _MIN_RARE_COUNT:
                return _left_out(doubt)
            return _Verdict(unit, basis, f"{doubt}; {_REMEDY}")
    if not is_stated and scale and scale.units() and unit not in scale.units():
        return _Verdict(unit, basis, f"{speeds} were read as {unit}, but seem to be {scale}; {_REMEDY}")
    return _Verdict(unit, basis)


def _left_out(reason: str) -> _Verdict:
    """Speeds are optional, so a doubt about them costs only the speeds."""
    return _Verdict(None, "as their unit is unclear", f"{reason}, so they were ignored; --speed-unit names their unit")


def _scale(files: list[Converted]) -> SpeedScale | None:
    """Compares the reported speeds with the positions.

    It uses the first batch that gives a clear answer, since a fleet may stand all night.
    """
    found = []
    for batch in islice(_batches(files), _MAX_BATCHES):
        if scale := speed_scale(batch):
            found.append(scale)
            if scale.sigma < _GOOD_SIGMA:
                break
    return min(found, key=lambda scale: scale.sigma, default=None)


def _batches(files: list[Converted]) -> Iterator[FixBatch]:
    return regrouped(chain.from_iterable(file.batches() for file in files), BATCH_FIXES)
