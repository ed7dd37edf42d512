"""A file that holds a snapshot of GTFS-Realtime vehicle positions."""

from collections.abc import Iterator

from pif_engine.errors import BadRow, NotFixes, PifError, extra_needed
from pif_engine.files.blocks import Block, blocks_of_records
from pif_engine.files.columns.layout import Chosen, Origin
from pif_engine.io.sources import Source

GTFS_REALTIME = Origin("GTFS-Realtime", "m/s", has_columns=False)


def snapshot_blocks(source: Source, chosen: Chosen) -> Iterator[Block | BadRow]:
    try:
        from pif_engine.fixes.gtfs_realtime import vehicle_positions
    except ImportError:
        raise NotFixes(f"to read GTFS-Realtime, {extra_needed('gtfs')}") from None
    snapshot = source.read()
    try:
        positions = vehicle_positions(snapshot)
    except PifError:  # One failed download must not cost the day.
        raise NotFixes("it starts like GTFS-Realtime, but is cut short or damaged") from None
    return blocks_of_records(enumerate(positions, 1), chosen, "position", GTFS_REALTIME)
