"""Assigns partitions to workers when their topics have different numbers of partitions."""

from collections.abc import Sequence
from typing import Any

from faust.assignor.partition_assignor import PartitionAssignor


class StageAssignor(PartitionAssignor):
    """Gives partition n of every topic to one worker.

    Faust does that only for topics with equal numbers of partitions, so a partition would be parted from its changelog
    as soon as the input grew. Here a new partition is left unassigned until its changelog has grown too.
    """

    stage_topics: Sequence[tuple[str, str]] = ()
    """This lists each stage's source and changelog."""

    def _get_copartitioned_groups(self, topics: set[str], cluster: Any, subscriptions: Any) -> Any:  # type: ignore[override]
        counts = {name: len(cluster.partitions_for_topic(name) or ()) for name in topics}
        own = {name for pair in self.stage_topics for name in pair}
        self._usable_counts: dict[str, int] = {}
        if any(set(each) != own for each in subscriptions.values()) or not all(counts.values()):
            return super()._get_copartitioned_groups(topics, cluster, subscriptions)
        self._usable_counts = {name: min(map(counts.__getitem__, pair)) for pair in self.stage_topics for name in pair}
        return {max(self._usable_counts.values()): [topics]}

    def _global_table_standby_assignments(self, assignments: Any, partitions_by_topic: Any) -> Any:
        """Drops the partitions that a stage does not have. Faust calls this once it has assigned all of them."""
        for assignment in assignments.values():
            for name, count in self._usable_counts.items():
                assignment.actives[name] = [number for number in assignment.actives[name] if number < count]
        return assignments
