"""The settings of the travel-time stream."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from pif_engine.errors import PifError
from pif_engine.fixes.kept_fields import FieldChoice
from pif_engine.travel_times.rules import Rules
from streams.feeds.settings import FeedSettings
from streams.kafka.topics import SMOOTHED_TOPIC, TRAVEL_TIMES_TOPIC

if TYPE_CHECKING:
    from pif_engine.travel_times.corridors import Corridor


@dataclass(frozen=True)
class StreamSettings:
    rules: Rules = field(default_factory=Rules)
    group: str = "pif"
    smoothed_topic: str = SMOOTHED_TOPIC
    travel_times_topic: str = TRAVEL_TIMES_TOPIC
    delay_seconds: float = 300.0
    quiet_seconds: float = 30.0
    late_seconds: float = 3600.0
    history_path: Path | None = None
    corridors: "tuple[Corridor, ...]" = ()
    # This is set only if there are corridors, so that no other group needs the topic.
    corridors_topic: str | None = None
    openlr: bool = False
    framing: FeedSettings = field(default_factory=FeedSettings)
    choice: FieldChoice = field(default_factory=FieldChoice)

    def __post_init__(self) -> None:
        if len({self.smoothed_topic, self.travel_times_topic, self.corridors_topic}) < 3:
            raise PifError("the smoothed, travel-times and corridors topics must be different topics")
        if self.late_seconds <= self.hold_seconds:
            raise PifError(f"--late-seconds must be above {self.hold_seconds:g}, which is three times --quiet-seconds")

    @property
    def schema_names(self) -> dict[str, str]:
        """The name of each output topic's JSON Schema."""
        corridors = {self.corridors_topic: "corridors"} if self.corridors_topic else {}
        return {self.travel_times_topic: "travel-times"} | corridors

    @property
    def own_group(self) -> str:
        """Returns this service's consumer group.

        It differs from the matcher's, so one --group can be set for every command.
        """
        return f"{self.group}-travel-times"

    @property
    def traversals_topic(self) -> str:
        return f"{self.own_group}-traversals"

    @property
    def hold_seconds(self) -> float:
        """Returns how long a silent partition holds traversals back. A small fleet is silent between its fixes."""
        return 3 * self.quiet_seconds
