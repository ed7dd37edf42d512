from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pif_engine import Tracker, match
from pif_engine.fixes import FixBatch
from pif_engine.model.presets import PRESETS
from pif_engine.state.squeezing import squeezed
from pif_engine.state.stored import UnreadableState, seal, window_of
from pif_engine.tracking.matcher import Matcher
from tests.support.drawn import DrawnMap
from tests.support.matching import assert_joined, model_with

DRAWING = """
    A-1-B-2-C-3-D-4-E-5-F-6-G-7-H
        |       |
        I-------J
    """
DRAWN = DrawnMap(DRAWING, ["ABCDEFGH", "BI", "IJ", "JD"], cell_m=30)
FIXES = DRAWN.fixes("1234567", 15)
HEADER_BYTES = 24
SAMPLES = Path(__file__).parent / "samples"


def state_after(fixes, **options):
    tracker = Tracker(DRAWN.network, **options)
    emitted = tracker.step(fixes).steps
    return tracker.states["car"], emitted


def rest_of_the_trace(network, state, **options):
    tracker = Tracker(network, states={"car": state}, **options)
    return tracker.step(FIXES[5:]).steps + tracker.finish().steps


def test_state_bytes_round_trip():
    state, _ = state_after([*FIXES[:5], DRAWN.fix((400, 900), 61)])
    states, _ = Matcher(DRAWN.network, PRESETS["default"]).step({"car": state}, FixBatch(["car"], *_no_rows()))
    assert states == {"car": state}


def _no_rows():
    empty = FixBatch.of([])
    return empty.vehicles, empty.values


def test_a_state_of_version_1_opens():
    """The sample is `state_after(FIXES[:5], model="simple")`."""
    state = (SAMPLES / "state-v1.bin").read_bytes()
    assert (
        rest_of_the_trace(DRAWN.network, state, model="simple")
        == match(DRAWN.network, FIXES, strategy="lag", model="simple").steps[2:]
    )


@pytest.mark.parametrize("fix_count", [1, 2, 4, 5])
@pytest.mark.parametrize(
    ("ways", "model"),
    [
        pytest.param(["ABCDEFGH"], "default", id="side roads deleted"),
        pytest.param(["GH", "DEFG", "CD", "BC", "AB", "BI", "IJ", "JD"], "default", id="way split"),
        pytest.param(["HGFEDCBA", "BI", "IJ", "JD"], "default", id="way reversed"),
        pytest.param(["ABCDEFGH", "BI", "IJ", "JD"], "simple", id="another model"),
    ],
)
def test_a_trajectory_carries_on_under_another_map_or_model(ways, model, fix_count):
    state, emitted = state_after(FIXES[:fix_count])
    tracker = Tracker(DrawnMap(DRAWING, ways, cell_m=30).network, states={"car": state}, model=model)
    *later, end = tracker.step(FIXES[fix_count:]).steps + tracker.finish().steps
    steps = emitted + later
    assert {step["trajectory_id"] for step in [*steps, end]} == {f"car@{FIXES[0].time * 1000:.0f}"}
    assert [step["end_time"] for step in steps] == [fix.time for fix in FIXES[1:]]
    driven_m = sum(link["end_offset"] - link["start_offset"] for step in steps for link in step["links"])
    assert driven_m == pytest.approx(24 * 30, rel=0.005)
    assert_joined(later)


@pytest.mark.parametrize(("ways", "model"), [(["AxB", "CD"], "simple"), (["Ax", "xB", "CD"], "default")])
def test_pending_fixes_that_lie_nearer_to_another_road_do_not_break_the_trajectory(ways, model):
    old, new = (
        DrawnMap("A-x-------------------B\nC---------------------D", each, cell_m=40) for each in (["AxB", "CD"], ways)
    )
    fixes = [old.fix((50 + 100 * n, 0 if n < 2 else -24), 10 * n) for n in range(8)]
    before = Tracker(old.network)
    emitted = before.step(fixes[:6]).steps
    after = Tracker(new.network, states=before.states, model=model)
    steps = emitted + after.step(fixes[6:]).steps + after.finish().steps
    assert [step.get("reason") for step in steps] == [None] * 7 + ["quiet"]
    assert new.link_id("CD") not in {link["id"] for step in steps for link in step["links"]}


def test_a_trajectory_ends_when_the_new_model_has_no_state_for_its_pending_fixes():
    state, emitted = state_after([DRAWN.fix((60 + 100 * n, min(12 * n, 70)), 10 * n) for n in range(8)])
    tracker = Tracker(DRAWN.network, states={"car": state}, model=model_with("simple", radius_m=20.0, off_road_m=20.0))
    (end,) = tracker.finish().steps
    assert (end["reason"], end["trajectory_id"]) == ("off_road", emitted[-1]["trajectory_id"])


