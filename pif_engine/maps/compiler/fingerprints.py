"""The digests by which a stored state knows that its link numbers belong to a map.

They leave out what trigonometry produced, whose last bits may differ between the machines of one group.
"""

import hashlib
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import orjson

from pif_engine.network.arrays import ON_ROUNDABOUT
from pif_engine.network.indexing import numbers_in, pieces_of, starts_of
from pif_engine.network.names import usual_ids, usual_names


def lawful_fingerprint(
    arrays: Mapping[str, np.ndarray], links: np.ndarray, to_links: np.ndarray, own: Mapping[int, tuple[int, str]]
) -> str:
    """Returns the digest of the lawful links and their turns.

    Every release has digested these same bytes, so that its states still open on a map that is compiled again.
    """
    roads = arrays["roads"][: links["road"][-1] + 1]
    points = arrays["points"][: roads["first_point"][-1] + roads["point_count"][-1]]

    def columns() -> Iterator[np.ndarray | bytes]:
        for piece in pieces_of(len(points)):
            yield np.column_stack([points["lon"][piece], points["lat"][piece]]).astype(float)
        yield roads
        for piece in pieces_of(len(links)):
            originals = numbers_in(piece)[links["original"][piece] == numbers_in(piece)]
            ids = zip(originals.tolist(), usual_ids(usual_names(arrays["road_names"], links[originals])), strict=True)
            yield "".join(
                orjson.dumps(own[link][1]).decode() if link in own else f'"{usual}"' for link, usual in ids
            ).encode()
        yield to_links
        yield from (links[field] for field in ("road", "twin", "original"))
        for counts in (links["turn_count"], np.bincount(to_links, minlength=len(links))):
            yield starts_of(counts.astype(np.int64)).astype(np.int32)
            yield counts.astype(np.int32)
        yield from (
            links[field] for field in ("speed_mps", "is_reversed", "road_class", "lanes", "signals", "stop_signs")
        )
        yield from (links["is_ramp"], links["marks"] & ON_ROUNDABOUT > 0, links["is_limited"])

    return _digest(columns())


def lenient_fingerprint(links: np.ndarray) -> str:
    """Returns a digest of the numbers of all the links."""
    return _digest(links[field] for field in ("road", "original", "broken_rule", "extra_turn_count"))


def _digest(columns: Iterable[np.ndarray | bytes]) -> str:
    digest = hashlib.blake2b(digest_size=16)
    for column in columns:
        digest.update(column if isinstance(column, bytes) else column.tobytes())
    return digest.hexdigest()
