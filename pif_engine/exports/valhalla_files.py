"""Valhalla's predicted-speed files: a CSV for each tile, in folders laid out as the tiles are."""

import os
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from pif_engine.errors import PifError, extra_needed
from pif_engine.exports.valhalla_edges import BUCKETS_PER_HOUR, Locate
from pif_engine.history.calendar import HOURS
from pif_engine.io.atomic import atomic_output

SLOWEST_KMH, FASTEST_KMH = 5, 250  # Valhalla keeps a speed in a byte, and its compression overshoots a sharp dip.
# These hours make Valhalla's `constrained_flow`, and the rest of the day makes its `free_flow`.
DAYTIME_HOURS = slice(7, 19)


def locator(config_path: Path) -> Locate:
    try:
        import valhalla
        import valhalla.baldr.utils
    except ImportError:
        raise PifError(f"for Valhalla's speeds, use Python 3.12 or later and {extra_needed('valhalla')}") from None
    try:
        actor = valhalla.Actor(config_path)
    except (OSError, RuntimeError, ValueError, KeyError, AttributeError, TypeError) as error:
        raise PifError(f"Valhalla cannot use {config_path}: {error}") from None

    def locate(request: dict[str, Any]) -> list[dict[str, Any]]:
        try:
            return orjson.loads(actor.locate(orjson.dumps(request).decode()))
        except RuntimeError as error:
            raise PifError(f"Valhalla cannot locate roads with {config_path}: {error}") from None

    return locate


def write_speed_files(folder: Path, speeds: Iterable[tuple[int, np.ndarray]]) -> int:
    """Writes the files and returns their number. The edges of a tile must come together."""
    from valhalla.baldr import GraphId
    from valhalla.baldr.utils import compress_speed_buckets, encode_compressed_speeds

    count = 0
    for tile, rows in groupby(speeds, lambda each: os.fspath(GraphId(each[0]).tile_base())):
        path = (folder / tile).with_suffix(".csv")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise PifError(f"cannot write {path}: {error.strerror}") from None
        with atomic_output(path) as file:
            for edge, week_kmh in rows:
                kmh = week_kmh.clip(SLOWEST_KMH, FASTEST_KMH).astype(np.float32)
                week = encode_compressed_speeds(compress_speed_buckets(kmh))
                file.write(f"{GraphId(edge)},{','.join(map(str, night_and_day_kmh(kmh)))},{week}\n".encode())
        count += 1
    return count


def night_and_day_kmh(week_kmh: np.ndarray) -> tuple[int, int]:
    paces = (1 / week_kmh).reshape(-1, HOURS, BUCKETS_PER_HOUR).mean(axis=(0, 2))
    return round(1 / np.delete(paces, DAYTIME_HOURS).mean()), round(1 / paces[DAYTIME_HOURS].mean())
