"""The history and the corridors, which several commands take."""

import io
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pif_engine.errors import PifError

if TYPE_CHECKING:
    from pif_engine.history.history import History
    from pif_engine.network.network import Network
    from pif_engine.travel_times.corridors import Corridor
    from pif_engine.travel_times.publishing import Publisher

HistoryPath = Annotated[
    Path | None, typer.Option("--history", metavar="FILE", help="The usual times that `pif history` wrote.")
]
NeededHistoryPath = Annotated[
    Path, typer.Option("--history", metavar="FILE", help="The usual times that `pif history` wrote.")
]
CorridorsPath = Annotated[
    Path | None, typer.Option("--corridors", metavar="ROUTES", help="GeoJSON lines to follow, each with an id or name.")
]


def open_publisher(
    network: "Network", history_path: Path | None, corridors_path: Path | None, openlr: bool = False
) -> "Publisher":
    from pif_engine.travel_times.publishing import Publisher

    history = open_history(history_path, network) if history_path else None
    return Publisher(network, history, _open_corridors(corridors_path, network) if corridors_path else (), openlr)


def open_history(path: Path, network: "Network") -> "History":
    from pif_engine.history.history import load_history

    opened = load_history(path, network)
    if warning := opened.warning(path):
        print(f"pif: {warning}", file=sys.stderr)
    return opened


def _open_corridors(path: Path, network: "Network") -> "list[Corridor]":
    from pif_engine.travel_times.corridors import corridors_of

    document = read_json(path)
    try:
        corridors = corridors_of(document, network)
    except PifError as error:
        raise PifError(f"cannot use {path}: {error}") from None
    for each in corridors:
        if each.breaks_rule:
            print(f"pif: corridor {each.name!r} breaks a rule of the map; is it drawn backwards?", file=sys.stderr)
    return corridors


def read_json(path: Path) -> Any:
    import orjson

    from pif_engine.io.limits import check_nesting
    from pif_engine.io.sources import Source
    from pif_engine.io.text import SAVE_AS_UTF8, text_pieces

    try:
        notes: list[str] = []
        content = Source(None if str(path) == "-" else path, "").read()
        text = "".join(text_pieces(io.BytesIO(content), None, notes, SAVE_AS_UTF8))
        for note in notes:
            print(f"pif: {path}: {note}", file=sys.stderr)
        check_nesting(text)
        return orjson.loads(text.encode())
    except UnicodeEncodeError as error:
        line = text.count("\n", 0, error.start) + 1
        raise PifError(f"cannot read {path}: line {line} has a byte that is not UTF-8") from None
    except PifError as error:
        raise PifError(f"cannot read {path}: {error}") from None
    except orjson.JSONDecodeError as error:
        raise PifError(f"cannot read {path}: it is not JSON ({error})") from None
