"""`pif demo`: a broker, a worker, a replay and the live map, started and stopped together."""
