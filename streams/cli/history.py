"""`pif history`: days of fixes or steps in, each link's usual times out."""

import sys
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from pif_engine.errors import PifError
from pif_engine.fixes.kept_fields import FieldChoice
from pif_engine.travel_times.rules import Rules
from streams.cli.options.fields import with_field_options
from streams.cli.options.files import InputPaths, with_file_options
from streams.cli.options.map import MapPath, MapReading, ModelName, with_map_options
from streams.cli.options.runtime import finite
from streams.cli.options.traffic import open_history
from streams.inputs.reading import InputReading, refuse_input_as_output

_HOLIDAYS_HELP = "Whose public holidays count as days off: US, DE-BY or none. The time zone's country unless set."


@with_field_options
@with_map_options
@with_file_options
def history(
    paths: InputPaths,
    map_path: MapPath,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The history to write.")],
    reading: InputReading,
    map_reading: MapReading,
    choice: FieldChoice,
    add_to: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Add to this history, which may also be the output.")
    ] = None,
    holidays: Annotated[str | None, typer.Option(metavar="CODE", help=_HOLIDAYS_HELP)] = None,
    stop_seconds: Annotated[
        float, typer.Option(metavar="S", min=1, callback=finite, help="Standing for longer is parking, not traffic.")
    ] = Rules.stop_seconds,
    model: ModelName = "default",
) -> None:
    """Learn each link's usual time, by local hour and kind of day. --timezone is the city's.

    Example: pif history --map city.osm.pbf week.csv.gz --timezone Europe/Lisbon -o city.history
    """
    from pif_engine.history.calendar import Calendar
    from pif_engine.history.history import History, write_history
    from pif_engine.history.learning import Learner
    from pif_engine.history.sums import Sums
    from pif_engine.io.atomic import atomic_output
    from pif_engine.model.files import load_model
    from pif_engine.tracking.matcher import Matcher

    reading = replace(reading, choice=replace(choice, kept=()))
    timezone = reading.options.timezone
    if timezone is None and add_to is None:
        raise PifError("rush hours are local, so give the city's time zone, as in --timezone Europe/Lisbon")
    refuse_input_as_output(output, paths, map_path, Path(model))
    chosen_model, network = load_model(model), map_reading.load(map_path)
    if add_to is None:
        learned = History(network, Calendar(timezone or "", holidays), Sums.zero())
    else:
        learned = open_history(add_to, network)
        for flag, given, own in (
            ("timezone", timezone, learned.calendar.timezone),
            ("holidays", holidays, learned.calendar.holidays),
        ):
            if given is not None and given.lower() != own.lower():
                raise PifError(f"{add_to} was learned with --{flag} {own}, and cannot go on with {given}")
        reading = reading.in_zone(learned.calendar.timezone)
    learner = Learner(network, learned.calendar, stop_seconds)
    with atomic_output(output) as stream:
        with reading.open(paths, network).drives() as drives:
            for part in drives.parts(Matcher(network, chosen_model, "viterbi", probabilities=False)):
                learner.add(part.estimates)
        learner.add_to(learned)
        write_history(stream, learned, map_path.name)
    days = sorted({date.fromordinal(day) for day, *_ in learned.days})
    calendar, left_out = learned.calendar, learner.step_count - learner.traffic_count
    lines = [
        f"Steps: {learner.step_count:,} ({left_out:,} left out as parking or not possible)",
        f"Days:  {len(days):,} from {days[0]} to {days[-1]}, in {calendar.timezone}; holidays: {calendar.holidays}",
        f"Links: {(learned.sums.passes.sum(axis=1) > 0).sum():,} driven; the others borrow from them",
        f"Wrote {output}",
    ]
    print("\n".join(lines), file=sys.stderr)
