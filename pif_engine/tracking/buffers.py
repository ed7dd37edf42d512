"""The arrays that the kernel works in. It cannot allocate, so it names one that is full, and Python enlarges that."""

from typing import Any, TypeVar

import numpy as np

from pif_engine.discovery.scratch import Scratch
from pif_engine.filter.window import SCRATCH_OF, Window
from pif_engine.jit import new_record
from pif_engine.results.outputs import COUNTS, OUTPUT_DTYPES, Outputs

Arrays = TypeVar("Arrays", Scratch, Window, Outputs)


def new_outputs(fix_count: int, tasks: np.ndarray) -> Outputs:
    """Returns empty outputs. They are generous, since pages that are never written cost nothing."""
    steps = fix_count + 4 * len(tasks) + 64
    state_size_bytes = int((tasks["state_end"] - tasks["state_start"]).sum())
    sizes = {
        "positions": fix_count,
        "candidates": 4 * steps,
        "steps": steps,
        "pieces": 16 * steps,
        "alternatives": 3 * steps,
        "alternative_links": 32 * steps,
        "lattice_bytes": 1024,
        "state_bytes": 2 * state_size_bytes + 4096 * int((tasks["is_quiet"] == 0).sum()) + 1024,
    }
    return Outputs(new_record(COUNTS), **{name: np.empty(sizes[name], dtype) for name, dtype in OUTPUT_DTYPES.items()})


def grown(arrays: Arrays, full: str) -> Arrays:
    """Returns the arrays with the one named `full` enlarged, if it is here, and any that must be as long."""
    larger: dict[str, Any] = {}
    for name in {full, SCRATCH_OF.get(full, full)}.intersection(arrays._fields):
        old = getattr(arrays, name)
        larger[name] = np.empty(4 * len(old), old.dtype)
        larger[name][: len(old)] = old
    return arrays._replace(**larger)
