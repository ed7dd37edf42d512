"""The map matcher as a job for `streams.runtime`: what `pif run` runs. Start at `app.py`."""
