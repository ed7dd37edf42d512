"""Runs the estimator on files, writes the results, and reports on standard error."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pif_engine.drives.drives import Drives
from pif_engine.drives.link_lookup import UNKNOWN_LINK
from pif_engine.errors import PifError
from pif_engine.exports.shapes import of_corridors, of_links
from pif_engine.exports.travel_time_files import Export
from pif_engine.io.atomic import atomic_output
from pif_engine.tracking.matcher import Matcher
from pif_engine.travel_times.estimator import Estimator
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.results import Result
from pif_engine.travel_times.rules import Rules
from pif_engine.travel_times.traversals import OUTCOMES
from streams.terminal import say

_OTHER_MAP = "most links of the input are not in --map; give the map that it was matched on"


def estimate_to_file(
    publisher: Publisher, rules: Rules, drives: Drives, matcher: Matcher, output: Path, export: Export
) -> None:
    estimator, written = Estimator(publisher, rules), Counter[str]()
    with atomic_output(output) as stream:
        for part in drives.parts(matcher, keeps_off_map=True):
            estimator.add(part.estimates)
        visits = estimator.outcomes + Counter(repeated=drives.steps.repeated_piece_count)
        if visits["not_on_map"] > visits.total() / 2:
            raise PifError(_OTHER_MAP)
        stream.writelines(export(_counted(estimator.results(), written), of_links(publisher.network)))
    say("Link visits: " + ", ".join(f"{visits[each]:,} {each}" for each in OUTCOMES if visits[each] or each == "used"))
    _say_written(output, written, "links", had_data=visits["used"] > 0)
    if publisher.timers:
        written.clear()
        with atomic_output(corridors_output(output)) as stream:
            stream.writelines(export(_counted(estimator.corridor_results(), written), of_corridors(publisher)))
        _say_written(corridors_output(output), written, "corridors", had_data=False)
        if missing := [name for name in publisher.timers if name not in written]:
            say(f"Too little driven to have a result: {', '.join(map(repr, missing)):.500}")


def convert_to_file(
    publisher: Publisher, rules: Rules, results: Iterable[Result], output: Path, export: Export
) -> None:
    """Writes travel times that were already estimated, such as those in a recording of `pif.travel-times`."""
    if publisher.history or publisher.timers:
        flag = "--history" if publisher.history else "--corridors"
        raise PifError(f"{flag} needs steps, and the input holds travel times that are already estimated")
    written, on_map_counts = Counter[str](), Counter[bool]()

    def publishable() -> Iterator[Result]:
        for result in results:
            is_on_map = publisher.lookup.number(result.link) != UNKNOWN_LINK
            on_map_counts[is_on_map] += 1
            if is_on_map and result.vehicles >= rules.min_vehicles:
                yield publisher.referenced(result)

    with atomic_output(output) as stream:
        stream.writelines(export(_counted(publishable(), written), of_links(publisher.network)))
        if on_map_counts[False] > on_map_counts[True]:
            raise PifError(_OTHER_MAP)
    if on_map_counts[False]:
        say(f"Left out:    {on_map_counts[False]:,} travel times of links that are not in the map")
    _say_written(output, written, "links", had_data=on_map_counts[True] > 0)


def corridors_output(output: Path) -> Path:
    return output.with_suffix(f".corridors{output.suffix}")


def _counted(results: Iterator[Any], names: Counter[str]) -> Iterator[Any]:
    for result in results:
        names[result[0]] += 1
        yield result


def _say_written(output: Path, written: Counter[str], subjects: str, had_data: bool) -> None:
    say(f"Wrote {output} from {written.total():,} travel times of {len(written):,} {subjects}")
    if had_data and not written:
        say("No link had --min-vehicles in one window; longer --window-seconds gather more.")
