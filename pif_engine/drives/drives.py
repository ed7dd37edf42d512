"""Gives the steps of any input a few vehicles at a time. Fixes are matched first, on several threads if asked."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from pif_engine.drives.by_vehicle import whole_vehicles
from pif_engine.drives.messages import estimates_of
from pif_engine.drives.selection import Selection, timelines_of_steps
from pif_engine.drives.spans import Spans, cover
from pif_engine.drives.step_log import StepLog
from pif_engine.files.fix_inputs import FixInputs
from pif_engine.fixes import FixBatch
from pif_engine.fixes.kept_fields import FieldChoice, Fields, FieldTimeline, time_ms_of
from pif_engine.results.estimates import Estimates
from pif_engine.tracking.matcher import Matcher

CHUNK_FIXES = 20_000

ALL_TIME_MS = [[-(2**62), 2**62]]
_REMEMBERED_SPANS = 64
_Result = TypeVar("_Result")


class Part(NamedTuple):
    """A few whole vehicles. Their steps are in order of vehicle and time."""

    estimates: Estimates
    fixes: FixBatch | None = None
    """These are the fixes that were matched, unless the input held the steps themselves."""
    fields: dict[str, FieldTimeline] | None = None
    """If fields are kept, this has them by vehicle id."""

    def fields_at(self, vehicle_id: str, seconds: float) -> Fields:
        return self.fields[vehicle_id].at(time_ms_of(seconds)) if self.fields else {}


@dataclass
class Drives:
    """Fixes and steps that wait on disk. Where a vehicle has both for the same time, only the fixes count."""

    fixes: FixInputs
    steps: StepLog
    advance: Callable[[int], None] = lambda fix_count: None
    """This callback is told how many more fixes have been matched."""
    choice: FieldChoice = field(default_factory=FieldChoice)
    numbers_rows: bool = False
    """If this is set, the fixes of each part have their `input_rows`."""

    def parts(
        self, matcher: Matcher, keeps_off_map: bool = False, is_each_vehicle_once: bool = False
    ) -> Iterator[Part]:
        """Yields the steps in parts. With `is_each_vehicle_once`, a vehicle's fixes replace all its input steps."""
        return self.map(matcher, lambda part: part, CHUNK_FIXES, 1, keeps_off_map, is_each_vehicle_once)

    def map(
        self,
        matcher: Matcher,
        work: Callable[[Part], _Result],
        chunk_fixes: int,
        jobs: int,
        keeps_off_map: bool = False,
        is_each_vehicle_once: bool = False,
    ) -> Iterator[_Result]:
        """Yields what `work` makes of each part. The order depends on neither `jobs` nor the order of the input."""

        choice, selection = self.choice, Selection(self.choice, self.fixes.labels.table())

        def match(chunk: FixBatch) -> tuple[int, Estimates, _Result]:
            fixes = selection.stretches(chunk) if choice.names else chunk
            estimates = matcher.match(fixes)
            return (
                len(chunk),
                estimates,
                work(Part(estimates, fixes, selection.timelines(fixes) if choice.kept else None)),
            )

        covered_ms: dict[str, Spans] = defaultdict(list)
        batches = self.fixes.numbered_batches() if self.numbers_rows else self.fixes.batches()
        chunks = whole_vehicles(batches, self.fixes.vehicle_ids, chunk_fixes)
        for fix_count, estimates, result in _in_order(match, chunks, jobs):
            for each in estimates.trajectories() if len(self.steps) else ():
                span_ms = round(1000 * each.start_time), round(1000 * each.end_time)
                cover(covered_ms[each.vehicle_id], *span_ms, _REMEMBERED_SPANS)
            self.advance(fix_count)
            yield result
        if is_each_vehicle_once:
            covered_ms = dict.fromkeys(self.fixes.vehicle_ids, ALL_TIME_MS)
        for steps in self.steps.batches(covered_ms, keeps_off_map):
            fields = timelines_of_steps(steps, choice) if choice.kept else None
            yield work(Part(estimates_of(self.steps.network, steps), fields=fields))


def _in_order(work: Callable[[FixBatch], _Result], chunks: Iterable[FixBatch], jobs: int) -> Iterator[_Result]:
    """Does what Executor.map does, but only a few results ever wait in memory."""
    if jobs == 1:
        yield from map(work, chunks)
        return
    pool = ThreadPoolExecutor(jobs)
    waiting: deque[Future[_Result]] = deque()
    try:
        for chunk in chunks:
            waiting.append(pool.submit(work, chunk))
            if len(waiting) > 3 * jobs:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
