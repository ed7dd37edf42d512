"""Finds the unit of reported speeds, by comparing them with how fast the positions move."""

import math
from typing import NamedTuple

import numpy as np

from pif_engine.fixes.batch import FixBatch
from pif_engine.fixes.tracks import in_track_order
from pif_engine.fixes.units import MPS_PER_SPEED_UNIT

# The shortest of these spans over which vehicles move much further than GPS noise is used.
_SPAN_SECONDS = (10, 30, 90)
_MAX_GAP_S = 1000.0
_MIN_SPAN_M, _USUAL_SPAN_M = 30.0, 70.0
_MIN_SPANS = 4
_MIN_STRAIGHTNESS = 0.65  # A right angle has 0.71. A parked vehicle's jitter has about 0.5.
_MAX_SPEED_MPS = 70.0
_OUTLIER_FACTOR = 6.0
_DETOUR_PER_BEND = 0.5  # This share of the winding that is seen between spans is taken to be hidden within them too.
# Sparse fixes miss stops and turns. They add this much to the log of the ratio, for each square root of a minute.
_DETOUR_PER_MINUTE = 0.05
_WINDING_PER_MINUTE = 0.08  # They may add this much more, in the same unit.
_SENSOR_SIGMA = 0.025
_FITS_SIGMAS, _CONTRADICTS_SIGMAS = 3.0, 3.5
_CLEAR_LEAD = 4.0  # One unit clearly beats another if it leads by this many squared sigmas, which is odds of 7 to 1.
_FAR_OFF = math.log(1.5)


class SpeedScale(NamedTuple):
    """The logarithm of reported speed over speed in m/s between the positions, with its standard error."""

    log_ratio: float
    sigma: float
    winding_sigma: float  # This further error can only have made the ratio too high.

    def log_error(self, unit: str) -> float:
        return abs(self.log_ratio + math.log(MPS_PER_SPEED_UNIT[unit]))

    def sigmas(self, unit: str) -> float:
        """Returns how many standard errors the ratio is from this unit.

        A cab that cruises between sparse fixes winds more than is usual, so a high ratio says less than a low one.
        """
        is_high = self.log_ratio > -math.log(MPS_PER_SPEED_UNIT[unit])
        return self.log_error(unit) / math.hypot(self.sigma, self.winding_sigma * is_high)

    def units(self) -> list[str]:
        """Returns the units that fit, the best first.

        If one fits clearly better than the rest, it is returned alone.
        """
        ranked = sorted(MPS_PER_SPEED_UNIT, key=self.sigmas)
        best = self.sigmas(ranked[0])
        if best > _FITS_SIGMAS:
            return []
        return [unit for unit in ranked if self.sigmas(unit) ** 2 < best**2 + _CLEAR_LEAD]

    def contradicts(self, unit: str) -> bool:
        return self.sigmas(unit) > _CONTRADICTS_SIGMAS and (bool(self.units()) or self.is_far_from(unit))

    def is_far_from(self, unit: str) -> bool:
        return self.log_error(unit) > _FAR_OFF

    def __str__(self) -> str:
        units = f"as in {' or '.join(self.units())}" if self.units() else "which fits no unit"
        return f"{math.exp(self.log_ratio):.3g} times the m/s that the positions show, {units}"


def speed_scale(fixes: FixBatch) -> SpeedScale | None:
    """Compares the reported speeds with the positions. Returns None if too few fixes show a vehicle on the move."""
    rows = np.flatnonzero((fixes.values["speed"] >= 0) & (fixes.values["speed"] < 1e6))
    if len(rows) <= _MIN_SPANS:
        return None
    vehicles, values, xyz = in_track_order(fixes, rows)
    times, speeds = values["time"], values["speed"]
    steps_s = np.diff(times, prepend=times[0])
    runs = np.cumsum((np.diff(vehicles, prepend=-1) != 0) | (steps_s > _MAX_GAP_S))
    odometer = np.cumsum(steps_s * (speeds + np.roll(speeds, 1)) / 2 * (np.diff(runs, prepend=0) == 0))
    scale = None
    for span_s in _SPAN_SECONDS:
        ends = np.flatnonzero((np.diff(runs, prepend=0) != 0) | (np.diff(times // span_s, prepend=-1) != 0))
        found, usual_span_m = _scale_of_spans(runs[ends], times[ends], xyz[ends], odometer[ends], ends)
        scale = found or scale
        if found and usual_span_m >= _USUAL_SPAN_M:
            break
    return scale


def _scale_of_spans(
    runs: np.ndarray, times: np.ndarray, xyz: np.ndarray, odometer: np.ndarray, rows: np.ndarray
) -> tuple[SpeedScale | None, float]:
    metres, seconds, reported = np.linalg.norm(np.diff(xyz, axis=0), axis=1), np.diff(times), np.diff(odometer)
    is_moving = (np.diff(runs) == 0) & (metres >= _MIN_SPAN_M) & (metres < _MAX_SPEED_MPS * seconds) & (reported > 0)
    bent_m, straight_m = metres[:-1] + metres[1:], np.linalg.norm(xyz[2:] - xyz[:-2], axis=1)
    pairs = np.flatnonzero(is_moving[:-1] & is_moving[1:] & (straight_m >= _MIN_STRAIGHTNESS * bent_m))
    spans = np.union1d(pairs, pairs + 1)
    if len(spans) < _MIN_SPANS:
        return None, 0.0
    log_ratios = np.log(reported[spans] / metres[spans])
    usual = np.quantile(log_ratios, 0.5, weights=metres[spans], method="inverted_cdf")
    spans = spans[abs(log_ratios - usual) < math.log(_OUTLIER_FACTOR)]
    if len(spans) < _MIN_SPANS:
        return None, 0.0
    metres, reported = metres[spans], reported[spans]
    ratio = reported.sum() / metres.sum()
    # Neighbouring spans share a fix, so their errors are not independent.
    sampling = 1.3 * float(np.linalg.norm(reported - ratio * metres)) / reported.sum()
    detour = _DETOUR_PER_BEND * math.log(bent_m[pairs].sum() / straight_m[pairs].sum())
    interval_s = float(np.median(seconds[spans] / np.diff(rows)[spans]))
    detour += _DETOUR_PER_MINUTE * max(0.0, interval_s / 60 - 0.25) ** 0.5
    sigma = math.hypot(_SENSOR_SIGMA, sampling, 0.7 * detour)
    return SpeedScale(
        math.log(ratio) - detour, sigma, _WINDING_PER_MINUTE * max(0.0, interval_s / 60 - 0.5) ** 0.5
    ), float(np.median(metres))
