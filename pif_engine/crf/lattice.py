"""A lattice: layers of states, and paths that each join a state to one in the next layer.

The recursions read the fields below by name, so callers may add their own.
"""

import numpy as np

LAYER_FIELDS = [("first_state", "i4"), ("state_count", "i4"), ("first_path", "i4"), ("path_count", "i4")]
"""A layer's paths are those that arrive in it."""

STATE_FIELDS = [("log_weight", "f4"), ("forward", "f4"), ("best", "f4")]
"""`forward` sums and `best` maximises the log potential over the trajectories that end in the state. Both include the
state's own weight, and are shifted so that a layer's `forward` is a log probability and its top `best` is 0."""

PATH_FIELDS = [("log_weight", "f4"), ("source", "u2"), ("target", "u2")]
"""`source` and `target` count from the first state of their layers."""

LAYER = np.dtype(LAYER_FIELDS)
STATE = np.dtype(STATE_FIELDS)
PATH = np.dtype(PATH_FIELDS)
