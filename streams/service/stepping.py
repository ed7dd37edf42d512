"""One call of the engine, and the messages that come of it."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pif_engine.filter.records import LATE
from pif_engine.fixes.kept_fields import FieldChoice, message_with_fields, time_ms_of
from pif_engine.jit.texts import Texts
from pif_engine.results.estimates import Estimates, Messages
from pif_engine.results.outputs import OUTCOME_NAMES
from pif_engine.state.stored import OpenState, UnreadableState
from pif_engine.tracking.matcher import Matcher
from streams.kafka.partitioner import java_hashes
from streams.kafka.records import Records
from streams.runtime.job import Output, OutputBlock, Record, Sendable, Table
from streams.runtime.logs import warn_now_and_then
from streams.runtime.state.progress import offset_of
from streams.service import metrics
from streams.service.arrivals import Arrival, Arrivals, batch_of, chosen_from
from streams.service.intake import fix_json
from streams.service.rejections import Rejections
from streams.service.slots import Slots
from streams.service.vehicle import Extras, Vehicle

_LATE = "the fix is earlier than one of its vehicle that is already matched; --reorder-seconds waits for such fixes"


Advance = Callable[[Mapping[str, Vehicle], Sequence[Arrival], Collection[str]], list[Sendable]]
"""This is the type of `Stepper.step`, and of the functions that options put in front of it."""


class EngineFailed(Exception):
    """The engine raised, and nothing has changed."""


class _Keys(NamedTuple):
    """The ids of a step's vehicles as Kafka keys."""

    texts: Texts
    hashes: np.ndarray

    @classmethod
    def of(cls, vehicle_ids: list[str]) -> "_Keys":
        texts = Texts.joined(list(map(str.encode, vehicle_ids)))
        return cls(texts, java_hashes(texts))


@dataclass(frozen=True)
class Destination:
    topic: str
    frame: Callable[[bytes], bytes]

    def block(self, messages: Messages, keys: _Keys) -> OutputBlock:
        """Returns the messages, each under its vehicle's id, without copying their text."""
        values = Texts.of(messages.text, np.append(0, messages.ends)[:-1], messages.ends - len(b"\n"))
        records = Records.of_texts(keys.texts.take(messages.vehicles), values, self.frame(b""))
        return OutputBlock(self.topic, records, keys.hashes[messages.vehicles])