def test_a_trajectory_ends_when_the_road_under_it_is_gone():
    state, emitted = state_after(FIXES[:5])
    tracker = Tracker(DrawnMap(DRAWING, ["AB", "DEFGH", "BI", "IJ", "JD"], cell_m=30).network, states={"car": state})
    end, *later = tracker.step(FIXES[5:]).steps + tracker.finish().steps
    assert (end["reason"], end["trajectory_id"]) == ("map_changed", emitted[-1]["trajectory_id"])
    assert end["trajectory_id"] not in {step["trajectory_id"] for step in later}
    assert later[-1]["end_time"] == FIXES[-1].time


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda state: b"", "not a vehicle's state"),
        (lambda state: state[:-9], "checksum"),
        (lambda state: state[:2] + b"\x07" + state[3:], "version 7"),
    ],
)
def test_damage_is_named(damage, cause):
    with pytest.raises(UnreadableState, match=f"'car'.*{cause}"):
        rest_of_the_trace(DRAWN.network, damage(state_after(FIXES[:5])[0]))


@pytest.mark.parametrize("model", ["default", "simple"])
def test_an_impossible_fix_is_refused_under_any_model(model):
    state, _ = state_after(FIXES[:5])
    window = window_of(state)
    window.layers["speed"] = float("inf")
    (body,) = squeezed([window.packed()])
    with pytest.raises(UnreadableState, match="impossible"):
        rest_of_the_trace(DRAWN.network, seal(state[:HEADER_BYTES], body), model=model)


@settings(derandomize=True, deadline=None, max_examples=600)
@given(
    st.lists(st.tuples(st.integers(0, 10_000), st.binary(min_size=1, max_size=4)), min_size=1, max_size=4),
    st.booleans(),
)
def test_wrong_content_under_a_right_checksum_is_refused_or_harmless(changes, is_same_model):
    state, _ = state_after(FIXES[:5])
    for header, content in [(state[:HEADER_BYTES], state[HEADER_BYTES:-4]), as_version_3(state)]:
        assert_refused_or_harmless(header, bytearray(content), changes, is_same_model)


def as_version_3(state):
    """In this version one changed byte changes one field."""
    return state[:2] + b"\x03" + state[3:HEADER_BYTES], window_of(state).packed()


def assert_refused_or_harmless(header, body, changes, is_same_model):
    for at, new in changes:
        body[at % len(body) : at % len(body) + len(new)] = new
    try:
        steps = rest_of_the_trace(DRAWN.network, seal(header, body), model="default" if is_same_model else "simple")
    except UnreadableState:
        return
    assert steps[-1]["type"] == "end"


@pytest.mark.parametrize("name", ["first-fix", "held-fix"])
def test_an_upgrade_in_mid_stream_loses_no_step_of_the_default_model(name):
    """The samples are version 1 states after `FIXES[:1]`, and after `FIXES[:5]` and a wild fix at 61 s."""
    state, taken = (SAMPLES / f"state-v1-{name}.bin").read_bytes(), 1 if name == "first-fix" else 5
    tracker = Tracker(DRAWN.network, states={"car": state})
    steps = tracker.step(FIXES[taken:]).steps + tracker.finish().steps
    assert {step["trajectory_id"] for step in steps} == {f"car@{FIXES[0].time * 1000:.0f}"}
    assert [step["start_time"] for step in steps] == [fix.time for fix in FIXES[0 if taken == 1 else 2 :]]


def test_a_version_1_trajectory_that_has_no_step_yet_keeps_its_name():
    """The sample is `state_after(FIXES[:2], model="simple")`."""
    tracker = Tracker(DRAWN.network, states={"car": (SAMPLES / "state-v1-no-step.bin").read_bytes()}, model="simple")
    steps = tracker.step(FIXES[2:]).steps + tracker.finish().steps
    assert steps == match(DRAWN.network, FIXES, strategy="lag", model="simple").steps


@pytest.mark.parametrize(("version", "model_version"), [(2, 2), (3, 3), (4, 3)])
def test_a_state_of_a_later_version_opens(version, model_version):
    """The sample is the state after `FIXES[:5]` and a wild fix at 61 s, under the model beside it."""
    model, fixes = (
        SAMPLES.parents[1] / "model" / "samples" / f"model-v{model_version}.json",
        [*FIXES, DRAWN.fix((400, 900), 61)],
    )
    steps = rest_of_the_trace(DRAWN.network, (SAMPLES / f"state-v{version}.bin").read_bytes(), model=model)
    assert steps == match(DRAWN.network, fixes, strategy="lag", model=model).steps[2:]
    assert sum(step.get("fixes_left_out", 0) for step in steps) == 1


def test_fixes_of_one_minute_survive_a_change_of_model():
    fixes = [fix._replace(time=(FIXES[0].time + 60) // 60 * 60 + 60 * (n // 4)) for n, fix in enumerate(FIXES)]
    tracker = Tracker(DRAWN.network, states={"car": state_after(fixes[:3])[0]}, model="simple")
    steps = tracker.step(fixes[3:]).steps + tracker.finish().steps
    assert [step["start_time"] - fixes[0].time for step in steps] == [0, 15, 30, 45, 60, 80, 100]
