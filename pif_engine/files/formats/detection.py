"""Tells from a file's content which reader it needs."""

import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from pif_engine.errors import NotFixes, PifError
from pif_engine.files.blocks import Blocks, only_blocks
from pif_engine.files.columns.layout import Chosen
from pif_engine.files.finding import GTFS_REALTIME_START, NMEA_SENTENCE, SUFFIXES, is_receiver_log, members_of
from pif_engine.files.formats.delimited import delimited_blocks
from pif_engine.files.formats.geolife import GEOLIFE_START, geolife_blocks
from pif_engine.files.formats.gpx import gpx_blocks
from pif_engine.files.formats.gtfs_snapshots import snapshot_blocks
from pif_engine.files.formats.json_records import has_prefixed_lines, json_blocks, prefixed_blocks
from pif_engine.files.formats.kml import kml_blocks
from pif_engine.files.formats.nmea import nmea_blocks
from pif_engine.files.formats.point_layers import LAYER_START, point_layers
from pif_engine.files.formats.sumo_fcd import fcd_blocks
from pif_engine.files.formats.tables import parquet_blocks
from pif_engine.files.formats.trip_rows import line_column, trip_blocks
from pif_engine.files.formats.workbooks import is_workbook, sheets_of
from pif_engine.files.read_options import ReadOptions
from pif_engine.fixes.positions import LAT_LON, LON_LAT
from pif_engine.io.sources import Source
from pif_engine.io.unpacking import ZIP_STARTS, open_archive, visible_members

_MAX_ARCHIVE_DEPTH = 2  # Two levels allow a zip of workbooks or of KMZ files, which are zips themselves.
_HEAD_PIECES = 4
_POSITION_FIELDS = frozenset({"lat", "lon", "position", LAT_LON, LON_LAT})
_XML_START = re.compile(r"\s*<[?!a-zA-Z]")
_XML_ROOT = re.compile(
    r"(?:\s+|<\?.*?\?>|<!--.*?-->|<![A-Z][^>\[]*(?:\[.*?\]\s*)?>)*+<(?:[\w.-]+:)?([\w.-]+)", re.DOTALL
)
_JSON_START = re.compile(r'[\s\x1e]*(\{\s*["}]|\[[\s\[]*[{\]]|\[{64})')


class FixTable(NamedTuple):
    """A file, a file in an archive, or a sheet. It can be read until the next one is asked for."""

    name: str
    default_id: str
    blocks: Blocks
    notes: list[str]
    may_be_skipped: bool  # This says whether the table may be passed over if it holds no fixes.
    is_whole: bool = True  # A part of an input, such as one vehicle, is not refused because most of its rows are bad.


class Unreadable(NamedTuple):
    name: str
    error: PifError
    may_be_skipped: bool


MessageFiles = Callable[[Source, bytes], list[FixTable] | None]
"""It is shown each file with its first bytes. It reads a file of pif's own messages, and returns the fixes in it."""


def tables_in(
    source: Source, options: ReadOptions, message_files: Sequence[MessageFiles] = (), depth: int = 0
) -> Iterator[FixTable | Unreadable]:
    try:
        with source.rereadable() as kept:
            head = kept.head()
            if head.startswith(ZIP_STARTS):
                yield from _tables_in_archive(kept, options, message_files, depth)
                return
            if LAYER_START.match(head):
                with point_layers(kept) as layers:
                    yield from _named_tables(kept, "layer", layers, options)
                return
            for read_messages in message_files:
                if (tables := read_messages(kept, head)) is not None:
                    yield from tables
                    return
            notes: list[str] = []
            yield FixTable(kept.name, kept.default_id, _reader(kept, head, options, notes), notes, kept.is_from_folder)
    except PifError as error:
        yield Unreadable(source.name, error, source.is_from_folder)


def _tables_in_archive(
    source: Source, options: ReadOptions, message_files: Sequence[MessageFiles], depth: int
) -> Iterator[FixTable | Unreadable]:
    if depth >= _MAX_ARCHIVE_DEPTH:
        raise PifError(f"archives are nested more than {_MAX_ARCHIVE_DEPTH} deep, which is the limit")
    with source.seekable() as file, open_archive(file) as archive:
        if is_workbook(archive):
            yield from _named_tables(source, "sheet", sheets_of(file, archive), options)
        elif _holds_only_shapefiles(source, archive, options, depth):
            with point_layers(source) as layers:
                yield from _named_tables(source, "layer", layers, options)
        else:
            for member in members_of(source, archive):
                yield from tables_in(member, options, message_files, depth + 1)


