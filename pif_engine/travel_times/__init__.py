"""Estimates each link's travel time in each window of time from smoothed steps. It reads no clock.

traversals.py joins steps into whole links, tally.py sums those, and publishing.py makes results of the sums.
estimator.py runs the three on files. streams/travel_times runs them on Kafka, where journey.py carries each vehicle
from one round to the next, and result_text.py writes the messages.
"""
