"""What training found, in plain units."""

from pif_engine.learning.training import MIN_FIXES_TO_HOLD_OUT, Training
from pif_engine.model.features import LINK_FEATURES
from pif_engine.model.parameters import Model

_ONE_OF = {
    "length_m": "a kilometre",
    "free_flow_seconds": "a second at the speed limit",
    "residential_m": "extra for a residential kilometre",
    "service_m": "extra for a service-road kilometre",
    "tertiary_m": "extra for a tertiary kilometre",
    "two_way_m": "extra for a two-way kilometre",
    "limited_access_m": "extra for a limited-access kilometre",
    "stop_signs": "a stop sign",
    "signals": "a traffic signal",
    "left_turns": "a left turn",
    "right_turns": "a right turn",
    "right_angles": "90° of turning",
    "fast_turns": "braking for a right angle at 50 km/h",
    "junctions": "a junction",
    "class_changes": "a change of road class",
    "u_turns": "a U-turn",
    "u_turns_after_stop": "extra for a U-turn after a long stop",
    "dead_end_turns": "turning at a dead end",
    "barriers": "passing a bollard or a block",
    "swerves": "a swerve at motorway speed",
    "max_speed_mps": "1 m/s of the highest speed limit",
    "max_lanes": "a lane of the widest link",
    "min_lanes": "a lane of the narrowest link",
    "overspeed": "a unit of speeding",
    "speed_mismatch": "a unit of gap from the reported speed",
    "error_drift": "a unit of drift in the GPS error",
    "surge": "a unit of sudden speed",
    "wrong_fix": "a wrong fix",
    "stale_fix": "a stale position",
    "leaving_map": "leaving the map",
    "jump": "a jump between roads",
    "wrong_way": "driving against a one-way street",
    "forbidden_turn": "a forbidden turn",
    "closed_road": "entering a closed road",
}
STREET_SPEED_MPS = 50 / 3.6


def characteristic_length_m(model: Model) -> float | None:
    """Returns the extra length of a main street of 50 km/h that makes a path e times less likely, or None if no length
    does.
    """
    per_m = -model.weights.get("length_m", 0.0) - model.weights.get("free_flow_seconds", 0.0) / STREET_SPEED_MPS
    return 1 / per_m if per_m > 0 else None


def describe(training: Training, start: Model) -> str:
    model, fit, length_m = training.model, training.fit, characteristic_length_m(training.model)
    lines = [f"Method:                {training.method}, on {fit.step_count:,} steps of {training.interval_s:g} s"]
    if training.method == "maxll":
        lines.append(
            f"True path added:       {fit.added_count:,} steps ({fit.added_count / fit.step_count:.2%}) where the "
            f"search missed it; {fit.left_out_count:,} more had no usable truth"
        )
    lines.append(f"GPS noise σ:           {model.sigma_m:.1f} m (was {start.sigma_m:.1f} m)")
    if length_m:
        lines.append(f"Characteristic length: {length_m:,.0f} m")
    lines += ["", f"{'Cost of':<40}{'log odds':>9}{'was':>9}{'as a detour':>14}"]
    for name, weight in model.weights.items():
        amount = 1000 if name in LINK_FEATURES and name.endswith("_m") else 1
        cost, was = 0.0 - weight * amount, 0.0 - start.weights[name] * amount
        detour = f"{cost * length_m:,.0f} m" if length_m else ""
        lines.append(f"  {_ONE_OF.get(name, name):<38}{cost:>9.2f}{was:>9.2f}{detour:>14}")
    for name, weight in model.doubts.items():
        if name in _ONE_OF:
            lines.append(f"  {_ONE_OF[name]:<38}{-weight:>9.2f}{-start.doubts[name]:>9.2f}")
    return "\n".join([*lines, "", *_trial_lines(training)])


def _trial_lines(training: Training) -> list[str]:
    if not training.trials:
        return [f"No local knowledge: it is off, or there are under {MIN_FIXES_TO_HOLD_OUT:,} well-spaced fixes."]
    first, weights, *local = training.trials
    lines = [f"{f'Held out: {first.score.fix_count:,} withheld fixes':<40}{'missed':>9}{'stretch':>9}"]
    for trial in training.trials:
        verdict = "" if trial is first or trial is weights else "  kept" if trial.is_kept else "  dropped"
        lines.append(f"  {trial.name:<38}{trial.score.missed:>9.2%}{trial.score.stretch:>9.3f}{verdict}")
    if first.score.clearly_beats([weights, *(trial for trial in local if trial.is_kept)][-1].score):
        lines.append("The starting model missed fewer of these fixes than the trained one, so you may prefer it.")
    return lines
