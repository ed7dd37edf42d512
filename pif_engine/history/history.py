"""A history on its map, and its file."""

import os
import zipfile
import zlib
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import BinaryIO

import numpy as np
import orjson
from scipy.sparse import csr_array

from pif_engine.drives.stop_time import STOP_SECONDS
from pif_engine.drives.user_routes import RouteFinder
from pif_engine.errors import PifError
from pif_engine.history.calendar import SLOTS, Calendar
from pif_engine.history.moved_links import Overlaps, overlaps_of
from pif_engine.history.sums import ERROR_EDGES, Sums
from pif_engine.history.usual import UsualTimes
from pif_engine.network.network import Network

VERSION = 1
SHAPES_VERSION = 1
"""The links' shapes are an addition with a version of its own, so that earlier releases can still open the file."""
_SHAPE_UNITS_PER_DEGREE = 1e7
_LINK_SUMS = ("matcher_seconds", "fix_seconds", "squared_errors")
_SAME_LENGTH_SHARE, _SAME_LENGTH_M = 0.05, 2.0  # A link that a mapper has only redrawn keeps its history.


@dataclass
class History:
    """A history holds the usual time of every link of a map. `load_history` makes one."""

    network: Network
    calendar: Calendar
    sums: Sums
    # These are the items of `Learner.days`, from every run that added to the history.
    days: list[tuple[int, int, int]] = field(default_factory=list)
    stop_seconds: float = STOP_SECONDS  # Standing for longer than this was taken for parking.
    lost_link_count: int = 0  # The file has this many links that the map lacks.

    def warning(self, path: str | os.PathLike[str]) -> str | None:
        """Returns what to tell the user about the history that was loaded from `path`, if anything."""
        if not self.lost_link_count:
            return None
        return f"{self.lost_link_count:,} links of {path} are not in this map, so their history is left out"

    @cached_property
    def route_finder(self) -> RouteFinder:
        return RouteFinder(self.network)

    @cached_property
    def usual(self) -> UsualTimes:
        return UsualTimes(self.network, self.sums)


def write_history(stream: BinaryIO, history: History, map_name: str) -> None:
    """Writes the history as a NumPy archive. Links have their ids and shapes, so it can be used with a newer map."""
    network, sums = history.network, history.sums
    kept = np.flatnonzero(sums.matcher_seconds + sums.passes.sum(axis=1) > 0)
    links, passes, seconds = sums.links[kept], sums.passes[kept], sums.seconds[kept]
    rows, slots = (passes + seconds).nonzero()
    turn_sums = [each[kept][:, kept] for each in (sums.turn_seconds, sums.turn_usual_seconds)]
    turn_rows = turn_sums[1].nonzero()
    shapes = [network.link_lon_lat(link) for link in links.tolist()]
    header = {
        "pif_history": VERSION,
        "shapes": SHAPES_VERSION,
        "map": map_name.encode(errors="replace").decode(),
        "map_fingerprint": network.fingerprint.hex(),
        "timezone": history.calendar.timezone,
        "holidays": history.calendar.holidays,
        "stop_seconds": history.stop_seconds,
        "days": [(date.fromordinal(day).isoformat(), *rest) for day, *rest in history.days],
        "links": [network.link_id(link) for link in links.tolist()],
    }
    arrays = {
        "header": np.frombuffer(orjson.dumps(header), np.uint8),
        "length_m": network.lenient.links["length_m"][links],
        "shape_ends": np.cumsum(list(map(len, shapes)), dtype=np.int64),
        "shape_points": (np.concatenate([np.zeros((0, 2)), *shapes]) * _SHAPE_UNITS_PER_DEGREE)
        .round()
        .astype(np.int32),
        "row": rows.astype(np.int32),
        "slot": slots.astype(np.uint8),
        "passes": passes[rows, slots].astype(np.float32),
        "seconds": seconds[rows, slots].astype(np.float32),
        "drive_errors": sums.drive_errors,
    }
    if len(turn_rows[0]):
        arrays["turn_rows"] = np.array(turn_rows, np.int32)
        arrays["turn_sums"] = np.array([each[turn_rows] for each in turn_sums], np.float32)
    np.savez_compressed(
        stream, allow_pickle=False, **arrays, **{name: getattr(sums, name)[kept] for name in _LINK_SUMS}
    )


