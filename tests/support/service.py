"""Drives `pif run`, and compares what it sends with what the file matcher gives."""

from collections import defaultdict

import orjson

from pif_engine.model.files import load_model
from pif_engine.tracking.matcher import Matcher
from streams.feeds.framing import unframed
from streams.kafka.connection import Connection
from streams.kafka.replay import fix_messages
from streams.kafka.topics import ensure_topics
from tests.support.kafka import produce, read_topic, unique_name
from tests.support.supervised import Offsets, Supervised, first_of_each_id

OUTPUTS = ("online", "smoothed", "rejected")


def by_vehicle(values):
    """Kafka keeps the order of each vehicle's messages, and no other."""
    messages = defaultdict(list)
    for value in values:
        messages[orjson.loads(value)["vehicle_id"]].append(value)
    return dict(messages)


def file_messages(network, fixes, model="default"):
    """What `pif match --strategy online` and `--strategy lag` write, in the form of `Deployment.received`."""
    estimates = Matcher(network, load_model(model)).match(fixes)
    return {
        "online": by_vehicle(estimates.online_messages().lines.splitlines()),
        "smoothed": by_vehicle(estimates.smoothed_messages().lines.splitlines()),
    }


def keyed(fixes, fixes_per_message=1):
    # Copied, because each of orjson's results keeps some 4 KB alive.
    return [(each.key, bytes(memoryview(each.value))) for each in fix_messages(fixes, fixes_per_message)]


class Deployment:
    """One consumer group with topics of its own."""

    def __init__(self, broker, folder, map_path, partitions=4):
        self.broker, self.folder, self.map_path, self.group = broker, folder, map_path, unique_name("pif")
        self.topics = {kind: f"{self.group}.{kind}" for kind in ("input", *OUTPUTS)}
        self.input, self.changelog = self.topics["input"], f"{self.group}-vehicles-changelog"
        outputs = [self.topics[kind] for kind in OUTPUTS]
        ensure_topics(Connection(broker), self.input, outputs=outputs, partitions=partitions)
        self.offsets = Offsets(broker, self.group)

    def service(self, *arguments, machine="a", module="streams", **options):
        topics = [f"--{kind}-topic={name}" for kind, name in self.topics.items()]
        common = ["run", "--map", self.map_path, "--broker", self.broker, "--group", self.group, *topics]
        return Supervised(self.folder / machine, module, *common, *arguments, **options)

    def send(self, messages):
        produce(self.broker, self.input, messages)

    def values(self, kind, until=None):
        return [unframed(each.value()) for each in read_topic(self.broker, self.topics[kind], until, timeout=300)]

    def received(self):
        return {kind: by_vehicle(first_of_each_id(self.values(kind))) for kind in ("online", "smoothed")}

    def wait_committed(self, service, timeout=90):
        self.offsets.wait_committed(service, self.input, timeout)
        if "--repartition" in service.command or "gtfs-rt" in service.command:
            self.offsets.wait_committed(service, f"{self.group}-repartition", timeout)

    def finish(self, *arguments, **options):
        """Runs until all input is matched and every vehicle has gone quiet. No other worker may be running."""
        with self.service("--idle-seconds", 0.5, *arguments, machine="last", **options) as service:
            self.wait_quiet(service)
            assert service.stop() == 0

    def run_to_end(self, *arguments, **options):
        """Runs with --until-end, and returns the log. No other worker may be running."""
        with self.service("--until-end", *arguments, machine="last", **options) as service:
            assert service.process.wait(300) == 0
        return service.log

    def wait_quiet(self, service):
        self.wait_committed(service.wait_ready(), timeout=300)
        service.wait_for(lambda: not (service.metric("pif_live_vehicles") or self.stored_vehicles()), "quiet", 300)

    def stored_vehicles(self):
        records = read_topic(self.broker, self.changelog, timeout=300)
        valid = (each for each in records if not each.headers() or int(each.headers()[0][1]) == each.offset())
        newest = {each.key(): each.value() for each in valid}
        return {key: value for key, value in newest.items() if value and not key.startswith(b"\xff")}
