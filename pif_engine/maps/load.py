"""Loads a map, compiling it only if the cache has not seen its content. Importers are imported only when needed."""

import hashlib
import io
import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from pif_engine.cache import cache_folder, cached, content_digest, source_digest
from pif_engine.errors import PifError
from pif_engine.fixes.units import check_choice
from pif_engine.maps.source.layer_options import LayerOptions
from pif_engine.maps.source.profiles import PROFILES, Profile
from pif_engine.network.map_file import FORMAT_VERSION, MAGIC, CompiledMap, write_map
from pif_engine.network.network import Network

if TYPE_CHECKING:
    import networkx

_COMPILER_SOURCES = ("maps/**/*.py", "network/**/*.py", "io/**/*.py", "geodesy.py")
_SHAPEFILE_COMPANIONS = {".dbf", ".prj", ".cpg"}
_GMNS_COMPANIONS = ("node.csv", "geometry.csv", "config.csv")
_QUIETLY_COMPILED_BYTES = 30 << 20


def load_map(
    source: "str | os.PathLike[str] | networkx.Graph",
    options: LayerOptions | None = None,
    *,
    cache: bool = True,
    profile: Profile = "car",
) -> Network:
    """Loads an OSM file, GraphML, a line layer, Overture segments, a compiled map, or an OSMnx graph.

    `options` names a line layer's columns, and `profile` says which roads and turns are open.
    A graph, or any map with `cache=False`, is compiled in memory.
    """
    check_choice("the profile", profile, PROFILES)
    if not isinstance(source, str | os.PathLike):
        return _load_graph(source, profile)
    path, options = Path(source), options or LayerOptions()
    try:
        network = _load_file(path, options, profile, cache)
    except (PifError, OSError) as error:
        raise _cannot_load(path, error) from error
    for loss in network.losses:
        logging.getLogger(__name__).warning("the map %s: %s", path, loss)
    return network


def compile_file(path: Path, options: LayerOptions, profile: Profile, report: Callable[[str], None]) -> CompiledMap:
    """Compiles a map without the cache, and calls `report` with the name of each stage as it begins."""
    try:
        if _is_compiled(path):
            raise PifError("it is compiled already; give the file that it was made from")
        return _compile(path, options, profile, report)
    except (PifError, OSError) as error:
        raise _cannot_load(path, error) from error


def _cannot_load(path: Path, error: Exception) -> PifError:
    return PifError(f"cannot load the map {path}: {getattr(error, 'strerror', None) or error}")


def _load_file(path: Path, options: LayerOptions, profile: Profile, cache: bool) -> Network:
    if _is_compiled(path):
        return _open_compiled(path, options, profile)

    def report(stage: str) -> None:
        if path.stat().st_size > _QUIETLY_COMPILED_BYTES:
            print(f"pif: compiling {path.name}: {stage}", file=sys.stderr, flush=True)

    def write(file: BinaryIO) -> None:
        write_map(file, _compile(path, options, profile, report))

    if not cache:
        return _in_memory(_compile(path, options, profile, report))
    return cached(
        cache_folder("maps") / f"{_content_key(path, options, profile)}.v{FORMAT_VERSION}.pifmap", Network, write
    )


def _is_compiled(path: Path) -> bool:
    if path.is_dir():
        raise PifError("it is a folder, not a file")
    if not path.stat().st_size:
        raise PifError("the file is empty")
    with path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def _open_compiled(path: Path, options: LayerOptions, profile: Profile) -> Network:
    network = Network(path.absolute())
    if options != LayerOptions():
        raise PifError("it is compiled, so its columns and its layer were chosen by `pif map compile`")
    if network.profile not in (profile, None):
        if profile != "car":
            raise PifError(f"it has the profile {network.profile}; compile it again with --profile {profile}")
        logging.getLogger(__name__).warning(
            "the map %s keeps the profile that it was compiled with, %s", path, network.profile
        )
    return network


def _load_graph(graph: "networkx.Graph", profile: Profile) -> Network:
    from pif_engine.maps.compiler.stages import compile_map
    from pif_engine.maps.graphs import read_graph

    try:
        return _in_memory(compile_map(read_graph(graph, profile), profile, report=lambda stage: None))
    except PifError as error:
        raise PifError(f"cannot load the graph: {error}") from error


def _in_memory(compiled: CompiledMap) -> Network:
    write_map(file := io.BytesIO(), compiled)
    return Network(file.getvalue())


def _content_key(path: Path, options: LayerOptions, profile: Profile) -> str:
    """Returns the map's key in the cache, which covers the compiler's own code too."""
    files = [path]
    if path.suffix.lower() == ".shp":
        beside = sorted(file for file in path.parent.iterdir() if file.stem == path.stem)
        files += [file for file in beside if file.suffix.lower() in _SHAPEFILE_COMPANIONS]
    if ".csv" in path.name.lower():
        files += [file for name in _GMNS_COMPANIONS if (file := path.with_name(name)).exists()]
    digests = [repr((options, profile)).encode(), source_digest(*_COMPILER_SOURCES), *map(content_digest, files)]
    return hashlib.sha256(b"".join(digests)).hexdigest()[:32]


def _compile(path: Path, options: LayerOptions, profile: Profile, report: Callable[[str], None]) -> CompiledMap:
    from pif_engine.maps.compiler.stages import compile_map
    from pif_engine.maps.map_formats import read_map

    report("reading the file")
    return compile_map(read_map(path, options, profile), profile, report)
