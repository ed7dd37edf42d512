"""The filter on one map with one model: what Python calls to advance vehicles."""

import itertools
import math
import threading
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from pif_engine.discovery.scratch import new_scratch
from pif_engine.errors import PifError
from pif_engine.filter.records import MAX_OPTIONAL
from pif_engine.filter.window import MODE, WHOLE_TRAJECTORY, Context, new_window
from pif_engine.fixes import FIX, FixBatch
from pif_engine.fixes.values import REQUIRED_RANGES, in_range
from pif_engine.jit import BufferFull, new_record
from pif_engine.model.applying import apply_model
from pif_engine.model.files import model_fingerprint
from pif_engine.model.parameters import Model
from pif_engine.network.network import Network
from pif_engine.results.estimates import Estimates
from pif_engine.results.outputs import COUNTS, OUTPUT_DTYPES
from pif_engine.state.packing import UnsoundWindow
from pif_engine.state.stored import (
    IMPOSSIBLE,
    WINDOW_SPAN,
    OpenState,
    UnreadableState,
    make_header,
    open_states,
    sealed_states,
)
from pif_engine.tracking.buffers import grown, new_outputs
from pif_engine.tracking.vehicles import TASK, run_tasks

STRATEGIES = ("viterbi", "offline", "online", "lag")


