import json
import subprocess
import sys
from itertools import pairwise

import pytest

from pif_engine.maps.load import load_map
from pif_engine.model.files import load_model
from pif_engine.simulation.city import write_city
from pif_engine.simulation.fleet import simulate_fleet
from pif_engine.tracking.matcher import Matcher
from streams.feeds.framing import header_for
from streams.kafka.connection import Connection
from tests.support.avenue import avenue, crossing, estimate, steps, write_lines
from tests.support.commands import ROOT, run_pif
from tests.support.commuters import route, write_routes
from tests.support.estimation import Estimation
from tests.support.kafka import new_topic, produce, read_topic
from tests.support.registry import running_registry
from tests.support.schemas import validate
from tests.support.secure_kafka import PASSWORD
from tests.support.waiting import wait_until


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    """A map, an hour of its smoothed steps in order of time, and what a file of them gives."""
    write_city(path := tmp_path_factory.mktemp("city") / "city.osm", links=200)
    network = load_map(path)
    fixes = simulate_fleet(network, vehicles=18, duration_s=3600, interval_s=20).fixes
    lines = Matcher(network, load_model("default")).match(fixes).smoothed_messages().lines.splitlines()
    messages = sorted(map(json.loads, lines), key=lambda each: each["end_time"])
    return path, messages, estimate(messages, network)


def test_a_backlog_gives_exactly_the_messages_of_the_file(broker, tmp_path, city):
    map_path, messages, expected = city
    estimation = Estimation(broker, tmp_path, map_path)
    estimation.send(messages[:1000] + messages[900:])
    produce(broker, estimation.smoothed, [("cab", "not a step")])
    with estimation.service("--quiet-seconds", 1) as service:
        estimation.wait_for_results(service, expected)
        service.wait_for(lambda: service.metric("pif_unreadable_steps_total") == 1, "the count of bad messages")
        assert service.metric("pif_link_visits_total", outcome="repeated") >= 100
        assert service.stop() == 0
    sent = read_topic(broker, estimation.output)
    assert len(sent) == len(expected) > 1000
    assert all(validate("travel-times", each.value())["link"] == each.key().decode() for each in sent[:100])


def test_kill_9_loses_nothing_and_counts_nothing_twice(broker, tmp_path, city):
    map_path, messages, expected = city
    estimation = Estimation(broker, tmp_path, map_path)
    cuts = [len(messages) * n // 4 for n in range(5)]
    *shares, last_share = (messages[start:end] for start, end in pairwise(cuts))
    with estimation.service("--quiet-seconds", 5, "--workers", 2) as service:
        for number, share in enumerate(shares):
            watched = f"{estimation.group}-travel-times-traversals" if number == 0 else estimation.output
            service.wait_ready()
            estimation.send(share[:100])
            estimation.offsets.wait_committed(service, estimation.smoothed)
            before = estimation.offsets.ends(watched)
            estimation.send(share[100:])
            service.wait_for(lambda topic=watched, ends=before: estimation.offsets.ends(topic) != ends, "some output")
            service.kill()
            if number == 1:
                service.wipe_disk()
            service.start()
        estimation.send(last_share)
        estimation.wait_for_results(service, expected)


@pytest.mark.parametrize(("protocol", "mechanism"), [("SASL_SSL", "SCRAM-SHA-512"), ("SSL", None)])
def test_it_runs_with_a_login_or_a_client_certificate(secure_kafka, tmp_path, protocol, mechanism):
    estimation = Estimation(secure_kafka.plain_address, tmp_path, avenue().write(tmp_path / "map.osm"))
    estimation.send(messages := steps((0, 100), (60, 700), ends=False))
    environment = secure_kafka.connection(protocol, mechanism).environment()
    with estimation.service("--quiet-seconds", 0.2, "--log-level", "debug", environment=environment) as service:
        estimation.wait_for_results(service, estimate(messages))
    assert PASSWORD not in service.log


def test_the_example_consumer(broker, tmp_path):
    topic, log = new_topic(broker, partitions=1), tmp_path / "printed"
    cab = steps((0, 100), (15, 250), (45, 350), (75, 650))
    messages = cab[:2] + crossing(10, vehicle="van") + cab
    produce(broker, topic, [(each["vehicle_id"], json.dumps(each)) for each in messages])
    with log.open("w") as file:
        process = subprocess.Popen([sys.executable, "-u", ROOT / "examples/traversals.py", broker, topic], stdout=file)
    try:
        wait_until(lambda: log.read_text().count("\n") >= 3 or process.poll() is not None, "three traversals")
    finally:
        process.kill()
        process.wait()
    assert log.read_text().splitlines() == ["van 2:66:67 10.0 s", "cab 2:66:67 40.0 s", "cab 3:67:68 20.0 s"]


def test_corridors_have_a_topic_of_their_own_and_both_topics_can_be_framed(broker, tmp_path):
    estimation = Estimation(broker, tmp_path, map_path := avenue().write(tmp_path / "map.osm"))
    routes = write_routes(tmp_path / "routes.json", [route(None, id="Main Street")])
    messages = [step for n in range(5) for step in steps((0, 0), (60 + n, 600), vehicle=f"cab{n}")]
    options = ["--corridors", routes, "--openlr"]
    steps_path = write_lines(tmp_path / "steps.jsonl", messages)
    run_pif("travel-times", "--map", map_path, steps_path, "-o", tmp_path / "out.jsonl", *options)
    files = {estimation.output: "out.jsonl", f"{estimation.group}.corridors": "out.corridors.jsonl"}
    estimation.send(messages)
    with running_registry() as registry:
        options += ["--corridors-topic", list(files)[1], "--registry-url", registry.url, "--registry-output"]
        with estimation.service("--quiet-seconds", 1, *options) as service:
            service.wait_ready()
            for topic, name in files.items():
                header = header_for(service.wait_for(lambda t=topic: registry.subjects.get(f"{t}-value"), "a schema"))
                wanted = {header + line for line in (tmp_path / name).read_bytes().splitlines()}
                service.wait_for(lambda t=topic, w=wanted: w <= {m.value() for m in read_topic(broker, t)}, topic)
    assert [json.loads(each["schema"])["title"] for each in registry.schemas] == ["pif.travel-times", "pif.corridors"]
    assert {each.key() for each in read_topic(broker, list(files)[1])} == {b"Main Street"}


def test_the_registry_settings_of_pif_run_leave_this_output_plain(broker, tmp_path):
    estimation = Estimation(broker, tmp_path, avenue().write(tmp_path / "map.osm"))
    estimation.send(messages := crossing())
    with running_registry() as registry:
        shared = {
            "PIF_REGISTRY_URL": registry.url,
            "PIF_REGISTRY_OUTPUT": "true",
            "PIF_REGISTRY_PASSWORD_FILE": "absent",
        }
        environment = Connection(broker).environment() | shared
        with estimation.service("--quiet-seconds", 0.2, environment=environment) as service:
            estimation.wait_for_results(service, estimate(messages))