def load_history(path: str | os.PathLike[str], network: Network) -> History:
    """Open what `pif history` wrote, on its own map or a newer one."""
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file) as arrays:
            return _read(dict(arrays), network)
    except OSError as error:
        raise PifError(f"cannot read {path}: {error.strerror or 'it is damaged'}") from None
    except PifError as error:
        raise PifError(f"cannot use {path}: {error}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, KeyError, TypeError, IndexError, NotImplementedError):
        raise PifError(f"cannot read {path}: it is damaged, or is not a file that `pif history` wrote") from None


def _read(arrays: dict[str, np.ndarray], network: Network) -> History:
    header = orjson.loads(arrays["header"].tobytes())
    if header["pif_history"] != VERSION:
        raise PifError(f"it has version {header['pif_history']}, and this pif reads version {VERSION}")
    old, new_links, overlaps_m = _links_now(header, arrays, network)
    if not len(old):
        raise PifError(f"none of its links is in this map; it was learned on {header['map']}")
    links, new = np.unique(new_links, return_inverse=True)
    count, old_count, is_whole = len(links), len(header["links"]), np.isnan(overlaps_m)
    # A new link takes a share of an old link's time, and each pass over the old link is a share of a pass over the new.
    time_shares, pass_shares = (
        csr_array((np.where(is_whole, 1.0, overlaps_m / lengths_m), (new, old)), (count, old_count))
        for lengths_m in (arrays["length_m"][old], network.lenient.links["length_m"][new_links])
    )
    passes, seconds = (
        shares @ csr_array((arrays[name].astype(float), (arrays["row"], arrays["slot"])), (old_count, SLOTS))
        for name, shares in (("passes", pass_shares), ("seconds", time_shares))
    )
    matcher_s, fix_s, errors = (time_shares @ arrays[name] for name in _LINK_SUMS)
    # A turn leads from the last of one old link's new links to the first of the other's.
    first_parts, last_parts = np.full((2, old_count), -1)
    first_parts[old[::-1]], last_parts[old] = new[::-1], new
    turn_rows, turn_sums = arrays.get("turn_rows", np.zeros((2, 0), int)), arrays.get("turn_sums", np.zeros((2, 0)))
    from_links, to_links = last_parts[turn_rows[0]], first_parts[turn_rows[1]]
    is_joined = (from_links == to_links) & (turn_rows[0] != turn_rows[1])
    turns = (from_links >= 0) & (to_links >= 0) & ~is_joined
    places = from_links[turns], to_links[turns]
    turn_s, turn_usual_s = (csr_array((each[turns].astype(float), places), (count, count)) for each in turn_sums)
    drive_errors = arrays["drive_errors"].reshape(len(ERROR_EDGES) - 1)
    sums = Sums(links, passes, seconds, matcher_s, fix_s, errors, turn_s, turn_usual_s, drive_errors)
    days = [(date.fromisoformat(day).toordinal(), steps, total) for day, steps, total in header["days"]]
    calendar = Calendar(header["timezone"], header["holidays"])
    stop_seconds = float(header.get("stop_seconds", STOP_SECONDS))
    return History(network, calendar, sums, days, stop_seconds, int((last_parts < 0).sum()))


def _links_now(header: dict, arrays: dict[str, np.ndarray], network: Network) -> Overlaps:
    """Pairs the file's links with the map's, by id or else by shape. A pair that was found by id has no length."""
    links, lengths_m = np.array([_index(network, each) for each in header["links"]], int), arrays["length_m"]
    slack_m = _SAME_LENGTH_M + _SAME_LENGTH_SHARE * lengths_m
    is_kept = (links >= 0) & (abs(network.lenient.links["length_m"][links] - lengths_m) <= slack_m)
    kept = Overlaps(np.flatnonzero(is_kept), links[is_kept], np.full(is_kept.sum(), np.nan))
    if is_kept.all() or header.get("shapes") != SHAPES_VERSION:
        return kept
    shapes, others = (
        np.split(arrays["shape_points"] / _SHAPE_UNITS_PER_DEGREE, arrays["shape_ends"]),
        np.flatnonzero(~is_kept),
    )
    moved = overlaps_of([shapes[each] for each in others], network, taken=kept.new)
    return Overlaps(*map(np.concatenate, zip(kept, moved._replace(old=others[moved.old]), strict=True)))


def _index(network: Network, link_id: str) -> int:
    try:
        return network.link_index(link_id)
    except KeyError:
        return -1
