import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pif_engine.io import sorting


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.lists(st.lists(st.integers(0, 30), max_size=25), max_size=8), st.sampled_from([(1, 1), (12, 3), (12, 100)]))
def test_rows_come_in_stable_order_and_no_key_is_split(batches, sizes):
    numbers = iter(range(1000))
    rows = [np.array([(key, next(numbers)) for key in keys], [("key", "i8"), ("number", "i4")]) for keys in batches]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sorting, "ROWS_IN_MEMORY", sizes[0])
        patch.setattr(sorting, "_SAMPLES_PER_RUN", sizes[1])
        parts = list(sorting.sorted_parts((each["key"], each) for each in rows))
    assert [row for part in parts for row in part.tolist()] == sorted(row for each in rows for row in each.tolist())
    assert sum(len(set(part["key"])) for part in parts) == len({key for keys in batches for key in keys})


def test_memory_does_not_follow_the_rows():
    def peak_bytes(batch_count):
        keys = (np.random.default_rng(seed).integers(0, 10**6, 50_000) for seed in range(batch_count))
        tracemalloc.start()
        assert sum(map(len, sorting.sorted_parts((each, each) for each in keys))) == 50_000 * batch_count
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak

    assert peak_bytes(100) < 1.5 * peak_bytes(10)
