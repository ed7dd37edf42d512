"""Thinning, cross-validation and training, for every interval and model. The result is the report's JSON."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from operator import add
from typing import Any

import numpy as np

from pif_engine.errors import PifError
from pif_engine.evaluation.measures import LAGS, measure
from pif_engine.fixes import FixBatch
from pif_engine.learning.reference import Reference, reference_by_matching
from pif_engine.learning.summary import characteristic_length_m
from pif_engine.learning.traces import all_phases, fold_numbers, ordered, sampled_tracks, subset, usual_interval_s
from pif_engine.learning.training import DENSE_S, Progress, silently
from pif_engine.learning.true_routes import Routes, reference_from_routes
from pif_engine.learning.weights import Effort, TooFewSteps, fit_by_em, fit_supervised
from pif_engine.learning.withheld import WithheldScore, withheld_score
from pif_engine.model.files import load_model
from pif_engine.model.parameters import Model
from pif_engine.network.network import Network

FORMAT, VERSION = "pif-evaluation", 1
INTERVALS_S = (1.0, 10.0, 30.0, 60.0, 90.0, 120.0)
BASELINES = ("hard-closest-point", "closest-point", "shortest-path")
LEARNED = tuple(f"{method}-{start}" for start in ("simple", "complex", "default") for method in ("maxll", "em"))
TRAINING_ROUNDS = 2

Report = dict[str, Any]


@dataclass(frozen=True)
class EvaluationOptions:
    intervals_s: Sequence[float] = INTERVALS_S
    # An entry may also be any preset or model file, which is used as it is.
    models: Sequence[str] = (*BASELINES, "default", *LEARNED)
    folds: int = 5
    max_steps: int = 2000  # Each fold trains on at most this many steps, and tests on as many.
    routes: Routes | None = None


def evaluate(network: Network, fixes: FixBatch, options: EvaluationOptions, progress: Progress = silently) -> Report:
    starts = {name: load_model(name.partition("-")[2] if name in LEARNED else name) for name in options.models}
    fixes = ordered(fixes)
    gap_s, reference, notes = usual_interval_s(fixes), None, []
    if options.routes is not None:
        reference = reference_from_routes(network, fixes, options.routes)
    elif gap_s <= DENSE_S:
        reference = reference_by_matching(network, fixes)
    elif supervised := [name for name in starts if name in LEARNED and name.startswith("maxll")]:
        notes.append(f"Left out, because supervised learning needs dense traces or routes: {', '.join(supervised)}.")
        starts = {name: model for name, model in starts.items() if name not in supervised}
    intervals_s = sorted({each for each in options.intervals_s if each >= (0.75 if reference else 1.5) * gap_s})
    if skipped := sorted(set(options.intervals_s).difference(intervals_s)):
        notes.append(f"The fixes are {gap_s:g} s apart, too far to test {', '.join(f'{s:g}' for s in skipped)} s.")
        intervals_s = intervals_s or [2 * gap_s]

    folds = _Folds(network, fixes, reference, options)
    results, learned = [], []
    for interval_s, name in progress(list(product(intervals_s, starts)), "Models and intervals"):
        cell = {"interval_s": interval_s, "model": name}
        try:
            models = folds.models(name, starts[name], interval_s)
        except TooFewSteps:
            notes.append(f"Too few steps to train {name} at {interval_s:g} s.")
            continue
        results += [cell | row for row in folds.test(models, interval_s)]
        if name in LEARNED:
            learned.append(cell | _mean_parameters(models))
    if not results:
        raise PifError(" ".join(["there is nothing to report: the traces are too short or off the map.", *notes]))
    return {
        "format": FORMAT,
        "version": VERSION,
        "truth": "routes" if options.routes is not None else "dense" if reference else "withheld",
        "fixes": len(fixes),
        "fixes_with_truth": len(reference.fixes) if reference else 0,
        "vehicles": len(fixes.vehicle_ids),
        "usual_interval_s": gap_s,
        "folds": options.folds,
        "split_by": "track" if len(fixes.vehicle_ids) >= options.folds else "time",
        "notes": notes,
        "results": results,
        "learned": learned,
    }


class _Folds:
    def __init__(self, network: Network, fixes: FixBatch, truth: Reference | None, options: EvaluationOptions) -> None:
        self._network, self._truth, self._effort = network, truth, Effort(TRAINING_ROUNDS, options.max_steps)
        self._fixes, numbers = fixes, fold_numbers(fixes, options.folds)
        if truth:
            self._fixes, numbers = truth.fixes, numbers[truth.sources]
        self._masks = [numbers == fold for fold in np.unique(numbers)]

    def models(self, name: str, start: Model, interval_s: float) -> list[Model]:
        """Returns a model for each fold, which was not trained on that fold."""
        start = replace(start, max_gap_seconds=min(max(start.max_gap_seconds, 3 * interval_s), 86_400))
        return [self._trained(name, start, interval_s, ~mask) if name in LEARNED else start for mask in self._masks]

    def _trained(self, name: str, start: Model, interval_s: float, is_seen: np.ndarray) -> Model:
        fixes, rounds = subset(self._fixes, is_seen), range(self._effort.rounds)
        if self._truth and name.startswith("maxll"):
            truth = self._truth.only(is_seen)
            return fit_supervised(self._network, start, truth, interval_s, self._effort, rounds).model
        if self._truth:
            # EM sees only the thinned fixes, so it has to withhold some of those.
            fixes, interval_s = all_phases(fixes, interval_s).batch(fixes), 2 * interval_s
        return fit_by_em(self._network, start, fixes, interval_s, self._effort, rounds).model

    def test(self, models: list[Model], interval_s: float) -> list[dict[str, Any]]:
        tallies, scores = [], []
        for model, mask in zip(models, self._masks, strict=True):
            fixes = subset(self._fixes, mask)
            tracks = sampled_tracks(fixes, interval_s, self._effort.max_steps)
            if self._truth:
                tallies.append(measure(self._network, model, self._truth.only(mask), tracks))
            else:
                scores.append(withheld_score(self._network, model, fixes, tracks))
        if self._truth:
            rows = [{"strategy": name, **reduce(add, (each[name] for each in tallies)).figures()} for name in LAGS]
            return [row for row in rows if row["steps"]]
        masks, routes_m, lines_m = zip(*scores, strict=True)
        score = WithheldScore(np.concatenate(masks), sum(routes_m), sum(lines_m))
        row = {"withheld_fixes": score.fix_count, "withheld_misses": score.missed, "stretch": score.stretch}
        return [{"strategy": "viterbi", **row}] if score.fix_count else []


def _mean_parameters(models: list[Model]) -> dict[str, Any]:
    weights = {name: float(np.mean([model.weights[name] for model in models])) for name in models[0].weights}
    return {
        "sigma_m": float(np.mean([model.sigma_m for model in models])),
        "characteristic_length_m": characteristic_length_m(Model(weights=weights)),
        "weights": weights,
    }
