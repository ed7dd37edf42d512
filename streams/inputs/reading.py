"""Opens a command's input, and tells the user what was assumed and what was left out."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from pif_engine.errors import BadRow, PifError
from pif_engine.files.advice import ONE_FIX_EACH
from pif_engine.files.finding import find_sources
from pif_engine.files.read_options import ReadOptions
from pif_engine.fixes.kept_fields import FieldChoice
from pif_engine.fixes.values import shown
from pif_engine.io.atomic import atomic_output
from streams.terminal import progress_bar, say

if TYPE_CHECKING:
    from pif_engine.drives.drives import Drives
    from pif_engine.drives.step_log import StepLog
    from pif_engine.files.fix_inputs import FixInputs
    from pif_engine.files.formats.detection import MessageFiles
    from pif_engine.network.network import Network
    from streams.inputs.message_files import MessageReader

_BAD_ROWS_SHOWN = 20
_CHOICES_SHOWN = 10


@dataclass(frozen=True)
class Inputs:
    """All that a command was given, read and checked. It waits on disk."""

    names: list[str]
    fixes: "FixInputs"
    messages: "MessageReader"
    bad_rows: list[BadRow]
    choice: FieldChoice

    def only_fixes(self) -> "FixInputs":
        """Returns the fixes, for a command that has no use for steps. Raises PifError if there are none."""
        other_count = self.messages.step_count + self.messages.travel_time_count
        if other_count and not self.fixes.fix_count:
            raise PifError("the input is already matched, and this needs the fixes: a recording of pif.online has them")
        self.fixes.require_fixes(self.names)
        if other_count:
            say(f"Left out: {other_count:,} steps and travel times, since this needs fixes")
        return self.fixes

    @contextmanager
    def drives(self) -> "Iterator[Drives]":
        """Gives the fixes and the steps, and shows the progress of matching. Raises PifError if there are neither."""
        from pif_engine.drives.drives import Drives

        steps = self.messages.steps
        assert steps is not None, "steps are read only with a map"
        if self.messages.travel_time_count:
            raise PifError("the input holds travel times, and this needs fixes or steps; give one kind or the other")
        if not (len(steps) or steps.unselected_count):
            self.fixes.require_fixes(self.names)
        self._check_fields(steps)
        if steps.off_map_count > steps.on_map_count:
            raise PifError(
                "most steps name links that are not in --map; give the map and --profile they were matched on"
            )
        if steps.off_map_count:
            say(f"pif: {steps.off_map_count:,} steps name links that are not in the map")
        with progress_bar(self.fixes.fix_count) as advance:
            yield Drives(self.fixes, steps, advance, self.choice)
        if steps.repeated_count:
            say(f"Left out: {steps.repeated_count:,} steps that repeat other steps, or whose vehicle has fixes too")

    def _check_fields(self, steps: "StepLog") -> None:
        """Raises PifError if a field is nowhere in the input, or if --where would leave nothing."""
        labels, choice = self.fixes.labels, self.choice
        if missing := [name for name in choice.names if name not in labels.found_names | steps.field_names]:
            hint = "" if self.fixes.fix_count else "; steps have only the fields that --keep-fields gave them"
            raise PifError(f"the input has no field {shown(missing[0])}{hint}")
        table = labels.table()
        if choice.where and not (steps.on_map_count or steps.off_map_count or any(map(choice.selects, table))):
            hint = f"; its first fixes have {shown(table[:3])}" if table else ""
            raise PifError(f"--where selects nothing of the input{hint}")


@dataclass(frozen=True)
class InputReading:
    """The options that say how to read the input."""

    options: ReadOptions = field(default_factory=ReadOptions)
    bad_rows_path: Path | None = None
    choice: FieldChoice = field(default_factory=FieldChoice)

    def in_zone(self, timezone: str) -> "InputReading":
        """Returns the same with this zone for times that have no offset, unless the user has named one."""
        return replace(self, options=replace(self.options, timezone=self.options.timezone or timezone))

    def open(self, paths: list[Path], network: "Network | None", take_first: "MessageFiles | None" = None) -> Inputs:
        """Reads the input. Given the map, it also says why most fixes miss the map, and raises PifError if all do.

        `take_first` is shown each file before the usual readers are, and may read it in their place.
        """
        from pif_engine.files.fix_files import open_fixes
        from pif_engine.files.off_map import why_off_map
        from pif_engine.io.spool import Spool
        from streams.inputs.message_files import MessageReader

        sources, messages = find_sources(paths), MessageReader(network, self.choice)
        fixes = open_fixes(sources, self.options, Spool(), [*filter(None, [take_first]), messages], self.choice.names)
        names = [source.name for source in sources]
        inputs = Inputs(names, fixes, messages, fixes.bad_rows + messages.bad_rows, self.choice)
        if fixes.fix_count or messages.message_count:
            self._report(inputs, paths)
        if network and (off_map := why_off_map(fixes.batches(), network)):
            if off_map.is_hopeless:
                raise PifError(off_map.explanation)
            say(f"pif: {off_map}")
        return inputs

    def report_bad_rows(self, bad_rows: list[BadRow], paths: list[Path]) -> None:
        for row in bad_rows[:_BAD_ROWS_SHOWN]:
            say(f"pif: {row}")
        if self.bad_rows_path:
            refuse_input_as_output(self.bad_rows_path, paths)
            with atomic_output(self.bad_rows_path) as report:
                report.writelines(f"{row}\n".encode(errors="backslashreplace") for row in bad_rows)
        elif (unshown := len(bad_rows) - _BAD_ROWS_SHOWN) > 0:
            say(f"pif: and {unshown:,} more bad rows; --bad-rows FILE lists them all")

    def _report(self, inputs: Inputs, paths: list[Path]) -> None:
        fixes, messages = inputs.fixes, inputs.messages
        for note in fixes.notes:
            say(f"pif: {note}")
        self.report_bad_rows(inputs.bad_rows, paths)
        if messages.message_count:
            say(f"Messages:     {messages.message_count:,} read, {len(messages.bad_rows):,} unreadable")
        for choices in fixes.choices[:_CHOICES_SHOWN]:
            say(f"Columns:      {choices}")
        if (unshown := len(fixes.choices) - _CHOICES_SHOWN) > 0:
            say(f"Columns:      and {unshown:,} more kinds of file")
        if fixes.fix_count == len(fixes.vehicle_ids) > 0:
            say(f"pif: {ONE_FIX_EACH}")


def refuse_input_as_output(output: Path, input_paths: list[Path], *other_inputs: Path) -> None:
    if output.is_file():
        for path in (*(source.path for source in find_sources(input_paths)), *other_inputs):
            if path and path.exists() and path.samefile(output):
                raise PifError(f"{output} is one of the inputs; choose another output")