def _holds_only_shapefiles(source: Source, archive: zipfile.ZipFile, options: ReadOptions, depth: int) -> bool:
    suffixes = {Path(member.filename).suffix.lower() for member in visible_members(archive)}
    if ".shp" not in suffixes or not suffixes.isdisjoint(set(SUFFIXES) - {".txt"}):
        return False
    # Only its content tells a shapefile's readme from a text file of fixes.
    with suppress(NotFixes):
        for member in members_of(source, archive):
            for table in tables_in(member, options, depth=depth + 1):
                if isinstance(table, FixTable) and _has_fixes(table.blocks, options.columns):
                    return False
    return True


def _named_tables(source: Source, kind: str, tables: Mapping[str, Blocks], options: ReadOptions) -> Iterator[FixTable]:
    """Yields the sheets of a workbook, or the layers of a GIS file."""
    is_one_table = len(tables) == 1 or sum(_has_fixes(each, options.columns) for each in tables.values()) == 1
    for title, blocks in tables.items():
        name = source.name if len(tables) == 1 else f"{source.name} {kind} {title!r}"
        default_id = source.default_id if is_one_table else f"{source.default_id}/{title}"
        yield FixTable(name, default_id, blocks, [], source.is_from_folder or len(tables) > 1)


def _reader(source: Source, start: bytes, options: ReadOptions, notes: list[str]) -> Blocks:
    if start.startswith(b"PAR1"):
        return partial(parquet_blocks, source)
    if GTFS_REALTIME_START.match(start):
        return partial(snapshot_blocks, source)
    text = partial(source.text, options.encoding, notes)
    if is_receiver_log(start):
        return partial(nmea_blocks, partial(source.text, "latin-1", notes), notes)
    pieces = list(islice(text(), _HEAD_PIECES + 1))
    head = "".join(pieces)
    if len(pieces) <= _HEAD_PIECES and not head.strip():
        notes.append("it is empty")
        return lambda chosen: []
    if _XML_START.match(head):
        root = _XML_ROOT.match(head)
        if root and root[1] == "fcd-export":
            return partial(fcd_blocks, text)
        if root and root[1].lower() not in ("gpx", "kml"):
            raise NotFixes("it is XML, but neither GPX nor KML, nor SUMO's floating car data")
        return partial(kml_blocks if root and root[1].lower() == "kml" else gpx_blocks, text, source.default_id)
    if _JSON_START.match(head) or ("json" in source.suffix and "\n{" in head):
        return partial(json_blocks, text, head)
    if head[:100].lstrip().lower().startswith(GEOLIFE_START):
        return partial(geolife_blocks, text)
    # A table of fixes may have a column of lines too, such as each fix's road. The user's choice of columns decides.
    if (column := line_column(head)) and _POSITION_FIELDS.isdisjoint(options.columns):
        return partial(trip_blocks, text, column)

    def delimited(chosen: Chosen) -> Iterator:
        return delimited_blocks(text(), chosen)

    if re.search(NMEA_SENTENCE, head[:100_000]) and not _has_fixes(delimited, options.columns):
        return partial(nmea_blocks, text, notes)
    # A table may have a column of JSON too, but then it has a header above that, or the user numbers its columns.
    if has_prefixed_lines(head) and not any(str(name).isdecimal() for name in options.columns.values()):
        heading = head[: head.index("{")].rpartition("\n")[0]
        if not _has_header(heading, options.columns):
            return partial(prefixed_blocks, text)
    return delimited


def _has_header(text: str, chosen: Chosen) -> bool:
    with suppress(NotFixes):
        next(delimited_blocks([text], chosen), None)
        return True
    return False


def _has_fixes(blocks: Blocks, chosen: Chosen) -> bool:
    with suppress(NotFixes):
        return next(only_blocks(blocks(chosen)), None) is not None
    return False
