"""The default of --stop-seconds. It is apart from traffic.py, so that the command line can start without numba."""

STOP_SECONDS = 150.0  # This is longer than a red light.
