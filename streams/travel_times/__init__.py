"""`pif travel-times`: the estimator of pif_engine.travel_times, on Kafka and on files.

pif.smoothed -> following.py, by vehicle -> an internal topic -> windows.py, by link -> pif.travel-times
"""
