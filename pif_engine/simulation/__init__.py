"""A generated city and a simulated fleet, for the demo, tests and benchmarks."""
