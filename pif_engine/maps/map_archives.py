"""Opens the map inside a file that is plain, compressed or a zip archive."""

import io
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from pif_engine.errors import PifError
from pif_engine.io import unpacking
from pif_engine.io.limits import check_expansion
from pif_engine.io.text import SAVE_AS_UTF8, text_pieces

_MAP_SUFFIXES = (".osm", ".pbf", ".graphml", ".geojson", ".geojsonl", ".geojsonseq", ".gpkg", ".parquet", ".geoparquet")
_VAGUE_SUFFIXES = (".xml", ".json", "")  # Beside a map, these are more likely its description.
_SUFFIXES_FOR_GDAL = (".shp", ".gdbtable", ".tab", ".mif")


class UnpackedMap(NamedTuple):
    path: Path
    content: io.BufferedReader
    suffix: str  # It is that of the map itself, in lower case.
    is_packed: bool
    is_from_zip: bool
    notes: list[str]  # What had to be assumed to decode its text.

    def text(self) -> Iterator[str]:
        return text_pieces(self.content, None, self.notes, SAVE_AS_UTF8)

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """Gives the path of the unpacked map, for the libraries that need a file."""
        if not self.is_packed:
            yield self.path
            return
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, f"map{self.suffix}")
            with copy.open("wb") as file:
                shutil.copyfileobj(self.content, file)
            yield copy


@contextmanager
def open_map(path: Path) -> Iterator[UnpackedMap]:
    """An archive of a GIS format that has several files, such as a shapefile, is left whole for GDAL."""
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        content, name, member = file, path.name, None
        if file.peek(4).startswith(unpacking.ZIP_STARTS):
            archive = stack.enter_context(unpacking.open_archive(file))
            members = unpacking.visible_members(archive)
            check_expansion(path.stat().st_size, sum(each.file_size for each in members))
            file.seek(0)
            if member := _map_among(members):
                with unpacking.explaining_read_errors():
                    opened = stack.enter_context(unpacking.open_member(archive, member))
                content, name = unpacking.with_expansion_limit(opened, file), member.filename
        if unpacking.is_packed(content):
            content = unpacking.with_expansion_limit(stack.enter_context(unpacking.unpacked(content)), file)
        yield UnpackedMap(path, content, _suffix(name), content is not file, member is not None, [])


def _suffix(name: str) -> str:
    return unpacking.unpacked_name(PurePosixPath(name.lower())).suffix


def _map_among(members: list[zipfile.ZipInfo]) -> zipfile.ZipInfo | None:
    if any(_suffix(member.filename) in _SUFFIXES_FOR_GDAL for member in members):
        return None
    for suffixes in (_MAP_SUFFIXES, _VAGUE_SUFFIXES):
        maps = [member for member in members if _suffix(member.filename) in suffixes]
        if len(maps) > 1:
            names = ", ".join(member.filename for member in maps[:10])
            raise PifError(f"the archive holds {len(maps)} maps; unpack the one to use: {names}")
        if maps:
            return maps[0]
    return None
