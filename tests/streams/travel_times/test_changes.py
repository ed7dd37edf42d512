"""`pif travel-times` is given a new map, a new version, more partitions or a mixed fleet, on Apache Kafka."""

import json

import pytest

from pif_engine import __version__
from pif_engine.fixes import FixBatch
from pif_engine.model.files import load_model
from pif_engine.tracking.matcher import Matcher
from tests.streams.cli.test_history_and_eta import SHAPED_SAMPLE
from tests.support.avenue import T0, avenue, crossing, estimate
from tests.support.commuters import JAM_SECONDS, local
from tests.support.drawn import DrawnMap
from tests.support.estimation import Estimation
from tests.support.releases import RELEASES, installed
from tests.support.topic_admin import grow_topic

OPEN_WINDOWS = "--quiet-seconds", 600, "--delay-seconds", 600
CLOSING_WINDOWS = "--quiet-seconds", 1


@pytest.fixture
def estimation(broker, tmp_path):
    return Estimation(broker, tmp_path, avenue().write(tmp_path / "map.osm"))


def crossings(prefix):
    """Twelve vehicles that cross BC in one window, which are enough to reach every partition."""
    return [step for n in range(12) for step in crossing(20 + n, vehicle=f"{prefix}{n}")]


def test_a_link_that_the_new_map_splits_has_its_open_window_sent_and_keeps_its_history(estimation, tmp_path):
    ways = {way: {"maxspeed": "36"} for way in ("PQ", "Qs", "sR", "RS", "sU")}
    split = DrawnMap("P---Q-s-R---S\n      U", ways, cell_m=50)
    new_map = "--map", split.write(tmp_path / "new.osm"), "--history", SHAPED_SAMPLE
    drive = split.drive("PS", 10, 5)
    in_rush_hour = FixBatch.of(fix._replace(time=local(14, 8, 31) + fix.time - drive[0].time) for fix in drive)
    lines = Matcher(split.network, load_model("default")).match(in_rush_hour).smoothed_messages().lines.splitlines()
    with estimation.service(*OPEN_WINDOWS) as old:
        estimation.send(crossings("a"))
        estimation.wait_committed(old.wait_ready())
        assert estimation.received() == []
        with estimation.service(*new_map, *CLOSING_WINDOWS, machine="b") as new:
            assert new.wait_ready().metric("pif_map_info", map=split.network.fingerprint.hex()) == 1
            assert old.stop() == 0
            estimation.wait_for_results(new, estimate(crossings("a")))
            estimation.send(map(json.loads, lines))
            halves = [split.link_id("Qs"), split.link_id("sR")]
            new.wait_for(lambda: set(halves) <= {each["link"] for each in estimation.received()}, "both halves")
    usual_s = {each["link"]: each.get("usual_time") for each in estimation.received()}
    assert sum(map(usual_s.get, halves)) == pytest.approx(JAM_SECONDS, rel=0.25)


def test_open_windows_outlive_a_rolling_upgrade_its_rollback_and_its_finish(estimation):
    finish, sent = ("--finish-upgrade", __version__), []

    def feed(service):
        estimation.send(messages := crossings(f"cab{len(sent)}-"))
        estimation.wait_committed(service)
        sent.extend(messages)

    with estimation.service(*OPEN_WINDOWS, machine="old", pif=installed(RELEASES[-1])) as old:
        feed(old.wait_ready())
        with estimation.service(*OPEN_WINDOWS, *finish, machine="new") as new:
            new.wait_logged("so that the earlier release can still take over")
            feed(new)
            assert new.stop() == 0
        feed(old)
        assert old.stop() == 0
    assert "starting it again" not in old.log and estimation.received() == []
    with estimation.service(*CLOSING_WINDOWS, *finish, machine="new") as new:
        estimation.wait_for_results(new, estimate(sent))
        new.wait_metric("pif_state_format", 3 * 6)  # Each of the two stages has three partitions.


def test_late_steps_are_counted_and_where_leaves_out_the_other_fleet(estimation):
    cars = crossing(20, start=T0 + 900) + [step | {"late": True} for step in crossing(30)]
    estimation.send(step | {"fields": {"kind": "bus"}} for step in crossing(50, vehicle="bus"))
    estimation.send(step | {"fields": {"kind": "car"}} for step in cars)
    with estimation.service(*CLOSING_WINDOWS, "--where", "kind=car") as service:
        estimation.wait_for_results(service, estimate(cars))
        service.wait_metric("pif_link_visits_total", 3, outcome="unselected")
    assert sorted(each["travel_time"] for each in estimation.received()) == [20, 30]


def test_the_steps_gain_partitions_and_each_window_is_still_one_sum(estimation):
    before, after = crossings("a"), crossings("b")
    with estimation.service(*CLOSING_WINDOWS, "--workers", 2) as service:
        estimation.send(before)
        estimation.wait_for_results(service, estimate(before))
        grow_topic(estimation.broker, estimation.smoothed, 7)
        estimation.send(after)
        estimation.wait_for_results(service, estimate(before + after))
        assert service.metric("pif_map_info", map=avenue().network.fingerprint.hex()) == 2
    assert "starting it again" not in service.log
