"""`make plain` runs this too, where an index out of range raises."""

from pathlib import Path

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pif_engine.state.squeezing import restored, squeezed
from pif_engine.state.stored import window_of
from tests.support.mutations import mutated, mutations

SAMPLES = Path(__file__).parent / "samples"
PACKED = window_of((SAMPLES / "state-v3.bin").read_bytes()).packed()


def test_windows_of_every_version_shrink_and_come_back_to_the_bit():
    windows = [window_of(path.read_bytes()).packed() for path in sorted(SAMPLES.glob("state-*.bin"))]
    stored = squeezed(windows)
    packed, sizes = restored(stored)
    assert (packed.tobytes(), sizes.tolist()) == (b"".join(windows), list(map(len, windows)))
    assert sum(map(len, stored)) < 0.5 * len(packed)


def test_the_stored_form_of_version_4_has_not_changed():
    sample = (SAMPLES / "state-v4.bin").read_bytes()
    assert bytes(squeezed([window_of(sample).packed()])[0]) == sample[24:-4]


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.floats(-90, 90), st.floats(-180, 180), st.randoms())
def test_any_place_and_any_weights_come_back(lat, lon, chance):
    window = window_of((SAMPLES / "state-v4.bin").read_bytes())
    window.layers["lat"], window.layers["lon"] = lat, lon
    for rows in (window.states, window.route_links):
        rows.view("u1")[:] = list(chance.randbytes(rows.nbytes))
    assert restored(squeezed([window.packed()]))[0].tobytes() == window.packed()


@settings(derandomize=True, deadline=None, max_examples=100)
@given(mutations, st.integers(0, 2000))
def test_damage_to_one_window_does_not_reach_the_next(changes, kept_bytes):
    (stored,) = squeezed([PACKED])
    packed, sizes = restored([mutated(stored, changes)[:kept_bytes], stored])
    assert packed[sizes[0] :].tobytes() == PACKED


def test_a_window_that_shrinks_to_a_tenth_comes_back():
    window = window_of((SAMPLES / "state-v4.bin").read_bytes())
    window.track["link_count"] = 5000
    packed = window._replace(route_links=np.zeros(5000, np.int32)).packed()
    (stored,) = squeezed([packed])
    assert len(stored) < len(packed) / 10
    assert restored([stored])[0].tobytes() == packed
