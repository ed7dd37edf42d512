"""GTFS-Realtime vehicle positions.

Snapshots repeat each position until a newer one is measured. The decoder keeps no memory of them: the matcher drops
a repeat by the vehicle's stored state, which also holds after a restart.
"""

from pif_engine.fixes import Fix
from pif_engine.fixes.gtfs_realtime import vehicle_positions
from pif_engine.fixes.kept_fields import read_fields, with_fields
from pif_engine.fixes.values import fix_from_mapping
from streams.feeds.json_messages import check_size
from streams.feeds.mapped import readable_fixes


def decode_gtfs_realtime(message: bytes, mps_per_speed_unit: float = 1.0, kept: tuple[str, ...] = ()) -> list[Fix]:
    check_size(message)
    positions = vehicle_positions(message)
    for fields in positions:
        fields["speed"] = fields["speed"] and fields["speed"] * mps_per_speed_unit
    if kept:
        return readable_fixes(positions, lambda each: with_fields(fix_from_mapping(each), read_fields(kept, each.get)))
    return readable_fixes(positions, fix_from_mapping)
