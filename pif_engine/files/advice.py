"""Warnings about fixes and their results, which the commands and the library give in the same words."""

ONE_FIX_EACH = (
    "each vehicle has only one fix, and a route needs two; if the ids label rows or messages, "
    "name the vehicle's column with --columns vehicle_id=NAME, or give vehicle_id= for one vehicle"
)


def result_warning(fix_count: int, off_road_count: int, step_count: int) -> str | None:
    """Returns what to tell the user when matching gave little or nothing. `step_count` counts steps with links."""
    if off_road_count > fix_count / 2:
        return "Most fixes are far from every road of the map; `pif map info` shows what it covers."
    if not step_count:
        return "The result has no route: no vehicle has two matched fixes at different times within --max-gap-seconds."
    return None
