"""What a service asks of a cluster, and what a check answers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from streams.runtime.settings import RuntimeSettings


@dataclass(frozen=True)
class Needs:
    """What a service needs.

    `internal` are the topics between stages, and `changelogs` are in the order of the stages. `partitions` and
    `replicas` are the flags, if they are set.
    """

    group: str
    source: str
    outputs: Sequence[str]
    internal: Sequence[str]
    changelogs: Sequence[str]
    runtime: RuntimeSettings
    partitions: int | None = None
    replicas: int | None = None

    @property
    def own_topics(self) -> list[str]:
        """Returns the topics that only this group uses."""
        return [*self.internal, *self.changelogs]

    @property
    def stages(self) -> list[tuple[str, str]]:
        """Returns each stage's source and changelog."""
        return list(zip([self.source, *self.internal], self.changelogs, strict=False))

    @property
    def rights(self) -> dict[str, list[str]]:
        """Returns the least rights that the service needs to each topic."""
        own = {name: ["Read", "Write"] for name in self.own_topics}
        return {self.source: ["Read"]} | {name: ["Write"] for name in self.outputs} | own


class Problem(NamedTuple):
    """A problem is an error if it keeps the service from working, and otherwise a risk."""

    is_error: bool
    fault: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.fault}: {self.remedy}"
