"""Matching from Python: whole traces with `match`, or fixes as they come with a `Tracker`. `eta` times routes."""

import os
import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple

import orjson

from pif_engine.drives.drives import Part
from pif_engine.drives.user_routes import features_of
from pif_engine.errors import PifError
from pif_engine.exports.points import point_table
from pif_engine.exports.route_tables import link_table, trip_table
from pif_engine.exports.table import ResultTable
from pif_engine.files import fix_files
from pif_engine.files.advice import ONE_FIX_EACH, result_warning
from pif_engine.files.finding import PathLike
from pif_engine.files.fix_files import FixFile, fixes_from_frame
from pif_engine.files.input_rows import InputRows
from pif_engine.files.off_map import why_off_map
from pif_engine.files.read_options import ReadOptions
from pif_engine.fixes import Fix, FixBatch
from pif_engine.fixes.values import fix_from_mapping
from pif_engine.history import history as histories
from pif_engine.history.history import History
from pif_engine.history.live import LiveTraffic
from pif_engine.history.trips import Trip, start_times_of, trips
from pif_engine.model.files import load_model, model_from_json, model_to_json
from pif_engine.model.parameters import Model
from pif_engine.network.network import Network
from pif_engine.results.estimates import DUPLICATE, LATE, OFF_ROAD, Estimates, Trajectory
from pif_engine.results.message_types import Position, Step
from pif_engine.tracking.matcher import Matcher

ModelSource = str | os.PathLike[str] | Model
Fixes = Fix | Iterable[Fix | Mapping[str, Any]] | FixFile | Any
"""A fix, several, what `read_fixes` returned, or a DataFrame."""


class _Input(NamedTuple):
    fixes: FixBatch
    bad_rows: Iterable[object] = ()
    notes: Iterable[str] = ()
    """These are the warnings that have not been given yet."""
    rows: InputRows | None = None
    pandas_index: Any = None


class Match:
    """This holds the results of a call. Each view of them is built when it is first read."""

    def __init__(self, estimates: Estimates, bad_rows: Iterable[object] = (), traces: _Input | None = None) -> None:
        """`traces` is the input, if it was matched as whole traces."""
        self._estimates, self._traces = estimates, traces
        self.bad_rows = [str(row) for row in bad_rows]
        self.duplicate_count = int((estimates.outcomes == DUPLICATE).sum())
        self.late_count = int((estimates.outcomes == LATE).sum())

    @cached_property
    def positions(self) -> list[Position]:
        """Returns the live position of each fix, as the messages of `pif.online`."""
        return [orjson.loads(message) for _, message in self._estimates.online_messages()]

    @cached_property
    def steps(self) -> list[Step]:
        """Returns the smoothed steps, as the messages of `pif.smoothed`."""
        return [orjson.loads(message) for _, message in self._estimates.smoothed_messages()]

    @cached_property
    def trajectories(self) -> list[Trajectory]:
        """Returns the steps joined into one line for each trajectory."""
        return self._estimates.trajectories()

    @cached_property
    def points(self) -> ResultTable:
        """Returns a row for each row of the input, in its order, with the place on the final route."""
        if self._traces is None:
            raise PifError("a Tracker has no final route yet, so it has no points; read `positions`, or call match")
        return point_table(self._traces.fixes, self._estimates, self._traces.rows, self._traces.pandas_index)

    @cached_property
    def links(self) -> ResultTable:
        """Returns a row for each time that a link was driven."""
        return link_table(Part(self._estimates))

    @cached_property
    def trips(self) -> ResultTable:
        """Returns a row for each trajectory."""
        return trip_table(Part(self._estimates))


def read_fixes(paths: PathLike | Iterable[PathLike], options: ReadOptions | None = None) -> FixFile:
    """Reads files, folders, or `-` for standard input. The content tells the format.

    It warns of what it had to assume or leave out. It raises PifError when a file cannot be read or is ambiguous, or
    when there is no fix at all.
    """
    file = fix_files.read_fixes(paths, options)
    _warn(*_reading_warnings(file))
    return file


def load_history(path: str | os.PathLike[str], network: Network) -> History:
    """Opens what `pif history` wrote, on its own map or a newer one. It warns of links that the map lacks."""
    history = histories.load_history(path, network)
    _warn(history.warning(path))
    return history


def match(
    network: Network,
    fixes: Fixes,
    *,
    strategy: Literal["viterbi", "offline", "online", "lag"] = "viterbi",
    lag: int = 2,
    model: ModelSource = "default",
    options: ReadOptions | None = None,
) -> Match:
    """Match whole traces, of any number of vehicles and in any order. `options` says how to read a DataFrame."""
    given = _read(fixes, options)
    estimates = _matcher(network, _model_json(model), strategy, lag).match(given.fixes)
    _warn(*given.notes, _matching_warning(given.fixes, estimates))
    return Match(estimates, given.bad_rows, given)