@dataclass(frozen=True)
class Stepper:
    matcher: Matcher
    online: Destination
    smoothed: Destination
    rejections: Rejections
    table: Table
    choice: FieldChoice = field(default_factory=FieldChoice)

    def step_slots(self, vehicles: Slots, slots: np.ndarray, arrivals: Arrivals) -> list[Sendable]:
        """Advances usual vehicles where they lie. `slots` has the slot of each of the arrivals' vehicles."""
        fixes = arrivals.fixes
        try:
            ends, estimates = self.matcher.step_packed(fixes.vehicle_ids, vehicles.windows, vehicles.rows[slots], fixes)
            outputs = self._outputs({}, arrivals, estimates)
        except MemoryError:
            raise
        except Exception as error:
            raise EngineFailed from error
        vehicles.set_windows(slots, estimates.rows.state_bytes, ends, needs_check=False)
        return outputs

    def step(
        self, vehicles: Mapping[str, Vehicle], arrivals: Sequence[Arrival], quiet: Collection[str]
    ) -> list[Sendable]:
        """Advances the `state` of the vehicles that have arrivals, and finishes the quiet ones.

        If the engine raises, the work is halved until one fix or one state is to blame, and that is set aside.
        """
        if not arrivals and not quiet:
            return []
        outputs: list[Sendable] = []
        while True:
            try:
                return outputs + self._step(vehicles, arrivals, quiet)
            except MemoryError:
                raise
            except Exception as error:
                if isinstance(error, UnreadableState) and vehicles[error.vehicle_id].state:
                    outputs.append(self._forget(vehicles, error.vehicle_id, str(error)))
                elif len(arrivals) + len(quiet) == 1:
                    return outputs + self._set_aside(vehicles, arrivals, quiet, error)
                else:
                    return outputs + self._step_in_halves(vehicles, arrivals, quiet)

    def _step_in_halves(
        self, vehicles: Mapping[str, Vehicle], arrivals: Sequence[Arrival], quiet: Collection[str]
    ) -> list[Sendable]:
        if arrivals and quiet:
            return self.step(vehicles, arrivals, ()) + self.step(vehicles, [], quiet)
        names, fix_half, name_half = list(quiet), len(arrivals) // 2, len(quiet) // 2
        first = self.step(vehicles, arrivals[:fix_half], names[:name_half])
        return first + self.step(vehicles, arrivals[fix_half:], names[name_half:])

    def _step(
        self, vehicles: Mapping[str, Vehicle], arrivals: Sequence[Arrival], quiet: Collection[str]
    ) -> list[Sendable]:
        """Calls the engine once. If that raises, nothing has changed."""
        fixes = batch_of(arrivals)
        states = {name: state for name in (*fixes.vehicle_ids, *quiet) if (state := vehicles[name].state)}
        new_states, estimates = self.matcher.step_open(states, fixes, quiet)
        outputs = self._outputs(vehicles, arrivals, estimates)
        for name, new_state in new_states.items():
            vehicles[name].state = new_state
        if self.choice.names:
            _forget_used_fields(vehicles, estimates)
        return outputs

    def _outputs(
        self, vehicles: Mapping[str, Vehicle], arrivals: Sequence[Arrival], estimates: Estimates
    ) -> list[Sendable]:
        """Returns a step's messages, and counts them in the metrics. Only --keep-fields needs the vehicles."""
        outputs: list[Sendable] = []
        keys = _Keys.of(estimates.vehicle_ids)
        for to, messages, starts_ms in (
            (self.online, estimates.online_messages(), estimates.rows.positions["time_ms"]),
            (self.smoothed, estimates.smoothed_messages(), estimates.rows.steps["start_ms"]),
        ):
            if self.choice.kept:
                labelled = self.labelled(vehicles, messages, starts_ms)
                outputs += [Output(to.topic, name.encode(), to.frame(value)) for name, value in labelled]
            elif len(messages):
                outputs.append(to.block(messages, keys))
        if len(late_rows := np.flatnonzero(estimates.outcomes == LATE)):
            outputs += [self.reject("late", _LATE, each) for each in chosen_from(arrivals, late_rows)]
        for outcome, count in enumerate(np.bincount(estimates.outcomes).tolist()):
            if count:
                metrics.FIXES.labels(OUTCOME_NAMES[outcome]).inc(count)
        count_ends(estimates)
        for column, count in estimates.ignored_values().items():
            metrics.IGNORED_VALUES.labels(column).inc(count)
        return outputs

    def labelled(
        self, vehicles: Mapping[str, Vehicle], messages: Iterable[tuple[str, bytes]], starts_ms: np.ndarray
    ) -> Iterable[tuple[str, bytes]]:
        """Returns the messages, each after its vehicle's id, with any fields that are to be kept."""
        if not self.choice.kept:
            return messages
        return [
            (
                name,
                message_with_fields(message, self.choice.shown((vehicles[name].extras or Extras()).fields.at(at_ms))),
            )
            for (name, message), at_ms in zip(messages, starts_ms.tolist(), strict=True)
        ]

    def _set_aside(
        self, vehicles: Mapping[str, Vehicle], arrivals: Sequence[Arrival], quiet: Collection[str], error: Exception
    ) -> list[Sendable]:
        """Sets aside the fix or the state that made the engine fail.

        The fix is to blame if it fails with no state too. Otherwise the vehicle starts afresh with it.
        """
        reason = f"the engine failed: {error!r}"
        warn_now_and_then("engine", f"{reason}, which is a bug in pif", error)
        (name,) = [*quiet, *(each.fix.vehicle_id for each in arrivals)]
        try:
            fresh = {name: Vehicle(extras=vehicles[name].extras)}
            outputs = self._step(fresh, arrivals, ()) if arrivals else []
        except Exception:
            return [self.reject("engine_error", reason, arrivals[0])]
        if arrivals:
            reason += (
                f", on the message at offset {offset_of(arrivals[0].position)} of partition {self.table.partition}"
            )
        rejection = self._forget(vehicles, name, reason)
        vehicles[name].state = fresh[name].state
        return [rejection, *outputs]

    def _forget(self, vehicles: Mapping[str, Vehicle], name: str, reason: str) -> Output:
        state, vehicles[name].state = vehicles[name].state, b""
        if isinstance(state, OpenState) and state:
            (state,) = self.matcher.sealed([state])
        return self.rejections.of_state(reason, name, state)

    def reject(self, code: str, reason: str, arrival: Arrival) -> Output:
        fix, position, timestamp_ms, index, message = arrival
        record = Record(
            position, offset_of(position), timestamp_ms, fix.vehicle_id.encode(), message or fix_json([fix])
        )
        return self.rejections.of_record(self.table, code, reason, record, fix.vehicle_id, index)


def count_ends(estimates: Estimates) -> None:
    for reason, count in estimates.end_reasons().items():
        metrics.TRAJECTORY_ENDS.labels(reason).inc(count)


def _forget_used_fields(vehicles: Mapping[str, Vehicle], estimates: Estimates) -> None:
    """Forgets the fields of the fixes before each vehicle's last step, unless a fix that old is still waiting."""
    for number, end_ms in dict(estimates.rows.steps[["vehicle", "end_ms"]].tolist()).items():
        vehicle = vehicles[estimates.vehicle_ids[number]]
        if vehicle.extras:
            waiting_ms = [time_ms_of(each.fix.time) for each in (*vehicle.held, *vehicle.extras.late)]
            vehicle.extras.fields.forget_before(min([end_ms, *waiting_ms]))
