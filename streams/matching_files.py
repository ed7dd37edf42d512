"""Does the work of `pif match`: it matches the input, writes the file, and reports on standard error."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from pif_engine.drives.drives import Part
from pif_engine.drives.step_log import StepLog
from pif_engine.drives.writers import TripFormat, write_collection
from pif_engine.files.advice import result_warning
from pif_engine.files.fix_inputs import FixInputs
from pif_engine.io.atomic import atomic_output
from pif_engine.model.parameters import Model
from pif_engine.network.network import Network
from pif_engine.results.estimates import DUPLICATE, LATE, MATCHED, OFF_ROAD, OUTLIER, Estimates
from pif_engine.tracking.matcher import Matcher
from streams.inputs.reading import Inputs
from streams.terminal import say

CHUNK_FIXES = 2000  # Small chunks keep the threads evenly busy.

_OUTCOME_WORDS = {MATCHED: "matched", OFF_ROAD: "off road", OUTLIER: "outliers", DUPLICATE: "duplicates", LATE: "late"}


def match_to_file(inputs: Inputs, matcher: Matcher, trip_format: TripFormat, path: Path, jobs: int) -> None:
    def render(part: Part) -> tuple[Estimates, Any]:
        rendered = trip_format.render(part)
        if trip_format.has_points:  # The summary counts the statuses that the file has, which are judged in hindsight.
            return replace(part.estimates, outcomes=rendered["status"]), rendered
        return part.estimates, rendered

    summary = _Summary()
    with inputs.drives() as drives, atomic_output(path) as stream:
        if trip_format.has_points:
            drives.numbers_rows = True
            drives.steps = StepLog(matcher.network, inputs.choice)  # Steps that the input holds have no fixes to place.
        matcher.warm_up()
        started = time.perf_counter()
        trip_format.write(stream, summary.counted(drives.map(matcher, render, CHUNK_FIXES, jobs)))
    say(summary.text(len(inputs.bad_rows), path, time.perf_counter() - started))


def explain_to_file(
    network: Network, model: Model, inputs: FixInputs, vehicle_id: str, lag: int | None, path: Path
) -> None:
    from pif_engine.explain import explain

    features = explain(network, model, inputs.in_memory(), vehicle_id, lag)
    with atomic_output(path) as stream:
        write_collection(stream, map(orjson.dumps, features))
    kinds = Counter(feature["properties"]["kind"] for feature in features)
    say(f"Wrote {path}: {kinds['fix']:,} fixes, {kinds['state']:,} states, {kinds['path']:,} paths")


class _Summary:
    def __init__(self) -> None:
        self._outcomes = np.zeros(len(_OUTCOME_WORDS), np.int64)
        self._end_reasons: Counter[str] = Counter()
        self._ignored_values: Counter[str] = Counter()
        self._vehicle_ids: set[str] = set()
        self._step_count = 0

    def counted(self, parts: Iterable[tuple[Estimates, Any]]) -> Iterator[Any]:
        """Counts each part's estimates, and passes on what was rendered of them."""
        for estimates, rendered in parts:
            self._outcomes += np.bincount(estimates.outcomes, minlength=len(self._outcomes))
            self._end_reasons.update(estimates.end_reasons())
            self._ignored_values.update(estimates.ignored_values())
            self._vehicle_ids.update(estimates.vehicle_ids)
            self._step_count += estimates.step_count
            yield rendered

    def text(self, bad_row_count: int, path: Path, seconds: float) -> str:
        fix_count = int(self._outcomes.sum())
        outcomes = [f"{self._outcomes[code]:,} {word}" for code, word in _OUTCOME_WORDS.items() if self._outcomes[code]]
        reasons = [f"{count:,} {reason}" for reason, count in sorted(self._end_reasons.items())]
        ignored = [f"{count:,} {column}s" for column, count in sorted(self._ignored_values.items())]
        lines = [
            f"Fixes:        {fix_count:,}" + (f" ({', '.join(outcomes)})" if outcomes else ""),
            f"Bad rows:     {bad_row_count:,}",
            f"Ignored:      {' and '.join(ignored)}, which the vehicles' positions contradict" if ignored else "",
            f"Vehicles:     {len(self._vehicle_ids):,}",
            f"Trajectories: {self._end_reasons.total():,}" + (f" (ended: {', '.join(reasons)})" if reasons else ""),
            f"Wrote {path} in {seconds:.1f} s ({fix_count / seconds:,.0f} fixes/s)",
            result_warning(fix_count, self._outcomes[OFF_ROAD], self._step_count),
        ]
        return "\n".join(filter(None, lines))