class Matcher:
    """A matcher runs the filter on one map with one model, and threads may share it.

    The `online` strategy is a lag of 0.
    """

    def __init__(
        self,
        network: Network,
        model: Model,
        strategy: str = "lag",
        lag: int = 2,
        probabilities: bool = True,
        keep_lattices: bool = False,
    ) -> None:
        if strategy not in STRATEGIES:
            raise PifError(f"unknown strategy {strategy!r}: choose from {', '.join(STRATEGIES)}")
        if not 0 <= lag < 2**31:
            raise PifError(f"the lag is a number of fixes, 0 or more, not {lag}")
        self.network, self.model, self.strategy = network, model, strategy
        self.costs = apply_model(model, network)
        self._mode = new_record(MODE)
        self._mode["lag"] = {"lag": lag, "online": 0}.get(strategy, WHOLE_TRAJECTORY)
        self._mode["is_viterbi"] = strategy == "viterbi"
        self._mode["has_probabilities"] = probabilities or strategy != "viterbi"
        self._mode["keeps_lattices"] = keep_lattices
        self.state_header = make_header(network.fingerprint, model_fingerprint(model), network.lenient_fingerprint)
        self._per_thread = threading.local()

    def warm_up(self) -> None:
        """Compile or load the kernels now, rather than in the first step."""
        estimates = self.match(FixBatch.of([]))
        estimates.smoothed_messages()
        estimates.trajectories()
        self.sealed([])
        if self._mode["has_probabilities"]:
            estimates.online_messages()

    def match(self, fixes: FixBatch) -> Estimates:
        """Match whole traces, whose fixes may be in any order."""
        tasks = _tasks(fixes, len(fixes.vehicle_ids))
        tasks["is_quiet"] = True
        order = np.lexsort((fixes.values["time"], fixes.vehicles))
        return self._run(fixes.vehicle_ids, tasks, np.zeros(0, np.uint8), fixes, order)

    def step(
        self, states: Mapping[str, bytes], fixes: FixBatch, quiet: Collection[str] = ()
    ) -> tuple[dict[str, bytes | None], Estimates]:
        """Advance vehicles by their fixes, in the order given. Those in `quiet` then finish, with no state left."""
        opened, estimates = self.step_open(states, fixes, quiet)
        going_on = {vehicle_id: state for vehicle_id, state in opened.items() if state}
        sealed = zip(going_on, self.sealed(list(going_on.values())), strict=True)
        return dict.fromkeys(opened) | dict(sealed), estimates

    def step_open(
        self, states: Mapping[str, bytes], fixes: FixBatch, quiet: Collection[str] = ()
    ) -> tuple[dict[str, OpenState], Estimates]:
        """Does a `step`, and returns states that are quick to take up again. They must be `sealed` to be stored.

        The states that it is given may be open or sealed. A vehicle that has finished gets an empty one.
        """
        vehicle_ids = list(dict.fromkeys([*fixes.vehicle_ids, *quiet]))
        given = list(map(states.get, vehicle_ids))
        packed, spans = open_states(vehicle_ids, given, self.state_header, self.network.lawful_link_count)
        ends, estimates = self.step_packed(vehicle_ids, packed, spans, fixes, set(quiet))
        new_bytes = estimates.rows.state_bytes.data
        opened = [OpenState(new_bytes[start:end]) for start, end in itertools.pairwise([0, *ends.tolist()])]
        return dict(zip(vehicle_ids, opened, strict=True)), estimates

    def step_packed(
        self,
        vehicle_ids: list[str],
        packed: np.ndarray,
        spans: np.ndarray,
        fixes: FixBatch,
        quiet: Collection[str] = (),
    ) -> tuple[np.ndarray, Estimates]:
        """Does a `step` on packed windows. Each vehicle has a WINDOW_SPAN, and those of the fixes come first.

        The new windows lie end to end in the estimates' `rows.state_bytes`, and the array has the end of each.
        """
        tasks = _tasks(fixes, len(vehicle_ids))
        for name in WINDOW_SPAN.names or ():
            tasks[name] = spans[name]
        if quiet:
            tasks["is_quiet"] = [vehicle_id in quiet for vehicle_id in vehicle_ids]
        estimates = self._run(vehicle_ids, tasks, packed, fixes, np.argsort(fixes.vehicles, kind="stable"))
        return tasks["new_state_end"], estimates

    def sealed(self, states: Sequence[OpenState]) -> list[bytes]:
        """Returns open states in the form that is stored."""
        return sealed_states(self.state_header, states)

    def _run(
        self, vehicle_ids: list[str], tasks: np.ndarray, packed: np.ndarray, fixes: FixBatch, order: np.ndarray
    ) -> Estimates:
        values, local = _checked_values(fixes), self._per_thread
        if not hasattr(local, "scratch"):
            local.scratch, local.window = new_scratch(), new_window()
        out, checkpoint = new_outputs(len(values), tasks), new_record(COUNTS)
        outcomes = np.zeros(len(values), np.uint8)
        while True:
            context = Context(self.network.lenient, self.costs, self._mode, local.scratch, local.window)
            try:
                run_tasks(context, out, tasks, packed, values, order, outcomes, checkpoint)
                break
            except BufferFull as full:
                [name] = full.args
                local.scratch, local.window = grown(local.scratch, name), grown(local.window, name)
                out = grown(out, name)
            except UnsoundWindow:
                raise UnreadableState(vehicle_ids[checkpoint["vehicle"]], IMPOSSIBLE) from None
            except BaseException:
                del local.scratch  # A kernel that stopped part way has left it in no known state.
                raise
        rows = out._replace(
            counts=checkpoint, **{name: getattr(out, name)[: checkpoint[name]] for name in OUTPUT_DTYPES}
        )
        return Estimates(self.network, vehicle_ids, outcomes, rows, bool(self._mode["has_probabilities"]))


def _tasks(fixes: FixBatch, vehicle_count: int) -> np.ndarray:
    tasks, fix_counts = np.zeros(vehicle_count, TASK), np.bincount(fixes.vehicles, minlength=vehicle_count)
    tasks["end_fix"] = np.cumsum(fix_counts)
    tasks["first_fix"] = tasks["end_fix"] - fix_counts
    return tasks


def _checked_values(fixes: FixBatch) -> np.ndarray:
    """Returns the fixes' values, checked.

    The readers check them already, but the library's callers may not, and kernels trust what they get.
    """
    values = np.array(fixes.values, FIX)
    for name, (low, high) in REQUIRED_RANGES.items():
        is_good = in_range(values[name], (low, high))
        if not is_good.all():
            row = int(np.argmin(is_good))
            vehicle_id = fixes.vehicle_ids[fixes.vehicles[row]]
            raise PifError(
                f"a fix of vehicle {vehicle_id!r} has {name} {values[name][row]}, outside {low:.0f} to {high:.0f}"
            )
    for name in ("speed", "heading", "accuracy"):
        values[name][(values[name] < 0) | (values[name] > MAX_OPTIONAL)] = math.nan
    return values
