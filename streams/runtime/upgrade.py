"""Lets workers of two releases share a group, by choosing the format in which they store state.

A group goes on in the format that it has until the operator finishes the upgrade, so that the older release can take
any partition back. A format is numbered by the version of its checkpoints, and a job's values follow that number.
"""

from collections.abc import Iterable
from typing import NamedTuple

from streams.runtime.job import TryAgainLater
from streams.runtime.state.progress import OLDEST_WRITTEN_VERSION, VERSION, Progress

_URL = "pif://worker/"
_URL_OF_FORMAT_2 = "pif://layout/"


class Member(NamedTuple):
    """What a worker tells the rest of its group. `layout` names the topics that it reads."""

    layout: str
    newest_format: int = VERSION

    @property
    def url(self) -> str:
        """Returns the member as a URL, because Faust's assignor tells every member the URLs of all."""
        return f"{_URL}{self.layout}/{self.newest_format}"

    @classmethod
    def of_url(cls, url: str) -> "Member":
        if url.startswith(_URL):
            layout, newest_format, *_ = url.removeprefix(_URL).split("/")
            return cls(layout, int(newest_format))
        return cls(url.removeprefix(_URL_OF_FORMAT_2), 2) if url.startswith(_URL_OF_FORMAT_2) else cls("", 1)


def common_format(members: Iterable[Member], group: str) -> int:
    """Returns the newest format that all of the members read. Raises TryAgainLater if this release cannot write it."""
    common = min([VERSION, *(each.newest_format for each in members)])
    if common < OLDEST_WRITTEN_VERSION:
        raise TryAgainLater(
            f"group {group} has workers of a release that would exit on the state that this one stores, "
            "so this worker waits until all of them have been stopped"
        )
    return common


def format_to_write(stored: Progress | None, common: int, is_finished: bool) -> int:
    """Returns a partition's format, which never goes back. `is_finished` is the operator's word on the upgrade."""
    if stored is None or stored.version < OLDEST_WRITTEN_VERSION:
        return common
    return max(stored.version, common) if is_finished else stored.version
