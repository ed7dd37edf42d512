"""Training from start to end: the doubts, the weights, then the local knowledge that helps on held-out vehicles."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pif_engine.errors import PifError
from pif_engine.fixes import FixBatch
from pif_engine.learning.doubts import audit, learned_doubts
from pif_engine.learning.places import Places
from pif_engine.learning.preferences import Preferences
from pif_engine.learning.reference import reference_by_matching
from pif_engine.learning.traces import (
    all_phases,
    evidence_fixes,
    fold_numbers,
    ordered,
    sampled_tracks,
    shuffled_chunks,
    subset,
    thinned_tracks,
    usual_interval_s,
)
from pif_engine.learning.true_routes import Routes, reference_from_routes
from pif_engine.learning.weights import Effort, Fit, fit_by_em, fit_supervised
from pif_engine.learning.withheld import WithheldScore, withheld_score
from pif_engine.model.parameters import Model
from pif_engine.network.network import Network

DENSE_S = 5.0
"""Fixes this close together match well enough to serve as the truth."""

USUAL_STEP_S = 60.0
HELD_OUT_ONE_IN = 6
MIN_FIXES_TO_HOLD_OUT = 3000
MAX_HELD_OUT_STEPS = 80_000
CHUNK_FIXES, MIN_CHUNKS, SWEEPS = 25_000, 8, 2
MAX_STRETCH_GROWTH = 1.01

Progress = Callable[[Sequence[Any], str], Iterable[Any]]
"""Yields the items of a named stage, and may show how far it has got."""


def silently(items: Sequence[Any], stage: str) -> Iterable[Any]:
    return items


@dataclass(frozen=True)
class TrainingOptions:
    method: str | None = None  # The default is maxll if there is a truth or the traces are dense, and otherwise em.
    interval_s: float | None = None
    routes: Routes | None = None
    learns_local: bool = True
    effort: Effort = field(default_factory=Effort)


class Trial(NamedTuple):
    name: str
    score: WithheldScore
    is_kept: bool


class Training(NamedTuple):
    model: Model
    method: str
    interval_s: float
    fit: Fit
    # Each kind of local knowledge is tried on held-out fixes, on top of those kept before it. The list is empty if
    # there were too few fixes.
    trials: list[Trial]


def train(
    network: Network, fixes: FixBatch, start: Model, options: TrainingOptions, progress: Progress = silently
) -> Training:
    if not start.weights:
        raise PifError("the starting model has no weights, so it names no feature to learn")
    fixes = ordered(fixes)
    counted = audit(network, start, fixes) if start.doubts else None
    if counted:
        fixes = fixes.take(np.flatnonzero(~counted.is_left_out))
    gap_s = usual_interval_s(fixes)
    method = _checked_method(options, gap_s)
    withholding_s = max(options.interval_s or USUAL_STEP_S, 2 * gap_s if method == "maxll" else 0)
    if method == "em" and options.interval_s is None:
        withholding_s = max(withholding_s, 2 * gap_s)
    interval_s = withholding_s if method == "em" else options.interval_s or max(USUAL_STEP_S, gap_s)

    has_enough = options.learns_local and len(evidence_fixes(fixes, withholding_s)) >= MIN_FIXES_TO_HOLD_OUT
    is_held_out = (fold_numbers(fixes, HELD_OUT_ONE_IN) == HELD_OUT_ONE_IN - 1) & has_enough
    seen, rounds = subset(fixes, ~is_held_out), progress(range(options.effort.rounds), "Weights")
    if method == "em":
        fit = fit_by_em(network, start, seen, interval_s, options.effort, rounds)
    elif options.routes is None:
        fit = fit_supervised(network, start, reference_by_matching(network, seen), interval_s, options.effort, rounds)
    else:
        reference = reference_from_routes(network, fixes, options.routes)
        reference = reference.only(~is_held_out[reference.sources])
        fit = fit_supervised(network, start, reference, interval_s, options.effort, rounds)
    model, trials = fit.model, list[Trial]()
    if has_enough:
        seen, unseen = (evidence_fixes(each, withholding_s) for each in (seen, subset(fixes, is_held_out)))
        model, trials = _add_local_knowledge(network, start, model, seen, unseen, withholding_s, progress)
    if counted:
        model = replace(model, doubts=learned_doubts(start.doubts, counted))
    return Training(replace(model, name=f"{start.name}-{method}"), method, interval_s, fit, trials)


def _checked_method(options: TrainingOptions, gap_s: float) -> str:
    method = options.method or ("maxll" if options.routes is not None or gap_s <= DENSE_S else "em")
    if method not in ("maxll", "em"):
        raise PifError(f"unknown method {method!r}: choose maxll or em")
    if method == "em" and options.routes is not None:
        raise PifError("--method em does not use --routes; --method maxll does")
    if method == "em" and options.interval_s is not None and options.interval_s < 1.5 * gap_s:
        raise PifError(f"the fixes are {gap_s:g} s apart, so --interval must be about {2 * gap_s:g} to withhold any")
    if method == "maxll" and options.routes is None and gap_s > (options.interval_s or USUAL_STEP_S) / 4:
        raise PifError(
            f"the fixes are {gap_s:g} s apart, too far to serve as their own truth: give --routes, or use --method em"
        )
    return method


def _add_local_knowledge(
    network: Network,
    start: Model,
    model: Model,
    seen: FixBatch,
    unseen: FixBatch,
    interval_s: float,
    progress: Progress,
) -> tuple[Model, list[Trial]]:
    random = np.random.default_rng(0)
    test = sampled_tracks(unseen, interval_s, MAX_HELD_OUT_STEPS)
    best = withheld_score(network, model, unseen, test)
    trials = [Trial("starting model", withheld_score(network, start, unseen, test), False)]
    trials.append(Trial("learned weights", best, True))

    def keeps(name: str, **knowledge: Any) -> bool:
        nonlocal model, best
        candidate = replace(model, local=replace(model.local, **knowledge))
        score = withheld_score(network, candidate, unseen, test)
        helps = score.clearly_beats(best) and score.stretch <= MAX_STRETCH_GROWTH * best.stretch
        trials.append(Trial(name, score, helps))
        if helps:
            model, best = candidate, score
        return helps

    places, preferences = Places(network, model), Preferences(network, model, interval_s)
    tracks = all_phases(seen, interval_s)
    size = min(CHUNK_FIXES, len(tracks.rows) // MIN_CHUNKS + 1)
    chunks = [chunk for _ in range(SWEEPS) for chunk in shuffled_chunks(tracks, size, random)]
    for chunk in progress(chunks, "Links and turns"):
        preferences.learn(seen, chunk)
    has_preferences = keeps("favoured links and turns", **vars(preferences.knowledge()))
    for chunk in progress(shuffled_chunks(thinned_tracks(seen, interval_s / 4, 1), CHUNK_FIXES, random), "Places"):
        places.learn(seen, chunk)
    keeps("where fixes fall", link_priors=places.link_priors())
    keeps("σ by area", sigma_factors=places.sigma_factors())

    if has_preferences:
        for chunk in progress(shuffled_chunks(all_phases(unseen, interval_s), size, random), "Held-out vehicles"):
            preferences.learn(unseen, chunk)
        priors, factors = model.local.link_priors, model.local.sigma_factors
        model = replace(model, local=replace(preferences.knowledge(), link_priors=priors, sigma_factors=factors))
    return model, trials
