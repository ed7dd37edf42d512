"""A few fixes, and ways to read them back from a file."""

import io
import zipfile

from pif_engine.files.fix_files import ReadOptions, read_fixes
from pif_engine.fixes import Fix
from pif_engine.fixes.batch import fixes_of

START = 1_711_004_400.0  # 2024-03-21 07:00:00 UTC
FIXES = [
    Fix("007", START, 37.78589, -122.45694),
    Fix("Zoë", START + 7, 37.76373, -122.42172),
    Fix("007", START + 61, 37.786, -122.457),
]
CSV = "vehicle_id,time,lat,lon\n" + "".join(f"{f.vehicle_id},{f.time:.0f},{f.lat},{f.lon}\n" for f in FIXES)


def read(folder, content, name="trip.csv", **options):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_fixes(path, ReadOptions(**options))


def fixes_in(folder, content, name="trip.csv", **options):
    """The fixes of a file that must have no bad row."""
    file = read(folder, content, name, **options)
    assert file.bad_rows == []
    return fixes_of(file.fixes)


def zipped(members, compression=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", compression) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()
