"""Numbers as kernels write and read them, against Python's own. `make plain` runs this too."""

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pif_engine.jit import kernel
from pif_engine.jit.texts import Texts, as_array
from pif_engine.results.json_reading import FAILED, read_scaled
from pif_engine.results.json_text import SPARE_BYTES, put_integer


@kernel
def write_integer(text, value):
    return put_integer(text, 0, value)


@kernel
def read_thousandths(text):
    return read_scaled(text, 0, 3, 500)


def written(value):
    text = np.zeros(len(str(value)) + SPARE_BYTES, np.uint8)
    return text[: write_integer(text, value)].tobytes().decode()


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.integers(-(2**63), 2**63 - 1))
@example(-(2**63))
def test_any_integer_is_written_as_python_writes_it(value):
    assert written(value) == str(value)


def test_every_group_of_four_digits_and_every_length_is_written_rightly():
    values = [10_001 * n for n in range(10_000)] + [10**n + step for n in range(19) for step in (-1, 0)]
    assert list(map(written, values)) == list(map(str, values))


def test_a_scaled_number_is_read_exactly_or_not_at_all():
    sound = {b"0": 0, b"0.001": 1, b"12.5": 12_500, b"500.000": 500_000}
    assert {text: read_thousandths(as_array(text)) for text in sound} == {t: (n, len(t)) for t, n in sound.items()}
    unsound = [b"", b"-1", b"01", b"1.", b".5", b"500.001", b"9" * 30]
    assert {read_thousandths(as_array(text))[1] for text in unsound} == {FAILED}


@settings(derandomize=True, deadline=None)
@given(st.lists(st.builds(bytes.__add__, st.sampled_from([b"", b"a" * 7, b"a" * 16]), st.binary(max_size=2))))
def test_distinct_texts_come_in_the_order_in_which_they_appear(texts):
    found, places = Texts.joined(texts).distinct()
    assert (found, [found[place] for place in places]) == (list(dict.fromkeys(texts)), texts)
