"""`pif view` as a process, on Apache Kafka."""

import subprocess
import sys
import time
from urllib.request import urlopen

import orjson

from streams.connection import Connection
from streams.topics import ensure_topics
from tests.support.kafka import new_topic, produce, unique_name
from tests.support.map_page import end, online, town

TOWN = town()


def wait_for_fleet(address, condition):
    deadline = time.monotonic() + 60
    while True:
        with urlopen(f"{address}fleet") as response:
            fleet = orjson.loads(response.read())
        if condition(fleet):
            return fleet
        assert time.monotonic() < deadline, fleet
        time.sleep(0.1)


def test_it_follows_both_topics_past_bad_messages_and_stops_cleanly(broker, tmp_path):
    online_topic, smoothed_topic = new_topic(broker), unique_name()
    produce(broker, online_topic, [("before", online(TOWN, "1", "AB", 0, "before"))])
    command = [sys.executable, "-m", "streams", "view", "--map", TOWN.write(tmp_path / "town.osm"), "--broker", broker]
    command += ["--port", "0", "--online-topic", online_topic, "--smoothed-topic", smoothed_topic]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as view:
        try:
            address = view.stdout.readline().split()[2]
            fleet = wait_for_fleet(address, lambda fleet: fleet["vehicles"])
            assert fleet["notices"] == [f"Topic {smoothed_topic} does not exist yet."]

            ensure_topics(Connection(broker), smoothed_topic, partitions=2)
            framed = b"\0\0\0\0\1" + online(TOWN, "2", "BC", 5, "after")
            produce(broker, online_topic, [("after", value) for value in (b"{", None, framed, framed)])
            produce(broker, smoothed_topic, [("after", end(5, "unreachable", "after"))])
            fleet = wait_for_fleet(address, lambda fleet: fleet["breaks"] and any(fleet["fixes_by_second"]))
            assert [vehicle_id for vehicle_id, _, _ in fleet["vehicles"]] == ["before", "after"]
            assert sum(fleet["fixes_by_second"]) == 1
            assert fleet["notices"] == ["Unreadable messages skipped: 2."]
        finally:
            view.terminate()
    assert view.returncode == 0
