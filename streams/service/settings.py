"""What the matching service is told."""

from dataclasses import dataclass, field
from pathlib import Path

from pif_engine.fixes.kept_fields import FieldChoice
from pif_engine.maps.map_reading import MapReading
from streams.feeds.settings import FeedSettings
from streams.kafka import topics


@dataclass(frozen=True, kw_only=True)
class ServiceTopics:
    """The settings that decide which topics it uses."""

    group: str = "pif"
    input_topic: str = topics.INPUT_TOPIC
    online_topic: str = topics.ONLINE_TOPIC
    smoothed_topic: str = topics.SMOOTHED_TOPIC
    rejected_topic: str = topics.REJECTED_TOPIC
    feed: FeedSettings = field(default_factory=FeedSettings)
    repartition: bool = False

    @property
    def repartition_topic(self) -> str:
        return f"{self.group}-repartition"

    @property
    def schema_names(self) -> dict[str, str]:
        """The name of each output topic's JSON Schema."""
        return {self.online_topic: "online", self.smoothed_topic: "smoothed", self.rejected_topic: "rejected"}

    @property
    def is_repartitioned(self) -> bool:
        return self.repartition or self.feed.mixes_vehicles


@dataclass(frozen=True)
class ServiceSettings(ServiceTopics):
    """If `idle_seconds` is None, it is a little more than the model's longest gap.

    `from_time` is a Kafka timestamp in epoch seconds.
    """

    map_path: Path
    map_reading: MapReading
    model: str = "default"
    lag: int = 2
    idle_seconds: float | None = None
    reorder_seconds: float = 0.0
    future_seconds: float = 86_400.0
    max_gap_seconds: float | None = None
    matches_late_fixes: bool = False
    choice: FieldChoice = field(default_factory=FieldChoice)
    from_time: float | None = None
    until_end: bool = False
