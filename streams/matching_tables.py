"""The outputs of `pif match` that are written from tables: points, trips, and links as Parquet."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import BinaryIO

import numpy as np

from pif_engine.drives.drives import Part
from pif_engine.drives.selection import Selection
from pif_engine.drives.writers import TripFormat
from pif_engine.exports.points import PointRecords
from pif_engine.exports.route_tables import LINKS, TRIPS, link_table, trip_table
from pif_engine.exports.table_files import TABLE_WRITERS
from pif_engine.files.input_rows import InputRows, UnreadRow
from pif_engine.io.sorting import sorted_parts
from pif_engine.network.network import Network
from streams.inputs.reading import Inputs


def route_format(suffix: str, has_trips: bool, kept: tuple[str, ...]) -> TripFormat:
    """Returns the format with a row for each trajectory, or else for each link traversal."""
    schema, table_of = (TRIPS, trip_table) if has_trips else (LINKS, link_table)
    write = partial(TABLE_WRITERS[suffix], schema.with_texts(kept))
    return TripFormat(partial(table_of, kept=kept), write, has_probabilities=False)


def point_format(suffix: str, inputs: Inputs, network: Network) -> TripFormat:
    """Returns the format with a row for each input row. The rows are sorted back into the input's order on disk."""
    fixes, labels = inputs.only_fixes(), inputs.fixes.labels.table()
    # A message that cannot be read may have been a step and not a fix, so it has no place among the fixes.
    unread = [*fixes.rows.unread, *(UnreadRow(row, fixes.fix_count) for row in inputs.messages.bad_rows)]
    points = PointRecords(network, InputRows(fixes.rows.vehicle_ids, unread), inputs.choice.kept, labels)

    def render(part: Part) -> np.ndarray:
        assert part.fixes is not None
        return points.of_matched(part.fixes, part.estimates)

    def unselected() -> Iterator[np.ndarray]:
        selection = Selection(inputs.choice, labels)
        for batch in fixes.numbered_batches() if inputs.choice.where else ():
            yield points.of_unselected(selection.others(batch))

    def write(file: BinaryIO, matched: Iterable[np.ndarray]) -> None:
        parts = chain(matched, unselected(), [points.of_unread()])
        keyed = ((records["input_row"], records) for records in parts)
        TABLE_WRITERS[suffix](points.schema, file, map(points.table, sorted_parts(keyed)))

    return TripFormat(render, write, has_probabilities=True, has_points=True)
