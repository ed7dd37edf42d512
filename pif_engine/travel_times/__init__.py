"""Link travel times from smoothed steps. Deterministic, and reads no clock.

`journey.py` turns a vehicle's steps into traversals, and `tally.py` turns a link's traversals into a result.
`estimator.py` runs the two in memory; streams/travel_times runs the same two on Kafka.
"""
