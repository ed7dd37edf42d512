"""Finds the files to read among paths, in folders and in zip archives."""

import os
import re
import zipfile
from collections import Counter
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from pif_engine.errors import NotFixes, PifError
from pif_engine.io.sources import Source
from pif_engine.io.unpacking import is_hidden, open_member, unpacked_name, visible_members

PathLike = str | os.PathLike[str]

GTFS_REALTIME_START = re.compile(rb"\n[\x03-\x7f]\n[\x01-\x08]\d", re.DOTALL)
"""A snapshot starts with its header, and the header with a version such as 2.0."""
NMEA_SENTENCE = r"\$[A-Z]{2}(?:RMC|GGA|GLL|VTG|ZDA),"

SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".jsonl", ".ndjson", ".json", ".geojson", ".geojsonl", ".gpx", ".parquet"),
    *(".xlsx", ".xlsm", ".kml", ".kmz", ".nmea", ".plt", ".pb", ".zip"),
)


def find_sources(paths: PathLike | Iterable[PathLike]) -> list[Source]:
    """Returns each file once. A folder stands for the files in and below it that may hold fixes."""
    found: dict[str, Source] = {}
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        if str(path) == "-":
            found["-"] = Source(None, "stdin")
            continue
        is_folder = path.is_dir()
        for file in _files_in(path) if is_folder else [path]:
            found.setdefault(os.path.realpath(file), Source(file, unpacked_name(file).stem, is_folder))
    return _with_distinct_ids(list(found.values()))


def members_of(source: Source, archive: zipfile.ZipFile) -> list[Source]:
    """Returns the members that may hold fixes. An archive of one file stands for that file."""
    if "content.xml" in archive.namelist() or "xl/workbook.bin" in archive.namelist():
        raise NotFixes("it is a workbook in a format that is not read; save it as .xlsx or CSV")
    members = []
    for member in visible_members(archive):
        path = Path(f"{source.name}/{member.filename}")
        members.append(Source(path, unpacked_name(path).stem, True, partial(open_member, archive, member)))
    if len(members) != 1:
        members = list(filter(_may_hold_fixes, members))
    if not members:
        raise NotFixes("the archive holds no file of a format that is read")
    if len(members) > 1:
        return _with_distinct_ids(members)
    default_id = source.default_id.removesuffix(members[0].suffix)
    return [members[0]._replace(default_id=default_id or source.default_id, is_from_folder=source.is_from_folder)]


def is_receiver_log(head: bytes) -> bool:
    """Whether NMEA sentences start lines, or lie among the binary messages that a receiver mixes in."""
    anchor = "" if b"\0" in head else "(?m)^"
    return bool(re.search(f"{anchor}{NMEA_SENTENCE}".encode(), head))


def _with_distinct_ids(sources: list[Source]) -> list[Source]:
    uses = Counter(source.default_id for source in sources)
    return [source._replace(default_id=source.name) if uses[source.default_id] > 1 else source for source in sources]


def _may_hold_fixes(source: Source) -> bool:
    """Whether a file in a folder should be read.

    Snapshots and receivers' logs have no usual suffix, so they are known by how they start.
    """
    if source.suffix in SUFFIXES:
        return True
    head = source.head()
    return bool(GTFS_REALTIME_START.match(head) or is_receiver_log(head))


def _files_in(folder: Path) -> list[Path]:
    files = [
        file
        for file in sorted(folder.rglob("*"))
        if file.is_file() and not is_hidden(file.relative_to(folder)) and _may_hold_fixes(Source(file, ""))
    ]
    if not files:
        raise PifError(f"the folder {folder} holds no file that ends in {', '.join(SUFFIXES)}")
    return files
