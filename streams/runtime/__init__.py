"""Runs a stateful job on Faust so that a crash loses nothing and changes nothing. It knows nothing of maps.

Start at `job.py`, which is all that a job needs. `runner.py` holds the commit order.
"""