class Tracker:
    """Follows vehicles as the service does. `states` can be saved, and given to a later tracker to carry on."""

    def __init__(
        self,
        network: Network,
        *,
        lag: int = 2,
        model: ModelSource = "default",
        states: Mapping[str, bytes] | None = None,
    ) -> None:
        self._matcher = _matcher(network, _model_json(model), "lag", lag)
        self.states: dict[str, bytes] = dict(states or {})

    def step(self, fixes: Fixes) -> Match:
        """Take fixes in the order given. Returns their positions, and the steps whose lag has now passed."""
        given = _read(fixes, None)
        _warn(*given.notes)
        return Match(self._advance(given.fixes, []), given.bad_rows)

    def finish(self, *vehicle_ids: str) -> Match:
        """Give out what is pending for these vehicles, or for all, and forget them."""
        return Match(self._advance(FixBatch.of([]), list(vehicle_ids or self.states)))

    def _advance(self, batch: FixBatch, quiet: list[str]) -> Estimates:
        states, estimates = self._matcher.step(self.states, batch, quiet)
        for vehicle_id, state in states.items():
            if state is None:
                self.states.pop(vehicle_id, None)
            else:
                self.states[vehicle_id] = state
        return estimates


def eta(history: History, routes: Any, *, live: Fixes | None = None, model: ModelSource = "default") -> list[Trip]:
    """Returns the time of each route in a parsed GeoJSON document.

    A route uses only those of the `live` fixes that were taken before it starts.
    """
    if not isinstance(history, History):
        raise PifError(f"the history must be what load_history returned, not a {type(history).__name__}")
    features, traffic = features_of(routes), None
    if live is not None:
        traffic = LiveTraffic(history, start_times_of(history, features))
        batch, bad_rows, notes, *_ = _read(live, None)
        _warn(*notes, why_off_map(batch, history.network), *(f"left out of the live fixes: {row}" for row in bad_rows))
        traffic.add_fixes(Matcher(history.network, load_model(model)), batch)
    return list(trips(history, features, traffic))


def _model_json(model: ModelSource) -> bytes:
    """Returns the model as JSON, unchecked, because `_matcher` checks it once and not on every call."""
    return model_to_json(model if isinstance(model, Model) else load_model(model))


@lru_cache(maxsize=2)
def _matcher(network: Network, model_json: bytes, strategy: str, lag: int) -> Matcher:
    """Returns a cached matcher, since applying a model to a large map takes longer than matching a trace on it."""
    if not isinstance(network, Network):
        raise PifError(f"the map must be what load_map returned, not a {type(network).__name__}")
    return Matcher(network, model_from_json(model_json), strategy, lag)


def _read(fixes: Fixes, options: ReadOptions | None) -> _Input:
    if isinstance(fixes, str | os.PathLike):
        raise PifError(f"to match the file {fixes}, pass read_fixes(path)")
    if hasattr(fixes, "columns"):
        file = fixes_from_frame(fixes, options)
        pandas_index = getattr(fixes, "index", None)
        return _Input(file.fixes, file.bad_rows, _reading_warnings(file), file.rows, pandas_index)
    if isinstance(fixes, FixFile):
        return _Input(fixes.fixes, fixes.bad_rows, rows=fixes.rows)
    if isinstance(fixes, FixBatch):
        return _Input(fixes)
    rows = [fixes] if isinstance(fixes, Fix | Mapping) else fixes
    return _Input(FixBatch.of(fix_from_mapping(row._asdict() if isinstance(row, Fix) else row) for row in rows))


def _reading_warnings(file: FixFile) -> list[str]:
    if not file.bad_rows:
        return file.notes
    return [*file.notes, f"bad rows were left out ({len(file.bad_rows):,}), starting with {file.bad_rows[0]}"]


def _matching_warning(batch: FixBatch, estimates: Estimates) -> object:
    """Returns the likeliest reason why the result is poor or empty, or None if it is neither."""
    if not len(batch):
        return None
    if off_map := why_off_map(batch, estimates.network):
        return off_map
    if len(batch) == len(batch.vehicle_ids):
        return ONE_FIX_EACH
    return result_warning(len(batch), int((estimates.outcomes == OFF_ROAD).sum()), estimates.step_count)


def _warn(*messages: object) -> None:
    """Gives each message that is not None as a warning, at the line that called the library."""
    for message in filter(None, messages):
        warnings.warn(str(message), stacklevel=3)
