"""The observation model ω: how well a state explains a fix."""

import math

from pif_engine.jit import Record, subroutine
from pif_engine.model.thresholds import (
    MAX_NOISE_SAMPLE_SIGMAS,
    SIGMAS_IN_ACCURACY,
    STEADY_OFFSET_COST,
    WRONG_HEADING_SHARE,
)

SIGMAS_IN_MEAN_DISTANCE = math.sqrt(math.pi / 2)


@subroutine
def stated_sigma_m(settings: Record, accuracy_m: float) -> float:
    """Returns the σ that a fix's accuracy claims. Even a perfect receiver is off the road's centre line."""
    if math.isnan(accuracy_m):
        return settings.sigma_m
    return max(accuracy_m / SIGMAS_IN_ACCURACY, settings.sigma_m)


@subroutine
def fix_sigma_m(settings: Record, stated_m: float, usually_stated_m: float, noise_m: float) -> float:
    """Returns a fix's σ, which is the noise that the vehicle has shown, widened by what this fix states.

    Receivers are often wrong about their accuracy, but right that one fix is worse than another. So only what a fix
    claims beyond the receiver's usual claim counts, and an accuracy that never changes soon counts for nothing.
    """
    if settings.max_sigma_m == 0:
        return settings.sigma_m
    usual_m = max(min(noise_m, max(settings.max_sigma_m, usually_stated_m)), settings.sigma_m)
    return math.hypot(usual_m, max(stated_m - usually_stated_m, 0.0))


@subroutine
def new_share_of(cost: float, offset_weight: float) -> float:
    """Returns what is left of a fix's cost, once the part that the receiver's steady offset may explain is shared.

    The offset changes slowly, so the fixes of `offset_memory_seconds` pay for it once between them.
    """
    return cost - (1 - offset_weight) * min(cost, STEADY_OFFSET_COST)


@subroutine
def next_noise_m(noise_m: float, sigma_m: float, distance_m: float, share: float) -> float:
    """Moves the running estimate of σ towards what a fix's distance to the road shows. One wild fix barely moves it."""
    sample_m = SIGMAS_IN_MEAN_DISTANCE * min(distance_m, MAX_NOISE_SAMPLE_SIGMAS * sigma_m)
    return noise_m + share * (sample_m - noise_m)


@subroutine
def beyond_the_road_m(settings: Record, link: Record, distance_m: float) -> float:
    """Returns a fix's distance from the nearest lane. σ already allows for a road of one lane each way."""
    lanes_each_side = link.lanes if link.twin >= 0 else link.lanes / 2
    return max(distance_m - settings.lane_width_m * max(lanes_each_side - 1, 0.0), 0.0)


@subroutine
def distance_log_weight(distance_m: float, sigma_m: float, tail_dof: float) -> float:
    """Returns the log density of Student's t, or of the paper's Gaussian if `tail_dof` is 0, without the constant
    factor.
    """
    squared = (distance_m / sigma_m) ** 2
    # log1p is slower, and its precision near 0 is of no use here.
    return -0.5 * squared if tail_dof == 0 else -0.5 * (tail_dof + 1) * math.log(1 + squared / tail_dof)


@subroutine
def heading_log_weight(settings: Record, heading_deg: float, east: float, north: float) -> float:
    """Returns the log weight of a heading on a link, whose direction is a unit vector.

    It is a von Mises density, with a floor for headings that are plain wrong.
    """
    heading_rad = math.radians(heading_deg)
    cosine = east * math.sin(heading_rad) + north * math.cos(heading_rad)
    return math.log(WRONG_HEADING_SHARE + math.exp(settings.heading_concentration * (cosine - 1)))


@subroutine
def speed_log_weight(settings: Record, speed_mps: float, limit_mps: float) -> float:
    """Returns the log weight of a speed on a link: a fast vehicle is on the motorway rather than on the street beside
    it.
    """
    excess = speed_mps / limit_mps - 1
    return settings.overspeed * math.log(1 + excess * excess) if excess > 0 else 0.0
