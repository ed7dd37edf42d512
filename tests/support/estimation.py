"""Drives `pif travel-times` on Kafka."""

import json

from streams.kafka.connection import Connection
from streams.kafka.topics import ensure_topics
from tests.support.kafka import produce, read_topic, unique_name
from tests.support.supervised import Offsets, Supervised, first_of_each_id


class Estimation:
    """One consumer group with topics of its own."""

    def __init__(self, broker, folder, map_path):
        self.broker, self.folder, self.map_path, self.group = broker, folder, map_path, unique_name("pif")
        self.smoothed, self.output = f"{self.group}.smoothed", f"{self.group}.travel-times"
        ensure_topics(Connection(broker), self.smoothed, outputs=[self.output], partitions=3)
        self.offsets = Offsets(broker, f"{self.group}-travel-times")

    def service(self, *arguments, environment=None, machine="a", **options):
        topics = ["--smoothed-topic", self.smoothed, "--travel-times-topic", self.output]
        common = ["travel-times", "--map", self.map_path, "--group", self.group, *topics]
        environment = environment or Connection(self.broker).environment()
        return Supervised(self.folder / machine, "streams", *common, *arguments, environment=environment, **options)

    def send(self, messages):
        produce(self.broker, self.smoothed, [(each["vehicle_id"], json.dumps(each)) for each in messages])

    def wait_committed(self, service):
        """Waits until every step that was sent is in its window."""
        for topic in (self.smoothed, f"{self.group}-travel-times-traversals"):
            self.offsets.wait_committed(service, topic)

    def received(self):
        return [json.loads(each) for each in first_of_each_id(m.value() for m in read_topic(self.broker, self.output))]

    def wait_for_results(self, service, expected):
        def latest():
            by_traversals = sorted(self.received(), key=lambda each: each["traversals"])
            return {(each["window_start"], each["link"]): each for each in by_traversals}

        wanted = {(each.window_start, each.link): each.message() for each in expected}
        total = sum(each.traversals for each in expected)
        service.wait_for(lambda: sum(each["traversals"] for each in latest().values()) >= total, "the results")
        assert latest() == wanted
