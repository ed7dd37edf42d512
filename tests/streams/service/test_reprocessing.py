"""--from-time and --until-end, and the manual's recipe for trying a new model beside the live one."""

import os
import re
import shlex
import subprocess
import sys
import time

import numpy as np
import pytest

from deploy.kafka.local_kafka import free_port
from streams.kafka.connection import Connection
from tests.support.commands import ROOT, run_pif
from tests.support.kafka import produce
from tests.support.service import by_vehicle, file_messages, keyed
from tests.support.supervised import Supervised


@pytest.mark.parametrize("options", [[], ["--repartition", "--exactly-once", "--workers", 2]], ids=["plain", "staged"])
def test_a_stretch_of_the_topic_gives_what_a_file_of_it_gives(deployment, town, options):
    first_s = int(time.time()) - 3000
    messages = enumerate(keyed(town.fixes))
    deployment.send({"key": key, "value": value, "timestamp": 1000 * (first_s + n)} for n, (key, value) in messages)
    log = deployment.run_to_end("--from-time", first_s + 700, *options)
    assert " warning " not in log and "up to its end is done" in log
    expected = file_messages(town.network, town.fixes.take(np.arange(700, len(town.fixes))))
    assert {kind: by_vehicle(deployment.values(kind)) for kind in expected} == expected
    assert deployment.stored_vehicles() == {}


def test_the_manuals_recipe_compares_a_trial_with_the_live_group_and_leaves_that_alone(deployment, town, tmp_path):
    section = (ROOT / "docs" / "changes.md").read_text().partition("\n## Trying a map or a model\n")[2]
    recipe = re.search(r"```sh\n(.*?)```", section, re.S)[1].replace("\\\n", " ")
    names = {"trial": f"{deployment.group}-trial", "pif.smoothed": deployment.topics["smoothed"]}
    names |= {"new.osm.pbf": str(town.path), "new-model.json": "simple", "examples/": f"{ROOT}/examples/"}
    trial, *others = map(shlex.split, re.sub("|".join(names), lambda found: names[found[0]], recipe).splitlines())
    settings = Connection(deployment.broker).environment() | {"PIF_INPUT_TOPIC": deployment.input}
    deployment.send(keyed(town.fixes))
    with deployment.service() as live:
        deployment.wait_committed(live.wait_ready())
        sent = deployment.values("smoothed")
        with Supervised(tmp_path / "trial", "streams", *trial[1:], environment=settings) as run:
            assert run.process.wait(120) == 0
        with deployment.service("--until-end", machine="mistake") as mistake:
            assert mistake.process.wait(60) == 1 and "has running workers" in mistake.log
        assert sorted(deployment.values("smoothed")) == sorted(sent)
    for program, *words in others:
        command = [sys.executable, *(["-m", "streams"] if program == "pif" else []), *words]
        environment = os.environ | settings | {"PYTHONPATH": str(ROOT)}
        printed = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
    compared, same = map(int, re.match(r"(\d+) steps are in both, and (\d+) of them", printed.stdout).groups())
    assert 0.9 * len(sent) < compared <= len(sent) and 0.5 * compared < same < compared


def test_old_fixes_under_a_new_group_warn_if_the_outputs_are_not_new(deployment, town):
    produce(deployment.broker, deployment.topics["smoothed"], [("cab", "an earlier step")])
    assert "holds messages already" in deployment.run_to_end("--from-time", "2020-01-01T00:00:00Z")


def test_a_bad_time_is_one_line(town):
    words = "--map", town.path, "--broker", f"127.0.0.1:{free_port()}", "--from-time", "noon"
    assert "--from-time: time 'noon' is not epoch seconds or ISO 8601" in run_pif("run", *words, status=1).stderr
